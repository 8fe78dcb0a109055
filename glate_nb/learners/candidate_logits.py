"""The cross-validated loss of each candidate basis in a multinomial logit.

The likelihood is that of `multinomial`, but this is a second way to maximise it, beside `logit.fit_logit`. It is kept
for speed alone: the benchmark `tuning` shows the ratio. Each candidate starts from the best so far, in single
precision, and stops as soon as it cannot catch up, which for most is after one step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.learners.candidates import Candidates, Equations
from glate_nb.learners.cross_products import fold_totals
from glate_nb.learners.expansions import Shape
from glate_nb.learners.logit import MAX_COEFFICIENTS
from glate_nb.learners.multinomial import LogLikelihood, class_probabilities, ridge_matrix
from glate_nb.learners.products import Residuals
from glate_nb.learners.training import LEAST_PROBABILITY, Classes, log_loss

# A logit is solved when the next step would change its loss by less than this.
_SOLVED = 0.1
_MOST_STEPS, _MOST_HESSIANS, _MOST_CLASSES = 25, 5, 8
# A Hessian gives a row's own class at least this probability. One that seemed impossible would ask for a vast step.
_DAMPING = 0.125
# Rows' variances are even if less than this share of them are below a quarter of their mean.
_UNEVEN = 0.05


class _Start(NamedTuple):
    """A step of reweighted least squares, which needs only a model's log odds and no coefficients."""

    #: The weighted working responses, for every class but the first.
    responses: Floats
    probabilities: Floats
    #: If rows' variances are even, their mean covariance. The regressions' cross-products then serve for a Hessian.
    covariance: Floats | None


