"""Selection by the lasso at a plug-in penalty, then a refit on the selected columns.

The penalty is the level that about one irrelevant column exceeds by chance. Unlike a cross-validated
lasso, this needs no inner folds in small cells and does not shrink the confounders that it keeps.
"""

from statistics import NormalDist
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler

from glate_nb.arrays import Floats, Ints


class _PostLasso(BaseEstimator):
    def __init__(self, penalty: float = 1.0) -> None:
        self.penalty = penalty

    def _standardise(self, x: Floats, sample_weight: Floats | None) -> tuple[Floats, Floats, float]:
        """The scaled columns, the weights, and the penalty for each unit of noise."""
        weights = np.ones(len(x)) if sample_weight is None else sample_weight
        self.scaler_ = StandardScaler().fit(x, sample_weight=weights)
        threshold = NormalDist().inv_cdf(1 - 1 / (2 * x.shape[1] + 2))
        return self.scaler_.transform(x), weights, self.penalty * threshold * np.linalg.norm(weights) / len(x)

    def _selected(self, scaled: Floats) -> Floats:
        # A column of zeros lets the refit run when nothing is selected.
        return np.column_stack([scaled[:, self.support_], np.zeros(len(scaled))])


class PostLassoRegressor(_PostLasso):
    def fit(self, x: Floats, y: Floats, sample_weight: Floats | None = None) -> Self:
        scaled, weights, rate = self._standardise(x, sample_weight)
        noise = total = np.sqrt(np.cov(y, aweights=weights, bias=True))
        lasso = Lasso(warm_start=True, max_iter=10_000)
        for _ in range(4):
            lasso.set_params(alpha=rate * noise).fit(scaled, y, sample_weight=weights)
            self.support_ = lasso.coef_ != 0
            self.refit_ = Ridge(alpha=1e-2).fit(self._selected(scaled), y, sample_weight=weights)
            residuals = y - self.refit_.predict(self._selected(scaled))
            # Each selected column was the best of many, and so costs several degrees of freedom.
            residual_df = max(len(y) - 4 * self.support_.sum(), len(y) / 4)
            noise = max(np.sqrt(weights @ residuals**2 / residual_df), 0.01 * total)
        return self

    def predict(self, x: Floats) -> Floats:
        return self.refit_.predict(self._selected(self.scaler_.transform(x)))


class PostLassoClassifier(_PostLasso):
    def fit(self, x: Floats, y: Ints, sample_weight: Floats | None = None) -> Self:
        scaled, weights, rate = self._standardise(x, sample_weight)
        self.classes_ = np.unique(y)
        self.support_ = np.zeros(x.shape[1], dtype=bool)
        for level in self.classes_[len(self.classes_) == 2 :]:
            # The logit's score at no effect is a linear regression's, so both select alike.
            indicator = (y == level).astype(float)
            noise = np.sqrt(np.cov(indicator, aweights=weights, bias=True))
            lasso = Lasso(alpha=rate * noise, max_iter=10_000).fit(scaled, indicator, sample_weight=weights)
            self.support_ |= lasso.coef_ != 0
        # It is solved in full, so that any other solver finds the same probabilities.
        logit = LogisticRegression(solver="newton-cholesky", tol=1e-9)
        self.refit_ = logit.fit(self._selected(scaled), y, sample_weight=weights)
        return self

    def predict_proba(self, x: Floats) -> Floats:
        return self.refit_.predict_proba(self._selected(self.scaler_.transform(x)))
