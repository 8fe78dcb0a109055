"""HC2 and CR2 (Bell and McCaffrey 2002), as a factor on each row's influence.

A unit's corrected total is `ω' A e`. The weights `ω` are proportional within each block and arm, and `A` does not mix
those, so the total is `(A ω)' e` whatever the estimand. One factor for each row therefore corrects every estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.inference.units import Units

_WHOLE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Hat:
    """The linear fit that an estimator's residuals come from: a mean for each block and arm, and perhaps slopes."""

    arms: Ints
    blocks: Ints
    #: The rows' sampling weights, and those of the fit.
    sampling_weights: Floats
    weights: Floats
    #: Regressors by rows, orthonormal under `weights` and orthogonal to the means.
    slopes: Floats | None = None
    #: What the slopes add to each row's weight when its arm is compared with the others.
    tilt: Floats | float = 0.0

    @cached_property
    def arm_count(self) -> int:
        return int(self.arms.max()) + 1

    @cached_property
    def cells(self) -> Ints:
        return self.blocks * self.arm_count + self.arms

    @cached_property
    def block_shares(self) -> Floats:
        return np.bincount(self.blocks, self.sampling_weights) / self.sampling_weights.sum()

    @cached_property
    def shares(self) -> Floats:
        """Each row's weight in its own arm's mean."""
        totals = np.bincount(self.cells, self.weights)
        return self.weights * (self.block_shares[self.blocks] / totals[self.cells])


class Leverage:
    """How much of its own noise the fit takes out of each piece: a unit's rows in one block and arm.

    `counts` says how many people each row stands for. A piece's sums are those of one copy of its unit.
    """

    def __init__(self, hat: Hat, units: Units, counts: Floats | None) -> None:
        self.hat, self.units = hat, units
        self.counts: Floats | float = 1.0 if counts is None else counts
        self.piece, self.first = units.pieces(hat.cells)
        self._cell = hat.cells[self.first]
        self._mass, self._cell_mass = self.sums(hat.weights), np.bincount(hat.cells, hat.weights)
        self.of_means = self._mass / self._cell_mass[self._cell]
        #: Pieces that are alone in their block and arm, and so have no residual of their own.
        self.singleton: Bools = self.of_means > _WHOLE
        self.of_slopes = np.zeros(len(self.first))
        if hat.slopes is not None:
            self._centres = np.array([self.sums(hat.weights * slope) for slope in hat.slopes]) / self._mass
            self.of_slopes = self._mass * (self._centres**2).sum(axis=0)
        if self.singleton.any():
            self._compare_singletons()

    def sums(self, values: Floats) -> Floats:
        values = values / self.units.row_copies
        return values if self.units.codes is None else np.asarray(np.bincount(self.piece, values), float)

    @cached_property
    def factors(self) -> Floats:
        left = 1 - self.of_means - self.of_slopes
        factors = (np.where(left > 1 - _WHOLE, left, 1) ** -0.5)[self.piece]
        if self.units.codes is not None:
            factors = np.where((self.singleton | (left <= 1 - _WHOLE))[self.piece], factors, self._cluster_factors())
        if len(self.hat.block_shares) == 1:
            return factors
        return factors * np.where(self.singleton[self.piece], 1, self._block_factors(factors))

    def _compare_singletons(self) -> None:
        """What varies for a singleton piece is its gap from the whole arm's mean, as for a matched pair."""
        hat, singleton = self.hat, self.singleton
        group, examples = self.units.pieces(hat.arms)
        group, unit = group[self.first], self.units.row_codes[self.first]
        self.of_means = np.where(singleton, np.bincount(group, singleton * self.sums(hat.shares))[group], self.of_means)
        between_arms = np.bincount(unit, singleton * self.of_slopes)[unit] / np.maximum(
            np.bincount(self.units.row_codes[examples])[unit] - 1, 1
        )
        self.of_slopes = np.where(singleton, between_arms, self.of_slopes)

    def _cluster_factors(self) -> Floats:
        """`A w / w`, where `A` is the inverse root of the covariance that independent errors give a piece's residuals.

        That is the identity but in the plane of the constant and the weights, so a 2 x 2 matrix does for any size.
        """
        hat = self.hat
        each, people = hat.weights / self.counts, np.broadcast_to(self.counts, len(self.piece))
        size = self.sums(people)
        departures = each - (self._mass / size)[self.piece]
        along, across = self._mass / np.sqrt(size), np.sqrt(self.sums(people * departures**2))
        leverage = self.of_means + self.of_slopes
        corner, side = 1 - 2 * leverage + size * self._fitted_variance(each), -leverage * across / along
        root = np.sqrt(np.maximum(corner - side**2, 1e-18))
        scale = root * np.sqrt(np.abs(corner) + 1 + 2 * root)
        level = ((1 + root) * along - side * across) / (scale * np.sqrt(size))
        slope = (corner + root + leverage) / scale
        return (level[self.piece] + slope[self.piece] * departures) / each

    def _fitted_variance(self, each: Floats) -> Floats:
        """The variance of each piece's mean fitted value, under independent errors of variance one."""
        hat, squares = self.hat, self.hat.weights * each
        variance = np.bincount(hat.cells, squares)[self._cell] / self._cell_mass[self._cell] ** 2
        if hat.slopes is None:
            return variance
        with_means = np.array([np.bincount(hat.cells, squares * slope)[self._cell] for slope in hat.slopes])
        spread = 2 * with_means / self._cell_mass[self._cell] + (hat.slopes * squares) @ hat.slopes.T @ self._centres
        return variance + (spread * self._centres).sum(axis=0)

    def _block_factors(self, factors: Floats) -> Floats:
        """Scores also vary between blocks, and noise adds to that variation. This takes as much off again."""
        hat, units = self.hat, self.units
        part, first = units.pieces(hat.blocks)
        shares = np.bincount(part, factors * hat.sampling_weights / np.sqrt(units.row_copies))
        squares = np.bincount(hat.blocks[first], shares**2) / (hat.block_shares * hat.sampling_weights.sum()) ** 2
        return ((1 + (1 - hat.block_shares) * squares) ** -0.5)[hat.blocks]
