"""Multinomial logit for all folds at once.

Each fold starts from the full-sample solution and reuses its Hessian, which is several times
faster than fitting the folds one by one (see `benchmarks/`). The start leaves no trace once a fold converges.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import EstimationError, LimitError
from glate_nb.learners.basis import WIDE, Basis, gram
from glate_nb.learners.layout import CHUNK, Batches, batched, thin_rows
from glate_nb.learners.training import Classes, Classification

MAX_COEFFICIENTS = 5_000
# It keeps the solution finite under separation, and moves others by about 1e-10.
LEAST_RIDGE = 1e-11
_MAX_STEPS = 200
_MANY_ROWS = 500_000
_LARGEST_INDEX = 600
_WARM_START_ROWS = 8_000
_BATCH_ENTRIES = 500_000


def fit_logit(
    basis: Basis, classes: Classes, penalty: float = 0.0, tolerance: float = 1e-7, description: str = ""
) -> Classification:
    """`penalty` multiplies the basis's ridge. The coefficients' error is at most of the order of `tolerance`."""
    model = _Logit(basis, classes, penalty, tolerance)
    coefficients, gradients, hessians = model.solve_all_rows()
    by_fold = coefficients[None]
    if basis.training.folds is not None:
        by_fold = model.solve_folds(coefficients, gradients, hessians)
    probabilities = np.empty((len(classes), basis.training.size))
    for rows, index in basis.fitted_by_segment(by_fold):
        probabilities[:, rows] = class_probabilities(index)
    effect = partial(model.estimation_effect, probabilities, hessians.sum(axis=0) + model.ridge)
    return Classification(probabilities, description, effect)


class _Logit:
    """Coefficients are classes (but the first) by whitened regressors."""

    def __init__(self, basis: Basis, classes: Classes, penalty: float, tolerance: float) -> None:
        self.basis, self.classes, self.tolerance = basis, classes, tolerance
        self.shape = len(classes) - 1, basis.rank
        if self.shape[0] * len(basis.x) > MAX_COEFFICIENTS:
            raise LimitError(
                f"A logit with {len(classes)} classes and {len(basis.x):,} regressors exceeds the limit of "
                f"{MAX_COEFFICIENTS:,} coefficients. Use `learner='lasso'`, or fewer levels or covariates."
            )
        self.span = basis.layout.span(classes[0][0], classes[-1][-1])
        self.class_pairs = class_pairs(self.shape[0])
        chunks = basis.chunks([pair for pairs in classes for pair in pairs])
        self.batch_rows = int(np.clip(_BATCH_ENTRIES // (len(self.class_pairs[0]) * len(basis.x)), 16, CHUNK))
        if self.shape[0] == 1 and len(basis.x) < WIDE:
            self.batch_rows = thin_rows(1 + len(basis.x), len(basis.x))
        self.batches = batched(chunks, self.batch_rows)
        self.gradient_batches = batched(chunks, thin_rows(basis.training.fold_count * self.shape[0], len(basis.x)))
        self.observed = np.zeros((self.shape[0], basis.training.size), dtype=bool)
        for observed, pairs in zip(self.observed, classes[1:], strict=True):
            observed[basis.layout.span(pairs[0], pairs[-1])] = True
        self.mass = np.array([sum(basis.grams[pair][:, 0, 0].sum() for pair in pairs) for pairs in classes])
        self.ridge = LEAST_RIDGE * self.mass.sum() * np.eye(self.shape[0] * self.shape[1])
        # Penalising each class's departure from the classes' mean treats them all alike.
        across = 2 * penalty * (np.eye(self.shape[0]) - 1 / len(classes))
        self.ridge.reshape(2 * self.shape)[:, 1:, :, 1:] += across[:, None, :, None] * basis.ridge[:, None]

    def solve_all_rows(self) -> tuple[Floats, Floats, Floats]:
        """The solution, and each fold's part of the gradient and Hessian there."""
        start: Floats = np.zeros(self.shape)
        start[:, 0] = np.log(self.mass[1:] / self.mass[0])
        # As a start for the folds, the solution need only be closer than they are to one another.
        rough = 2 / np.sqrt(self.mass.sum())
        stride = (self.span.stop - self.span.start) // max(_WARM_START_ROWS, 100 * start.size)
        if stride > 1 and self.mass.min() > 20 * stride * self.shape[1]:
            start = self._warm_start(start, stride, rough)
        return self._newton(start, 1e-3 * self.tolerance if self.basis.training.folds is None else rough)

    def _warm_start(self, start: Floats, stride: int, tolerance: float) -> Floats:
        """The solution on one row in `stride`, and then steps on all the rows with the Hessian of those few."""
        basis, rows = self.basis, slice(self.span.start, self.span.stop, stride)
        x, observed = basis.x[:, rows].copy(), self.observed[:, rows].copy()
        weights = basis.weigh(np.full(x.shape[1], float(stride)), rows)
        batches = batched([(0, slice(0, x.shape[1]))], self.batch_rows)
        derivatives = partial(self._derivatives, x, observed, weights.__getitem__, batches, 1)
        point, gradients, hessians = newton(derivatives, start.ravel(), self.ridge, self.mass.sum(), 0.05)
        inverse, previous = np.linalg.inv(hessians[0] + self.ridge), 1.0
        point = point + np.clip(inverse @ (gradients[0] - self.ridge @ point), -0.05, 0.05)
        while previous > 5 * tolerance:
            step = inverse @ (self._gradients(point[None], hold_out=False)[0] - self.ridge @ point)
            if not np.abs(step).max() < previous / 2:
                break
            point, previous = point + step, np.abs(step).max()
        return point.reshape(self.shape)

    def solve_folds(self, start: Floats, gradients: Floats, hessians: Floats) -> Floats:
        training = self.basis.training
        inverses = np.linalg.inv(training.outside(hessians) + self.ridge)
        coefficients = np.tile(start.ravel(), (training.fold_count, 1))
        gradients = training.outside(gradients)
        previous = np.full(training.fold_count, np.inf)
        active = np.ones(training.fold_count, dtype=bool)
        # The more rows there are, the less an error in the coefficients moves the mean of an orthogonal score.
        warning = min(10, _MANY_ROWS / training.size)
        while True:
            steps = (inverses @ (gradients - coefficients @ self.ridge)[..., None])[..., 0]
            sizes = np.abs(steps).max(axis=1)
            for fold in np.flatnonzero(active & ~(sizes < np.minimum(0.6 * previous, 2))):
                # The borrowed Hessian is too far from this fold's own.
                coefficients[fold] = self._newton(start, self.tolerance, without=int(fold))[0].ravel()
                active[fold] = False
            coefficients[active] += steps[active]
            # Steps shrink at a steady rate, which says how small the next would be.
            rates = np.where(np.isfinite(previous), sizes / np.maximum(previous, 1e-300), np.inf)
            active &= sizes * np.minimum(warning * rates, 1) >= self.tolerance
            if not active.any():
                return coefficients.reshape(-1, *self.shape)
            previous = sizes
            gradients = self._gradients(coefficients, hold_out=True)

    def estimation_effect(self, probabilities: Floats, hessian: Floats, derivatives: Floats) -> Floats:
        basis = self.basis
        by_index = (probabilities * (derivatives - (probabilities * derivatives).sum(axis=0)))[1:]
        gradient = basis.weigh(by_index[:, basis.order], slice(None)) @ basis.x.T @ basis.whitening
        direction = np.linalg.solve(hessian, gradient.ravel()).reshape(self.shape)
        labels = basis.training.labels(self.classes)
        residuals = (labels == np.arange(1, len(self.classes))[:, None]) - probabilities[1:]
        leverage = basis.fitted(np.tile(direction, (basis.training.fold_count, 1, 1)))
        return (residuals * leverage).sum(axis=0) * (labels >= 0)

    def _newton(self, start: Floats, tolerance: float, without: int | None = None) -> tuple[Floats, Floats, Floats]:
        basis = self.basis

        def weights(rows: slice) -> Floats:
            return basis.weigh(np.ones(1) if without is None else 1.0 * (basis.folds[rows] != without), rows)

        folds = basis.training.fold_count
        derivatives = partial(self._derivatives, basis.x, self.observed, weights, self.batches, folds)
        point, gradients, hessians = newton(derivatives, start.ravel(), self.ridge, self.mass.sum(), tolerance)
        return point.reshape(self.shape), gradients, hessians

    def _derivatives(
        self,
        terms: Floats,
        observed: Bools,
        weights: Callable[[slice], Floats],
        batches: Batches,
        folds: int,
        point: Floats,
    ) -> tuple[float, Floats, Floats]:
        """The log likelihood of the rows in `batches`, and each fold's gradient and Hessian."""
        basis, others, width = self.basis, self.shape[0], len(terms)
        raw = point.reshape(self.shape) @ basis.whitening.T
        first, second = self.class_pairs
        # For each fold: the gradient's rows, then a block of the Hessian for each pair of classes.
        totals = np.zeros((folds, others + len(first) * width, width))
        likelihood, signs = 0.0, np.where(first == second, 1, -1)
        for rows, blocks in batches:
            x = terms[:, rows]
            own, residuals, curvature = _logit_parts(raw, x, observed[:, rows], weights(rows))
            likelihood += own
            stacked = _stacked(residuals, curvature, x) if width < WIDE else None
            for fold, block in blocks:
                if stacked is not None:
                    totals[fold] += stacked[:, block] @ x[:, block].T
                    continue
                # Two different classes have a negative curvature.
                grams = [
                    sign * gram(x[:, block], np.abs(one[block])) for sign, one in zip(signs, curvature, strict=True)
                ]
                totals[fold] += np.vstack([residuals[:, block] @ x[:, block].T, *grams])
        hessians = np.empty((len(totals), others, others, basis.rank, basis.rank))
        whitened = basis.whitening.T @ totals[:, others:].reshape(len(totals), -1, width, width) @ basis.whitening
        hessians[:, first, second] = hessians[:, second, first] = whitened
        gradients, size = totals[:, :others] @ basis.whitening, len(self.ridge)
        return likelihood, gradients.reshape(-1, size), hessians.transpose(0, 1, 3, 2, 4).reshape(-1, size, size)

    def _gradients(self, coefficients: Floats, hold_out: bool) -> Floats:
        """The gradient at each row of `coefficients`. With `hold_out`, each is a fold's, and leaves that fold out."""
        basis, folds = self.basis, len(coefficients)
        raw = coefficients.reshape(-1, self.shape[1]) @ basis.whitening.T
        gradients = np.zeros_like(raw)
        for rows, blocks in self.gradient_batches:
            x = basis.x[:, rows]
            probabilities = _softmax((raw @ x).reshape(folds, self.shape[0], -1))
            residuals = np.subtract(self.observed[:, rows].astype(float), probabilities, out=probabilities)
            for fold, block in blocks if hold_out else ():
                residuals[fold, :, block] = 0
            gradients += basis.weigh(residuals, rows).reshape(len(raw), -1) @ x.T
        return (gradients @ basis.whitening).reshape(folds, -1)


