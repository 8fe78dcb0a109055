"""Each arm's mean of any variable, with blocks absorbed and a least-squares adjustment for covariates.

    E[V | do z] = Σ_g (n_g / n) · [ mean of V in (g, z) − (mean of x in (g, z) − mean of x in g)' β ]

Its weights do not depend on `V`. Nothing is cross-fitted, so nothing depends on a seed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.codes import crosstab
from glate_nb.inference.leverage import Hat
from glate_nb.learners.within import Within, WithinArms
from glate_nb.linalg import whitening
from glate_nb.sample import Sample


@dataclass(frozen=True)
class ArmWeights:
    """How to estimate `E[π_W · V | do z]` for one instrument value `z` and one set `W` of them."""

    arm: int
    #: Each row's weight on its own `V`, before sampling weights. It is zero outside the arm.
    own: Floats
    #: Each row's weight on the variable that the slopes are fitted to.
    through_slopes: Floats | None
    #: The weights of each row's fitted block mean and fitted slopes: `1{Z∈W}`, or its probability.
    on_means: Floats | float
    on_slopes: Floats | float
    #: Arms by rows, with a known propensity: how each row's weight moves when an arm's probabilities are rescaled.
    by_rescaling: Floats | None = None


class Adjustment:
    """`probabilities` is instrument values by rows, if they differ within blocks. Each block must have every value.

    `columns` are centred within blocks, and of unit spread. Slopes are common to the arms unless `by_arm`.
    """

    def __init__(
        self, sample: Sample, blocks: Ints, small: Bools, columns: Floats, probabilities: Floats | None, by_arm: bool
    ) -> None:
        self._sample, self.blocks, self._columns = sample, blocks, columns
        self.terms, self.by_arm, self.is_weighted = len(columns), by_arm, probabilities is not None
        self._weights = weights = sample.sampling.row_weights
        self._arms = arms = len(sample.design.instrument)
        cells = blocks * arms + sample.instrument
        self._mass = crosstab(blocks, sample.instrument, arms, weights)
        self._shares = self._mass / self._mass.sum(axis=1, keepdims=True)
        self._probabilities, fit_weights = probabilities, weights
        if probabilities is not None:
            fit_weights = weights / np.take_along_axis(probabilities, sample.instrument[None], 0)[0]
            self._rescale = np.bincount(cells, fit_weights) / np.repeat(self._mass.sum(axis=1), arms)
            fit_weights *= (self._shares.ravel() / self._rescale)[cells]
        #: One over each row's probability of its own arm. Weighted, it adds up to the block's size in every arm.
        self.inverse_propensity: Floats = fit_weights / weights / self._shares.ravel()[cells]
        self._cells = Within(cells, fit_weights)
        self._within = WithinArms(blocks, sample.instrument, small, fit_weights)
        parts = [sample.instrument == z for z in range(arms)] if by_arm else [True]
        regressors = np.empty((len(parts) * len(columns), sample.size))
        for row, values in zip(regressors, (column * part for part in parts for column in columns), strict=True):
            row[:] = self._within.residuals(values)
        root = whitening(regressors, fit_weights)
        self._regressors = root @ regressors
        #: For each arm, from coefficients on the regressors to slopes on the columns.
        self._to_slopes = np.split(root.T, arms) if by_arm else [root.T] * arms
        self._cell_centres = np.reshape([self._cells.means(c) for c in columns], (len(columns), *self._mass.shape))
        self._comparisons: dict[tuple[int, bytes], ArmWeights] = {}

    @property
    def propensity(self) -> Floats:
        """Instrument values by rows, or by one column if it is the same for all."""
        if self._probabilities is not None:
            return self._probabilities * self._rescale.reshape(-1, self._arms).T[:, self.blocks]
        return self._shares.T if len(self._shares) == 1 else self._shares.T[:, self.blocks]

    @property
    def residual_df(self) -> int:
        return self._sample.sampling.size - self._within.rank - len(self._regressors)

    def unadjustable(self) -> Bools:
        """The columns on which the arms differ in a way that no variation within arms can adjust for."""
        gaps = self._cell_centres.transpose(2, 0, 1) @ (self._mass.sum(axis=1) / self._mass.sum())
        left = np.zeros(len(self._columns))
        for gap, to_slopes in zip(gaps, self._to_slopes, strict=True):
            directions, sizes, _ = np.linalg.svd(to_slopes, full_matrices=False)
            directions = directions[:, sizes > 1e-9 * sizes.max(initial=0)]
            left = np.maximum(left, np.abs(gap - directions @ (directions.T @ gap)))
        return left > max(1e-6, 0.01 * left.max(initial=0))

    def hat(self) -> Hat:
        arms, slopes = self._sample.instrument, self._regressors if len(self._regressors) else None
        tilt: Floats | float = 0.0
        if slopes is not None:
            everyone = np.ones(self._arms, dtype=bool)
            through = np.array([self.comparison(z, everyone).through_slopes for z in range(self._arms)])
            own = np.take_along_axis(through, arms[None], 0)[0]
            tilt = (own - (through.sum(axis=0) - own) / (self._arms - 1)) * self._weights / self._weights.sum()
        return Hat(arms, self.blocks, self._weights, self._cells.weights, slopes, tilt)

    def residuals(self, values: Floats) -> Floats:
        residuals = self._within.residuals(values)
        return residuals - (self._regressors @ (self._within.weights * residuals)) @ self._regressors

    def comparison(self, arm: int, within: Bools) -> ArmWeights:
        key = arm, within.tobytes()
        if key not in self._comparisons:
            self._comparisons[key] = self._compare(arm, within)
        return self._comparisons[key]

    def score(self, comparison: ArmWeights, own: Floats, pooled: Floats) -> Floats:
        """Per-row scores, whose mean is the estimate. `own` is `V`, and slopes are fitted to `pooled`."""
        means = self._cells.means(own).reshape(-1, self._arms)[:, comparison.arm]
        explained: Floats | float = 0.0
        tilted: Floats | float = 0.0
        if comparison.through_slopes is not None:
            residuals = self._within.residuals(pooled)
            coefficients = self._regressors @ (self._within.weights * residuals)
            slopes = self._to_slopes[comparison.arm] @ coefficients
            means, explained = means - slopes @ self._cell_centres[:, :, comparison.arm], slopes @ self._columns
            tilted = comparison.through_slopes * (residuals - coefficients @ self._regressors)
        singleton = self._is_singleton[:, comparison.arm]
        if singleton.any():
            # A block's total is the same for any fitted mean. The arm's leaves a singleton unit with a residual.
            means = np.where(singleton, np.average(means, weights=self._mass.sum(axis=1)), means)
        rows = comparison.own * (own - explained) + (comparison.on_means - comparison.own) * means[self.blocks]
        if comparison.by_rescaling is not None:
            rows += self._rescaling_effect(comparison.arm, comparison.by_rescaling, own - explained)
        return rows + (comparison.on_slopes * explained + tilted)

    def _rescaling_effect(self, arm: int, rates: Floats, values: Floats) -> Floats:
        """Known probabilities are rescaled so that each arm adds up to its block, and those scales are estimates."""
        residuals, total = self._cells.residuals(values), np.zeros(len(values))
        for z, rate in enumerate(rates):
            covariances = self._cells.means(rate * residuals).reshape(-1, self._arms)[:, arm]
            total += (self.inverse_propensity * (self._sample.instrument == z) - 1) * covariances[self.blocks]
        return total

    @cached_property
    def _is_singleton(self) -> Bools:
        return self._sample.by_arm(self.blocks, self._sample.sampling.draws[0]) == 1

    def _compare(self, arm: int, within: Bools) -> ArmWeights:
        sample, weights = self._sample, self._weights
        own = self.inverse_propensity * (sample.instrument == arm)
        inside: Floats | float = 1.0
        on_slopes: Floats | float = 1.0
        by_rescaling = None
        if not within.all():
            inside, propensity = within[sample.instrument] * 1.0, self.propensity
            probability = propensity[within].sum(axis=0) / propensity.sum(axis=0)
            # A shift, unlike a factor, keeps the parts of a group adding up to the whole.
            shortfall = np.bincount(self.blocks, weights * (inside - own * probability)) / self._mass.sum(axis=1)
            own *= probability + shortfall[self.blocks]
            # Under randomisation, those with Z in W have their block's covariates but for noise.
            on_slopes = probability if sample.roles.is_randomised and self._probabilities is None else inside
            if sample.propensity is not None:
                by_rescaling = propensity / propensity.sum(axis=0) * (within[:, None] - probability)
                by_rescaling[arm] -= probability
        through_slopes = None
        if len(self._regressors):
            gap = self._columns @ (weights * (on_slopes - own))
            through_slopes = (gap @ self._to_slopes[arm] @ self._regressors) * (self._within.weights / weights)
        return ArmWeights(arm, own, through_slopes, inside, on_slopes, by_rescaling)
