"""A table or a data frame as text, HTML, Markdown, LaTeX, CSV or JSON."""

import json
import math
import textwrap
from itertools import zip_longest
from typing import Any

import pandas as pd

from glate_nb.display.cells import TextTable, format_number, format_pvalue
from glate_nb.display.escape import for_html, for_markdown, for_spreadsheet, one_line
from glate_nb.display.latex import latex
from glate_nb.display.layout import Page
from glate_nb.errors import check_choice

__all__ = ["FORMATS", "TextTable", "format_number", "format_pvalue", "format_table", "write"]

FORMATS = ("text", "markdown", "html", "latex", "csv", "json")
_TERMINAL = Page(width=112, gap=2, column=30, measure=len)


def format_table(frame: pd.DataFrame, format: str = "text", *, digits: int | None = None) -> str:
    """Write any data frame as text, in the style of this package's own tables.

    The index is left out. Text is escaped for the format, and a column whose name ends in `p_value` is shown as
    p-values.

    Args:
        frame: A pandas data frame.
        format: `"text"`, `"markdown"`, `"html"`, `"latex"` (which needs `booktabs`), `"csv"` or `"json"`.
        digits: The number of decimals. By default numbers have about four significant digits. CSV and JSON keep every
            digit.

    Returns:
        The table, ending in a newline.

    Examples:
        >>> import glate_nb as gl
        >>> wages = gl.datasets.card().groupby("nearc4", as_index=False)["lwage"].mean()
        >>> print(gl.format_table(wages, "markdown", digits=2), end="")
        | nearc4 | lwage |
        | --: | --: |
        | 0 | 6.16 |
        | 1 | 6.31 |
    """
    check_choice("format", format, FORMATS)
    if format == "csv":
        inert = frame.map(lambda cell: for_spreadsheet(cell) if isinstance(cell, str) else cell)
        inert.columns = [for_spreadsheet(str(name)) for name in frame.columns]
        return inert.to_csv(index=False, lineterminator="\n")
    if format == "json":
        records = [{str(k): _for_json(v) for k, v in row.items()} for row in frame.to_dict("records")]
        return json.dumps(records, indent=1, ensure_ascii=False, default=str) + "\n"
    return write(TextTable.of(frame, digits), format)


def write(table: TextTable, format: str) -> str:
    return {"text": _text, "markdown": _markdown, "html": _html, "latex": latex}[format](table)


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(table: TextTable) -> str:
    """A paper's table is wrapped as on a page. A plain listing keeps one line for each row, to be searched."""
    table = table._replace(header=list(map(one_line, table.header)), rows=[list(map(one_line, r)) for r in table.rows])
    panels = _TERMINAL.panels(table) if table.attached else [(table, _TERMINAL.natural(table))]
    notes = textwrap.fill(table.notes, 110, break_long_words=False, break_on_hyphens=False)
    parts = [table.caption, *(_text_panel(*panel) for panel in panels), notes]
    return "\n\n".join(filter(None, parts)) + "\n"


def _text_panel(table: TextTable, room: list[float]) -> str:
    def wrapped(rows: list[list[str]], step: int = 1) -> list[tuple[str, ...]]:
        columns = [
            [line for cell in cells for line in (_TERMINAL.wrap(cell, width) if len(cell) > width else [cell])][::step]
            for cells, width in zip(zip(*rows, strict=True), room, strict=True)
        ]
        return [line for n, line in enumerate(zip_longest(*columns, fillvalue="")) if not n or any(line)][::step]

    header = wrapped([table.header], -1)
    records = [wrapped(table.rows[record.start : record.stop]) for record in table.records]
    widths = [max(map(len, column)) for column in zip(*header, *(line for r in records for line in r), strict=True)]
    rule = [tuple("-" * width for width in widths)]
    if table.foot:
        records.insert(-table.foot, rule)
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(line, widths, table.numeric, strict=True)
        ).rstrip()
        for lines in [header, rule, *records]
        for line in lines
    )


def _markdown(table: TextTable) -> str:
    lines = [[for_markdown(cell) for cell in row] for row in [table.header, *table.rows]]
    lines.insert(1, ["--:" if right else ":--" for right in table.numeric])
    anchor = f'<a id="{for_html(table.label)}"></a>' if table.label else ""
    caption = f"**{for_markdown(table.caption).strip()}**" if table.caption else ""
    parts = [anchor + caption, "\n".join("| " + " | ".join(line) + " |" for line in lines), for_markdown(table.notes)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _html(table: TextTable) -> str:
    sides = [{"l": "left", "c": "center", "r": "right"}[side] for side in table.alignment]

    def line(row: list[str], tag: str, style: str = "") -> str:
        cells = (
            f'<{tag} style="text-align:{side}{style}">{for_html(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>\n"

    def style(number: int) -> str:
        """An estimate stays next to its standard error when its label wraps."""
        rule = ";border-top:1px solid" * (number == len(table.rows) - table.foot)
        return ";vertical-align:bottom" * (number + 1 in table.attached) + rule

    body = "".join(line(row, "td", style(number)) for number, row in enumerate(table.rows))
    label = f' id="{for_html(table.label)}"' if table.label else ""
    caption = f"<caption>{for_html(table.caption)}</caption>\n" if table.caption else ""
    notes = f'<p class="notes">{for_html(table.notes)}</p>\n' if table.notes else ""
    head = f"<thead>\n{line(table.header, 'th')}</thead>"
    return f"<table{label}>\n{caption}{head}\n<tbody>\n{body}</tbody>\n</table>\n{notes}"
