"""The one style of every figure: a journal's column wide, readable in grey, with a caption and alternative text.

Draw on `styled(ax)` or `panels(count)`, and end with `describe`, which also wraps the text and makes room for it.
"""

import base64
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle, pairwise
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, FixedLocator
from matplotlib.transforms import offset_copy

from glate_nb.display.escape import for_html, for_plot

# Okabe and Ito's palette. Line styles and markers repeat what colour says.
BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#666666",
)  # fmt: skip
STYLES = list(zip([BLUE, RED, GREEN, PINK, ORANGE, SKY, GREY], cycle(["-", "--", ":", "-."]), cycle("osD^v")))

#: A column's width in inches, and the size of all text in points.
COLUMN, TEXT = 3.4, 8
# A line of text's height in inches, and how many characters fit in an inch.
_LINE, _PER_INCH = 0.135, 15.5
# Names stand beside their rows if that leaves this many characters' width to the data, and otherwise above them.
_FOR_DATA = 34
# More rows than this would be too tall with their names above them, so they take two columns' width.
_MOST_IN_COLUMN = 14


class PaperFigure(Figure):
    """A Matplotlib figure that a notebook or a report shows as a vector image, above its caption."""

    caption = alt_text = ""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Publishers reject Matplotlib's default of Type 3 fonts. A fixed salt gives the same SVG each time.
        with plt.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "glate"}):
            super().savefig(*arguments, **options)

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        image = io.BytesIO()
        self.savefig(image, format="svg", bbox_inches="tight", metadata={"Date": None, "Creator": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        html = (
            f'<figure class="tex2jax_ignore mathjax_ignore"><img src="{source}" alt="{for_html(self.alt_text)}" '
            f'width="{self.get_figwidth() * 140:.0f}"><figcaption>{for_html(self.caption)}</figcaption></figure>'
        )
        return {"text/html": html}, {"figure": {"caption": self.caption, "alt_text": self.alt_text}}


def panels(count: int, height: float = 1.3) -> list[Axes]:
    """Axes for `count` plots that are each `height` inches tall. More than four stand two abreast, across a page."""
    columns = 1 if count <= 4 else 2
    return _grid(count, columns, COLUMN * columns, height)


def row_panels(counts: Sequence[int]) -> list[Axes]:
    """Axes, one under another, for plots with these numbers of named rows."""
    return _grid(len(counts), 1, COLUMN * (1 if sum(counts) <= _MOST_IN_COLUMN else 2), 1)


def _grid(count: int, columns: int, width: float, height: float) -> list[Axes]:
    rows = -(-count // columns)
    size = (width, (height + 0.5) * rows)
    figure = plt.figure(figsize=size, dpi=160, layout="constrained", FigureClass=PaperFigure)
    grid = figure.add_gridspec(rows, columns)
    axes = [figure.add_subplot(grid[place]) for place in range(count)]
    vars(figure)["_heights"] = dict.fromkeys(axes, height)
    return axes


def styled(ax: Axes | None, height: float = 1.9, grid: str = "y") -> Axes:
    """`ax`, or new axes `height` inches tall, in the shared style."""
    ax = ax or panels(1, height)[0]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, axis="x" if grid == "x" else "y", color="#e6e6e6")
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=TEXT)
    if isinstance(ticks := ax.xaxis.get_major_locator(), AutoLocator):
        ticks.set_params(nbins=5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(TEXT)
        axis.get_offset_text().set_fontsize(TEXT)
    return ax


def named_rows(ax: Axes | None, names: Iterable[object]) -> Axes:
    """Styled axes with a row for each name, at heights 0, 1, ... from the top."""
    labels = [literal(name) for name in names]
    ax = styled(ax or row_panels([len(labels)])[0], grid="x")
    # Grid lines would be drawn with the names, over the data.
    guides = [[(0, row), (1, row)] for row in range(len(labels))]
    style: dict[str, Any] = {"colors": "#cccccc", "linestyles": ":", "linewidths": 0.6, "zorder": 0}
    ax.add_collection(LineCollection(guides, transform=ax.get_yaxis_transform(), **style), autolim=False)
    ax.set_yticks(range(len(labels)), labels)
    vars(ax)["_has_rows"] = True
    return ax


def literal(name: object) -> str:
    """A name that Matplotlib will print as it is. A legend hides labels that start with an underscore."""
    text = for_plot(name)
    return " " + text if text.startswith("_") else text


def describe(ax: Axes, caption: str, alt_text: str) -> Axes:
    """Finish a plot, and give its figure a `caption` (how to read it) and an `alt_text` (what it shows).

    Put the names of columns and terms in “curly quotes”, where `relabel` finds them. Of several panels, describe one.
    """
    vars(ax)["_described"] = caption, alt_text
    relabel(ax, str)
    return ax


def relabel(ax: Axes, words: Callable[[str], str]) -> None:
    """Replace the names on finished axes, on the panels made with them and in their caption, by their words."""
    figure: Any = ax.figure.figure
    heights = vars(figure).get("_heights", {})
    needed = [_arrange(one, words, heights.get(one, 0)) for one in (heights if ax in heights else [ax])]
    if ax in heights:
        grid: Any = ax.get_gridspec()
        rows = [max(needed[start : start + grid.ncols], key=sum) for start in range(0, len(needed), grid.ncols)]
        grid.set_height_ratios([data for data, _ in rows])
        figure.set_figheight(sum(map(sum, rows)))
    described = [vars(one)["_described"] for one in figure.axes if "_described" in vars(one)]
    figure.caption, figure.alt_text = (" ".join(pair[side] for pair in described) for side in (0, 1))


def _arrange(ax: Axes, words: Callable[[str], str], height: float) -> tuple[float, float]:
    """Reword and wrap the text of one plot. Returns the inches of height for its data, and for the text around them."""
    grid = ax.get_gridspec()
    across = int(ax.figure.bbox.width / ax.figure.dpi / (grid.ncols if grid else 1) * _PER_INCH)
    unwrapped = vars(ax).setdefault("_unwrapped", {})

    def changed(text: str, width: int) -> str:
        name = words(unwrapped.get(text, text.replace(r"\$", "$").strip()))
        unwrapped[shown := literal(_wrapped(name, max(width, 12)))] = name
        return shown

    if "_described" in vars(ax):
        quoted = re.compile("(?<=“)[^“”]*(?=”)")
        vars(ax)["_described"] = [quoted.sub(lambda name: words(name[0]), text) for text in vars(ax)["_described"]]
    beside = 8
    if isinstance(ax.yaxis.get_major_locator(), FixedLocator):
        names = [changed(tick.get_text(), max(min(across - 3, 50), across - 42)) for tick in ax.get_yticklabels()]
        ax.set_yticks(ax.get_yticks(), names)
        if "_has_rows" in vars(ax):
            height, beside = _place_names(ax, names, across)
    ax.set_xlabel(changed(ax.get_xlabel(), across - beside))
    ax.set_ylabel(changed(ax.get_ylabel(), int(((height or ax.bbox.height / ax.figure.dpi) + 0.2) * _PER_INCH)))
    handles, labels = ax.get_legend_handles_labels()
    labels = [changed(label, across - 14) for label in labels]
    above = 0
    if labels:
        for handle, label in zip(handles, labels, strict=True):
            handle.set_label(label)
        columns = max(1, min(4, (across - 6) // (6 + max(map(len, labels)))))
        spacing = {"borderpad": 0, "borderaxespad": 0.3, "columnspacing": 1, "labelspacing": 0.3, "handletextpad": 0.5}
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=TEXT, **spacing)
        above = -(-sum(map(_lines, labels)) // columns)
    ax.set_title(changed(ax.get_title(), across - 10), fontsize=TEXT, pad=4 + 11.5 * above)
    return height, 0.35 + _LINE * (1.15 * above + _lines(ax.get_title()) + _lines(ax.get_xlabel()))


def _wrapped(text: str, width: int) -> str:
    """Lines break at spaces, or else after the `+` between the types of a group."""
    pieces = (re.sub(r"\+(?=.)", "+\0 ", word) if len(word) > width else word for word in text.split(" "))
    return textwrap.fill(" ".join(pieces), width, break_on_hyphens=False).replace("\0 ", "").replace("\0", "")


def _place_names(ax: Axes, names: list[str], across: int) -> tuple[float, int]:
    """Returns the inches of height that the rows need, and the characters of width that their names take."""
    longest = max(len(line) for name in names for line in name.split("\n"))
    # Panels in one column share their margins, so names beside one would narrow them all.
    is_above = longest > across - _FOR_DATA or (len(ax.figure.axes) > 1 and ax.figure.figure.get_figwidth() == COLUMN)
    lines = list(map(_lines, names))
    # A name beside its row reaches half way up and half way down.
    tallest = max(lines) if is_above else max(map(sum, pairwise([1, *lines]))) / 2
    pitch = 0.24 + _LINE * tallest if is_above else max(0.2, 0.02 + _LINE * tallest)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(not is_above)
    ax.yaxis.set_zorder(2.4)
    shift = (2, 5) if is_above else (-4, 0)
    place = offset_copy(ax.get_yaxis_transform(), ax.figure.figure, *shift, units="points")
    for label in ax.get_yticklabels():
        label.set(ha="left" if is_above else "right", va="bottom" if is_above else "center", transform=place)
        label.set(
            multialignment="left" if is_above else "right",
            bbox={"fc": "white", "lw": 0, "pad": 0.5},
            in_layout=not is_above,
        )
    ax.set_ylim(len(names) - 0.5, -0.9 if is_above else -0.6)
    return pitch * (len(names) + 0.4), 3 if is_above else longest + 2


def _lines(text: str) -> int:
    return text.count("\n") + 1 if text else 0
