"""The one model of a table that every format is written from, and how numbers become its text."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import pandas as pd

WEAK = "†"
_MOST_DECIMALS = 6


class TextTable(NamedTuple):
    """A table that is already text. `numeric` says which columns hold numbers."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    #: The rows that belong to the one above, as a standard error does to its estimate.
    attached: frozenset[int] = frozenset()
    #: How many rows at the end stand under a rule, as N does in a comparison.
    foot: int = 0
    notes: str = ""
    caption: str = ""
    #: The name by which a paper refers to the table.
    label: str = ""

    @classmethod
    def of(cls, frame: pd.DataFrame, digits: int | None = None) -> "TextTable":
        header = [str(name) for name in frame.columns]
        columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
        numeric = [pd.api.types.is_numeric_dtype(column) for column in columns]
        errors = frame["std_error"] if header.count("std_error") == 1 and digits is not None else [0] * len(frame)
        places = [None if _would_vanish(error, digits) else digits for error in errors]
        cells = [
            list(map(_cell, column, [name] * len(frame), places)) for name, column in zip(header, columns, strict=True)
        ]
        return cls(header, [list(row) for row in zip(*cells, strict=True)], numeric)

    @property
    def records(self) -> list[range]:
        """Each row's number, with those of the rows attached to it."""
        starts = [number for number in range(len(self.rows)) if number not in self.attached]
        return list(map(range, starts, [*starts[1:], len(self.rows)]))

    @property
    def stubs(self) -> int:
        """How many columns on the left say what a row is. Each panel repeats them."""
        return 1 + (self.numeric[:3] == [False, False, True])

    @property
    def alignment(self) -> list[str]:
        """`l`, `r` or `c` for each column. Brackets and stars would push right-aligned digits out of line."""
        marked = [any(row[j].endswith("*") for row in self.rows) for j in range(len(self.header))]
        return ["l" if not n else "c" if self.attached or m else "r" for n, m in zip(self.numeric, marked, strict=True)]

    def only(self, columns: Sequence[int]) -> "TextTable":
        """A panel. It leaves out a subgroup's row that has nothing in these columns."""
        header, *rows = ([row[j] for j in columns] for row in [self.header, *self.rows])
        kept = [n for n, row in enumerate(rows) if self.stubs == 1 or not self.attached or row[0] or any(row[2:])]
        attached = frozenset(new for new, old in enumerate(kept) if old in self.attached)
        numeric = [self.numeric[j] for j in columns]
        return self._replace(header=header, rows=[rows[n] for n in kept], numeric=numeric, attached=attached)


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


class Precision(NamedTuple):
    """How far to write numbers that are read together. `decimals` is negative for tens, hundreds and so on."""

    decimals: int
    is_scientific: bool = False

    @classmethod
    def of(cls, errors: Sequence[float], values: Sequence[float], digits: int | None) -> "Precision":
        """`digits` decimals, unless they would hide an error. Otherwise two digits of the smallest error."""
        sizes = [error for error in errors if error > 0] or [abs(value) / 10 for value in values if abs(value) > 0]
        smallest = min(filter(math.isfinite, sizes), default=0.01)
        if digits is not None and not _would_vanish(smallest, digits):
            return cls(digits)
        decimals = 1 - math.floor(math.log10(smallest))
        return cls(decimals, abs(decimals) > _MOST_DECIMALS)

    def write(self, value: float) -> str:
        if not self.is_scientific or not math.isfinite(value):
            places = max(self.decimals, 0)
            # Adding zero takes the sign from what rounds to nothing.
            return format_number(round(value, places) + 0.0, places)
        if value == 0:
            return "0"
        return f"{value:.{min(max(math.floor(math.log10(abs(value))) + self.decimals, 1), 15)}e}"


def _would_vanish(error: Any, digits: int | None) -> bool:
    return digits is not None and isinstance(error, float) and error > 0 and round(error, digits) == 0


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
