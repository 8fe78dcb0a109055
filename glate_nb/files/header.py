"""Find the row of column names in a grid of cells, and gather the rows below it."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from glate_nb.errors import InputError, count
from glate_nb.files.reading import Reading

# A line or row number, counting from 1, and the cells in it.
Row = tuple[int, list[Any]]

HEAD_ROWS = 200
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")


def is_blank(cells: Iterable[Any]) -> bool:
    """Whether no cell shows anything."""
    return not any(str(cell).strip() for cell in cells)


def find_header(head: list[Row], unit: str, reading: Reading) -> Row:
    """The header among the first rows that are not blank. `unit` is `line` or `row`."""
    if not head:
        raise InputError(f"`{reading.name}` is empty. Check that it was saved in full.")
    if reading.header_row is not None:
        for number, cells in head:
            if number == reading.header_row:
                return number, cells
        raise InputError(
            f"`header_row={reading.header_row}` points to a {unit} of `{reading.name}` that is blank or "
            f"past the end. Count {unit}s from 1, blank ones included."
        )
    position = _header_position([cells for _, cells in head])
    number, cells = head[position]
    if not _words(cells):
        raise InputError(
            f"{unit.capitalize()} {number} of `{reading.name}` holds numbers where the column names should "
            f"be. Add a row of names, or set `header_row={number}` if these are the names."
        )
    if position:
        title = " ".join(_filled(head[0][1]))[:60]
        reading.note(
            f"Took {unit} {number} as the header and skipped the title above it (`{title}`). "
            "Set `header_row` if that is wrong."
        )
    return number, cells


def _header_position(rows: list[list[Any]]) -> int:
    """A title fills fewer cells than the table below it, and is followed by a row of words."""
    length = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    width = max(len(_filled(row)) for row in rows if len(row) == length)
    for position, row in enumerate(rows[:50]):
        filled, words = len(_filled(row)), _words(row)
        below = rows[position + 1 :]
        if position and words == 0 and filled > 1:
            break
        unnamed_index = filled == width - 1 and not str(row[0]).strip()
        if filled < width and (filled < 2 or 2 * filled <= width) and not unnamed_index:
            continue
        if below and _outranks(below[0], row, below[1:]):
            continue
        # Rather than take a row of data for the header, skip nothing.
        numbers = [text for text in _filled(row) if _NUMBER.fullmatch(text)]
        return position if all(re.fullmatch(r"(19|20)\d\d", text) for text in numbers) else 0
    return 0


def _outranks(row: list[Any], above: list[Any], below: list[list[Any]]) -> bool:
    """Whether `row` is a better header than the row above: fuller, all words, and over numbers."""
    names = _filled(row)
    fuller = len(names) > len(_filled(above))
    distinct = _words(row) == len(set(names)) == len(names) and not {"NA", "N/A", "n/a", "NaN", "."} & set(names)
    return fuller and distinct and any(_words(cells) < len(_filled(cells)) for cells in below[:5])


def _filled(cells: list[Any]) -> list[str]:
    return [text for cell in cells if (text := str(cell).strip())]


def _words(cells: list[Any]) -> int:
    return sum(not _NUMBER.fullmatch(text) for text in _filled(cells))


def note_rows(blank: int, last: Row | None, unit: str, reading: Reading) -> None:
    """Report the blank rows skipped, and a last row that looks like a sum of the others."""
    if blank:
        reading.note(f"Skipped {count(blank, f'blank {unit}')}.")
    if last and re.fullmatch(r"(grand )?totals?:?|sum", (first := _filled(last[1])[0]).lower()):
        reading.warn(
            f"The last {unit} of `{reading.name}` ({last[0]:,}) starts with `{first}` and was read as data. "
            "If it sums up the others, delete it from the file."
        )
