"""The score with blocks absorbed."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Contrast
from glate_nb.estimators.absorbed.adjustment import Adjustment, ArmWeights
from glate_nb.estimators.crossfit.methods import DoublyRobust, Fitted
from glate_nb.estimators.nuisance import Cell
from glate_nb.learners.within import Within

_Arm = tuple[ArmWeights, Floats, Bools, float]


class Tilt(NamedTuple):
    """Each row's `pull` on the slopes, times its residual. That changes with the row's own `f` at `rate`."""

    pull: Floats
    residuals: Floats
    rate: Floats


class WithinBlocks(DoublyRobust):
    """The score with blocks absorbed, in which `μ_z` is one linear fit of `f·1{T=t}`. All the methods coincide."""

    def score(self, contrast: Contrast, values: Floats, fitted: Fitted) -> Floats:
        rows = np.zeros(self.sample.size)
        for (comparison, *_), observed, pooled in self._variables(contrast, values):
            rows += self._adjustment.score(comparison, observed, pooled)
        return rows

    def tilts(self, contrast: Contrast, values: Floats) -> Iterator[Tilt]:
        """The terms of the score that are not linear in a row's covariates and `f`."""
        for (comparison, own, alike, typical), _, pooled in self._variables(contrast, values):
            if comparison.through_slopes is not None:
                rate = np.where(alike[self.sample.instrument], own, typical)
                yield Tilt(comparison.through_slopes, self._adjustment.residuals(pooled), rate)

    def coefficients(self, contrast: Contrast) -> tuple[Floats, dict[Cell, Floats]]:
        total = np.zeros(self.sample.size)
        for comparison, own, alike, typical in self._arms(contrast):
            total += comparison.own * own
            if comparison.through_slopes is not None:
                same = alike[self.sample.instrument]
                total += comparison.through_slopes * own * same
                total += typical * self._pairs.residuals(comparison.through_slopes * ~same)
        return total * self.factor, {}

    @property
    def has_parametric_propensity(self) -> bool:
        return False

    def _variables(self, contrast: Contrast, values: Floats) -> Iterator[tuple[_Arm, Floats, Floats]]:
        """For each of `_arms`: `b·f`, and the variable that its slopes are fitted to."""
        values, departures = self.full(values * self.factor), None
        for arm in self._arms(contrast):
            comparison, own, alike, typical = arm
            pooled = observed = own * values
            if comparison.through_slopes is not None and not alike.all():
                departures = self._pairs.residuals(values) if departures is None else departures
                pooled = np.where(alike[self.sample.instrument], observed, typical * departures)
            yield arm, observed, pooled

    def _arms(self, contrast: Contrast) -> Iterator[_Arm]:
        """For each part and arm: how to compare, each row's `b`, the arms that are like it, and its mean `b`.

        Arms are alike if the same treatments occur in them. Another arm's `f·1{T=t}` says nothing about this one's,
        so it lends only the slopes of `f` within its treatments. That keeps impossible cells at exactly zero.
        """
        sample, occurs = self.sample, self.sample.counts > 0
        mass = np.zeros(occurs.size)
        mass[: len(self._pairs.mass)] = self._pairs.mass
        for within, weights in contrast.parts:
            for z in np.flatnonzero((weights * occurs).any(axis=0)).tolist():
                typical = np.average(weights[:, z], weights=mass.reshape(-1, len(occurs))[z])
                alike = (occurs == occurs[:, [z]]).all(axis=0)
                yield self._adjustment.comparison(z, within), weights[sample.treatment, z], alike, float(typical)

    @property
    def _adjustment(self) -> Adjustment:
        assert self.nuisance.adjustment is not None
        return self.nuisance.adjustment

    @cached_property
    def _pairs(self) -> Within:
        return Within(self.sample.pair, self.sampling.row_weights)
