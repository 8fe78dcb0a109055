"""One column as numbers, or as codes for its levels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InputError, count, listing
from glate_nb.labels import Level, plain

_WHOLE = re.compile(r"0|-?[1-9]\d{0,40}")


@dataclass(frozen=True)
class Coded:
    """`levels[codes]` is the column. `labels` are the value labels of a Stata, SPSS or SAS file."""

    name: str
    codes: Ints
    levels: tuple[Level, ...]
    labels: tuple[Level, ...]


def is_numeric(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype == object:
        return all(isinstance(value, Real | Decimal | np.bool_) for value in column.dropna())
    return pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column)


def as_numbers(column: pd.Series, role: str) -> Floats:
    """The column as finite floats. It must have no gaps."""
    if not is_numeric(column):
        parsed = pd.to_numeric(column.astype(str), errors="coerce")
        if parsed.isna().any():
            raise InputError(
                f"The {role} `{column.name}` must be numeric, but has text in "
                f"{count(int(parsed.isna().sum()), 'row')}, such as {listing(column[parsed.isna()].unique(), 3)}. "
                "Correct those values or set them to missing."
            )
        column = parsed
    values = column.to_numpy(dtype=float)
    check_finite(values, f"The {role} `{column.name}`")
    return values


def check_finite(values: Floats, what: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"{what} is infinite or undefined in {count(int((~np.isfinite(values)).sum()), 'row')}, as the log of "
            "zero would be. Correct those values, or set them to missing to drop the rows."
        )


def as_levels(column: pd.Series, value_labels: Mapping[Any, str] | None = None) -> Coded:
    """Codes for the levels that occur: in a categorical's own order, or else sorted."""
    try:
        codes, found = pd.factorize(column, sort=True)
    except TypeError as error:
        raise InputError(
            f"Column `{column.name}` holds values that cannot serve as levels. Convert it to text or numbers."
        ) from error
    # Intervals, dates and the like go by their text.
    levels = tuple(
        level if isinstance(level, str | int | float) else str(level) for level in map(plain, found.tolist())
    )
    labels = tuple((value_labels or {}).get(level, level) for level in levels)
    return Coded(str(column.name), codes, levels, labels if len(set(labels)) == len(levels) else levels)


def long_integers(column: pd.Series) -> pd.Series | None:
    """The column as exact integers, if it has whole numbers too long for a float. A file gives those as text."""
    if column.dtype.kind in "iu":
        return column if max(int(column.max()), -int(column.min())) >= 2**53 else None
    if column.dtype.kind not in "OU" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if not _WHOLE.fullmatch(str(column.iloc[0])):
        return None
    codes, values = pd.factorize(column)
    if not all(_WHOLE.fullmatch(str(value)) for value in values):
        return None
    exact = np.array([int(value) for value in values], dtype=object)
    return pd.Series(exact[codes], column.index, object, column.name) if np.abs(exact).max() >= 2**53 else None


def check_category(column: pd.Series, people: Floats | None = None) -> None:
    """Refuse a text column that is really numbers with a stray word, or an identifier. Rows may count `people`."""
    counts = column.value_counts() if people is None else pd.Series(people).groupby(column, observed=True).sum()
    counts, rows = counts[counts > 0], int(counts.sum())
    if not isinstance(column.dtype, pd.CategoricalDtype):
        words = pd.to_numeric(pd.Series(counts.index.astype(str)), errors="coerce").isna().to_numpy()
        if (
            0 < words.sum() <= 3
            and (len(counts) > 12 or counts[words].sum() <= max(1, 0.005 * rows))
            and ((~words).sum() > words.sum())
        ):
            raise InputError(
                f"The covariate `{column.name}` is numeric except for {listing(counts.index[words])} in "
                f"{count(int(counts[words].sum()), 'row')}. Correct those values or set them to missing; if the "
                "column is a category, convert it with `.astype('category')`."
            )
    if len(counts) > 20 and (counts == 1).sum() > rows / 2:
        raise InputError(
            f"The covariate `{column.name}` is a category with {len(counts):,} levels in {rows:,} rows, so it "
            "looks like an identifier. Pass it as `cluster`, merge its levels, or convert it to numbers."
        )
