"""A panel's departures from parallel trends, against the time until exposure."""

import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.captions import course, told
from glate_nb.display.escape import for_plot
from glate_nb.display.figure import BLUE, GREY, STYLES, describe, literal, panels, styled


def trends(table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    """Each `variable` has its own units, so it gets a panel, unless `ax` is to hold them all."""
    parts = dict(list(table.groupby("variable", sort=False)))
    axes = [styled(one) for one in ([ax] * len(parts) if ax else panels(len(parts)))]
    for number, (place, (name, part)) in enumerate(zip(axes, parts.items(), strict=True)):
        colour, _, marker = STYLES[number % len(STYLES)] if ax else (BLUE, "", "o")
        periods = part["period"] + 0.08 * number * bool(ax)
        place.axhline(0, color=GREY, lw=0.8)
        place.vlines(periods, part["conf_low"], part["conf_high"], color=colour, lw=1.8)
        place.plot(periods, part["estimate"], marker, color=colour, ms=5, label=literal(name) if ax else None)
        place.set(xticks=part["period"].tolist(), xlim=(part["period"].min() - 0.5, -0.5))
        place.set(ylabel="Departure" if ax else for_plot(name))
    axes[-1].set_xlabel("Periods from exposure")
    subject = "Departures from parallel trends before exposure"
    caption = f"{subject}, with {level:.0%} confidence intervals. Under parallel trends all are zero."
    facts = (course(name, part["period"], part["estimate"]) for name, part in parts.items())
    return describe(axes[0], caption, told(subject, facts))
