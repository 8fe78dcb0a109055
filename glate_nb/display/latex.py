"""A table as LaTeX that needs only `booktabs`, and fits the text block of the standard classes at 10 to 12 points."""

import re
from collections.abc import Iterator

from glate_nb.display.cells import TextTable
from glate_nb.display.escape import beyond_pdflatex, for_latex
from glate_nb.display.layout import Page, words
from glate_nb.errors import GlateWarning, warn

# The narrowest of those blocks, in ems: at the text's own size less an indent, and at `\small`.
_AS_IT_IS = Page(width=31, gap=1.2, column=31)
_SMALL = Page(width=35.5, gap=0.8, column=11)
# The lines of `\small` that the shortest page holds, with room for rules and a section's heading.
_LINES = 35
_SETUP = r"\linespread{1}\small\setlength{\tabcolsep}{0.35em}"
_STACK = r"\def\glatestack#1{\begin{tabular}[t]{@{}c@{}}#1\end{tabular}}"
_NOTES = r"\footnotesize\raggedright "
_ENGINE = (
    "pdfLaTeX cannot set {} in this table. Compile it with XeLaTeX or LuaLaTeX, and choose a font that has them with "
    "the fontspec package. Or give the fit `labels` in Latin letters."
)


def latex(table: TextTable) -> str:
    """What fits on a page is one piece, which floats if it has a caption. A longer table runs on where it stands."""
    natural = _AS_IT_IS.natural(table)
    room = _LINES - _height(table.caption) - 1
    blocks = [block for panel, widths in _SMALL.panels(table) for block in _blocks(panel, widths, room)]
    height = sum(lines for _, lines in blocks) + _height(table.notes)
    if _AS_IT_IS.holds(natural) and height <= room * 0.9:
        rows = [_row(table, [row], natural) for row in table.rows]
        lines = _one_page(table, _tabular(table, _row(table, [table.header], natural), _ruled(table, rows), False))
    elif height <= room:
        body = "\n\\par\\medskip\n".join("\n".join(block) for block, _ in blocks)
        lines = _one_page(table, [rf"\begingroup{_SETUP}{_STACK}", body, r"\endgroup"])
    else:
        lines = _several_pages(table, [block for block, _ in blocks])
    text = "\n".join(lines) + "\n"
    if foreign := beyond_pdflatex(text):
        advice = _ENGINE.format(", ".join(foreign[:5]) + " and others" * (len(foreign) > 5))
        warn(advice, GlateWarning)
        return f"% {advice}\n{text}"
    return text


def _one_page(table: TextTable, body: list[str]) -> list[str]:
    if table.notes:
        body += [r"\par\smallskip\noindent", rf"\parbox{{\linewidth}}{{{_NOTES}{for_latex(table.notes)}}}\par"]
    if not (table.caption or table.label):
        return body
    return [r"\begin{table}[!htbp]", r"\centering", _caption(table), *body, r"\end{table}"]


def _several_pages(table: TextTable, blocks: list[list[str]]) -> list[str]:
    """Pages break between the blocks, each of which repeats the headings, and anywhere in the notes."""
    # A numbered table starts a page, so that earlier floats come before it and not between its parts.
    start = r"\clearpage" if table.caption or table.label else r"\par"
    lines = [rf"{start}\begingroup{_SETUP}{_STACK}"]
    for number, block in enumerate(blocks):
        lines.append(r"\bigskip\noindent\begin{minipage}{\linewidth}")
        if table.caption or table.label:
            first = r"\expandafter\def\csname @captype\endcsname{table}" + _caption(table)
            lines.append(r"{\centering\tablename~\thetable\ (continued)\par}\smallskip" if number else first)
        lines += [*block, r"\end{minipage}\par"]
    notes = [rf"\smallskip{_NOTES}{for_latex(table.notes)}\par"] if table.notes else []
    return [*lines, *notes, r"\endgroup\suppressfloats[t]\bigskip"]


def _caption(table: TextTable) -> str:
    label = rf"\label{{{table.label}}}" if table.label else ""
    return rf"\caption{{{for_latex(table.caption)}}}{label}\smallskip"


