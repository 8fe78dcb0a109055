"""A column taken apart into plain pieces, and put together again. `columns.R` does the same in R.

Only these pieces pass between the languages, through rpy2 or reticulate, so neither one's conversions have any say.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools
from glate_nb.errors import InputError

#: R's kinds of column that pandas has nothing for.
NESTED = ("list", "matrix", "complex", "raw")
#: The kinds whose values are text. All others' are doubles.
TEXTUAL = ("character", "integer64")
# `str` from pandas 3 on. Before that, `str` would turn a gap into the word None.
_TEXT = pd.Series([""]).dtype
_EPOCH = pd.Timestamp(0)


class ColumnPieces(NamedTuple):
    """`kind` is R's name for the type. `values` may hold anything at all in the gaps."""

    kind: str
    values: Any
    gaps: Bools
    levels: Iterable[str] = ()
    zone: str = ""


def taken_apart(column: pd.Series) -> ColumnPieces:
    gaps = column.isna().to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = "ordered" if column.cat.ordered else "factor"
        return ColumnPieces(kind, column.cat.codes.to_numpy(float) + 1, gaps, texts(column.cat.categories))
    kind = pd.api.types.infer_dtype(column.dropna())
    if kind == "boolean":
        return ColumnPieces("logical", column.to_numpy(bool, na_value=False).astype(float), gaps)
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return ColumnPieces("double", column.to_numpy(float, na_value=np.nan), gaps)
    if kind == "integer":
        numbers = column.to_numpy(float, na_value=0)
        largest = np.abs(numbers).max(initial=0)
        # R's integers have 32 bits. Long ids go as text, because a double would merge neighbours.
        if largest < 2**53:
            return ColumnPieces("integer" if largest < 2**31 else "double", numbers, gaps)
    if kind == "date":
        return ColumnPieces("Date", _seconds(pd.to_datetime(column) - _EPOCH) / 86_400, gaps)
    if kind in ("datetime", "datetime64"):
        times = pd.to_datetime(column, utc=True)
        zone = getattr(getattr(column.dtype, "tz", None), "key", "UTC")
        return ColumnPieces("POSIXct", _seconds(times.dt.tz_localize(None) - _EPOCH), gaps, zone=zone)
    if kind in ("timedelta", "timedelta64"):
        return ColumnPieces("difftime", _seconds(pd.to_timedelta(column)), gaps)
    return ColumnPieces("character", texts(column.astype(object)), gaps)


def put_together(pieces: ColumnPieces) -> Any:
    """An array for pandas, of any kind but the `NESTED` ones."""
    kind, values, gaps, levels, zone = pieces
    if kind in TEXTUAL:
        words = pd.array([None if gap else text for text, gap in zip(values, gaps, strict=True)], dtype=_TEXT)
        return words if kind == "character" else pd.array(words, dtype="string").astype("Int64")
    if kind in ("factor", "ordered", "logical", "integer"):
        whole = np.where(gaps, 0, values).astype(np.int64)
        if kind == "logical":
            return pd.arrays.BooleanArray(whole != 0, gaps) if gaps.any() else whole != 0
        if kind == "integer":
            return pd.arrays.IntegerArray(whole, gaps) if gaps.any() else whole
        return pd.Categorical.from_codes(whole - 1, list(levels), kind == "ordered")
    # R's NA is a signalling NaN, on which NumPy's arithmetic warns.
    numbers = np.where(gaps, np.nan, values)
    if kind == "double":
        return numbers
    spans = np.round(numbers * (86_400e6 if kind == "Date" else 1e6)).astype("timedelta64[us]")
    if kind == "difftime":
        return spans
    times = pd.DatetimeIndex(np.datetime64(0, "us") + spans)
    return times if kind == "Date" else times.tz_localize("UTC").tz_convert(zone or "UTC")


def texts(values: Iterable[object]) -> list[str]:
    found = [str(value) for value in values]
    if any("\0" in text for text in found):
        raise InputError("Some text holds a NUL character, which R cannot store. Remove it first.")
    return found


def _seconds(spans: pd.Series) -> np.ndarray:
    return spans.dt.total_seconds().to_numpy(float, na_value=np.nan)
