"""Means within cells of the covariates. Everything here is a `bincount`."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.learners.training import Classes, Classification, ConditionalMean, Learner, Training


@dataclass(frozen=True)
class Cells(Learner):
    """Sample means within each combination of the covariates' values.

    This is the saturated model: it assumes no functional form, and suits a few discrete covariates. Every cell needs
    rows at every value of the instrument. It has no settings, and `learner="cells"` is the same.

    Examples:
        >>> import glate_nb as gl
        >>> roles = {"outcome": "nettfa", "treatment": "p401k", "instrument": "e401k"}
        >>> data = gl.datasets.k401().query("fsize == 1")
        >>> fit = gl.fit(data, **roles, covariates=["male"], learner=gl.learners.Cells())
        >>> round(fit.effect(1).params.item(), 1)
        19.1
    """

    name = "cells"

    def classify(self, training: Training, classes: Classes) -> Classification:
        grid = _Grid.of(training, training.load_cells())
        mass = np.stack([grid.mass(list(pairs)) for pairs in classes])
        # A cell with no training rows borrows the shares of all the cells.
        mass = np.where(mass.any(axis=0), mass, mass.sum(axis=2, keepdims=True))
        probabilities = grid.spread(mass / mass.sum(axis=0))
        return Classification(probabilities, "", partial(_estimation_effect, training, classes, probabilities))

    def regress(self, training: Training, pair: int, outcome: Floats) -> ConditionalMean:
        return CellMeans(training, training.pair == pair, training.load_cells())

    def least_rows(self, training: Training) -> int:
        return 1


def _estimation_effect(training: Training, classes: Classes, probabilities: Floats, derivatives: Floats) -> Floats:
    labels, weights, cells = training.labels(classes), training.row_weights, training.load_cells()
    cells = np.zeros(training.size, dtype=np.intp) if cells is None else cells
    mass = np.maximum(np.bincount(cells, weights * (labels >= 0)), 1e-300)
    rates = np.array([(np.bincount(cells, weights * row) / mass)[cells] for row in derivatives])
    residuals = (labels == np.arange(len(classes))[:, None]) - probabilities
    return np.where(labels >= 0, (rates * residuals).sum(axis=0), 0)


class CellMeans(ConditionalMean):
    """The mean over the `eligible` rows in each cell or, with no cells, over all of them."""

    is_parametric = True

    def __init__(self, training: Training, eligible: Bools, cells: Ints | None = None) -> None:
        self._grid = _Grid.of(training, cells)
        self._rows = np.flatnonzero(eligible)
        self._slots = None if self._grid.slot is None else self._grid.slot[self._rows]
        self._weights = None if training.weights is None else training.weights[self._rows]
        self._mass = self._totals(np.ones(len(self._rows)))

    def predict(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return np.array([self.predict(variable) for variable in values])
        totals = self._totals(values[self._rows])
        pooled = totals.sum(axis=1, keepdims=True) / self._mass.sum(axis=1, keepdims=True)
        means = np.divide(totals, self._mass, out=np.repeat(pooled, totals.shape[1], 1), where=self._mass > 0)
        return self._grid.spread(means)

    def transpose(self, loadings: Floats) -> Floats:
        grid, filled = self._grid, self._mass > 0
        load = grid.totals(grid.slot, loadings)
        pooled = (load * ~filled).sum(axis=1, keepdims=True) / self._mass.sum(axis=1, keepdims=True)
        rate = grid.training.outside(np.divide(load, self._mass, out=np.zeros_like(load), where=filled) + pooled)
        weights = np.zeros(len(loadings))
        weights[self._rows] = rate.ravel()[0 if self._slots is None else self._slots]
        return weights * grid.training.row_weights

    def _totals(self, values: Floats) -> Floats:
        weighted = values if self._weights is None else values * self._weights
        return self._grid.training.outside(self._grid.totals(self._slots, weighted))


class _Grid:
    """Each row's slot in a table of folds by cells. With one fold and one cell there is no need for slots."""

    def __init__(self, training: Training, cells: Ints | None) -> None:
        self.training = training
        self.shape = training.fold_count, 1 if cells is None else int(cells.max()) + 1
        self.slot = training.folds if cells is None else cells
        if cells is not None and training.folds is not None:
            self.slot = training.folds * self.shape[1] + cells
        self._mass: Floats | None = None

    @classmethod
    def of(cls, training: Training, cells: Ints | None) -> "_Grid":
        return training.shared(("grid", cells is None), partial(cls, training, cells))

    def totals(self, slots: Ints | None, values: Floats) -> Floats:
        if slots is None:
            return values.sum().reshape(1, 1)
        return np.asarray(np.bincount(slots, values, self.shape[0] * self.shape[1]), float).reshape(self.shape)

    def mass(self, pairs: list[int]) -> Floats:
        """The weight of the training rows in these pairs, for each slot."""
        training, slots = self.training, self.shape[0] * self.shape[1]
        if self._mass is None:
            codes = training.pair if self.slot is None else training.pair * slots + self.slot
            totals = np.bincount(codes, training.weights, minlength=len(training.block_sizes) * slots)
            self._mass = totals.astype(float).reshape(-1, *self.shape)
        return training.outside(self._mass[pairs].sum(axis=0))

    def spread(self, table: Floats) -> Floats:
        """From a value for each slot to a value for each row."""
        flat = table.reshape(*table.shape[:-2], -1)
        return flat if self.slot is None else flat.take(self.slot, axis=-1)