class LogLoss:
    """The `Loss` of a logit. A shape's loss is rough unless it is the least so far.

    `full_fit` gives a shape's held-out probabilities more slowly: for many classes, or if these steps do not converge.
    """

    def __init__(self, candidates: Candidates, classes: Classes, full_fit: Callable[[Shape], Floats]) -> None:
        self._candidates, self._full_fit, self._others = candidates, full_fit, len(classes) - 1
        self._split, self._pairs = candidates.split, [pair for pairs in classes for pair in pairs]
        self._rows, self._chunks = candidates.linear.layout.rows(self._pairs)
        self._classes = classes
        self._observed: Floats = candidates.linear.layout.indicators(classes).astype(candidates.precision)
        weights, size = candidates.weights(self._rows), self._observed.shape[1]
        self._weights: Floats = np.ones(size, candidates.precision) if weights is None else weights
        masses = np.maximum(self._observed @ self._weights, LEAST_PROBABILITY)
        self._mass = float(masses.sum())
        self._tolerance = _SOLVED * max(self._mass / size, 1) ** 0.5
        index = np.log(masses[1:, None] / masses[0]).repeat(size, axis=1)
        self._best, self._start = np.inf, self._start_at(index, class_probabilities(index))
        self._fitted: dict[Shape, Floats] = {}

    def __call__(self, shape: Shape) -> float:
        x, solved = self._candidates.terms(shape)[:, self._rows], None
        if self._others < _MOST_CLASSES and self._others * len(x) <= MAX_COEFFICIENTS:
            solved = self._solve(shape, x)
        if not solved:
            probabilities = self._full_fit(shape)
            loss = log_loss(probabilities, self._split.labels(self._classes), self._split.row_weights)
            self._fitted[shape] = probabilities[:, self._candidates.linear.order[self._rows]]
        elif (loss := solved[0]) < self._best:
            index = self._mean_index(x, solved[1])
            self._fitted[shape] = class_probabilities(index)
            self._start = self._start_at(index, self._fitted[shape])
        self._best = min(self._best, loss)
        return loss

    def residuals(self, shape: Shape) -> Residuals:
        """Of each class against the rest. With two classes, one says it all."""
        own = slice(int(self._others == 1), None)
        probabilities = self._fitted[shape][own]
        variances = np.maximum(probabilities * (1 - probabilities), LEAST_PROBABILITY)
        return Residuals(self._rows, self._observed[own] - probabilities, variances)

    def _solve(self, shape: Shape, x: Floats) -> tuple[float, Floats] | None:
        """The loss, and each fold's coefficients. A Hessian is formed anew only when the steps shrink too slowly."""
        folds, (responses, probabilities, covariance) = self._split.fold_count, self._start
        likelihood = LogLikelihood(x, self._observed, self._weights, self._chunks, folds)
        ridge = ridge_matrix(self._others + 1, self._mass, np.diag(self._candidates.penalty * (np.arange(len(x)) > 0)))
        hessians = _hessians(likelihood, probabilities) if covariance is None else self._even(shape, covariance)
        equations, formed, previous = Equations(hessians + ridge), int(covariance is None), np.inf
        totals = self._split.outside(fold_totals(x, responses, self._chunks, folds))
        coefficients = equations.solve(totals.reshape(folds, -1))
        for _ in range(_MOST_STEPS):
            predicted, gradients, held_out = likelihood.cross_validate(coefficients)
            gradients -= coefficients @ ridge
            steps = equations.solve(gradients)
            # What the next step would gain on the folds' own rows, twice over, and on those that they hold out.
            left, gains = abs(float((steps * gradients).sum())), (steps * held_out).sum(axis=1)
            loss, doubt = self._loss(predicted) - float(gains.sum()), max(left**0.5, float(np.linalg.norm(gains)))
            if doubt < self._tolerance or loss - self._best > 3 * doubt + left:
                return loss, coefficients + steps
            if not formed or (left > previous / 10 and formed < _MOST_HESSIANS):
                probabilities = self._damped(class_probabilities(self._mean_index(x, coefficients)))
                equations, formed = Equations(_hessians(likelihood, probabilities) + ridge), formed + 1
                steps = equations.solve(gradients)
                left = abs(float((steps * gradients).sum()))
            if formed > 2 and not left < previous:
                break
            coefficients, previous = coefficients + steps, left
        return None

    def _start_at(self, index: Floats, probabilities: Floats) -> _Start:
        damped, variances, covariance = self._damped(probabilities), probabilities * (1 - probabilities), None
        if ((variances < variances.mean(axis=1, keepdims=True) / 4).mean(axis=1) < _UNEVEN).all():
            weighted = probabilities[1:] * (self._weights / self._mass)
            covariance = np.diag(weighted.sum(axis=1)) - weighted @ probabilities[1:].T
            moved = covariance @ index
        else:
            moved = damped[1:] * (damped.sum(axis=0) * index - (damped[1:] * index).sum(axis=0))
        responses = (moved + self._observed[1:] - probabilities[1:]) * self._weights
        return _Start(responses, damped, covariance)

    def _loss(self, probabilities: Floats) -> float:
        logs = np.log(np.maximum((probabilities * self._observed).sum(axis=0), LEAST_PROBABILITY))
        return -float((self._weights * logs).sum(dtype=float))

    def _mean_index(self, x: Floats, coefficients: Floats) -> Floats:
        return coefficients.mean(axis=0).reshape(self._others, -1).astype(x.dtype) @ x

    def _damped(self, probabilities: Floats) -> Floats:
        return np.maximum(probabilities, self._observed * _DAMPING)

    def _even(self, shape: Shape, covariance: Floats) -> Floats:
        """Each fold's Hessian, if every row's classes had this covariance."""
        first, *others = (self._candidates.grams(shape, pair) for pair in self._pairs)
        hessians = covariance[:, None, :, None] * sum(others, first)[:, None, :, None]
        return hessians.reshape(len(first), self._others * first.shape[1], -1)


def _hessians(likelihood: LogLikelihood, probabilities: Floats) -> Floats:
    """Each fold's Hessian on the rows that it trains on. All take the same probabilities, so one pass serves."""
    parts = likelihood.hessians(probabilities)
    return parts.sum(axis=0) - parts
