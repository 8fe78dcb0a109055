"""The bases that a series might use, on its tuning rows, and their cross-validated loss in a regression.

A loss only ranks candidates, and most candidates lose. So their terms are in single precision and are not whitened.
"""

from typing import NamedTuple, Protocol

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.codes import distinct_values
from glate_nb.learners.basis import Basis, gram
from glate_nb.learners.expansions import Shape, expand, interaction_count, write_products
from glate_nb.learners.logit import LEAST_RIDGE
from glate_nb.limits import check_width

# Rounding in single precision stays far below the ridge for up to this many people.
_SINGLE_PRECISION = 50_000

# Slices of some sorted rows, each within one fold, with that fold.
Chunks = list[tuple[int, slice]]


class Residuals(NamedTuple):
    """For some sorted rows: responses by rows, and the variances that the model gives them."""

    rows: slice
    values: Floats
    variances: Floats


class Loss(Protocol):
    def __call__(self, shape: Shape) -> float: ...

    def residuals(self, shape: Shape) -> Residuals:
        """Those of a shape whose loss was the least when it was found."""


class Equations:
    """A symmetric system for each fold, factorised once. Rounding can leave one that is not positive definite."""

    def __init__(self, matrices: Floats) -> None:
        try:
            self._factors, self._is_definite = np.linalg.cholesky(matrices), True
        except np.linalg.LinAlgError:
            self._factors, self._is_definite = np.linalg.pinv(matrices, hermitian=True), False

    def solve(self, totals: Floats) -> Floats:
        from scipy.linalg.lapack import dpotrs

        if not self._is_definite:
            return (self._factors @ totals[..., None])[..., 0]
        return np.array([dpotrs(factor.T, total)[0] for factor, total in zip(self._factors, totals, strict=True)])


class Candidates:
    """The terms of each shape on the rows of `linear`, in its order."""

    def __init__(self, linear: Basis, basis: str, penalty: float) -> None:
        self.linear, self.split, self._basis, self.penalty = linear, linear.training, basis, penalty
        self.columns = [linear.layout.sort(column) for column in self.split.columns]
        #: How many columns have enough values for a curve.
        self.smooth = sum(distinct_values(column, 3) == 3 for column in self.columns)
        self.precision = np.float32 if self.split.row_weights.sum() <= _SINGLE_PRECISION else np.float64
        self._terms: dict[Shape, Floats] = {Shape(1, 1): (linear.whitening.T @ linear.x).astype(self.precision)}
        self._grams: dict[tuple[Shape, int], Floats] = {}

    def terms(self, shape: Shape) -> Floats:
        """The ridge acts on the coefficients of these, apart from the constant's."""
        if shape.products:
            # Each function tries products of its own, so nothing is kept for these shapes.
            additive = self.terms(shape._replace(products=()))
            terms = np.empty((len(additive) + len(shape.products), self.split.size), self.precision)
            terms[: len(additive)] = additive
            write_products(self.columns, self.linear.weights, shape.products, terms[len(additive) :])
            return terms
        if shape not in self._terms:
            columns = len(self.columns)
            check_width(self.split.size, columns * shape.size + interaction_count(columns, shape.order))
            self._terms[shape] = expand(self.columns, self.linear.weights, shape, self._basis, self.precision)
        return self._terms[shape]

    def rows(self, pairs: list[int]) -> tuple[slice, Chunks]:
        """The sorted rows of adjacent pairs, and their chunks counted from the first of them."""
        rows = self.linear.layout.span(pairs[0], pairs[-1])
        chunks = self.linear.chunks(pairs)
        return rows, [(fold, slice(own.start - rows.start, own.stop - rows.start)) for fold, own in chunks]

    def weights(self, rows: slice) -> Floats | None:
        return None if self.linear.weights is None else self.linear.weights[rows].astype(self.precision)

    def grams(self, x: Floats, weights: Floats | None, chunks: Chunks) -> Floats:
        """The weighted cross-products of the terms, over the rows that each fold trains on."""
        grams = np.zeros((self.split.fold_count, len(x), len(x)), self.precision)
        for fold, own in chunks:
            grams[fold] += gram(x[:, own], None if weights is None else weights[own])
        return np.subtract(grams.sum(axis=0), grams, out=grams)

    def pair_grams(self, shape: Shape, pair: int) -> Floats:
        if (shape, pair) in self._grams:
            return self._grams[shape, pair]
        rows, chunks = self.rows([pair])
        grams = self.grams(self.terms(shape)[:, rows], self.weights(rows), chunks)
        return grams if shape.products else self._grams.setdefault((shape, pair), grams)

    def totals(self, x: Floats, values: Floats, chunks: Chunks) -> Floats:
        """The products of `values` with the terms, over the rows that each fold trains on."""
        totals = np.zeros((self.split.fold_count, *values.shape[:-1], len(x)))
        for fold, own in chunks:
            totals[fold] += values[..., own] @ x[:, own].T
        return self.split.outside(totals)

    def squared_loss(self, pair: int, outcome: Floats) -> Loss:
        """Each shape's loss in regressing `outcome`, which has the rows of the split, within `pair`."""
        return _SquaredLoss(self, pair, outcome)

    def least_squares(self, shape: Shape, pair: int) -> Equations:
        grams = self.pair_grams(shape, pair).astype(float)
        slopes = np.arange(1, grams.shape[1])
        grams[:, slopes, slopes] += self.penalty + LEAST_RIDGE * grams[:, :1, 0]
        return Equations(grams)


class _SquaredLoss:
    def __init__(self, candidates: Candidates, pair: int, outcome: Floats) -> None:
        self._candidates, self._pair = candidates, pair
        self._rows, self._chunks = candidates.rows([pair])
        values, self._weights = outcome[candidates.linear.order[self._rows]], candidates.weights(self._rows)
        self._spread = np.ptp(values)
        self._values = ((values - values.mean()) / (self._spread or 1)).astype(candidates.precision)
        self._weighted = self._values if self._weights is None else self._values * self._weights
        self._errors: dict[Shape, Floats] = {}

    def __call__(self, shape: Shape) -> float:
        if not self._spread:
            # Every shape fits a constant, so the smallest is best.
            return float(shape.size + shape.order)
        candidates, chunks = self._candidates, self._chunks
        x = candidates.terms(shape)[:, self._rows]
        totals = candidates.totals(x, self._weighted, chunks)
        coefficients = candidates.least_squares(shape, self._pair).solve(totals).astype(x.dtype)
        fitted = np.concatenate([coefficients[fold] @ x[:, own] for fold, own in chunks], dtype=float)
        errors = self._errors[shape] = self._values - fitted
        return float(errors @ (errors if self._weights is None else errors * self._weights))

    def residuals(self, shape: Shape) -> Residuals:
        errors = self._errors[shape] if self._spread else np.zeros(len(self._values))
        spread = np.average(errors**2, weights=self._weights) ** 0.5
        return Residuals(self._rows, errors[None] / (spread or 1), np.ones((1, len(errors))))