def newton(
    derivatives: Callable[[Floats], tuple[float, Floats, Floats]],
    start: Floats,
    ridge: Floats,
    mass: float,
    tolerance: float,
) -> tuple[Floats, Floats, Floats]:
    """Maximise a log likelihood less a ridge. `derivatives` gives it, and parts of its gradient and Hessian."""
    point, step, best = start, np.zeros(start.size), -np.inf
    for _ in range(_MAX_STEPS):
        trial = point + step
        likelihood, gradients, hessians = derivatives(trial)
        likelihood -= float(trial @ ridge @ trial) / 2
        if likelihood < best - 1e-11 * mass:
            step /= 2
            continue
        point, best = trial, likelihood
        gradient = gradients.sum(axis=0) - ridge @ point
        step = np.linalg.solve(hessians.sum(axis=0) + ridge, gradient)
        if np.abs(step).max() < tolerance or step @ gradient < 1e-18 * mass:
            return point, gradients, hessians
        step /= max(1, np.abs(step).max() / (5 + np.abs(point).max()))
    raise EstimationError(
        "The logit did not converge, which happens when the covariates nearly determine the instrument or "
        "the treatment. Use fewer covariates, or `learner='lasso'`."
    )


def logit_terms(coefficients: Floats, x: Floats, observed: Bools, weights: Floats) -> tuple[float, Floats]:
    """The log likelihood of some rows, and a matrix whose product with `x.T` gives its derivatives.

    Those are the gradient's rows, and then a block of the Hessian for each of the `class_pairs`.
    """
    likelihood, residuals, curvature = _logit_parts(coefficients, x, observed, weights)
    return likelihood, _stacked(residuals, curvature, x)


