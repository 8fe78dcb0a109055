"""The cross-validated loss of each candidate basis in a multinomial logit.

Each starts from the best so far, and stops as soon as it cannot catch up, which for most is after one step.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.learners.candidates import Candidates, Equations, Residuals
from glate_nb.learners.expansions import Shape
from glate_nb.learners.layout import Batches, batched, thin_rows
from glate_nb.learners.logit import LEAST_RIDGE, MAX_COEFFICIENTS
from glate_nb.learners.training import LEAST_PROBABILITY, Classes, log_loss

# A logit is solved when the next step would change its loss by less than this.
_SOLVED = 0.1
_MOST_STEPS, _MOST_HESSIANS, _MOST_CLASSES = 25, 5, 8
# A Hessian takes a row's own class to have at least this chance. One that seemed impossible would ask for a vast step.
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
    """Maps a shape to its loss, which is rough unless it is the least so far.

    `careful` gives a shape's held-out probabilities more slowly: for many classes, or if these steps do not converge.
    """

    def __init__(self, candidates: Candidates, classes: Classes, careful: Callable[[Shape], Floats]) -> None:
        self._candidates, self._careful, self._others = candidates, careful, len(classes) - 1
        self._pairs = [pair for pairs in classes for pair in pairs]
        self._rows, self._chunks = candidates.rows(self._pairs)
        self._labels = candidates.split.labels(classes)
        labels = self._labels[candidates.linear.order[self._rows]]
        self._observed = (labels == np.arange(len(classes))[:, None]).astype(candidates.precision)
        weights = candidates.weights(self._rows)
        self._weights: Floats = np.ones(len(labels), candidates.precision) if weights is None else weights
        mass = np.maximum(self._observed @ self._weights, LEAST_PROBABILITY)
        self._mass = float(mass.sum())
        self._tolerance = _SOLVED * max(self._mass / len(labels), 1) ** 0.5
        index = np.log(mass[1:, None] / mass[0]).repeat(len(labels), axis=1)
        self._best, self._start = np.inf, self._start_at(index, _probabilities(index))
        self._fitted: dict[Shape, Floats] = {}

    def __call__(self, shape: Shape) -> float:
        x, solved = self._candidates.terms(shape)[:, self._rows], None
        if self._others < _MOST_CLASSES and self._others * len(x) <= MAX_COEFFICIENTS:
            solved = self._solve(shape, x)
        if not solved:
            probabilities = self._careful(shape)
            loss = log_loss(probabilities, self._labels, self._candidates.split.row_weights)
            self._fitted[shape] = probabilities[:, self._candidates.linear.order[self._rows]]
        elif (loss := solved[0]) < self._best:
            index = self._mean_index(x, solved[1])
            self._fitted[shape] = _probabilities(index)
            self._start = self._start_at(index, self._fitted[shape])
        self._best = min(self._best, loss)
        return loss

    def residuals(self, shape: Shape) -> Residuals:
        """Of each class against the rest. With two classes, one says it all."""
        own = slice(int(self._others == 1), None)
        probabilities = self._fitted[shape][own]
        return Residuals(
            self._rows,
            self._observed[own] - probabilities,
            np.maximum(probabilities * (1 - probabilities), LEAST_PROBABILITY),
        )

    def _solve(self, shape: Shape, x: Floats) -> tuple[float, Floats] | None:
        """The loss, and each fold's coefficients. The folds share their rows' weights in a Hessian."""
        ridge, (responses, probabilities, covariance) = self._ridge(len(x)), self._start
        formed = int(covariance is None)
        hessians = self._hessians(x, probabilities) if covariance is None else self._even_hessians(shape, covariance)
        equations, previous = Equations(hessians + ridge), np.inf
        coefficients = equations.solve(self._candidates.totals(x, responses, self._chunks).reshape(len(hessians), -1))
        batches = batched(self._chunks, thin_rows(len(hessians) * self._others, len(x)))
        for _ in range(_MOST_STEPS):
            loss, gradients, held_out = self._evaluate(x, coefficients, batches)
            gradients -= coefficients @ ridge
            steps = equations.solve(gradients)
            # What the next step would gain on the folds' own rows, twice over, and on those that they hold out.
            left, gains = abs(float((steps * gradients).sum())), (steps * held_out).sum(axis=1)
            loss, doubt = loss - float(gains.sum()), max(left**0.5, float(np.linalg.norm(gains)))
            if doubt < self._tolerance or loss - self._best > 3 * doubt + left:
                return loss, coefficients + steps
            if not formed or (left > previous / 10 and formed < _MOST_HESSIANS):
                hessians = self._hessians(x, self._damped(_probabilities(self._mean_index(x, coefficients))))
                equations, formed = Equations(hessians + ridge), formed + 1
                steps = equations.solve(gradients)
                left = abs(float((steps * gradients).sum()))
            if formed > 2 and not left < previous:
                break
            coefficients, previous = coefficients + steps, left
        return None

    def _loss(self, probabilities: Floats) -> float:
        logs = np.log(np.maximum((probabilities * self._observed).sum(axis=0), LEAST_PROBABILITY))
        return -float((self._weights * logs).sum(dtype=float))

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

    def _evaluate(self, x: Floats, coefficients: Floats, batches: Batches) -> tuple[float, Floats, Floats]:
        """The loss on the rows that the folds hold out, and each fold's gradient on its own rows and on those."""
        folds, raw = len(coefficients), coefficients.reshape(-1, len(x)).astype(x.dtype)
        index = np.empty((len(raw), x.shape[1]), x.dtype)
        for rows, _ in batches:
            np.matmul(raw, x[:, rows], out=index[:, rows])
        probabilities = _probabilities(index.reshape(folds, self._others, -1))
        held_out = np.concatenate([probabilities[fold, :, own] for fold, own in self._chunks], axis=1)
        np.subtract(self._observed[1:], probabilities[:, 1:], out=index.reshape(folds, self._others, -1))
        residuals, parts = np.multiply(index, self._weights, out=index), np.zeros((folds, len(raw), len(x)))
        for rows, blocks in batches:
            for fold, own in blocks:
                parts[fold] += residuals[:, rows][:, own] @ x[:, rows][:, own].T
        by_fold = parts.reshape(folds, folds, -1)
        apart = by_fold[np.arange(folds), np.arange(folds)]
        return self._loss(held_out), by_fold.sum(axis=0) - apart, apart

    def _mean_index(self, x: Floats, coefficients: Floats) -> Floats:
        return coefficients.mean(axis=0).reshape(self._others, -1).astype(x.dtype) @ x

    def _damped(self, probabilities: Floats) -> Floats:
        return np.maximum(probabilities, self._observed * _DAMPING)

    def _ridge(self, width: int) -> Floats:
        """As `fit_logit` has it."""
        ridge, slopes = LEAST_RIDGE * self._mass * np.eye(self._others * width), np.arange(1, width)
        across = 2 * self._candidates.penalty * (np.eye(self._others) - 1 / (self._others + 1))
        ridge.reshape(2 * (self._others, width))[:, slopes, :, slopes] += across
        return ridge

    def _even_hessians(self, shape: Shape, covariance: Floats) -> Floats:
        first, *others = (self._candidates.pair_grams(shape, pair) for pair in self._pairs)
        hessians = covariance[:, None, :, None] * sum(others, first)[:, None, :, None]
        return hessians.reshape(len(first), self._others * first.shape[1], -1)

    def _hessians(self, x: Floats, probabilities: Floats) -> Floats:
        """Each pair of classes adds a cross-product with positive weights, which takes half the work of any other."""
        if self._others == 1:
            return self._candidates.grams(x, self._weights * probabilities[0] * probabilities[1], self._chunks)
        hessians = np.zeros(
            (self._candidates.split.fold_count, len(probabilities), len(x), len(probabilities), len(x)), x.dtype
        )
        for i, j in combinations(range(len(probabilities)), 2):
            grams = self._candidates.grams(x, self._weights * probabilities[i] * probabilities[j], self._chunks)
            hessians[:, i, :, i] += grams
            hessians[:, j, :, j] += grams
            hessians[:, i, :, j] = hessians[:, j, :, i] = -grams
        return hessians[:, 1:, :, 1:].reshape(len(hessians), self._others * len(x), -1)


def _probabilities(index: Floats) -> Floats:
    """Every class's probability, along the second-last axis, from log odds that may be far too large."""
    odds = np.empty((*index.shape[:-2], index.shape[-2] + 1, index.shape[-1]), index.dtype)
    if max(index.max(), -index.min()) < 30:
        odds[..., 0, :] = 1
        np.exp(index, out=odds[..., 1:, :])
    else:
        odds[..., 0, :], odds[..., 1:, :] = 0, index
        np.exp(np.maximum(odds - odds.max(axis=-2, keepdims=True), -30), out=odds)
    odds /= odds.sum(axis=-2, keepdims=True)
    return odds
