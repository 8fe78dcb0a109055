"""Who moves from what to what, as ribbons between two arms."""

import textwrap
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from glate_nb.display.captions import told
from glate_nb.display.escape import for_plot
from glate_nb.display.figure import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, TEXT, describe, panels

_GAP, _BAR = 0.07, 0.025
_LEGIBLE = 0.06


def flows(table: pd.DataFrame, order: Sequence[str], ax: Axes | None = None) -> Axes:
    """`table` has a row for each `source` and `target` treatment, with its share from `lower` to `upper`.

    `before` and `after` name the two arms. A share that is only bounded is hatched, and drawn at its middle.
    """
    ax = ax or panels(1, max(2.6, 0.5 * len(order), 0.5 * min(len(table), 10)))[0]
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
            ax.text(x + outward * 2 * _BAR, top + size / 2, _wrapped(name, 12), ha=align, va="center", size=TEXT)
        ax.text(x, -0.04, _wrapped(table[arm].iloc[0], 20), ha="center", va="bottom", weight="bold", size=TEXT)
    colours, along = cycle([BLUE, ORANGE, GREEN, RED, PINK, SKY]), np.linspace(0, 1, 60)
    written: list[tuple[float, float]] = []
    facts = []
    for row in table.itertuples():
        start, end, moves = tops["source"][row.Index], tops["target"][row.Index], row.source != row.target
        top, is_bounded = start + (end - start) * along**2 * (3 - 2 * along), row.upper - row.lower > 1e-9
        colour = next(colours) if moves else GREY
        style = {"fc": colour, "ec": "white", "alpha": 0.55 if moves else 0.15, "hatch": "///" * is_bounded}
        ax.fill_between(along, top, top + row.share, lw=0.5, **style)
        if moves:
            ax.plot(along, np.column_stack([top, top + row.share]), color="#333333", lw=0.4)
        # Ribbons cross in the middle, so a label stands at whichever end has room.
        spots = [(0.02, start + row.share / 2), (0.98, end + row.share / 2)]
        room = [min([_LEGIBLE, *(abs(y - b) for a, b in written if a == x)]) for x, y in spots]
        best = int(np.argmax(room))
        written.append(spots[best])
        words = f"{row.lower:.0%} to {row.upper:.0%}" if is_bounded else f"{row.lower:.1%}"
        box = {"fc": "white", "alpha": 0.75, "lw": 0, "pad": 0.6}
        text = f"{words} {'move' if moves else 'stay'}"
        ax.text(*spots[best], text, ha=("left", "right")[best], va="center", size=TEXT - 1, bbox=box)
        verb = f"move from “{row.source}” to" if moves else "stay with"
        facts.append(f"{words} {verb} “{row.target}”")
    ax.set(xlim=(-0.05, 1.05), ylim=(max((top + table["share"]).max() for top in tops.values()) + 0.02, -0.14))
    ax.set_axis_off()
    arms = f"“{table['before'].iloc[0]}” (left) and “{table['after'].iloc[0]}” (right)"
    caption = (
        f"The treatments that the same population would have under {arms}. A ribbon's thickness is its share of the "
        "population, and those who move are outlined."
    )
    if (table["upper"] - table["lower"] > 1e-9).any():
        caption += " A hatched ribbon's share is only bounded, and is drawn at the middle of its range."
    return describe(ax, caption, told(f"Ribbons between the treatments under {arms}", facts))


def _wrapped(text: object, width: int) -> str:
    return for_plot(textwrap.fill(str(text), width))
