"""Regressors laid out for repeated fits, and least squares on them.

Rows are sorted once by (instrument, treatment, fold), so every block of rows is a slice, and each
block's Gram matrix is formed once and shared by all the folds that train on it.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import LimitError
from glate_nb.nuisance.training import Regression, Training

# Small enough for a chunk of the regressors to stay in the processor's cache.
CHUNK = 4096
MAX_REGRESSORS = 2_000


class _Layout:
    """The sorted order, which every basis on one split shares."""

    def __init__(self, training: Training) -> None:
        sizes = training.block_sizes
        # NumPy sorts small integers by radix, in linear time.
        small = np.uint16 if sizes.size < 2**16 else np.intp
        self.order: Ints = np.argsort(training.block.astype(small), kind="stable")
        self.places = np.empty_like(self.order)
        self.places[self.order] = np.arange(training.size)
        self.folds = np.repeat(np.tile(np.arange(sizes.shape[1], dtype=np.int8), len(sizes)), sizes.ravel())
        self.ends: list[int] = np.concatenate([[0], np.cumsum(sizes)]).tolist()
        self.chunks: list[list[tuple[int, slice]]] = [[] for _ in sizes]
        for block, (start, stop) in enumerate(pairwise(self.ends)):
            pair, fold = divmod(block, sizes.shape[1])
            self.chunks[pair] += [(fold, slice(at, min(at + CHUNK, stop))) for at in range(start, stop, CHUNK)]


class Basis:
    """`x` is regressors by sorted rows, centred, with the constant first.

    Coefficients live in the space of `whitening.T @ x`, whose regressors are uncorrelated and have
    unit variance, so that results do not depend on the covariates' units or on redundant columns.
    """

    def __init__(self, training: Training, columns: Sequence[Floats], bounded: bool = False) -> None:
        if len(columns) > MAX_REGRESSORS:
            raise LimitError(
                f"There are {len(columns):,} regressors, and this learner's limit is {MAX_REGRESSORS:,}. "
                "Use `learner='lasso'`, or fewer covariates."
            )
        self.training = training
        if "layout" not in training.cache:
            training.cache["layout"] = _Layout(training)
        self._layout: _Layout = training.cache["layout"]
        self.order, self.folds = self._layout.order, self._layout.folds
        self.weights = None if training.weights is None else training.weights[self.order]
        self.x = np.empty((1 + len(columns), training.size))
        self.x[0] = 1
        for row, column in zip(self.x[1:], columns, strict=True):
            column.take(self.order, out=row, mode="clip")
            # Taking off a value first makes a constant column exactly zero.
            row -= row[0]
            row -= row.mean()
        grams = {pair: self._grams(pair) for pair in np.flatnonzero(training.block_sizes.any(axis=1)).tolist()}
        total = np.sum([gram.sum(axis=0) for gram in grams.values()], axis=0)
        self.whitening = _whitening(total)
        #: A unit ridge on the slopes. For `bounded` terms it acts on their own coefficients, so that it holds
        #: the fit steady where rows are sparse.
        self.ridge: Floats = np.eye(self.rank - 1)
        if bounded:
            loadings = (self.whitening.T @ total / total[0, 0])[1:, 1:]
            self.ridge = np.linalg.inv(loadings @ loadings.T)
        self.grams = {pair: self.whitening.T @ gram @ self.whitening for pair, gram in grams.items()}

    @property
    def rank(self) -> int:
        return self.whitening.shape[1]

    def span(self, first_pair: int, last_pair: int) -> slice:
        folds = self.training.fold_count
        return slice(self._layout.ends[first_pair * folds], self._layout.ends[(last_pair + 1) * folds])

    def chunks(self, pairs: Sequence[int] | None = None) -> list[tuple[int, slice]]:
        """Slices of the sorted rows in `pairs`, each within one fold, with that fold."""
        chosen = self._layout.chunks if pairs is None else [self._layout.chunks[pair] for pair in pairs]
        return [chunk for of_pair in chosen for chunk in of_pair]

    def weigh(self, values: Floats, rows: slice) -> Floats:
        return values if self.weights is None else values * self.weights[rows]

    def fitted(self, coefficients: Floats) -> Floats:
        """From folds by outputs by regressors, to outputs by rows in the table's order."""
        raw = coefficients @ self.whitening.T
        fitted = np.empty((raw.shape[1], self.training.size))
        for fold, rows in self.chunks():
            np.matmul(raw[fold], self.x[:, rows], out=fitted[:, rows])
        return self.unsort(fitted)

    def unsort(self, values: Floats) -> Floats:
        return values.take(self._layout.places, axis=-1, mode="clip")

    def _grams(self, pair: int) -> Floats:
        grams = np.zeros((self.training.fold_count, len(self.x), len(self.x)))
        for fold, rows in self.chunks([pair]):
            grams[fold] += self.weigh(self.x[:, rows], rows) @ self.x[:, rows].T
        return grams


