"""scikit-learn's histogram boosting, with the covariates binned beforehand when there are weights.

Given weights, scikit-learn 1.9 sorts a column once for each of its bins, which takes far longer than the
boosting. These are the same bins, from one sort.
"""

from typing import Any, Self

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

from glate_nb.arrays import Floats

_BINS = 255
# Above this, scikit-learn bins an unweighted resample, which is quick.
_MOST_ROWS = 200_000


class _Prebinned:
    def fit(self, x: Floats, y: Any, sample_weight: Floats | None = None) -> Self:
        self.edges_: dict[int, Floats] = {}
        if sample_weight is not None and len(x) <= _MOST_ROWS:
            many = [number for number, column in enumerate(x.T) if len(np.unique(column)) > _BINS]
            self.edges_ = {number: _edges(x[:, number], sample_weight) for number in many}
        return super().fit(self._binned(x), y, sample_weight=sample_weight)  # type: ignore[misc]

    def _binned(self, x: Floats) -> Floats:
        binned = x.copy() if self.edges_ else x
        for number, edges in self.edges_.items():
            binned[:, number] = np.searchsorted(edges, x[:, number])
        return binned


class BoostingRegressor(_Prebinned, HistGradientBoostingRegressor):
    def predict(self, x: Floats) -> Floats:
        return super().predict(self._binned(x))


class BoostingClassifier(_Prebinned, HistGradientBoostingClassifier):
    def predict_proba(self, x: Floats) -> Floats:
        return super().predict_proba(self._binned(x))


def _edges(column: Floats, weights: Floats) -> Floats:
    """Weighted quantiles, less any that would leave a bin empty. One that falls between two rows is their mean."""
    order = np.argsort(column)
    values, mass = column[order], np.cumsum(weights[order])
    levels = np.linspace(0, 100, _BINS + 1)[1:-1] / 100 * mass[-1]
    first = np.searchsorted(mass, levels)
    edges = (values[first] + values[first + (mass[first] - levels <= np.finfo(float).eps)]) / 2
    return edges[np.unique(np.searchsorted(values, edges, side="right"), return_index=True)[1]]
