"""The first stage of a judge design: a histogram of leniency, and the treatment's rate along it."""

import numpy as np
from matplotlib.axes import Axes

from glate_nb.arrays import Floats
from glate_nb.display.captions import brief, told
from glate_nb.display.escape import for_plot
from glate_nb.display.figure import BLUE, describe, styled

_BARS, _POINTS = 30, 40
# The share of cases at each end that is not drawn.
_TAIL = 0.01


def leniency_plot(leniency: Floats, taken: Floats, weights: Floats, treatment: str, ax: Axes | None) -> Axes:
    """`taken` is each case's treatment, net of the controls."""
    ends = np.quantile(leniency, [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
    shown = (leniency >= ends[0]) & (leniency <= ends[1])
    x, y, weights = leniency[shown], taken[shown], weights[shown]
    grid = np.linspace(ends[0], ends[1], _POINTS)
    # Within one judge, a treated case has a lower leniency for being left out. A narrow window would trace that.
    window = max(x.std(), 1e-12)
    rates = np.array([_local_line(x - at, y, weights * np.exp(-0.5 * ((x - at) / window) ** 2)) for at in grid])
    shares, edges = np.histogram(x, _BARS, weights=weights)
    ax = styled(ax)
    ax.bar(
        edges[:-1], 0.45 * shares / shares.max(), np.diff(edges), align="edge", color="#cccccc", ec="white", lw=0.3,
        transform=ax.get_xaxis_transform(), label="Cases",
    )  # fmt: skip
    ax.plot(grid, rates, color=BLUE, lw=1.6, label="Rate")
    margin = max(0.1 * np.ptp(rates), 1e-3)
    ax.set(xlabel="Judge's leave-out leniency", ylabel=f"Rate of {for_plot(treatment)}")
    ax.set_ylim(rates.min() - 3 * margin, rates.max() + margin)
    caption = (
        f"The rate of “{treatment}”, net of the controls, against how much more often than others the case's judge "
        f"gives it in other cases. The line is a local linear fit. The bars are a histogram of the cases, without the "
        f"{_TAIL:.0%} at each end."
    )
    course = f"The rate goes from {brief(rates[0])} at {brief(grid[0])} to {brief(rates[-1])} at {brief(grid[-1])}"
    return describe(ax, caption, told(f"The rate of “{treatment}” against leniency, over a histogram", [course]))


def _local_line(x: Floats, y: Floats, weights: Floats) -> float:
    """The weighted line's height at zero."""
    centre, level = np.average(x, weights=weights), np.average(y, weights=weights)
    spread = weights @ (x - centre) ** 2
    return float(level - centre * (weights @ ((x - centre) * y)) / spread if spread else level)
