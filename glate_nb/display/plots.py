"""Plots of tidy frames, in one colour-blind-safe style. Each returns its axes."""

import textwrap
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from glate_nb.display.escape import for_plot

# Okabe and Ito's palette. Line styles and markers repeat what colour says.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#666666",
)  # fmt: skip
_STYLES = list(zip([BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY], cycle(["-", "--", "-.", ":"]), cycle("osD^v")))


def styled(ax: Axes | None, height: float = 3.8, grid: str = "y") -> Axes:
    """`ax`, or new axes, in the shared style."""
    if ax is None:
        ax = plt.subplots(figsize=(7.5, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, axis="x" if grid == "x" else "y", color="#e6e6e6")
    ax.set_axisbelow(True)
    return ax


def panels(count: int, height: float = 2.9) -> list[Axes]:
    """Axes for `count` small plots, two abreast."""
    columns = min(count, 2)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(9 if columns > 1 else 7.5, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def forest(table: pd.DataFrame, level: float, ax: Axes | None = None) -> Axes:
    """Estimates with intervals. Column `robust` holds each robust set's intervals, or `None`."""
    ax = _rows(ax, table["term"])
    rows = np.arange(len(table))
    ax.hlines(rows, table["conf_low"], table["conf_high"], color=BLUE, lw=2, label=f"{level:.0%} interval")
    ax.plot(table["estimate"], rows, "o", color=BLUE)
    left, right = ax.get_xlim()
    pieces = [(row, *piece) for row, found in zip(rows, table["robust"], strict=True) for piece in found or ()]
    if pieces:
        left, right = left - 0.3 * (right - left), right + 0.3 * (right - left)
    for number, (row, low, high) in enumerate(pieces):
        label = None if number else f"{level:.0%} robust set (arrows: it runs on)"
        ax.plot(np.clip([low, high], left, right), [row + 0.25] * 2, color=ORANGE, ls="--", label=label)
        for runs_on, edge, marker in ((low < left, left, "<"), (high > right, right, ">")):
            if runs_on:
                ax.plot(edge, row + 0.25, marker, color=ORANGE, clip_on=False)
    if left < 0 < right:
        ax.axvline(0, color=GREY, lw=0.8)
    ax.set(xlim=(left, right), xlabel="Estimate")
    return _legend_above(ax)


def curves(table: pd.DataFrame, axis: str, outcome: str, level: float, ax: Axes | None = None) -> Axes:
    """One curve of `estimate` over `at` for each `curve`, shaded from `band_low` to `band_high`."""
    ax = styled(ax)
    steps = axis == "at"
    for (name, curve), (colour, line, marker) in zip(table.groupby("curve", sort=False), cycle(_STYLES)):
        curve = curve.sort_values("at")
        shape: dict[str, Any] = {"drawstyle": "steps-post"} if steps else {"marker": marker, "ms": 4}
        ax.plot(curve["at"], curve["estimate"], color=colour, ls=line, label=_label(name, 45), **shape)
        band = curve["at"], curve["band_low"], curve["band_high"]
        ax.fill_between(*band, color=colour, alpha=0.15, lw=0, step="post" if steps else None)
    if not steps and ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=GREY, lw=0.8)
    ax.set_xlabel(f"{for_plot(outcome) if steps else 'Quantile'} (shaded: {level:.0%} simultaneous band)")
    ax.set_ylabel("Share at or below" if steps else for_plot(outcome))
    return _legend_above(ax)


def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    by: str,
    *,
    reference: float | None = None,
    markers: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """One line for each value of `by`, with error bars if the table has `conf_low` and `conf_high`."""
    ax = styled(ax)
    for (name, part), (colour, line, marker) in zip(table.groupby(by, sort=False), cycle(_STYLES)):
        at = part[x] if pd.api.types.is_numeric_dtype(part[x]) else part[x].map(for_plot)
        ax.plot(at, part[y], color=colour, ls=line, marker=marker if markers else "", ms=4, label=_label(name))
        if "conf_low" in part:
            ax.vlines(at, part["conf_low"], part["conf_high"], color=colour)
    if reference is not None:
        ax.axhline(reference, color=GREY, lw=0.8)
    ax.set(xlabel=for_plot(x), ylabel=for_plot(y))
    return _legend_above(ax)


def dots(table: pd.DataFrame, label: str, guides: Iterable[float] = (), ax: Axes | None = None) -> Axes:
    """One row for each name in the first column, and one marker for each other column."""
    ax = _rows(ax, table.iloc[:, 0])
    for name, (colour, _, marker) in zip(table.columns[1:], cycle(_STYLES)):
        ax.plot(table[name], np.arange(len(table)), marker, color=colour, label=_label(name))
    for guide in guides:
        ax.axvline(guide, color=GREY, lw=0.8, ls="--" if guide else "-")
    ax.set_xlabel(label)
    return _legend_above(ax)


def histograms(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Axes:
    """Outlines of `share` between `low` and `high`, for each `series`."""
    ax = styled(ax, 3.2)
    for (name, bins), (colour, line, _) in zip(table.groupby("series", sort=False), cycle(_STYLES)):
        edges = [*bins["low"], bins["high"].iloc[-1]]
        ax.stairs(bins["share"], edges, color=colour, alpha=0.15, fill=True)
        ax.stairs(bins["share"], edges, color=colour, ls=line, lw=1.5, label=_label(name))
    ax.set(xlabel=for_plot(label), ylabel="Share of rows")
    return _legend_above(ax)


def signed_densities(table: pd.DataFrame, outcome: str) -> list[Axes]:
    """For each `series`, bars of `density` between `low` and `high`, with the negative ones marked."""
    groups = table.groupby("series", sort=False)
    axes = [styled(ax) for ax in panels(len(groups))]
    for ax, (name, bins) in zip(axes, groups, strict=True):
        for part, colour, hatch in ((bins[bins["density"] >= 0], SKY, ""), (bins[bins["density"] < 0], RED, "///")):
            width = part["high"] - part["low"]
            # An edge would hide a narrow bar. Its colour is still that of the hatching.
            ax.bar(part["low"], part["density"], width, align="edge", color=colour, hatch=hatch, ec="white", lw=0)
        ax.vlines((bins["low"] + bins["high"]) / 2, bins["conf_low"], bins["conf_high"], color=GREY, lw=0.8)
        ax.axhline(0, color="black", lw=0.8)
        if len(bins) > 4:
            # The end bins of a long-tailed outcome would leave no room for the rest.
            left, right = bins["high"].iloc[0], bins["low"].iloc[-1]
            room = (right - left) / 2
            ax.set_xlim(max(bins["low"].iloc[0], left - room), min(bins["high"].iloc[-1], right + room))
        ax.set_title(_label(name, 55), fontsize=10)
        ax.set(xlabel=for_plot(outcome), ylabel="Implied density")
    return axes


def step_weights(table: pd.DataFrame, dose: str, level: float, ax: Axes | None = None) -> Axes:
    """For each `series`, a bar of `estimate` within each step from `low` to `high`, with the negative ones marked."""
    ax = styled(ax)
    groups = table.groupby("series", sort=False)
    for place, ((name, steps), (colour, _, _)) in enumerate(zip(groups, cycle(_STYLES))):
        width = 0.9 * (steps["high"] - steps["low"]) / len(groups)
        middle = (steps["low"] + steps["high"]) / 2 + (place - (len(groups) - 1) / 2) * width
        ax.bar(middle, steps["estimate"], width, color=colour, alpha=0.6, label=_label(name, 70))
        below = steps["estimate"] < 0
        if below.any():
            ax.bar(middle[below], steps["estimate"][below], width[below], fill=False, ec=RED, hatch="///")
        ax.vlines(middle, steps["conf_low"], steps["conf_high"], color=GREY, lw=1)
    ends = np.unique(table[["low", "high"]])
    if len(ends) <= 20:
        ax.set_xticks(ends, [f"{end:zg}" for end in ends])
    ax.axhline(0, color="black", lw=0.8)
    ax.set(xlabel=f"{for_plot(dose)} (lines: {level:.0%} intervals)", ylabel="Weight on the step")
    return _legend_above(ax)


def relabel(ax: Axes, words: Callable[[str], str]) -> None:
    """Replace the names on finished axes by their words."""

    def changed(text: str, width: int) -> str:
        name = text.replace("\n", " ").replace(r"\$", "$").strip()
        return text if words(name) == name else _label(words(name), width)

    if isinstance(ax.yaxis.get_major_locator(), FixedLocator):
        ticks = ax.get_yticklabels()
        ax.set_yticks(ax.get_yticks(), [changed(tick.get_text(), 48) for tick in ticks])
    if ax.get_legend():
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            handle.set_label(changed(label, 85))
        _legend_above(ax)
    for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
        text.set_text(changed(text.get_text(), 45 if text is not ax.xaxis.label else 80))


def _rows(ax: Axes | None, names: pd.Series) -> Axes:
    labels = [_label(name, 48) for name in names]
    tallest = max(label.count("\n") for label in labels)
    ax = styled(ax, 1.3 + len(labels) * (0.3 + 0.1 * tallest), grid="x")
    ax.set_yticks(range(len(labels)), labels, fontsize=9)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    return ax


def _label(name: object, width: int = 60) -> str:
    # A legend hides labels that start with an underscore.
    text = for_plot(textwrap.fill(str(name), width, break_long_words=False, break_on_hyphens=False))
    return " " + text if text.startswith("_") else text


def _legend_above(ax: Axes) -> Axes:
    labels = ax.get_legend_handles_labels()[1]
    columns = max(1, min(4, 85 // (8 + max(map(len, labels), default=0))))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=9)
    return ax
