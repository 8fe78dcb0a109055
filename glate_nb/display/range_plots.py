"""Plots of bounds: tables with `lower`, `upper`, `conf_low` and `conf_high`. Each returns its axes."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.captions import brief, span, told
from glate_nb.display.escape import for_plot
from glate_nb.display.figure import BLUE, GREY, STYLES, describe, literal, named_rows
from glate_nb.display.plots import by_population

_ENDS = ["conf_low", "lower", "upper", "conf_high"]


def bars(table: pd.DataFrame, label: str, level: float, ax: Axes | None = None, subject: str = "") -> Axes:
    """A thick bar for each row's bounds on a thin line for its interval. Arrows mark ends that run on."""
    ax, rows = named_rows(ax, table["term"]), np.arange(len(table))
    left, right = _view(table)
    low, lower, upper, high = np.clip(table[_ENDS].to_numpy(), left, right).T
    ax.hlines(rows, low, high, color=GREY, lw=1, label=f"{level:.0%} interval")
    ax.hlines(rows, lower, upper, color=BLUE, lw=5, label="Bounds")
    narrow = upper - lower < (right - left) / 100
    ax.plot(((lower + upper) / 2)[narrow], rows[narrow], "o", color=BLUE, ms=5)
    for ends, edge, marker in ((low, left, "<"), (high, right, ">")):
        ax.plot(ends[ends == edge], rows[ends == edge], marker, color=GREY, clip_on=False, zorder=3)
    if left < 0 < right:
        ax.axvline(0, color=GREY, lw=0.8)
    ax.set(xlim=(left, right), xlabel=for_plot(label))
    subject = f"Bounds on “{subject}”" if subject else "Bounds"
    caption = (
        f"{subject}. A thick bar spans the values that the data and the assumptions allow, and its thin line is a "
        f"{level:.0%} confidence interval."
    ) + " An arrow marks an end with no limit." * bool(np.isinf(table[_ENDS].to_numpy()).any())
    facts = (f"“{row.term}”: {span([row.lower, row.upper])}" for row in table.itertuples())
    return describe(ax, caption, told(f"{subject}, as bars", facts))


def bands(
    table: pd.DataFrame,
    x: str,
    y: str,
    level: float,
    ax: Axes | None = None,
    mark: tuple[str, float] | None = None,
    subject: str = "Bounds",
) -> Axes:
    """For each `curve`, its bounds over `at`, shaded darker than their intervals. `mark` is a named value of `at`."""
    axes, warning = by_population(table, ax)
    facts = []
    for place, part in axes.items():
        bottom, top = _view(part)
        for (name, curve), (colour, line, marker) in zip(part.groupby("curve", sort=False), cycle(STYLES)):
            curve = curve.sort_values("at")
            low, lower, upper, high = np.clip(curve[_ENDS].to_numpy(), bottom, top).T
            place.fill_between(curve["at"], low, high, color=colour, alpha=0.12, lw=0)
            place.fill_between(curve["at"], lower, upper, color=colour, alpha=0.25, lw=0)
            style: dict[str, Any] = {"color": colour, "ls": line, "lw": 1.2, "marker": marker, "ms": 2.5}
            place.plot(curve["at"], np.column_stack([lower, upper]), **style)[0].set_label(literal(name))
            ends = (f"{span([end.lower, end.upper])} at {brief(end.at)}" for end in curve.iloc[[0, -1]].itertuples())
            facts.append(f"“{name}”: {', and '.join(ends)}")
        if bottom < 0 < top:
            place.axhline(0, color=GREY, lw=0.8)
        if mark:
            place.axvline(mark[1], color="black", ls="--", lw=1, label=f"{mark[0]}: {mark[1]:.3g}")
        place.set(ylim=(bottom, top), xlabel=for_plot(x), ylabel=for_plot(y))
    caption = f"{subject}. Lines enclose the bounds, and pale shading their pointwise {level:.0%} intervals.{warning}"
    return describe(next(iter(axes)), caption, told(f"{subject}, as shaded bands", facts))


def _view(table: pd.DataFrame) -> tuple[float, float]:
    ends = table[_ENDS].to_numpy()
    finite = ends[np.isfinite(ends)]
    low, high = (finite.min(), finite.max()) if len(finite) else (-1.0, 1.0)
    room = (0.05 if np.isfinite(ends).all() else 0.25) * (high - low or 1)
    return low - room, high + room
