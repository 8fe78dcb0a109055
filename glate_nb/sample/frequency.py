"""Tables of counts, in which each row stands for several people."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InputError, count, listing
from glate_nb.sample.columns import as_numbers

# Up to this many people the rows are simply repeated, so that even folds and bootstraps match the expanded table's.
MOST_REPEATED = 30_000
_MOST_PEOPLE = 2**53


def read_counts(column: pd.Series, name: Hashable) -> Floats:
    counts = whole_counts(column, name)
    check_total(counts.sum(), name)
    return counts


def whole_counts(column: pd.Series, name: Hashable) -> Floats:
    if column.isna().any():
        raise InputError(
            f"The frequency `{name}` is missing in {count(int(column.isna().sum()), 'row')}, so it is not known how "
            "many people they stand for. Fill in those counts, with 0 for an empty cell."
        )
    counts = as_numbers(column, "frequency")
    bad = (counts < 0) | (counts != np.round(counts))
    if bad.any():
        raise InputError(
            f"The frequency `{name}` is negative or fractional in {count(int(bad.sum()), 'row')}, such as "
            f"{listing(np.unique(counts[bad]), 3)}, but it must count people. Correct those values, or pass sampling "
            "weights as `weights`."
        )
    return counts


def check_total(people: float, name: Hashable) -> None:
    if not 0 < people < _MOST_PEOPLE:
        raise InputError(f"The frequency `{name}` adds up to {people:g} people. Check the column.")


def assign_to_folds(counts: Floats, folds: int, rng: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """Each row's people assigned to folds at random: for each part that has some, its row, its fold and its count."""
    parts = rng.multinomial(counts.astype(np.int64), np.full(folds, 1 / folds))
    rows, labels = np.nonzero(parts)
    return rows, labels, parts[rows, labels].astype(float)