def _logit_parts(coefficients: Floats, x: Floats, observed: Bools, weights: Floats) -> tuple[float, Floats, Floats]:
    """The log likelihood, and each row's weight in the gradient and in each block of the Hessian."""
    first, second = class_pairs(len(coefficients))
    index = coefficients @ x
    if len(index) == 1 and index.max() < _LARGEST_INDEX and index.min() > -_LARGEST_INDEX:
        # Two classes take half the steps. These are the odds against each row's own.
        signs = 1 - 2.0 * observed
        against = np.exp(index * signs)
        own = 1 / (1 + against)
        missed = against * own * weights
        return (weights * np.log(own)).sum(), -signs * missed, own * missed
    top = np.maximum(index.max(axis=0), 0)
    odds = np.exp(index - top)
    total = np.exp(-top) + odds.sum(axis=0)
    probabilities = odds / total
    curvature = weights * probabilities[first] * ((first == second)[:, None] - probabilities[second])
    likelihood = (weights * ((index * observed).sum(axis=0) - top - np.log(total))).sum()
    return likelihood, weights * (observed - probabilities), curvature


def _stacked(residuals: Floats, curvature: Floats, x: Floats) -> Floats:
    stacked = np.empty((len(residuals) + len(curvature) * len(x), x.shape[1]))
    stacked[: len(residuals)] = residuals
    np.multiply(curvature[:, None], x, out=stacked[len(residuals) :].reshape(len(curvature), len(x), -1))
    return stacked


@cache
def class_pairs(others: int) -> tuple[Ints, Ints]:
    return np.tril_indices(others)


def _softmax(index: Floats) -> Floats:
    """Probabilities of all classes but the first, along the second-last axis. It overwrites `index`."""
    if index.max() > _LARGEST_INDEX:
        index -= np.maximum(index.max(axis=-2, keepdims=True) - _LARGEST_INDEX, 0)
    odds = np.exp(index, out=index)
    odds /= 1 + (odds if odds.shape[-2] == 1 else odds.sum(axis=-2, keepdims=True))
    return odds


def class_probabilities(index: Floats) -> Floats:
    """Every class's probability, from the log odds of all but the first. It overwrites `index`."""
    others = _softmax(index)
    return np.vstack([np.maximum(1 - others.sum(axis=0), 0), others])
