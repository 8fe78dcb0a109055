"""An instrument that switches on and stays on: the unexposed rows predict what the exposed ones would have shown.

This is the imputation estimator of Borusyak, Jaravel and Spiess (2024), for the outcome and for each take-up.
"""

from typing import NoReturn

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.design import Contrast
from glate_nb.errors import NotIdentifiedError
from glate_nb.estimators.additive.fitting import check_slopes
from glate_nb.estimators.additive.scores import AdditiveScores
from glate_nb.estimators.nuisance import Nuisance
from glate_nb.estimators.scores import ONE, Scores
from glate_nb.inference import Average
from glate_nb.learners.additive import AdditiveFit
from glate_nb.learners.within import Within
from glate_nb.notes import Notes
from glate_nb.sample import Sample
from glate_nb.spec import Spec

_INSTEAD = "Use `fit.effect`, `fit.share`, `fit.itt` or `fit.pre_trends`, and `fit.by` for subgroups."


class PanelScores(AdditiveScores):
    """Parallel trends are assumed of `Y` and of each `1{T=t}`. They say nothing of any other variable."""

    def share(self, contrast: Contrast) -> Average:
        _check_population(contrast)
        return super().average(contrast, ONE)

    def outcome(self, contrast: Contrast) -> Average:
        _check_population(contrast)
        if any(np.ptp(loadings) > 1e-9 for *_, loadings in self._arms(contrast)):
            _refuse()
        return super().average(contrast, self.sample.centred_outcome)

    def average(self, contrast: Contrast, values: Floats) -> Average:
        _refuse()

    def signed_weights(self, contrast: Contrast) -> Floats:
        _refuse()

    def for_many_functions(self) -> Scores:
        _refuse()

    @property
    def nuisances(self) -> tuple[Nuisance, ...]:
        raise NotIdentifiedError(
            "With `panel` the instrument is not taken to be random, so it has no propensity to weight by. Overlap, "
            "balance and the weights of 2SLS on types need one. Test parallel trends with `fit.pre_trends`."
        )


def fit_panel(sample: Sample, spec: Spec, notes: Notes) -> Scores:
    factors, weights = [factor.codes for factor in spec.effects], sample.sampling.row_weights
    columns, exposed = spec.columns(sample), (sample.instrument == spec.exposed) * 1.0
    linear = Within(factors[0], weights).standardised(list(columns.values()))
    before, after = (
        AdditiveFit(factors, weights * (1 - exposed), linear),
        AdditiveFit([], weights * exposed, linear[:0]),
    )
    fits = [before, after] if spec.exposed else [after, before]
    scores = PanelScores(sample, spec, (), fits, AdditiveFit(factors, weights, linear), exposed)
    check_slopes(scores, linear, list(columns))
    return scores


def _check_population(contrast: Contrast) -> None:
    if not all(within.all() for within, _ in contrast.parts):
        raise NotIdentifiedError(
            "With `panel` every estimate is already about the exposed rows, in which each type takes one treatment. "
            "Leave `given` out."
        )


def _refuse() -> NoReturn:
    raise NotIdentifiedError(
        "With `panel` only shares, and the effect on all who switch, are identified. Means, distributions, profiles, "
        "regressions, bounds and the validity test would need parallel trends in other variables, such as the outcome "
        f"of those who take one treatment, and those do not follow. {_INSTEAD}"
    )
