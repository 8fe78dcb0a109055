"""The one style of every figure: a journal's column wide, readable in grey, with a caption and alternative text.

Draw on `styled(ax)` or `panels(count)`, and end with `describe`, which also wraps the text and makes room for it.
"""

import base64
import io
import re
import textwrap
from collections.abc import Callable, Iterable
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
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
# The longest name that stands beside its row. Longer ones stand above, and leave the width to the data.
_BESIDE = 18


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
    rows = -(-count // columns)
    size = (COLUMN * columns, (height + 0.5) * rows)
    figure = plt.figure(figsize=size, dpi=160, layout="constrained", FigureClass=PaperFigure)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    vars(figure)["_heights"] = dict.fromkeys(axes, height)
    return axes


def styled(ax: Axes | None, height: float = 1.9, grid: str = "y") -> Axes:
    """`ax`, or new axes `height` inches tall, in the shared style."""
    ax = ax or panels(1, height)[0]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, axis="x" if grid == "x" else "y", color="#e6e6e6")
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=TEXT)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(TEXT)
        axis.get_offset_text().set_fontsize(TEXT)
    return ax


def named_rows(ax: Axes | None, names: Iterable[object]) -> Axes:
    """Styled axes with a row for each name, at heights 0, 1, ... from the top."""
    labels = [literal(name) for name in names]
    ax = styled(ax, grid="x")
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
        figure.set_figheight(max(needed) * ax.get_gridspec().nrows)  # type: ignore[union-attr]
    described = [vars(one)["_described"] for one in figure.axes if "_described" in vars(one)]
    figure.caption, figure.alt_text = (" ".join(pair[side] for pair in described) for side in (0, 1))


def _arrange(ax: Axes, words: Callable[[str], str], height: float) -> float:
    """Reword and wrap the text of one plot. Returns the inches that it needs, if `height` of them are for the data."""
    grid = ax.get_gridspec()
    across = int(ax.figure.bbox.width / ax.figure.dpi / (grid.ncols if grid else 1) * _PER_INCH)

    def changed(text: str, width: int) -> str:
        name = words(text.replace("\n", " ").replace(r"\$", "$").strip())
        return literal(textwrap.fill(name, max(width, 12), break_on_hyphens=False))

    if "_described" in vars(ax):
        quoted = re.compile("(?<=“)[^“”]*(?=”)")
        vars(ax)["_described"] = [quoted.sub(lambda name: words(name[0]), text) for text in vars(ax)["_described"]]
    beside = 8
    if isinstance(ax.yaxis.get_major_locator(), FixedLocator):
        names = [changed(tick.get_text(), across - 3) for tick in ax.get_yticklabels()]
        ax.set_yticks(ax.get_yticks(), names)
        if "_has_rows" in vars(ax):
            height, beside = _place_names(ax, names)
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
    return height + 0.35 + _LINE * (1.15 * above + _lines(ax.get_title()) + _lines(ax.get_xlabel()))


def _place_names(ax: Axes, names: list[str]) -> tuple[float, int]:
    """Returns the inches of height that the rows need, and the characters of width that their names take."""
    longest = max(map(len, names))
    is_above = longest > _BESIDE
    pitch = 0.24 + _LINE * max(map(_lines, names)) if is_above else 0.22
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(not is_above)
    ax.yaxis.set_zorder(2.4)
    shift = (2, 5) if is_above else (-4, 0)
    place = offset_copy(ax.get_yaxis_transform(), ax.figure.figure, *shift, units="points")
    for label in ax.get_yticklabels():
        label.set(ha="left" if is_above else "right", va="bottom" if is_above else "center", transform=place)
        label.set(multialignment="left", bbox={"fc": "white", "lw": 0, "pad": 0.5}, in_layout=not is_above)
    ax.set_ylim(len(names) - 0.5, -0.9 if is_above else -0.6)
    return pitch * (len(names) + 0.4), 3 if is_above else longest + 2


def _lines(text: str) -> int:
    return text.count("\n") + 1 if text else 0