class LeastSquares(Regression):
    """Least squares within one pair, with an optional ridge on everything but the constant."""

    is_parametric = True

    def __init__(self, basis: Basis, pair: int, penalty: float = 0.0, description: str = "") -> None:
        self._basis, self._pair, self._penalty, self.description = basis, pair, penalty, description
        grams = basis.training.outside(basis.grams[pair])
        mass = grams[:, :1, :1]
        means = grams[:, :1, 1:] / mass
        values, vectors = np.linalg.eigh(grams[:, 1:, 1:] - mass * means.mT @ means + penalty * basis.ridge)
        # A direction in which this pair's rows do not vary gets no slope.
        inverses = np.divide(1, values, out=np.zeros_like(values), where=values > 1e-9 * mass[:, 0])
        directions = np.concatenate([-means @ vectors, vectors], axis=1)
        self._inverse = (directions * inverses[:, None, :]) @ directions.mT
        self._inverse[:, :1, :1] += 1 / mass

    def predict(self, values: Floats) -> Floats:
        basis, variables = self._basis, np.atleast_2d(values)
        totals = np.zeros((basis.training.fold_count, len(variables), len(basis.x)))
        for fold, rows in basis.chunks([self._pair]):
            totals[fold] += basis.weigh(variables[:, basis.order[rows]], rows) @ basis.x[:, rows].T
        return basis.fitted(basis.training.outside(totals @ basis.whitening) @ self._inverse).reshape(values.shape)

    def transpose(self, loadings: Floats) -> Floats:
        basis = self._basis
        totals = np.zeros((basis.training.fold_count, 1, len(basis.x)))
        for fold, rows in basis.chunks():
            totals[fold, 0] += basis.x[:, rows] @ loadings[basis.order[rows]]
        rates = basis.training.outside(totals @ basis.whitening @ self._inverse) @ basis.whitening.T
        weights = np.zeros(len(loadings))
        for fold, rows in basis.chunks([self._pair]):
            weights[basis.order[rows]] = basis.weigh(rates[fold, 0] @ basis.x[:, rows], rows)
        return weights

    @property
    def leverage(self) -> Floats | float:
        """A tuned series may spend many terms on few rows. A given model gets no correction, as in R's HC0."""
        basis = self._basis
        if not self._penalty or basis.training.folds is not None:
            return 0.0
        rows, leverage = basis.span(self._pair, self._pair), np.zeros(basis.training.size)
        whitened = basis.whitening.T @ basis.x[:, rows]
        leverage[basis.order[rows]] = basis.weigh((self._inverse[0] @ whitened * whitened).sum(axis=0), rows)
        return leverage


def _whitening(gram: Floats) -> Floats:
    moments = gram / gram[0, 0]
    means = moments[0, 1:]
    covariance = moments[1:, 1:] - np.outer(means, means)
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = values > 1e-11
    slopes = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return np.block([[np.ones((1, 1)), -means[None] @ slopes], [np.zeros((len(slopes), 1)), slopes]])
