"""`Scores`: one fit's estimates, whatever its method and however many its repeats."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Contrast, Design
from glate_nb.estimators.absorbed.scores import WithinBlocks
from glate_nb.estimators.crossfit.methods import ONE, Averager, DoublyRobust, Fitted, Projection, Weighting
from glate_nb.estimators.nuisance import Nuisance, with_linear_regressions
from glate_nb.estimators.outcomes import Outcomes, RowOutcomes
from glate_nb.inference import Average
from glate_nb.sample import Sample


class Scores:
    """Turns a contrast and a per-row variable `f` into an estimate of `E ψ[f]`, with its per-row scores.

    `factor`, where a method takes one, is a function of the covariates that multiplies the score.
    """

    def __init__(self, sample: Sample, nuisances: tuple[Nuisance, ...], method: str) -> None:
        self.sample, self.nuisances, self.method = sample, nuisances, method
        self._shares: dict[bytes, Average] = {}

    @property
    def is_absorbed(self) -> bool:
        """Whether blocks are absorbed. Such a score regresses each `f` for itself."""
        return self.nuisances[0].adjustment is not None

    @property
    def has_blocks(self) -> bool:
        """Whether rows are compared within blocks: declared ones, or a covariate's levels."""
        adjustment = self.nuisances[0].adjustment
        return adjustment is not None and bool(adjustment.blocks.any())

    @property
    def is_linear(self) -> bool:
        """Whether `signed_weights` gives the estimate exactly, for every `f`."""
        if self.is_absorbed:
            return True
        regressions = [regression for nuisance in self.nuisances for regression in nuisance.regressions.values()]
        return self.method == "ipw" or all(regression.is_linear for regression in regressions)

    def share(self, contrast: Contrast) -> Average:
        """`f = 1`."""
        if contrast.key not in self._shares:
            self._shares[contrast.key] = self.covariate(contrast, ONE)
        return self._shares[contrast.key]

    def covariate(self, contrast: Contrast, values: Floats) -> Average:
        """`f` is a function of the covariates, and so is its own regression."""
        if self.is_absorbed:
            return self.average(contrast, values)
        return self.average(contrast, values, [dict.fromkeys(nuisance.choice, values) for nuisance in self.nuisances])

    def outcome(self, contrast: Contrast) -> Average:
        """`f = Y`, less its overall mean."""
        return self.average(contrast, self.sample.centred_outcome, [nuisance.outcome for nuisance in self.nuisances])

    def regress(self, cells: Bools, values: Floats) -> list[Fitted]:
        """For each repeat, the regressions of `f` within these cells."""
        return [
            {cell: regression.predict(values) for cell, regression in nuisance.regressions.items() if cells[cell]}
            for nuisance in self.nuisances
        ]

    def average(
        self, contrast: Contrast, values: Floats, fitted: Sequence[Fitted] | None = None, factor: Floats = ONE
    ) -> Average:
        """Any `f`, averaged over the repeats. Its regressions are fitted now, unless they are given."""
        if fitted is None:
            fitted = [{}] if self.is_absorbed else self.regress(contrast.cells, values)
        return _pool([split.average(contrast, values, m) for split, m in zip(self.splits(factor), fitted, strict=True)])

    def averager(self, contrast: Contrast) -> Averager:
        """`average` for many `f`. What does not depend on `f` is worked out once."""
        if self.is_absorbed or _METHODS[self.method] is not DoublyRobust:
            return partial(self.average, contrast)
        averagers = [split.averager(contrast) for split in self.splits()]
        return lambda values: _pool([average(values) for average in averagers])

    def signed_weights(self, contrast: Contrast, factor: Floats = ONE) -> Floats:
        """The weights `ω` with `ω @ f` the estimate of `E ψ[f]`.

        With a machine learner, cell means stand in for the regressions, and `average` gives the exact value.
        """
        first, *others = (split.signed_weights(contrast) for split in self.splits(factor))
        return sum(others, first) / (len(self.nuisances) * self.sample.size)

    def outcomes(self, contrast: Contrast) -> Outcomes:
        return RowOutcomes.of(self.sample, contrast, self.signed_weights(contrast), self.averager(contrast))

    def for_distributions(self) -> "Scores":
        """Scores that have `outcomes`."""
        return self

    def with_design(self, design: Design) -> "Scores":
        """For other types over the same levels. The predictions carry over."""
        sample = replace(self.sample, design=design)
        return type(self)(sample, tuple(nuisance.of(sample) for nuisance in self.nuisances), self.method)

    def for_many_functions(self) -> "Scores":
        """Doubly robust scores whose regressions are cheap to repeat."""
        return Scores(self.sample, tuple(map(with_linear_regressions, self.nuisances)), "aipw")

    def splits(self, factor: Floats = ONE) -> list["DoublyRobust"]:
        kind = WithinBlocks if self.is_absorbed else _METHODS[self.method]
        return [kind(self.sample, nuisance, factor) for nuisance in self.nuisances]


def _pool(repeats: Sequence[Average]) -> Average:
    if len(repeats) == 1:
        return repeats[0]
    return Average(float(np.mean([a.value for a in repeats])), np.mean([a.rows for a in repeats], axis=0))


_METHODS = {"cep": Projection, "ipw": Weighting, "aipw": DoublyRobust, "dml": DoublyRobust}
