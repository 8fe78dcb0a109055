"""CSV and TSV. Arrow reads a regular file quickly. The `csv` module reads any other, or finds its fault."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import compress, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from glate_nb.errors import InputError, count
from glate_nb.files.column_types import typed_column
from glate_nb.files.decoding import to_utf8
from glate_nb.files.header import HEAD_ROWS, Row, find_header, is_blank, note_rows
from glate_nb.files.numerals import Context
from glate_nb.files.reading import Reading

# Of a very wide file, fewer rows are enough to judge by.
_HEAD_CELLS, _FEWEST_HEAD_ROWS = 200_000, 20


class DelimitedFile:
    """A delimited text file, held in memory as UTF-8."""

    uses = ("encoding", "delimiter", "decimal", "thousands", "header_row")

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        data = reading.path.read_bytes()
        data = to_utf8(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data, reading)
        if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
            data = re.sub(rb"\r+\n|\r", b"\n", data)
        self.data = data.removesuffix(b"\x1a")
        # The limit is the whole process's, so it is only ever raised.
        csv.field_size_limit(max(csv.field_size_limit(), min(len(data), 2**31 - 1)))
        declared = re.match(rb'"?sep=(.)"?[,;\t]*\r?\n', data, re.IGNORECASE)
        self.skip = 1 if declared else 0
        self.delimiter = reading.delimiter or (declared[1].decode() if declared else self._sniff())
        if declared:
            reading.note(f"Skipped the line `sep={declared[1].decode()}`, which declares the delimiter.")
        elif not reading.delimiter and self.delimiter != self._usual():
            reading.note(f"Cells are separated by {self.delimiter!r}.")

        head = self._head(self.delimiter)
        self.header_line, self.header = find_header(head, "line", reading)
        self.sample = [cells for line, cells in head if line > self.header_line]
        if self._has_row_names():
            self.header = ["", *self.header]
        # Spreadsheets pad every line out to the widest cell ever touched.
        self.width = len(self.header)
        while not self.header[-1].strip() and all(is_blank(row[len(self.header) - 1 :]) for row in self.sample):
            self.header = self.header[:-1]

    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        texts, lines = self._regular(list(wanted)) or self._irregular(list(wanted))
        context = Context(self.sample, "line", lines, self.delimiter)
        return {name: typed_column(name, texts.pop(at), context, self.reading) for at, name in wanted.items()}

    def _usual(self) -> str:
        return "\t" if re.search(r"\.(tsv|tab)(\.gz)?$", self.reading.name.lower()) else ","

    def _sniff(self) -> str:
        """The delimiter that splits most lines into the same number of cells."""
        best, most = self._usual(), 0
        for delimiter in "\t;|, ":
            if delimiter == " " and (most or ".txt" not in self.reading.name.lower()):
                break
            try:
                rows = [cells for line, cells in self._head(delimiter) if line >= (self.reading.header_row or 0)]
            except InputError:
                continue
            lengths = Counter(len(cells) for cells in rows if len(cells) > 1)
            agreeing = max(lengths.values(), default=0)
            if delimiter == " " and rows and len(rows[0]) == 1:
                break
            if delimiter == "," and not most and agreeing and _one_column_of_numbers(rows):
                return ";"
            if agreeing > most and (delimiter == "," or 2 * lengths.total() >= len(rows)):
                best, most = delimiter, agreeing
        return best

    def _head(self, delimiter: str) -> list[Row]:
        rows = (row for row in self._rows(delimiter) if not is_blank(row[1]))
        head: list[Row] = []
        skipped, cells = self.reading.header_row or 0, 0
        for row in islice(rows, HEAD_ROWS + skipped):
            head.append(row)
            cells += len(row[1])
            if cells > _HEAD_CELLS and len(head) >= _FEWEST_HEAD_ROWS + skipped:
                break
        return head

    def _rows(self, delimiter: str) -> Iterator[Row]:
        """Each record, with the line on which it starts."""
        held: list[str] = []

        def lines() -> Iterator[str]:
            for raw in islice(io.BytesIO(self.data), self.skip, None):
                held.append(raw.decode().strip() + "\n" if delimiter == " " else raw.decode())
                yield held[-1]

        line = self.skip + 1
        try:
            for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
                if len(held) > 1:
                    # A quote left open would swallow the lines after it.
                    list(csv.reader(held, delimiter=delimiter, skipinitialspace=True, strict=True))
                yield line, cells
                line += len(held)
                held.clear()
        except csv.Error:
            raise InputError(
                f"Line {line:,} of `{self.reading.name}` opens a quote that is not closed properly, so the "
                "lines after it cannot be told apart. Close or remove the quote."
            ) from None

    def _has_row_names(self) -> bool:
        """R's `write.table` starts each line with a row name, for which the header has no cell."""
        rows = self.sample
        if not rows or any(len(row) != len(self.header) + 1 for row in rows):
            return False
        first = next(islice(io.BytesIO(self.data), self.header_line, None))
        numbered = all(row[0] == str(number) for number, row in enumerate(rows, 1))
        named = first.startswith(b'"') and len({row[0] for row in rows}) == len(rows)
        return (named or (numbered and self.delimiter != ",")) and not is_blank(row[-1] for row in rows)

    def _regular(self, positions: list[int]) -> tuple[dict[int, pa.Array], np.ndarray] | None:
        """The cells, if every line is one full record."""
        data, delimiter = self.data, self.delimiter
        padded_quote = b'"' in data and (delimiter + ' "').encode() in data
        if delimiter == " " or not delimiter.isascii() or padded_quote or not self.sample:
            return None
        stream = io.BytesIO(data)
        start, end = sum(map(len, islice(stream, self.header_line))), len(data)
        while data[end - 1] in b"\r\n":
            end -= 1
        padding = range(len(self.header), self.width)
        names = [str(at) for at in dict.fromkeys([0, *positions, *padding])]
        # Each block costs some work for each column, so a wide file needs large ones.
        block = min(max(2**20, 2**13 * self.width), 2**30)
        try:
            table = pa.csv.read_csv(
                pa.BufferReader(pa.py_buffer(data)[start:end]),
                pa.csv.ReadOptions(column_names=[str(at) for at in range(self.width)], block_size=block),
                pa.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                pa.csv.ConvertOptions(
                    include_columns=names,
                    column_types=dict.fromkeys(names, pa.large_string()),
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != data.count(b"\n", start, end) + 1:
            return None
        blank = np.ones(len(table), dtype=bool)
        for name in names:
            if blank.any():
                blank &= _blank_cells(table[name])
        if not all(_blank_cells(table[str(at)]).all() for at in padding):
            return None
        lines = np.arange(len(table)) + self.header_line + 1
        if blank.any():
            # A row is blank only if the columns that were not loaded are blank too.
            raw = islice(io.BytesIO(data), self.header_line, None)
            blank[blank] = [
                not line.decode().replace(delimiter, "").replace('""', "").strip() for line in compress(raw, blank)
            ]
            table, lines = table.filter(~blank), lines[~blank]
        last = data[data.rfind(b"\n", 0, end) + 1 : end].decode().replace('"', "").split(delimiter)
        note_rows(int(blank.sum()), None if is_blank(last) else (lines[-1], last), "line", self.reading)
        return {at: table[str(at)] for at in positions}, lines

    def _irregular(self, positions: list[int]) -> tuple[dict[int, pa.Array], np.ndarray]:
        columns: dict[int, list[str]] = {at: [] for at in positions}
        lines, blank, last, width = [], 0, None, len(self.header)
        for line, cells in self._rows(self.delimiter):
            if line <= self.header_line:
                continue
            if not "".join(cells).strip():
                blank += 1
                continue
            if len(cells) != width and not self._only_padded(cells):
                raise InputError(
                    f"Line {line:,} of `{self.reading.name}` has {count(len(cells), 'cell')}, but the header "
                    f"on line {self.header_line} has {width}: `{self.delimiter.join(cells)[:60]}`. Mend or "
                    f"remove the line (a cell with {self.delimiter!r} needs quotes), or set `delimiter` "
                    "or `header_row` if they were misjudged."
                )
            last = line, cells
            lines.append(line)
            for at, column in columns.items():
                column.append(cells[at])
        note_rows(blank, last, "line", self.reading)
        return {at: pa.array(column, pa.large_string()) for at, column in columns.items()}, np.array(lines)

    def _only_padded(self, cells: list[str]) -> bool:
        """Whether the cells beyond the header are empty, or in unnamed columns that are not needed."""
        unasked = self.reading.columns is not None and len(cells) == self.width
        return len(cells) > len(self.header) and (unasked or is_blank(cells[len(self.header) :]))


def _blank_cells(column: pa.ChunkedArray) -> np.ndarray:
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()


def _one_column_of_numbers(rows: list[list[str]]) -> bool:
    """One name over lines like `1,5`: the commas belong to the numbers."""
    numbers = (re.fullmatch(r"[+-]?[\d.]+(,\d+)?|NA|\.", ",".join(cells).strip()) for cells in rows[1:])
    return len(rows[0]) == 1 and all(numbers)
