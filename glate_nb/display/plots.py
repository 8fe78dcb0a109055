"""Plots of tidy frames, in the style of `display.figure`. Each returns its axes, whose figure has a caption."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.captions import brief, course, span, told
from glate_nb.display.escape import for_plot
from glate_nb.display.figure import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    STYLES,
    describe,
    literal,
    named_rows,
    panels,
    relabel,
    row_panels,
    styled,
)

__all__ = [
    "BLUE", "GREEN", "GREY", "ORANGE", "PINK", "RED", "SKY", "curves", "describe", "dots", "forest", "histograms",
    "lines", "panels", "relabel", "signed_densities", "step_weights", "styled",
]  # fmt: skip


def forest(table: pd.DataFrame, level: float, ax: Axes | None = None, label: str = "Estimate") -> Axes:
    """Estimates with intervals. Column `robust` holds each Anderson–Rubin set's intervals, or `None`.

    Terms in different units, by the optional column `measure`, get a panel each.
    """
    axes = by_measure(table, label, ax)
    runs_on = [_intervals(place, part, level) for place, part in axes.items()]
    caption = opening(axes, f"estimates (dots) with {level:.0%} confidence intervals (solid lines).")
    if any(table["robust"]):
        caption += (
            " Where few respond to the instrument, a dashed line gives the Anderson–Rubin set, which stays valid."
        )
    caption += " An arrow means that it runs beyond the axis." * any(runs_on)
    facts = (
        f"“{row.term}” is {brief(row.estimate)} ({span([row.conf_low, row.conf_high])})" for row in table.itertuples()
    )
    return describe(next(iter(axes)), caption, told("Estimates with their intervals", facts))


def _intervals(ax: Axes, table: pd.DataFrame, level: float) -> bool:
    """Returns whether some Anderson–Rubin set runs beyond the axis."""
    rows, has_arrow = np.arange(len(table)), False
    pieces = [(row, *piece) for row, found in zip(rows, table["robust"], strict=True) for piece in found or ()]
    name = f"{level:.0%} interval" if pieces else ""
    ax.hlines(rows, table["conf_low"], table["conf_high"], color=BLUE, lw=1.8, label=name)
    ax.plot(table["estimate"], rows, "o", color=BLUE, ms=4)
    left, right = ax.get_xlim()
    if pieces:
        left, right = left - 0.3 * (right - left), right + 0.3 * (right - left)
    for number, (row, low, high) in enumerate(pieces):
        name = "" if number else "Anderson–Rubin set"
        ax.plot(np.clip([low, high], left, right), [row + 0.27] * 2, color=RED, ls="--", lw=1.2, label=name)
        for runs_on, edge, marker in ((low < left, left, "<"), (high > right, right, ">")):
            if runs_on:
                ax.plot(edge, row + 0.27, marker, color=RED, ms=4, clip_on=False)
                has_arrow = True
    if left < 0 < right:
        ax.axvline(0, color=GREY, lw=0.8)
    ax.set_xlim(left, right)
    return has_arrow


def curves(table: pd.DataFrame, axis: str, outcome: str, level: float, ax: Axes | None = None) -> Axes:
    """One curve of `estimate` over `at` for each `curve`, shaded from `band_low` to `band_high`.

    Curves about different groups of people or in different units, by the optional columns `population` and `measure`,
    get a panel each.
    """
    steps, facts = axis == "at", []
    axes, warning = by_population(table, ax)
    for place, part in axes.items():
        for (name, curve), (colour, line, marker) in zip(part.groupby("curve", sort=False), cycle(STYLES)):
            curve = curve.sort_values("at")
            shape: dict[str, Any] = {"drawstyle": "steps-post"} if steps else {"marker": marker, "ms": 3}
            place.plot(curve["at"], curve["estimate"], color=colour, ls=line, lw=1.4, label=literal(name), **shape)
            band = curve["at"], curve["band_low"], curve["band_high"]
            place.fill_between(*band, color=colour, alpha=0.15, lw=0, step="post" if steps else None)
            # Shades that overlap cannot be told apart in grey, so each has an edge in its curve's style.
            place.plot(band[0], np.column_stack(band[1:]), color=colour, ls=line, lw=0.4, ds=shape.get("drawstyle"))
            facts.append(course(name, curve["at"], curve["estimate"]))
        if not steps and place.get_ylim()[0] < 0 < place.get_ylim()[1]:
            place.axhline(0, color=GREY, lw=0.8)
        measure = " or ".join(part["measure"].unique()) if "measure" in part else outcome
        place.set(xlabel=for_plot(outcome) if steps else "Quantile" if axis == "q" else axis)
        place.set(ylabel="Share at or below" if steps else for_plot(measure) if axis == "q" else "Estimate")
    subject = f"The distribution function of “{outcome}”" if steps else f"Estimates by quantile of “{outcome}”"
    subject = subject if axis in ("at", "q") else f"Estimates by {axis.lower()}"
    caption = f"{subject}. Shading is a {level:.0%} band that covers all the points of a curve at once.{warning}"
    return describe(next(iter(axes)), caption, told(subject, facts))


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
    ax, facts = styled(ax), []
    for (name, part), (colour, line, marker) in zip(table.groupby(by, sort=False), cycle(STYLES)):
        at = part[x] if pd.api.types.is_numeric_dtype(part[x]) else part[x].map(for_plot)
        ax.plot(at, part[y], color=colour, ls=line, lw=1.2, marker=marker if markers else "", ms=3, label=literal(name))
        if "conf_low" in part:
            ax.vlines(at, part["conf_low"], part["conf_high"], color=colour, lw=1)
        facts.append(course(name, part[x], part[y]))
    caption = f"“{y}” against “{x}”, with a line for each “{by}”."
    caption += " Vertical lines are confidence intervals." * ("conf_low" in table)
    if reference is not None:
        ax.axhline(reference, color=GREY, lw=0.8)
        caption += f" The horizontal line is at {reference:g}."
    ax.set(xlabel=for_plot(x), ylabel=for_plot(y))
    return describe(ax, caption, told(f"Lines of “{y}” against “{x}”", facts))


def dots(table: pd.DataFrame, label: str, guides: Iterable[float] = (), ax: Axes | None = None) -> Axes:
    """One row for each name in the first column, and one marker for each other column."""
    ax, names = named_rows(ax, table.iloc[:, 0]), table.columns[1:]
    for number, (name, (colour, _, marker)) in enumerate(zip(names, cycle(STYLES))):
        style: dict[str, Any] = {"color": colour, "mfc": "none" if number % 2 else colour, "ms": 5}
        ax.plot(table[name], np.arange(len(table)), marker, label=literal(name) if len(names) > 1 else None, **style)
    caption = f"{label}, for each {table.columns[0]}."
    for guide in guides:
        ax.axvline(guide, color=GREY, lw=0.8, ls="--" if guide else "-")
        caption += f" The dashed line is at {brief(guide)}." * bool(guide)
    ax.set_xlabel(for_plot(label))
    facts = (f"“{name}” ranges from {span(table[name])}" for name in names)
    return describe(ax, caption, told(f"A row of dots for each {table.columns[0]}", facts))


def histograms(table: pd.DataFrame, label: str, ax: Axes | None = None) -> Axes:
    """Outlines of `share` between `low` and `high`, for each `series`."""
    ax, facts = styled(ax, 1.6), []
    for (name, bins), (colour, line, _) in zip(table.groupby("series", sort=False), cycle(STYLES)):
        edges = [*bins["low"], bins["high"].iloc[-1]]
        ax.stairs(bins["share"], edges, color=colour, alpha=0.12, fill=True)
        ax.stairs(bins["share"], edges, color=colour, ls=line, lw=1.3, label=literal(name))
        facts.append(f"“{name}”: from {span(bins.loc[bins['share'] > 0, ['low', 'high']])}")
    ax.set(xlabel=for_plot(label), ylabel="Share of rows")
    return describe(ax, f"How “{label}” is distributed over the rows.", told(f"Histograms of “{label}”", facts))


def signed_densities(table: pd.DataFrame, outcome: str) -> list[Axes]:
    """For each `series`, the probability that `density` gives each bin from `low` to `high`, marked if negative.

    The bars are equally wide, since a mass point's density would flatten every other. They are named by the optional
    column `start`, the least value in the bin.
    """
    groups, facts = table.groupby("series", sort=False), []
    axes = [styled(ax) for ax in panels(len(groups), 1.0)]
    for ax, (name, bins) in zip(axes, groups, strict=True):
        mass, low, high = (
            bins[["density", "conf_low", "conf_high"]].mul(bins["high"] - bins["low"], axis=0).to_numpy().T
        )
        at, below = np.arange(len(bins)), mass < 0
        ax.bar(at[~below], mass[~below], color=SKY)
        ax.bar(at[below], mass[below], fc="white", ec=RED, hatch="//////", lw=0.6)
        ax.vlines(at, low, high, color="#333333", lw=0.6)
        ax.axhline(0, color="black", lw=0.8)
        ticks = at[:: -(-len(at) // 5)]
        ax.set_xticks(ticks, [brief(value) for value in bins.get("start", bins["low"]).iloc[ticks]])
        ax.set(title=literal(name), xlabel=f"{for_plot(outcome)} (least value in the bin)", ylabel="Probability")
        facts.append(f"“{name}”: {below.sum()} of {len(bins)} bars are negative, and {(high < 0).sum()} clearly so")
    caption = (
        f"The probability, as the design implies it, of being in a group and having “{outcome}” in each bin. Bins are "
        "drawn equally wide, whatever their range. Lines are pointwise 95% intervals. A negative bar is hatched, and "
        "is evidence against the design only if it is beyond sampling error."
    )
    describe(axes[0], caption, told(f"Bar charts over bins of “{outcome}”", facts))
    return axes


def step_weights(table: pd.DataFrame, dose: str, level: float, ax: Axes | None = None) -> Axes:
    """For each `series`, a bar of `estimate` within each step from `low` to `high`."""
    ax, groups, facts = styled(ax), table.groupby("series", sort=False), []
    fills = zip(cycle([SKY, ORANGE, GREEN, PINK]), cycle(["", "////", "....", "xxxx", "\\\\\\\\"]))
    for place, ((name, steps), (colour, hatch)) in enumerate(zip(groups, fills, strict=False)):
        width = 0.9 * (steps["high"] - steps["low"]) / len(groups)
        middle = (steps["low"] + steps["high"]) / 2 + (place - (len(groups) - 1) / 2) * width
        ax.bar(middle, steps["estimate"], width, color=colour, hatch=hatch, ec="white", lw=0, label=literal(name))
        ax.vlines(middle, steps["conf_low"], steps["conf_high"], color="#333333", lw=0.7)
        most = steps.iloc[int(np.argmax(steps["estimate"]))]
        facts.append(f"“{name}” gives most weight, {brief(most['estimate'])}, to {span([most['low'], most['high']])}")
    ends = np.unique(table[["low", "high"]])
    if len(ends) <= 12:
        ax.set_xticks(ends, [f"{end:zg}" for end in ends])
    ax.axhline(0, color="black", lw=0.8)
    ax.set(xlabel=for_plot(dose), ylabel="Weight on the step")
    caption = (
        f"The weight that the effect per unit gives to each step of “{dose}”, with {level:.0%} intervals. If the "
        "instrument moves everyone the same way, no weight is negative beyond sampling error."
    )
    return describe(ax, caption, told(f"A bar for each step of “{dose}”", facts))


def by_measure(table: pd.DataFrame, label: str, ax: Axes | None) -> dict[Axes, pd.DataFrame]:
    """Labelled axes with a named row for each `term`: one for each `measure`, unless `ax` is to hold them all."""
    parts = dict(list(table.groupby("measure", sort=False))) if "measure" in table and not ax else {label: table}
    axes = [ax] if ax else row_panels([len(part) for part in parts.values()])
    for place, (measure, part) in zip(axes, parts.items(), strict=True):
        named_rows(place, part["term"]).set_xlabel(for_plot(measure))
    return dict(zip(axes, parts.values(), strict=True))


def opening(axes: Iterable[Axes], drawn: str) -> str:
    """A caption's first words: what these axes measure, and then what is `drawn` on them."""
    measured = " and, below, ".join(ax.get_xlabel().replace(r"\$", "$") for ax in axes)
    return drawn.capitalize() if measured in ("Estimate", "Bounds") else f"{measured}: {drawn}"


def by_population(table: pd.DataFrame, ax: Axes | None) -> tuple[dict[Axes, pd.DataFrame], str]:
    """Axes for each `population` and `measure`, unless `ax` is to hold them all, and what the caption must say."""
    keys = [name for name in ("population", "measure") if name in table]
    parts = [part for _, part in table.groupby(keys, sort=False)] if keys and not ax else [table]
    axes = [styled(ax)] if len(parts) == 1 else [styled(one) for one in panels(len(parts))]
    for one in axes[1:]:
        one.sharex(axes[0])
    warning = " Not all are about the same people, so a gap need not be an effect."
    if not ax:
        warning = " Each group of people has its own panel, since a gap between groups is not an effect."
    return dict(zip(axes, parts, strict=True)), warning * ("population" in table and table["population"].nunique() > 1)
