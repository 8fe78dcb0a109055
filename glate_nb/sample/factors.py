"""The covariates that are categories, however they are written: as text, as indicators, or as numbered ids."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints

_PREVIEW = 200
_FEW_VALUES = 12
# Numeric columns by name.
Numbers = Mapping[Hashable, Floats]


@dataclass(frozen=True, eq=False)
class Factor:
    """`codes` run from zero. `terms` are the covariate terms that it stands for."""

    name: str
    codes: Ints
    terms: tuple[Hashable, ...]
    #: Each level's value.
    levels: Any
    #: Whether it is a singleton 0/1 column, which may as well be a quantity.
    is_indicator: bool = False

    @cached_property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @classmethod
    def of(cls, column: pd.Series, is_indicator: bool = False) -> "Factor":
        codes, levels = pd.factorize(column, sort=True)
        return cls(str(column.name), codes, (column.name,), levels, is_indicator)

    def describe(self, code: int) -> str:
        return f"{self.name}={self._label(code)}"

    def crossed_with(self, other: "Factor") -> "Factor":
        codes, pairs = pd.factorize(self.codes * other.size + other.codes, sort=True)
        levels = [f"{self._label(pair // other.size)}:{other._label(pair % other.size)}" for pair in pairs]
        return Factor(f"{self.name}:{other.name}", codes, (), levels)

    def _label(self, code: int) -> str:
        level = self.levels[code]
        return f"{level:z.15g}" if isinstance(level, float) else str(level)


def find_factors(terms: pd.DataFrame, numbers: Numbers, ids: Sequence[Hashable] = ()) -> list[Factor]:
    """`numbers` are the numeric `terms`, and `ids` those of them to take as categories."""
    factors = [Factor.of(terms[name]) for name in terms.columns.tolist() if name not in numbers or name in ids]
    for run in _exclusive_runs(numbers):
        joined = _from_indicators(numbers, run)
        factors += [joined] if joined else [Factor.of(terms[name], is_indicator=True) for name in run]
    return [factor for factor in factors if factor.size > 1]


def few_valued(numbers: Numbers, factors: Sequence[Factor]) -> list[Factor]:
    """The other numeric columns with few values, which may mark groups as well as measure something."""
    taken = {term for factor in factors for term in factor.terms}
    return [
        Factor.of(pd.Series(values, name=name, copy=False))
        for name, values in numbers.items()
        if name not in taken and has_at_most(values, _FEW_VALUES)
    ]


def has_at_most(values: Floats, distinct: int) -> bool:
    """The first rows settle it for a continuous column, without a pass over the rest."""
    return len(set(values[: 2 * distinct].tolist())) <= distinct and len(pd.unique(values)) <= distinct


def _is_binary(values: Floats) -> bool:
    return values[0] in (0, 1) and all(((part == 0) | (part == 1)).all() for part in (values[:_PREVIEW], values))


def _exclusive_runs(numbers: Numbers) -> Iterator[list[Hashable]]:
    """Adjacent 0/1 columns of which no row has two, as a formula or `pandas.get_dummies` makes them."""
    run: list[Hashable] = []
    taken = np.zeros(1, dtype=bool)
    for name, values in numbers.items():
        if not _is_binary(values):
            continue
        ones = values == 1
        if run and ((taken & ones).any() or _stem(name) != _stem(run[0])):
            yield run
            run, taken = [], np.zeros(1, dtype=bool)
        run.append(name)
        taken = taken | ones
    if run:
        yield run


def _stem(name: Hashable) -> str:
    """The `C(school)` of a formula's `C(school)[T.12]`, and nothing for other names."""
    return str(name).partition("[")[0] if str(name).endswith("]") else ""


def _from_indicators(numbers: Numbers, run: list[Hashable]) -> Factor | None:
    if len(run) < 2 and not _stem(run[0]):
        return None
    codes = np.zeros(len(numbers[run[0]]), dtype=np.intp)
    for code, name in enumerate(run, 1):
        codes[numbers[name] == 1] = code
    # Rare indicators exclude one another by chance.
    if not _stem(run[0]) and (codes == 0).mean() > 0.5:
        return None
    name = _stem(run[0]) or f"{run[0]} to {run[-1]}"
    codes, present = pd.factorize(codes, sort=True)
    labels = ["(the first level)", *(str(column).removeprefix(name) for column in run)]
    return Factor(name, codes, tuple(run), [labels[code] for code in present])
