"""A user's vector of conditional moments, `E[g(Y_t, t, X, θ) | group, X] = 0` (Hong and Nekipelov 2010, theorem 1).

The first step is GMM on each moment times each of the formula's terms, weighted by κ. The efficient
step replaces those terms by optimal instruments, one for each parameter.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import EstimationError, InputError
from glate_nb.estimands.gmm import call, second_step
from glate_nb.estimands.gmm_search import MomentPart, MomentProblem
from glate_nb.estimands.regression.estimators import Kappa
from glate_nb.estimands.regression.families import Function, custom_family
from glate_nb.estimands.regression.instruments import optimal_instruments
from glate_nb.estimands.regression.model import RegressionModel
from glate_nb.inference import Estimates, Term
from glate_nb.inference.smooth import Parameters, labelled_values

# With more terms than this, the model of the moments' slopes has squares but no other products.
_MOST_CROSSED = 8


def is_system(model: RegressionModel, function: Callable[..., Any]) -> bool:
    """Whether `function(y, index)` returns columns, and not a single residual."""
    result = _call(function, model, np.zeros(model.sample.size))
    if isinstance(result, list | tuple):
        return any(np.ndim(column) for column in result[:2])
    return np.ndim(result) == 2


class System:
    """With no `start`, `function` takes the outcome and the formula's index, whose coefficients are the parameters."""

    def __init__(self, kappa: Kappa, function: Callable[..., Any], start: Any) -> None:
        self._kappa, self._model, self._function = kappa, kappa.model, function
        self._has_index, self._sampling = start is None, kappa.model.sample.sampling
        self._names = [str(number) for number in range(self._model.own.shape[1])]
        if self._has_index:
            self._start = self._index_start()
        else:
            self._names, self._start = labelled_values(start, "theta")
        if not len(self._start) or not np.isfinite([*self._start, np.abs(self._values(self._start)).max()]).all():
            raise InputError(
                "The moments are not finite in every row at the starting values. Pass a `start` at which they are, "
                "with a function of `(y, x, theta)`."
            )

    def solve(self, efficient: bool) -> Estimates:
        """With an index, these are coefficients on the orthonormal regressors. The J test is the first step's."""
        problem, first = self._weighted()
        if not efficient:
            self._kappa.warn_if_fragile()
            return first
        return replace(self._efficient(problem, first.params.to_numpy()), j_test=first.j_test)

    def _weighted(self) -> tuple[MomentProblem, Estimates]:
        kappa, terms, count = self._kappa, self._model.own.T, len(self._values(self._start))
        if count * len(terms) < len(self._start):
            raise InputError(
                f"`start` has {len(self._start)} parameters, but {count} moments times the formula's {len(terms)} "
                "terms cannot determine so many. Put the variables that the moments depend on in the formula."
            )
        weights = terms * kappa.weights
        parts = [MomentPart(number, j, weights[m]) for number, (j, m) in enumerate(np.ndindex(count, len(terms)))]
        problem = MomentProblem(self._values, parts, self._sampling.units)

        def evaluate(point: Floats) -> Estimates:
            return self._moments([kappa.rows(values * term) for values in self._values(point) for term in terms])

        point = problem.search(self._start)
        return problem, second_step(problem, evaluate, point, self._names, is_linear=True, may_repeat=True)

    def _efficient(self, first: MomentProblem, point: Floats) -> Estimates:
        model, scores, cells = self._model, self._kappa.scores, self._kappa.contrast.cells
        residuals, derivatives = self._values(point), np.stack(list(first.slopes(point)), axis=1)

        def slopes(t: int, inside: Bools, variance: Function) -> Floats:
            pairs = zip(derivatives, residuals, strict=True)
            return np.stack([self._expected(t, inside, rows, np.sqrt(variance(g))) for rows, g in pairs], axis=1)

        fitted = [scores.regress(cells, values)[0] for values in residuals]
        instruments = optimal_instruments(model, residuals, fitted, slopes, point if self._has_index else None)
        factors = {
            (m, j): [(model.targets[t].contrast, columns[j, m]) for t, columns in instruments.items()]
            for m, j in np.ndindex(len(point), len(residuals))
        }
        parts = [
            MomentPart(m, j, np.sum([scores.weights_times(*pair) for pair in pairs], axis=0))
            for (m, j), pairs in factors.items()
        ]

        def evaluate(at: Floats) -> Estimates:
            values, rows = self._values(at), np.zeros((len(at), model.sample.size))
            regressions = [scores.regress(cells, row) for row in values]
            for (m, j), pairs in factors.items():
                for contrast, factor in pairs:
                    rows[m] += scores.average_times(contrast, values[j], factor, regressions[j]).rows
            return self._moments(list(rows))

        problem = MomentProblem(self._values, parts, self._sampling.units)
        return second_step(problem, evaluate, point, self._names, scores.is_linear)

    def _expected(self, treatment: int, inside: Bools, derivatives: Floats, spread: Floats) -> Floats:
        """One moment's slopes among the group, as quadratics in the formula's terms: rows by parameters."""
        terms = self._model.regressors(treatment).T
        pairs = (
            combinations_with_replacement(terms, 2) if len(terms) <= _MOST_CROSSED else zip(terms, terms, strict=True)
        )
        features = np.column_stack([*terms, *(a * b for a, b in pairs)])
        kappa, root = self._kappa.weights[inside], np.sqrt(np.abs(self._kappa.weights[inside]) / spread[inside] ** 2)
        fit, seen = np.linalg.pinv(features[inside] * root[:, None], rcond=1e-9) * root, derivatives.T[inside]
        # Those who take the treatment are not all in the group. Signed weights correct the fit to them.
        coefficients, signs = fit @ seen, np.sign(kappa) / max(kappa.sum() / np.abs(kappa).sum(), 0.2)
        return features @ (coefficients + (fit * signs) @ (seen - features[inside] @ coefficients))

    def _moments(self, scores: list[Floats]) -> Estimates:
        means = [self._sampling.mean(rows) for rows in scores]
        terms = (Term("moment", mean, rows - mean) for mean, rows in zip(means, scores, strict=True))
        return Estimates(tuple(terms), self._sampling)

    def _index_start(self) -> Floats:
        """The coefficients that the first moment gives on its own, if it is smooth enough to give any."""
        model = self._model
        family = custom_family(lambda outcome, index: self._columns(index)[0])
        with suppress(EstimationError):
            return family.first_step(model.sample.outcome, model.own, self._kappa.weights)[2]
        return np.zeros(model.own.shape[1])

    def _values(self, point: Floats) -> Floats:
        if self._has_index:
            return self._columns(self._model.own @ point)
        return self._columns(self._model.observed, Parameters(point, index=pd.Index(self._names)))

    def _columns(self, *arguments: Any) -> Floats:
        """Moments by rows."""
        result, rows = _call(self._function, self._model, *arguments), self._model.sample.size
        try:
            values = np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        is_by_row = values.ndim == 2 and len(values) == rows and not isinstance(result, list | tuple)
        values = values.T if is_by_row else np.atleast_2d(values)
        if values.shape[1:] != (rows,) or not len(values):
            raise InputError(
                f"The function must return one number for each of the {rows:,} rows and each moment: a list of "
                "columns, or an array of rows by moments."
            )
        return values


def _call(function: Callable[..., Any], model: RegressionModel, *arguments: Any) -> Any:
    try:
        inspect.signature(function, follow_wrapped=False).bind(None, *arguments)
    except TypeError:
        raise InputError(
            "`family` must be a function of `(y, index)` or, together with `start`, of `(y, x, theta)`."
        ) from None
    except ValueError:
        pass  # A compiled function may have no signature to check.
    return call(function, "The function", model.sample, *arguments)
