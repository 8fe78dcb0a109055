"""A data frame as text, HTML, Markdown, LaTeX, CSV or JSON."""

import json
import math
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd

from glate_nb.display.escape import for_html, for_latex, for_markdown, for_spreadsheet
from glate_nb.errors import check_choice

FORMATS = ("text", "markdown", "html", "latex", "csv", "json")


class TextTable(NamedTuple):
    """A table that is already text. `numeric` says which columns align to the right."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]

    @classmethod
    def of(cls, frame: pd.DataFrame, digits: int | None = None) -> "TextTable":
        header = [str(name) for name in frame.columns]
        columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
        numeric = [pd.api.types.is_numeric_dtype(column) for column in columns]
        cells = [[_cell(cell, name, digits) for cell in column] for name, column in zip(header, columns, strict=True)]
        return cls(header, [list(row) for row in zip(*cells, strict=True)], numeric)

    def write(self, format: str) -> str:
        return _WRITERS[format](*self)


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
    return TextTable.of(frame, digits).write(format)


def format_number(value: float, digits: int | None = None) -> str:
    """About four significant digits, or `digits` decimals."""
    if math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if digits is not None:
        return f"{value:.{digits}f}"
    size = abs(value)
    if size == 0:
        return "0"
    if size < 1e-3 or size >= 1e9:
        return f"{value:.2e}"
    return f"{value:.{4 if size < 10 else 3 if size < 100 else 2 if size < 1000 else 1}f}"


def format_pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else format_number(value, 3)


def _cell(value: Any, column: str, digits: int | None) -> str:
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if column.endswith(("p_value", "p-value")):
        return format_pvalue(float(value))
    return format_number(float(value), digits)


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _text(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in [header, ["-" * width for width in widths], *rows]
    ]
    return "\n".join(lines) + "\n"


def _markdown(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    lines = [[for_markdown(cell) for cell in row] for row in [header, *rows]]
    lines.insert(1, ["--:" if right else ":--" for right in numeric])
    return "".join("| " + " | ".join(line) + " |\n" for line in lines)


def _html(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    def line(row: list[str], tag: str) -> str:
        cells = (
            f'<{tag} style="text-align:{"right" if right else "left"}">{for_html(cell)}</{tag}>'
            for cell, right in zip(row, numeric, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    return f"<table>\n<thead>\n{line(header, 'th')}</thead>\n<tbody>\n{body}</tbody>\n</table>\n"


def _latex(header: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    def cell(text: str, is_number: bool) -> str:
        return for_latex("−" + text[1:] if is_number and text.startswith("-") else text)

    lines = [" & ".join(map(cell, row, numeric)) + r" \\" for row in [header, *rows]]
    alignment = "".join("r" if right else "l" for right in numeric)
    parts = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", lines[0], r"\midrule", *lines[1:]]
    return "\n".join([*parts, r"\bottomrule", r"\end{tabular}"]) + "\n"


_WRITERS = {"text": _text, "markdown": _markdown, "html": _html, "latex": _latex}
