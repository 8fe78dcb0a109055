"""Numbers as people write them: decimal commas, thousands separators and typographic signs."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from glate_nb.errors import InputError
from glate_nb.files.reading import Reading

#: Text that may be a number in some notation: it has no letter but an exponent's.
NUMBER_LIKE = r"[+−.,-]*\d[^a-df-zA-DF-Z]*"
_OTHER = {".": ",", ",": "."}
_SPACES = " \xa0\u202f\u2009"


@dataclass
class Context:
    """What the rest of a file says about one column's cells."""

    sample: list[list[Any]]
    unit: str
    numbers: list[int] | np.ndarray
    delimiter: str | None = None

    def place(self, row: int) -> str:
        """`line 12`, as an editor or a spreadsheet counts."""
        return f"{self.unit} {self.numbers[row]:,}"

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that cells in the first rows show beyond doubt."""
        cells = {cell.strip() for row in self.sample for cell in row if isinstance(cell, str)}
        texts = pa.array(list(cells), pa.string())
        point, comma = (matches(texts, _pattern(mark, None)) for mark in ".,")
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts match the whole pattern."""
    found = pc.match_substring_regex(texts, f"^(?:{pattern})$")
    return pc.fill_null(found, False).to_numpy(zero_copy_only=False)


def stated_mark(reading: Reading) -> str | None:
    """The decimal mark that the options state or imply."""
    return reading.decimal or _OTHER.get(reading.thousands or "")


def comma_to_point(name: str, texts: pa.Array, reading: Reading) -> pa.Array | None:
    """The quick way, for a column whose only oddity is an unmistakable decimal comma."""
    head = texts[:1000]
    proof = matches(head, r"-?\d+,\d+") & ~matches(head, _pattern(".", None))
    if stated_mark(reading) == "." or not proof.any():
        return None
    if matches(texts, r"-?\d{1,15}(,\d+)?([eE][+-]?\d+)?").sum() < len(texts) - texts.null_count:
        return None
    plain, row = pc.replace_substring(texts, ",", "."), int(proof.argmax())
    reading.note(f"Numbers in `{name}` were read with a decimal comma: `{texts[row]}` is {plain[row]}.")
    return plain


def plain_numbers(name: str, texts: pa.Array, context: Context, reading: Reading) -> pa.Array:
    """The texts respelt like `-1234.5`, with null for those that are not numbers."""
    mark = stated_mark(reading) or _decimal_mark(name, texts, context, reading)
    valid = matches(texts, _pattern(mark, reading.thousands))
    written = plain = pc.if_else(valid, texts, None)
    if matches(written, r".*[^\d.eE+-].*" if mark == "." else r".*[^\d,eE+-].*").any():
        plain = pc.replace_substring_regex(written, f"[{_OTHER[mark]}{_SPACES}'’]", "")
        plain = pc.replace_substring(plain, "−", "-")
    plain = pc.replace_substring(plain, ",", ".") if mark == "," else plain
    row = pc.index(pc.not_equal(written, plain), True).as_py()
    if row >= 0 and 2 * valid.sum() >= len(texts) - texts.null_count:
        style = "a decimal comma" if mark == "," else "a decimal point"
        reading.note(f"Numbers in `{name}` were read with {style}: `{texts[row]}` is {plain[row]}.")
    return plain


def _pattern(decimal: str, thousands: str | None) -> str:
    point = re.escape(decimal)
    forms = [rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?", "(?i:inf|infinity)"]
    groups = {_OTHER[decimal]: _OTHER[decimal], " ": _SPACES, "'": "'’"}
    for mark, spellings in groups.items():
        if thousands in (None, mark):
            forms.append(rf"[1-9]\d{{0,2}}(?:[{spellings}]\d{{3}})+(?:{point}\d*)?")
    if decimal == "." and thousands in (None, ","):
        forms.append(r"[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d*)?")  # Lakhs and crores.
    return f"[+−-]?(?:{'|'.join(forms)})"


def _decimal_mark(name: str, texts: pa.Array, context: Context, reading: Reading) -> str:
    """Ask the column, then the other columns, then custom; refuse where none of them decides it."""
    point, comma = (matches(texts, _pattern(mark, reading.thousands)) for mark in ".,")
    if (point != comma).any():
        return "." if point.sum() >= comma.sum() else ","
    doubtful = point & matches(texts, ".*[.,].*")
    if not doubtful.any() or 2 * point.sum() < len(texts) - texts.null_count:
        return "."
    row = int(doubtful.argmax())
    value = texts[row].as_py()
    if "." in value and context.delimiter != ";" and context.marks != {","}:
        return "."
    # Outside a semicolon file, a `1,5` elsewhere may be a list of codes, and proves little.
    if context.marks == {"."} or (context.marks == {","} and context.delimiter == ";"):
        return next(iter(context.marks))
    mark = "." if "." in value else ","
    raise InputError(
        f"`{value}` in column `{name}`, {context.place(row)} of `{reading.name}`, could be "
        f"{value.replace(',', '.')} or {value.replace(mark, '')}, and nothing else in the file says which. "
        f'Set `decimal="{mark}"` for the first or `thousands="{mark}"` for the second.'
    )
