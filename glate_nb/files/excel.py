"""Excel workbooks."""

import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

import openpyxl
import pandas as pd
import pyarrow as pa

from glate_nb.errors import count
from glate_nb.files.column_types import typed_column
from glate_nb.files.header import HEAD_ROWS, Row, find_header, is_blank, note_rows
from glate_nb.files.missing import blank_numbers
from glate_nb.files.numerals import Context
from glate_nb.files.reading import Reading
from glate_nb.files.stored import as_text


@contextmanager
def _quietly() -> Iterator[None]:
    """openpyxl warns of styles and extensions that it drops, none of which are data."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


class ExcelSheet:
    """One sheet, of which only the first rows have been read."""

    uses = ("decimal", "thousands", "header_row", "sheet")

    @_quietly()
    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        visible = self._open()
        names = list(visible)
        if reading.sheet is None:
            heads = {name: list(islice(self._sheet_rows(name), 50)) for name in names}
            # A hidden sheet, or a cover sheet of notes, gives way to one that holds a table.
            names = sorted(
                (name for name in names if heads[name]),
                key=lambda name: (not visible[name], not _is_table(heads[name])),
            )
        self.title = reading.choose(names, "sheet")
        self.rows = self._sheet_rows(self.title)
        head = list(islice(self.rows, HEAD_ROWS + (reading.header_row or 0)))
        width = max((len(cells) for _, cells in head), default=0)
        head = [(number, cells + [""] * (width - len(cells))) for number, cells in head]
        self.header_row, header = find_header(head, "row", reading)
        self.head = [row for row in head if row[0] > self.header_row]
        self.kept = [at for at in range(width) if not is_blank([header[at], *(row[at] for _, row in self.head)])]
        self.header = [as_text(header[at]) for at in self.kept]

    @_quietly()
    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        columns: dict[int, list[Any]] = {self.kept[at]: [] for at in wanted}
        numbers, last, kept, outside = [], None, set(self.kept), 0
        for last in chain(self.head, self.rows):
            number, cells = last
            numbers.append(number)
            outside += sum(cell != "" for at, cell in enumerate(cells) if at not in kept)
            for at, column in columns.items():
                column.append(cells[at] if at < len(cells) else "")
        self._check_formulas({self.kept[at]: name for at, name in wanted.items()}, columns)
        note_rows(numbers[-1] - self.header_row - len(numbers) if numbers else 0, last, "row", self.reading)
        if outside:
            self.reading.note(f"Left out {count(outside, 'cell')} beside the table, under no column name.")
        context = Context([cells for _, cells in self.head], "row", numbers)
        return {name: self._column(name, columns[self.kept[at]], context) for at, name in wanted.items()}

    def _open(self) -> dict[str, bool]:
        """The sheets' names, and whether each is visible."""
        self.book = self._book(data_only=True)
        return {sheet.title: sheet.sheet_state == "visible" for sheet in self.book.worksheets}

    def _sheet_rows(self, name: str) -> Iterator[Row]:
        return _rows(self.book[name])

    def _book(self, data_only: bool) -> Any:
        data = io.BytesIO(self.reading.path.read_bytes())
        return openpyxl.load_workbook(data, read_only=True, data_only=data_only, keep_links=False)

    def _check_formulas(self, names: dict[int, str], columns: dict[int, list[Any]]) -> None:
        """A workbook written by a script holds formulas with no results, which read as empty cells."""
        empty = {at: name for at, name in names.items() if is_blank(columns[at])}
        if not empty:
            return
        for number, cells in islice(_rows(self._book(data_only=False)[self.title]), HEAD_ROWS):
            for at in list(empty):
                if number > self.header_row and at < len(cells) and str(cells[at]).startswith("="):
                    self.reading.refuse(
                        f"Column `{empty.pop(at)}` of `{self.reading.name}` holds formulas with no results",
                        "it is empty",
                        "Open the workbook in a spreadsheet program and save it again.",
                    )

    def _column(self, name: str, cells: list[Any], context: Context) -> pd.Series:
        types = {type(cell) for cell in cells if cell != ""}
        if name not in self.reading.as_text:
            if types == {datetime.datetime}:
                return pd.Series([cell or pd.NaT for cell in cells])
            if float in types and types <= {int, float}:
                values = pd.Series([None if cell == "" else cell for cell in cells], dtype="float64")
                return blank_numbers(name, values, self.reading)
        texts = pa.array([as_text(cell) for cell in cells], pa.large_string())
        numbers = [as_text(cell) if type(cell) in (int, float) else None for cell in cells]
        return typed_column(name, texts, context, self.reading, pa.array(numbers, pa.large_string()))


def _is_table(rows: list[Row]) -> bool:
    return sum(len(cells) - cells.count("") > 1 for _, cells in rows) > 1


def _rows(sheet: Any) -> Iterator[Row]:
    """The rows that are not blank."""
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the table short.
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if value is None else value for value in values]
        if not is_blank(cells):
            yield number, cells
