"""The covariates, as numeric columns for regressions and as cells for exact matching."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.sample.columns import as_levels, as_numbers, check_category, is_numeric
from glate_nb.sample.limits import check_width

if TYPE_CHECKING:
    from glate_nb.sample.formula import SafeFormula

MAX_DISCRETE_VALUES = 50


class Covariates:
    """`frame` holds the raw columns: floats, or categoricals for text and labelled codes."""

    def __init__(self, table: pd.DataFrame, names: Sequence[Hashable], formula: "SafeFormula | None" = None) -> None:
        labels = table.attrs.get("value_labels", {})
        typed = {name: _typed(table[name], labels.get(name, {})) for name in names}
        self.frame = pd.DataFrame(typed, index=pd.RangeIndex(len(table)), copy=False)
        self.formula = formula
        self.constant = [
            name for name, values in typed.items() if values[0] == values[-1] and (values == values[0]).all()
        ]
        #: What the learners see: the raw columns, or the formula's.
        self.terms = self.frame
        if formula is not None:
            self.terms = pd.DataFrame(formula.matrix(self.frame)).drop(columns="Intercept", errors="ignore")

    @cached_property
    def width(self) -> int:
        """How many numeric columns there are, found without building them."""
        return _width(self.terms) - sum(isinstance(kind, pd.CategoricalDtype) for kind in self.terms.dtypes)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Numeric columns by name. A category becomes an indicator for each level but the first."""
        return expand_categories(self.terms, skip_first=True)

    @cached_property
    def is_discrete(self) -> bool:
        numeric = [column for _, column in self.terms.items() if column.dtype != "category"]
        # The first rows settle it for a continuous column, without a pass over the rest.
        return all(column.iloc[:stop].nunique() <= MAX_DISCRETE_VALUES for stop in (500, None) for column in numeric)

    @cached_property
    def cells(self) -> Ints:
        """A code for each distinct combination of values."""
        cells = np.zeros(len(self.terms), dtype=np.intp)
        for _, column in self.terms.items():
            codes, levels = pd.factorize(column, sort=True)
            cells = pd.factorize(cells * len(levels) + codes, sort=True)[0]
        return cells

    def describe(self, row: int) -> str:
        """The covariates' values in one row, such as `black=1, south=0`."""
        values = [(name, column.iloc[row]) for name, column in self.frame.items()]
        return ", ".join(f"{name}={f'{v:g}' if isinstance(v, float) else v}" for name, v in values) or "all rows"


def expand_categories(frame: pd.DataFrame, skip_first: bool) -> dict[str, Floats]:
    check_width(len(frame), _width(frame))
    return dict(each_column(frame, skip_first))


def each_column(frame: pd.DataFrame, skip_first: bool) -> Iterator[tuple[str, Floats]]:
    """Numeric columns and categories' indicators, with their names, one at a time."""
    for name, column in frame.items():
        if column.dtype != "category":
            yield str(name), column.to_numpy(dtype=float)
            continue
        codes = column.cat.codes.to_numpy()
        for code, level in list(enumerate(column.cat.categories))[skip_first:]:
            yield f"{name}={level}", (codes == code).astype(float)


def _width(frame: pd.DataFrame) -> int:
    return sum(len(kind.categories) if isinstance(kind, pd.CategoricalDtype) else 1 for kind in frame.dtypes)


def _typed(column: pd.Series, value_labels: dict[float, str]) -> Floats | pd.Categorical:
    if is_numeric(column):
        # Labels on only some values, such as a top code, leave the column a quantity.
        if not (value_labels and column.isin(list(value_labels)).all() and column.nunique() > 2):
            return as_numbers(column, "covariate")
    else:
        check_category(column)
    coded = as_levels(column, value_labels)
    return pd.Categorical.from_codes(coded.codes, pd.Index(coded.labels))
