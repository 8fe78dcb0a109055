"""Plots of bounds: tables with `lower`, `upper`, `conf_low` and `conf_high`. Each returns its axes."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.escape import for_plot
from glate_nb.display.plots import _STYLES, BLUE, GREY, RED, _label, _legend_above, _rows, styled

_ENDS = ["conf_low", "lower", "upper", "conf_high"]


def bars(table: pd.DataFrame, label: str, level: float, ax: Axes | None = None) -> Axes:
    """A thick bar for each row's bounds on a thin line for its interval. Arrows mark ends that run on."""
    ax, rows = _rows(ax, table["term"]), np.arange(len(table))
    left, right = _view(table)
    low, lower, upper, high = np.clip(table[_ENDS].to_numpy(), left, right).T
    ax.hlines(rows, low, high, color=GREY, lw=1.2, label=f"{level:.0%} interval")
    ax.hlines(rows, lower, upper, color=BLUE, lw=7, label="Bounds")
    narrow = upper - lower < (right - left) / 100
    ax.plot(((lower + upper) / 2)[narrow], rows[narrow], "o", color=BLUE, ms=7)
    for ends, edge, marker in ((low, left, "<"), (high, right, ">")):
        ax.plot(ends[ends == edge], rows[ends == edge], marker, color=GREY, clip_on=False, zorder=3)
    if left < 0 < right:
        ax.axvline(0, color=GREY, lw=0.8)
    ax.set(xlim=(left, right), xlabel=_label(label, 70))
    return _legend_above(ax)


def bands(
    table: pd.DataFrame, x: str, y: str, level: float, ax: Axes | None = None, mark: tuple[str, float] | None = None
) -> Axes:
    """For each `curve`, its bounds over `at`, shaded darker than their intervals. `mark` is a named value of `at`."""
    ax = styled(ax)
    bottom, top = _view(table)
    for (name, curve), (colour, line, marker) in zip(table.groupby("curve", sort=False), cycle(_STYLES)):
        at = np.sort(curve["at"].to_numpy())
        low, lower, upper, high = np.clip(curve.sort_values("at")[_ENDS].to_numpy(), bottom, top).T
        ax.fill_between(at, low, high, color=colour, alpha=0.12, lw=0)
        ax.fill_between(at, lower, upper, color=colour, alpha=0.3, lw=0)
        edges = ax.plot(at, np.column_stack([lower, upper]), color=colour, ls=line, marker=marker, ms=3)
        edges[0].set_label(_label(name, 70))
    if bottom < 0 < top:
        ax.axhline(0, color=GREY, lw=0.8)
    if mark:
        ax.axvline(mark[1], color=RED, ls="--", lw=1.2, label=f"{mark[0]}: {mark[1]:.3g}")
    ax.set(ylim=(bottom, top), xlabel=f"{for_plot(x)} (pale: {level:.0%} intervals)", ylabel=_label(y, 40))
    return _legend_above(ax)


def _view(table: pd.DataFrame) -> tuple[float, float]:
    ends = table[_ENDS].to_numpy()
    finite = ends[np.isfinite(ends)]
    low, high = (finite.min(), finite.max()) if len(finite) else (-1.0, 1.0)
    room = (0.05 if np.isfinite(ends).all() else 0.25) * (high - low or 1)
    return low - room, high + room
