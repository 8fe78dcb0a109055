"""Plots of one effect: against a covariate or a direct effect, and over a confounder's strength."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from glate_nb.display.captions import brief, course, told
from glate_nb.display.escape import for_plot
from glate_nb.display.figure import BLUE, GREY, RED, TEXT, describe, literal, styled

_MARKERS = "osD^vP*X"


def band(table: pd.DataFrame, x: str, outcome: str, caption: str, ax: Axes | None, mark: float = np.inf) -> Axes:
    """`estimate` over `at`, shaded from `conf_low` to `conf_high`. A dashed line stands at `mark`."""
    ax = styled(ax)
    ax.fill_between(table["at"], table["conf_low"], table["conf_high"], color=BLUE, alpha=0.18, lw=0)
    ax.plot(table["at"], table["estimate"], color=BLUE, lw=1.4)
    ax.axhline(0, color=GREY, lw=0.8)
    if np.isfinite(mark):
        ax.axvline(mark, color="black", ls="--", lw=1)
    ax.set(xlabel=for_plot(x), ylabel=for_plot(f"Effect on {outcome}"))
    facts = [course("The effect", table["at"], table["estimate"]).replace("“The effect”", "It")]
    return describe(ax, caption, told(f"A line with a shaded band, of the effect against “{x}”", facts))


def round_steps(estimate: float) -> list[float]:
    """Round numbers between an estimate and its negative, for contours."""
    ticks = MaxNLocator(6).tick_values(-abs(estimate), abs(estimate))
    return [float(tick) for tick in ticks if 1e-9 * abs(estimate) < abs(tick) < abs(estimate)]


def contours(
    name: str,
    ends: Mapping[float, float],
    lost: Mapping[str, float],
    value: float,
    marks: pd.DataFrame,
    ax: Axes | None,
) -> Axes:
    """Curves of equal strength `k`: one for each of the bound's `ends`, and a heavy one for each way to be `lost`.

    `value` is the robustness value, and `marks` has a row for each benchmark.
    """
    ax = styled(ax, 2.6)
    right, top = (
        min(max(2.5 * value, 1.15 * marks[side].to_numpy().max(initial=0), 0.002), 1) for side in marks.columns[[2, 1]]
    )
    x = np.geomspace(1e-4, 0.999, 400) * right
    for end, strength in ends.items():
        y = strength**2 * (1 - x) / x
        ax.plot(x, y, color=GREY, lw=0.6)
        if (at := np.argmin(np.abs(x / right - y / top))) and y[at] < 0.95 * top:
            box = {"fc": "white", "lw": 0, "pad": 0.6}
            ax.text(x[at], y[at], brief(end), size=TEXT - 1, color=GREY, ha="center", va="center", bbox=box)
    for (label, strength), colour, line in zip(lost.items(), (RED, BLUE), ("-", "--"), strict=True):
        if strength:
            ax.plot(x, strength**2 * (1 - x) / x, color=colour, ls=line, lw=1.6, label=label)
    strongest = marks.nlargest(len(_MARKERS), "strength")
    for row, marker in zip(strongest.itertuples(), _MARKERS, strict=False):
        label = literal(row.confounder)
        ax.plot(row.instrument, row.outcome, marker, color="black", mfc="white", ms=5, label=label, clip_on=False)
    ax.grid(False)
    ax.set(xlim=(0, right), ylim=(0, top))
    ax.set(xlabel="Confounder’s share in the instrument", ylabel="Confounder’s share in the outcome")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(PercentFormatter(1, decimals=0 if min(right, top) > 0.05 else None))
    caption = (
        f"How far an omitted confounder could move “{name}” towards zero and past it. Each thin line joins the "
        "strengths that could move it to the value shown."
    )
    if len(marks):
        caption += f" Markers show the strength of {'the strongest ' * (len(strongest) < len(marks))}covariates."
    facts = [f"It reaches zero where both shares are {value:.1%}"]
    facts += [f"“{row.confounder}” is as strong as {row.strength:.1%}" for row in strongest.itertuples()]
    return describe(ax, caption, told("Contours of the effect over a confounder's two shares", facts))
