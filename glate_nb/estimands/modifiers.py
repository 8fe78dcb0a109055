"""Effect modifiers: the columns or formula in `fit.heterogeneity(on=)`, as terms at the rows or along a curve."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.errors import InputError, count, listing
from glate_nb.sample import Sample
from glate_nb.sample.combinations import names_in
from glate_nb.sample.covariates import Covariates, expand_categories
from glate_nb.sample.gaps import gaps_in
from glate_nb.sample.roles import column_list

_POINTS = 25


class Modifiers:
    def __init__(self, sample: Sample, on: Any) -> None:
        known, self._formula = sample.rows.table.names, None
        if isinstance(on, str) and on not in known:
            from glate_nb.sample.formula import SafeFormula

            self._formula = SafeFormula(on, known)
            on = self._formula.columns
        names = list(sample.covariates.frame) if on is None else column_list(on, "on")
        self._frame, self._weights = Covariates(_read(sample, names), names).frame, sample.sampling.row_weights
        self._matrix = self._formula.matrix(self._frame) if self._formula else None
        #: Each term but the intercept, by name.
        self.terms = self._terms(self._frame)

    @property
    def curved(self) -> Hashable | None:
        """The column to draw the effect against: one that enters through a curve, or is the only one."""
        numbers = self._numbers
        curved = (name for name in numbers if self._formula and any(self._is_curve(name)))
        return next(curved, numbers[0] if numbers and self._frame.shape[1] == 1 else None)

    def numeric(self, column: Hashable | None) -> Hashable:
        numbers = [name for name, values in self._frame.items() if values.dtype != "category"]
        if numbers and column is None:
            return max(numbers, key=lambda name: self._frame[name].nunique())
        if column not in numbers:
            raise InputError(
                f"A curve needs one of the numeric columns in `on` ({listing(numbers) or 'there are none'}). "
                "For the effect at each level of a category, use `fit.by`."
            )
        return column

    def span(self, column: Hashable) -> list[float]:
        low, high = self._quantiles(self._frame[column], [0.025, 0.975])
        values = np.unique(self._frame[column])
        return (values if len(values) <= _POINTS else np.linspace(low, high, _POINTS)).tolist()

    def held(self, column: Hashable) -> dict[Hashable, Any]:
        """Each other column's median, or most common level."""
        return {
            name: pd.Series(self._weights).groupby(values, observed=True).sum().idxmax()
            if values.dtype == "category"
            else self._quantiles(values, [0.5])[0]
            for name, values in self._frame.items()
            if name != column
        }

    def along(self, column: Hashable, values: Sequence[float]) -> Floats:
        """Values by terms, the intercept first."""
        low, high = self._frame[column].min(), self._frame[column].max()
        if min(values) < low or max(values) > high:
            raise InputError(f"`{column}` runs from {low:g} to {high:g} in these rows. Keep `at` within that range.")
        frame = pd.DataFrame({column: values, **self.held(column)}).astype(self._frame.dtypes)[self._frame.columns]
        return np.column_stack([np.ones(len(values)), *self._terms(frame).values()])

    @property
    def _numbers(self) -> list[Hashable]:
        labels = self._formula.labels if self._formula else ()
        numbers = (name for name, values in self._frame.items() if values.dtype != "category" and name not in labels)
        return [name for name in numbers if self._frame[name].nunique() > 2]

    def _is_curve(self, name: Hashable) -> list[bool]:
        assert self._formula is not None
        return ["(" in term for term in self._formula.curved_in([name])]

    def _terms(self, frame: pd.DataFrame) -> dict[str, Floats]:
        if self._formula is None or self._matrix is None:
            return expand_categories(frame, skip_first=True)
        matrix = self._matrix if frame is self._frame else self._formula.expand(self._matrix.model_spec, frame)
        return {name: matrix[name].to_numpy(float) for name in matrix.columns if name != "Intercept"}

    def _quantiles(self, values: pd.Series, levels: list[float]) -> list[float]:
        return list(np.quantile(values, levels, weights=self._weights, method="inverted_cdf").tolist())


def _read(sample: Sample, names: list[Hashable]) -> pd.DataFrame:
    roles = sample.roles
    if not names:
        raise InputError("Name the columns that the effect may vary with in `on`, as in `on=['age']`.")
    for name in set(names) & {roles.outcome, *names_in(roles.treatment, roles.instrument)}:
        raise InputError(f"`{name}` was not fixed before the instrument, so it cannot be in `on`. Leave it out.")
    table = sample.rows.other_columns(names)
    others = [name for name in names if name not in [*sample.covariates.frame, *names_in(*roles.effects)]]
    if others and not (roles.is_randomised or roles.panel) and sample.propensity is None:
        raise InputError(
            f"The instrument is taken to be valid given the covariates, which do not include {listing(others)}. Add "
            "that to `covariates`, or say that the instrument was randomised with `experiment=True` or `blocks`."
        )
    for name in names:
        if gaps := sample.sampling.tally(gaps_in(table[name])):
            raise InputError(
                f"`{name}` is missing in {count(gaps, 'row')} of the fit, so the effect cannot be projected on it. Fit "
                "only the rows that have it."
            )
    return table
