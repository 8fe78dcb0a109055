"""Finish a column from a format that stores its type."""

import pandas as pd
import pyarrow as pa

from glate_nb.errors import listing
from glate_nb.files.missing import blank_codes, blank_numbers, blank_words
from glate_nb.files.numerals import matches
from glate_nb.files.reading import Reading
from glate_nb.files.spelling import merges, text_column, trim


def stored_column(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    """Apply `missing_values` and `text_columns`, and tidy labels. The type is otherwise trusted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = _categorical(name, column, reading)
    elif pd.api.types.infer_dtype(column) == "string":
        texts, padded = trim(pa.array(column.to_numpy(dtype=object), pa.large_string(), from_pandas=True))
        if name in reading.value_labels:
            # These are codes, which must go on matching their labels.
            reading.as_text.add(name)
        texts = blank_words(name, texts, reading)
        if name not in reading.as_text:
            _note_digits(name, texts, reading)
        return text_column(name, texts, padded, reading)
    else:
        column = blank_numbers(name, column, reading)
    if name not in reading.as_text:
        return column
    if name in reading.value_labels:
        reading.value_labels[name] = {as_text(code): text for code, text in reading.value_labels[name].items()}
    return pa.array([None if pd.isna(cell) else as_text(cell) for cell in column], pa.string()).to_pandas()


def as_text(cell: object) -> str:
    """A cell as it is shown: `7` for 7.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else str(cell)


def whole_numbers(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    """Nullable integers as plain ones; with gaps, as floats, or as text if floats would round them."""
    if not column.hasnans:
        return column.astype(column.dtype.numpy_dtype if column.dtype.name == "UInt64" else "int64")
    if not (column.astype("float64").abs() >= 2**53).any():
        return column.astype("float64")
    reading.note(f"`{name}` was read as text: its values have too many digits for a float.")
    reading.as_text.add(name)
    return column.astype("string")


def _categorical(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    levels = list(column.cat.categories)
    if gone := [level for level in levels if as_text(level).strip().lower() in {"", *reading.missing_words}]:
        column = blank_codes(name, column, column.isin(gone), "blank or in `missing_values`", reading)
        levels = [level for level in levels if level not in gone]
        column = column.cat.set_categories(levels)
    if not all(isinstance(level, str) for level in levels):
        return column
    changes = merges(name, column.value_counts(sort=False).to_dict(), reading)
    final = {level: changes.get(level, level).strip() for level in levels}
    if list(final.values()) == levels:
        return column
    if not changes:
        reading.note(f"Removed stray spaces around values of `{name}`.")
    dtype = pd.CategoricalDtype(list(dict.fromkeys(final.values())), column.cat.ordered)
    return column.astype(object).map(final).astype(dtype)


def _note_digits(name: str, texts: pa.Array, reading: Reading) -> None:
    """Statistics programs import a numeric column with one stray word as text."""
    cells = texts.drop_null()
    numeric = matches(cells, r"[+-]?[.,]?\d[\d.,]*")
    if len(cells) and numeric.all():
        reading.note(f"The file stores `{name}` as text, so it stays text, though it looks like numbers.")
    elif len(cells) and numeric.mean() >= 0.9:
        reading.warn(
            f"The file stores `{name}` as text, and it holds numbers apart from "
            f"{listing(cells.filter(~numeric).unique().to_pylist(), 5)}. It stays text."
        )
