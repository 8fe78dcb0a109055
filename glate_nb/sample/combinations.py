"""A list of columns that serves as one treatment or instrument. Its levels are tuples."""

from collections.abc import Hashable, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Ints
from glate_nb.codes import combine, representatives
from glate_nb.design.table import MAX_LEVELS
from glate_nb.errors import InputError, listing
from glate_nb.labels import Level, parts_of
from glate_nb.sample.columns import Coded, as_levels


class Columns(tuple[Hashable, ...]):
    """Two or more column names. As text they read like one."""

    def __str__(self) -> str:
        return f"({', '.join(map(str, self))})"


def one_or_several(given: Any, role: str) -> Any:
    """A list of names as `Columns`, or as its only name. Anything else is returned as it is."""
    if not isinstance(given, list | tuple | pd.Index):
        return given
    names = list(given)
    if not names or not all(isinstance(name, str | int) for name in names) or len(names) > MAX_LEVELS:
        raise InputError(
            f"`{role}` must be a column's name or a list of names. If these are its values, add them to the table."
        )
    if len(set(names)) < len(names):
        raise InputError(f"`{role}` lists {listing(names)}. Name each column once.")
    return names[0] if len(names) == 1 else Columns(names)


def names_in(*roles: Hashable | None) -> list[Hashable]:
    """The columns behind these roles."""
    return [name for role in roles if role is not None for name in (role if isinstance(role, Columns) else [role])]


def read_levels(frame: pd.DataFrame, role: Hashable) -> Coded:
    """The levels of one column, or the combinations that occur in several, with the last column varying fastest."""
    value_labels = frame.attrs.get("value_labels", {})
    columns = [as_levels(frame[name], value_labels.get(name)) for name in names_in(role)]
    if len(columns) == 1:
        return columns[0]
    codes = combine(*(column.codes for column in columns))
    examples = representatives(codes)
    levels = zip(*([column.levels[code] for code in column.codes[examples]] for column in columns), strict=True)
    labels = zip(*([column.labels[code] for code in column.codes[examples]] for column in columns), strict=True)
    return Coded(str(role), codes, tuple(levels), tuple(labels))


def absent_combinations(levels: Sequence[Level]) -> list[Level]:
    """The combinations of the columns' own values that are not among `levels`, unless they are too many to list."""
    tuples = [level for level in levels if isinstance(level, tuple)]
    values = [list(dict.fromkeys(column)) for column in zip(*tuples, strict=True)]
    if not tuples or prod(map(len, values)) > MAX_LEVELS:
        return []
    return [combination for combination in product(*values) if combination not in levels]


def as_regressors(levels: Sequence[Level], codes: Ints, role: Hashable) -> dict[Hashable, Any]:
    """`levels[codes]` under each of the role's columns, as numbers where they are numbers and else as categories."""
    parts = zip(*map(parts_of, levels), strict=True) if isinstance(role, Columns) else [levels]
    columns: dict[Hashable, Any] = {}
    for name, values in zip(names_in(role), parts, strict=True):
        if any(isinstance(value, str | tuple) for value in values):
            positions, categories = pd.factorize(level_index(values, None))
            columns[name] = pd.Categorical.from_codes(positions[codes], categories)
        else:
            columns[name] = (np.array(values) + 0)[codes]
    return columns


def level_index(levels: Sequence[Level], role: Hashable | None) -> pd.Index:
    """The levels as a table's rows or columns, with a tier for each column."""
    if isinstance(role, Columns):
        return pd.MultiIndex.from_tuples(levels, names=list(role))
    return pd.Index(levels, name=role, tupleize_cols=False)
