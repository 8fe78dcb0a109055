"""Least squares within blocks, by `bincount` and with no column for any block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.linalg import whitening

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class Within:
    """Takes out each group's weighted mean. Groups are coded from zero."""

    groups: Ints
    weights: Floats

    @cached_property
    def mass(self) -> Floats:
        return np.maximum(np.bincount(self.groups, self.weights), 1e-300)

    def means(self, values: Floats) -> Floats:
        return np.bincount(self.groups, self.weights * values) / self.mass

    def residuals(self, values: Floats) -> Floats:
        if len(self.mass) == 1:
            return values - (self.weights * values).sum() / self.mass
        return values - self.means(values)[self.groups]

    def standardised(self, columns: Sequence[Floats]) -> Floats:
        """Columns by rows: residuals, in units of each column's overall spread. Rounding error becomes zero."""
        found = np.empty((len(columns), len(self.groups)))
        for row, column in zip(found, columns, strict=True):
            shifted = column - column[0]
            row[:] = self.residuals(shifted) / (np.abs(shifted).max() or 1)
            size = np.sqrt(self.weights @ row**2 / self.weights.sum())
            row *= 1 / size if size > _NEGLIGIBLE else 0
        return found


class WithinArms:
    """Takes out the mean of each block and arm.

    In a `small` block that would leave nothing, so there it takes out the block's mean and the arms' common effects.
    """

    def __init__(self, blocks: Ints, arms: Ints, small: Bools, weights: Floats) -> None:
        arm_count, pooled = int(arms.max()) + 1, small[blocks]
        self.weights = weights
        self._within = Within(blocks * arm_count + np.where(pooled, 0, arms), weights)
        effects = [self._within.residuals((pooled & (arms == z)) * 1.0) for z in range(1, arm_count) if small.any()]
        self._effects = np.reshape(effects, (len(effects), len(arms)))
        self._effects = whitening(self._effects, weights) @ self._effects
        #: How many means and effects are taken out.
        self.rank = int(np.count_nonzero(~small)) * arm_count + int(small.sum()) + len(self._effects)

    def residuals(self, values: Floats) -> Floats:
        residuals = self._within.residuals(values)
        if len(self._effects):
            residuals -= (self._effects @ (self.weights * residuals)) @ self._effects
        return residuals
