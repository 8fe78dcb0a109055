"""The bases that a series might use, on its tuning rows, and their cross-validated loss in a regression.

A loss only ranks candidates, and most candidates lose. So their terms are in single precision and are not whitened.
"""

from collections.abc import Callable

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.nuisance.basis import Basis, gram
from glate_nb.nuisance.expansions import Shape, distinct_values, expand, interaction_count
from glate_nb.nuisance.logit import LEAST_RIDGE
from glate_nb.sample.limits import check_width

# Rounding in single precision stays far below the ridge for up to this many people.
_SINGLE_PRECISION = 50_000

# Slices of some sorted rows, each within one fold, with that fold.
Chunks = list[tuple[int, slice]]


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
    """The terms of each shape on the rows of `linear`, in its order. Nothing here depends on the outcome."""

    def __init__(self, linear: Basis, basis: str, penalty: float) -> None:
        self.linear, self.split, self._basis, self.penalty = linear, linear.training, basis, penalty
        self._columns = [linear.layout.sort(column) for column in self.split.columns]
        #: How many columns have enough values for a curve.
        self.smooth = sum(distinct_values(column, 3) == 3 for column in self._columns)
        self.precision = np.float32 if self.split.row_weights.sum() <= _SINGLE_PRECISION else np.float64
        self._terms: dict[Shape, Floats] = {Shape(1, 1): (linear.whitening.T @ linear.x).astype(self.precision)}
        self._grams: dict[tuple[Shape, int], Floats] = {}
        self._equations: dict[tuple[Shape, int], Equations | None] = {}

    def terms(self, shape: Shape) -> Floats:
        """The ridge acts on the coefficients of these, apart from the constant's."""
        if shape not in self._terms:
            columns = len(self._columns)
            check_width(self.split.size, columns * shape.size + interaction_count(columns, shape.order))
            self._terms[shape] = expand(self._columns, self.linear.weights, shape, self._basis, self.precision)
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
        if (shape, pair) not in self._grams:
            rows, chunks = self.rows([pair])
            self._grams[shape, pair] = self.grams(self.terms(shape)[:, rows], self.weights(rows), chunks)
        return self._grams[shape, pair]

    def totals(self, x: Floats, values: Floats, chunks: Chunks) -> Floats:
        """The products of `values` with the terms, over the rows that each fold trains on."""
        totals = np.zeros((self.split.fold_count, *values.shape[:-1], len(x)))
        for fold, own in chunks:
            totals[fold] += values[..., own] @ x[:, own].T
        return self.split.outside(totals)

    def squared_loss(self, pair: int, outcome: Floats) -> Callable[[Shape], float]:
        """Each shape's loss in regressing `outcome`, which has the rows of the split, within `pair`."""
        rows, chunks = self.rows([pair])
        values, weights = outcome[self.linear.order[rows]], self.weights(rows)
        spread = np.ptp(values)
        if not spread:
            # Every shape fits a constant, so the smallest is best.
            return lambda shape: float(sum(shape))
        values = ((values - values.mean()) / spread).astype(self.precision)
        weighted = values if weights is None else values * weights

        def loss(shape: Shape) -> float:
            x = self.terms(shape)[:, rows]
            coefficients = self._least_squares(shape, pair).solve(self.totals(x, weighted, chunks)).astype(x.dtype)
            errors = np.concatenate([coefficients[fold] @ x[:, own] for fold, own in chunks], dtype=float) - values
            return float(errors @ (errors if weights is None else errors * weights))

        return loss

    def _least_squares(self, shape: Shape, pair: int) -> Equations:
        """They are kept only once a second outcome has asked for them."""
        if equations := self._equations.get((shape, pair)):
            return equations
        grams = self.pair_grams(shape, pair).astype(float)
        slopes = np.arange(1, grams.shape[1])
        grams[:, slopes, slopes] += self.penalty + LEAST_RIDGE * grams[:, :1, 0]
        equations = Equations(grams)
        self._equations[shape, pair] = equations if (shape, pair) in self._equations else None
        return equations
