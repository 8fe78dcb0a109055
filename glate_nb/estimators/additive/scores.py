"""`Scores` from an additive fit in each arm, whose predictions are averaged over a population of rows.

    E[V | do z] = mean over the population of ( a_z[first] + b_z[second] + … + x'β_z )

That is `Σ ω_i V_i` over the rows of arm `z`, with weights that do not depend on `V`.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Bools, Floats
from glate_nb.codes import crosstab
from glate_nb.design import Contrast
from glate_nb.estimators.absorbed.selection import Selection
from glate_nb.estimators.additive.lost import lost_share
from glate_nb.estimators.nuisance import Nuisance
from glate_nb.estimators.scores import Scores
from glate_nb.inference import Average
from glate_nb.inference.leverage import Hat
from glate_nb.learners.additive import AdditiveFit
from glate_nb.learners.within import Within
from glate_nb.sample import Sample
from glate_nb.spec import Spec

# The least weight that a row counts for in the degrees of freedom, against an average of one in its arm.
_LEAST_WEIGHT = 0.2


class AdditiveScores(Scores):
    """`fits` has one for each arm, and `pooled` is on all rows. `population` marks the rows that estimates describe."""

    #: The curves and products of the covariates that were adjusted for.
    selection = Selection()
    #: Whether the arms are fitted under overlap weights, in place of inverse propensities.
    has_overlap_weights = False

    def __init__(
        self,
        sample: Sample,
        spec: Spec,
        nuisances: tuple[Nuisance, ...],
        fits: Sequence[AdditiveFit],
        pooled: AdditiveFit,
        population: Floats,
    ) -> None:
        super().__init__(sample, spec, nuisances)
        self.fits, self.pooled = fits, pooled
        self.population = population / sample.sampling.mean(population)
        self._everyone = np.ones(len(fits), dtype=bool)
        self._found: dict[tuple[int, bytes], Floats] = {}

    def arm_weights(self, arm: int, within: Bools | None = None) -> Floats:
        """Each row's weight, before sampling weights, in `E[π_W · V | do z]`. It is zero outside the arm."""
        within = self._everyone if within is None else within
        if (key := (arm, within.tobytes())) not in self._found:
            weights = self.sample.sampling.row_weights
            self._found[key] = self.fits[arm].loadings(weights * self._target(within)) / weights
        return self._found[key]

    def average(self, contrast: Contrast, values: Floats) -> Average:
        sampling, value, rows = self.sample.sampling, 0.0, np.zeros(self.sample.size)
        for arm, within, loadings in self._arms(contrast):
            variable, weights = loadings * values, self.arm_weights(arm, within)
            fitted, scale = self._fitted(arm, variable)
            value += sampling.mean(weights * variable)
            rows += scale * weights * (variable - fitted) + self._target(within) * fitted
        # The population's size is an estimate too.
        rows -= value * self.population
        return Average(value, rows + (value - sampling.mean(rows)))

    def signed_weights(self, contrast: Contrast) -> Floats:
        parts = (self.arm_weights(arm, within) * loadings for arm, within, loadings in self._arms(contrast))
        return self.sample.sampling.weigh(sum(parts, np.zeros(self.sample.size))) / self.sample.size

    def unexplained(self, contrast: Contrast, of_outcome: bool) -> Floats:
        sample, left = self.sample, np.zeros(self.sample.size)
        for arm, _, loadings in self._arms(contrast):
            variable = loadings * (sample.centred_outcome if of_outcome else 1)
            fitted, scale = self._fitted(arm, variable)
            left += (sample.instrument == arm) * scale * (variable - fitted)
        return left

    def hat(self) -> Hat:
        """Each arm's mean, in which a cluster counts by the size of its weights. `_fitted` allows for the effects."""
        arms, sampling = self.sample.instrument, self.sample.sampling
        squares = np.sum([self.arm_weights(arm) for arm in range(len(self.fits))], axis=0) ** 2
        pieces, weights = sampling.draws[0].pieces(arms)[0], sampling.row_weights
        sizes = np.sqrt(Within(pieces, weights).means(squares))[pieces]
        sizes = np.maximum(sizes / Within(arms, weights).means(sizes)[arms], _LEAST_WEIGHT)
        return Hat(arms, np.zeros_like(arms), weights, weights * sizes)

    def residuals(self, effects: Floats) -> list[Floats]:
        arms = self.sample.instrument
        return [
            sum((fit.residuals(variable) * (arms == z) for z, fit in enumerate(self.fits)), np.zeros(len(arms)))
            for variable in super().residuals(effects)
        ]

    @cached_property
    def lost(self) -> list[float]:
        """For each arm, the share of its noise that its own fit takes out of the residuals."""
        return [lost_share(fit, self.sample.sampling, self.sample.instrument) for fit in self.fits]

    @property
    def pools_residuals(self) -> bool:
        """Where levels are small, an arm's own residuals vanish in just the rows that have the largest weights."""
        return self.spec.variance == "corrected" and max(self.lost) > thresholds.OWN_RESIDUALS_SHARE

    @cached_property
    def _pooled_lost(self) -> float:
        return lost_share(self.pooled, self.sample.sampling, self.sample.instrument)

    def _fitted(self, arm: int, variable: Floats) -> tuple[Floats, float]:
        """Every row's prediction in the arm, and the factor that corrects the residuals."""
        if not self.pools_residuals:
            lost = self.lost[arm] if self.spec.variance == "corrected" else 0
            return self.fits[arm].fitted(variable), (1 - lost) ** -0.5
        means = np.array([self.sample.sampling.mean(self.arm_weights(z) * variable) for z in range(len(self.fits))])
        fitted = self.pooled.fitted(variable - means[self.sample.instrument]) + means[arm]
        return fitted, (1 - self._pooled_lost) ** -0.5

    def _target(self, within: Bools) -> Floats:
        return self.population if within.all() else self.population * within[self.sample.instrument]

    def _arms(self, contrast: Contrast) -> Iterator[tuple[int, Bools, Floats]]:
        """For each part and arm: the arm, the instrument values `W`, and each row's `b`.

        A treatment that the arm lacks gets the arm's mean `b`. The pooled fit then sees a like variable in the other
        arms, and an impossible cell stays at exactly zero.
        """
        occurs = self._mass > 0
        for within, weights in contrast.parts:
            for z in np.flatnonzero((weights * occurs).any(axis=0)).tolist():
                filled = np.where(occurs[:, z], weights[:, z], np.average(weights[:, z], weights=self._mass[:, z]))
                yield z, within, filled[self.sample.treatment]

    @cached_property
    def _mass(self) -> Floats:
        sample, (treatments, arms) = self.sample, self.sample.counts.shape
        return crosstab(sample.treatment, sample.instrument, arms, sample.sampling.weights, treatments)
