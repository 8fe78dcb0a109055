"""Who moves from what to what, as ribbons between two arms."""

import textwrap
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.escape import for_plot
from glate_nb.display.plots import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, panels

_GAP, _BAR = 0.07, 0.025
_LEGIBLE = 0.06


def flows(table: pd.DataFrame, order: Sequence[str], ax: Axes | None = None) -> Axes:
    """`table` has a row for each `source` and `target` treatment, with its share from `lower` to `upper`.

    `before` and `after` name the two arms. A share that is only bounded is hatched, and drawn at its middle.
    """
    ax = ax or panels(1, max(4.2, 0.55 * len(order)))[0]
    table = table.assign(share=((table["lower"] + table["upper"]) / 2).clip(lower=0))
    place = {name: number for number, name in enumerate(order)}
    tops = {}
    for side, other, x, arm in (("source", "target", 0, "before"), ("target", "source", 1, "after")):
        ranked = table.sort_values([side, other], key=lambda names: names.map(place))
        tops[side] = ranked["share"].cumsum() - ranked["share"] + _GAP * pd.factorize(ranked[side])[0]
        outward, align = (1, "left") if x else (-1, "right")
        for name, part in ranked.groupby(side, sort=False):
            top, size = tops[side][part.index].min(), part["share"].sum()
            ax.fill_between([x, x + outward * _BAR], top, top + size, color="#333333", lw=0.5)
            ax.text(x + outward * 2 * _BAR, top + size / 2, _wrapped(name, 18), ha=align, va="center")
        ax.text(x, -0.04, _wrapped(table[arm].iloc[0], 30), ha="center", va="bottom", weight="bold")
    colours, along = cycle([BLUE, ORANGE, GREEN, RED, PINK, SKY]), np.linspace(0, 1, 60)
    written: list[tuple[float, float]] = []
    for row in table.itertuples():
        start, end, moves = tops["source"][row.Index], tops["target"][row.Index], row.source != row.target
        top, is_bounded = start + (end - start) * along**2 * (3 - 2 * along), row.upper - row.lower > 1e-9
        colour = next(colours) if moves else GREY
        style = {"fc": colour, "ec": "white", "alpha": 0.55 if moves else 0.2, "hatch": "//" * is_bounded}
        ax.fill_between(along, top, top + row.share, lw=0.5, **style)
        spots = [(along[at], top[at] + row.share / 2) for at in ((30, 44, 15) if moves else (9, 50, 22, 37))]
        is_free = [all(abs(x - a) > 0.22 or abs(y - b) > _LEGIBLE for a, b in written) for x, y in spots]
        written.append(spots[int(np.argmax(is_free))])
        words = f"{row.lower:.0%} to {row.upper:.0%}" if is_bounded else f"{row.lower:.1%}"
        ax.text(*written[-1], f"{words} {'move' if moves else 'stay'}", ha="center", va="center", fontsize=9)
    ax.set(xlim=(-0.35, 1.35), ylim=(max((top + table["share"]).max() for top in tops.values()) + 0.02, -0.14))
    ax.set_axis_off()
    return ax


def _wrapped(text: object, width: int) -> str:
    return for_plot(textwrap.fill(str(text), width))