def _height(text: str) -> int:
    return len(_SMALL.wrap(text, _SMALL.width)) if text else 0


def _blocks(panel: TextTable, widths: list[float], room: int) -> Iterator[tuple[list[str], float]]:
    """The panel as tabulars that each fit on a page, with their heights in lines."""

    def height(rows: list[list[str]]) -> float:
        columns = zip(zip(*rows, strict=True), widths, strict=True)
        return max(len(rows), *(sum(len(_SMALL.wrap(c, width)) for c in cells if c) for cells, width in columns)) + 0.2

    header, top = _row(panel, [panel.header], widths, "b"), height([panel.header]) + 2
    rows: list[str] = []
    used, stub = top, ""
    for record in panel.records:
        own = panel.rows[record.start : record.stop]
        stub = own[0][0] or stub
        if rows and used + height(own) > room:
            yield _tabular(panel, header, rows, True), used
            rows, used = [], top
            if panel.attached:  # A page that starts among an outcome's subgroups names the outcome again.
                own[0] = [stub, *own[0][1:]]
        if rows:
            rows.append(r"\midrule" if record.start == len(panel.rows) - panel.foot else r"\addlinespace[2pt]")
        # A label that wraps must not come between an estimate and its standard error.
        wraps = any(_SMALL.measure(cell) > width for cell, width in zip(own[0], widths, strict=True))
        rows += [_row(panel, lines, widths) for lines in ([own] if wraps else [[line] for line in own])]
        used += height(own)
    yield _tabular(panel, header, rows, True), used


def _ruled(table: TextTable, rows: list[str]) -> list[str]:
    return [*rows[: -table.foot], r"\midrule", *rows[-table.foot :]] if table.foot else rows


def _tabular(table: TextTable, header: str, rows: list[str], fills: bool) -> list[str]:
    columns = "".join(table.alignment)
    begin, end = rf"\begin{{tabular}}{{{columns}}}", r"\end{tabular}"
    if fills:
        begin = rf"\noindent\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}{columns}@{{}}}}"
        end = r"\end{tabular*}"
    return [begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", end]


def _row(table: TextTable, lines: list[list[str]], widths: list[float], anchor: str = "t") -> str:
    """One row, whose cells may each stack several lines."""
    cells = []
    for texts, width, side in zip(zip(*lines, strict=True), widths, table.alignment, strict=True):
        found = [_cell(text, width, side, anchor) for text in texts if text]
        cells.append(r"\glatestack{" + r" \\ ".join(found) + "}" if len(found) > 1 else "".join(found))
    return " & ".join(cells) + r" \\"


def _cell(text: str, width: float, side: str, anchor: str) -> str:
    if _SMALL.measure(text) <= width:
        return _with_mathematics(text, side)
    # TeX breaks the lines, so the text is whole in any font. A word that is too wide is told where it may break.
    body = " ".join(_word(word, width, side) for word in words(text))
    shape = {"l": "raggedright", "c": "centering", "r": "raggedleft"}[side]
    return rf"\parbox[{anchor}]{{{width / _SMALL.width:.3f}\linewidth}}{{\{shape}\strut {body}\strut}}"


def _word(word: str, width: float, side: str) -> str:
    if _SMALL.measure(word) <= width:
        return _with_mathematics(word, side).replace(" ", "~")
    parts = (_SMALL.pieces(part, width) for part in word.split())
    return " ".join(r"\allowbreak{}".join(_with_mathematics(piece, side) for piece in part) for part in parts)


def _with_mathematics(text: str, side: str) -> str:
    """Numbers get true minus signs, powers of ten and raised stars."""
    if side == "l" and not re.fullmatch(r"[\[(][-\d.,e+∞∪ \[\]()]*", text):
        return for_latex(text)
    text = for_latex(re.sub(r"(?<![^\s(\[])-(?=[\d∞])", "−", text))
    text = re.sub(r"(?<=\d)e([-+]\d\d+)\b", lambda found: rf"${{}}\times10^{{{int(found[1])}}}$", text)
    return re.sub(r"(\{\*\})+$", lambda found: "$^{" + "*" * found[0].count("*") + "}$", text)
