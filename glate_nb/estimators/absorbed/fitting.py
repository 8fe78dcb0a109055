"""The nuisance functions of a fit whose blocks are absorbed: declared ones, or the levels of a covariate."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import InputError, LimitError, count
from glate_nb.estimators.absorbed import selection
from glate_nb.estimators.absorbed.adjustment import Adjustment
from glate_nb.estimators.clipping import check_not_predicted, clip_propensity
from glate_nb.estimators.nuisance import Nuisance, Responses, arm_pairs, fit_responses
from glate_nb.inference.units import Units
from glate_nb.learners.basis import MAX_REGRESSORS, Basis
from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Linear
from glate_nb.learners.logit import MAX_COEFFICIENTS, fit_logit
from glate_nb.learners.training import Classification, Learner, Training
from glate_nb.learners.within import Within
from glate_nb.sample import Memo, Notes, Sample
from glate_nb.sample.covariates import expand_categories
from glate_nb.sample.factors import Factor
from glate_nb.spec.learners import Learners
from glate_nb.spec.overlap import no_overlap
from glate_nb.spec.small_blocks import with_small_blocks_whole

# Assigned units in the smallest arm, for each column, that slopes by arm and a logit for the instrument need.
_AMPLE, _ENOUGH = 15, 5
_RIDGE = 0.4
_MOST_ENTRIES = 5e7


@dataclass(frozen=True, eq=False)
class Absorption:
    """`blocks` is the factor to absorb, if any. `factors` are all the covariates that are categories."""

    blocks: Factor | None
    factors: Sequence[Factor]

    def columns(self, sample: Sample) -> dict[str, Floats]:
        """The covariate columns that get slopes. A category that is constant within blocks needs none."""
        terms = sample.covariates.regressors
        for factor in self.factors:
            if self.blocks is not None and Units(sample.size, self.blocks.codes).share(factor.codes):
                terms = terms.drop(columns=list(factor.terms))
            elif len(factor.terms) == 1 and not factor.is_indicator:
                terms = terms.astype({factor.terms[0]: "category"})
        return expand_categories(terms, skip_first=True)

    def quantities(self, sample: Sample) -> list[Floats]:
        """The columns that may enter through curves and products."""
        categories: set[Hashable] = {term for factor in self.factors if factor.size > 2 for term in factor.terms}
        terms = sample.covariates.regressors
        return list(expand_categories(terms[[name for name in terms if name not in categories]], True).values())


def fit_absorbed(
    sample: Sample, absorption: Absorption, columns: Mapping[str, Floats], training: Training, clip: float, memo: Memo
) -> Nuisance:
    """`columns` get slopes. The nuisance's own `sample` has the sampling that small blocks call for."""
    if len(columns) > MAX_REGRESSORS:
        raise LimitError(
            f"Besides the absorbed levels there are {len(columns):,} covariate columns, and the limit is "
            f"{MAX_REGRESSORS:,}. Use `learner='lasso'`, or fewer covariates."
        )
    blocks = np.zeros(sample.size, dtype=np.intp) if absorption.blocks is None else absorption.blocks.codes
    notes, within = training.notes, Within(blocks, sample.sampling.row_weights)
    find_small = partial(with_small_blocks_whole, sample.sampling, blocks, sample.instrument)
    sampling, small = memo.recall("small blocks", notes, find_small)
    whole = sample.with_sampling(sampling.with_outcome(sample.outcome, sample.sampling.source))
    linear = cache(partial(within.standardised, list(columns.values())))

    def with_common_slopes() -> Adjustment:
        adjustment = Adjustment(whole, blocks, small, linear(), sample.propensity, by_arm=False)
        _check_slopes(adjustment, sample, list(columns))
        return adjustment

    def find_curves() -> selection.Curves:
        return selection.Curves(linear(), absorption.quantities(sample), within, sample)

    adjustment, clipped = None, np.zeros(1, dtype=bool)
    if not sample.roles.is_randomised and len(columns):
        terms, products = memo.if_revisited().recall("curves", notes, find_curves).chosen(sample.outcome)
        adjust = partial(_for_confounders, sample, whole, terms, within, small, training, clip)
        adjustment, clipped = memo.recall(("terms", len(terms), products), notes, adjust)
    adjustment = adjustment or memo.recall("common slopes", notes, with_common_slopes)
    propensity = memo.recall(("propensity", adjustment), notes, lambda: adjustment.propensity)
    responses = _Deferred(partial(_auxiliary_responses, sample, training))
    return Nuisance(
        training,
        propensity,
        clipped,
        Classification(propensity) if sample.propensity is None else None,
        _Field(responses, "choice"),
        _Field(responses, "choice_models"),
        _Field(responses, "regressions"),
        _Field(responses, "outcome"),
        whole,
        is_saturated=False,
        adjustment=adjustment,
    )


def _for_confounders(
    sample: Sample, whole: Sample, terms: Floats, within: Within, small: Bools, training: Training, clip: float
) -> tuple[Adjustment | None, Bools]:
    """Where the instrument may depend on the covariates: slopes by arm, and weights from a logit, as rows allow."""
    arms, units = len(sample.design.instrument), selection.arm_units(sample)
    probabilities, clipped = None, np.zeros(1, dtype=bool)
    depends = units >= _ENOUGH * len(terms) and selection.instrument_depends_on(terms, within, sample, 0.01)
    if depends and (len(terms) + arms + 1) * arms <= MAX_COEFFICIENTS:
        # The logit only tilts weights within blocks, so each block's own odds can stand in for its fixed effect.
        odds = [np.log(within.means((sample.instrument == z) * 1.0))[within.groups] for z in range(arms)]
        probabilities = fit_logit(Basis(training, [*terms, *odds]), arm_pairs(sample), _RIDGE).probabilities
        training.release()
        check_not_predicted(probabilities, sample, is_cross_fitted=False)
        probabilities, clipped = clip_propensity(probabilities, clip, False, sample, training.notes)
    free = units * (1 - np.count_nonzero(~small) / sample.assigned.count_in(sample.instrument).min())
    separate = free >= (_ENOUGH if depends else _AMPLE) * len(terms) and terms.size * arms <= _MOST_ENTRIES
    for by_arm in (True, False)[not separate :]:
        adjustment = Adjustment(whole, within.groups, small, terms, probabilities, by_arm)
        if not adjustment.unadjustable().any() and adjustment.residual_df > len(terms):
            return adjustment, clipped
    return None, np.zeros(1, dtype=bool)


def _check_slopes(adjustment: Adjustment, sample: Sample, names: list[str]) -> None:
    if names and adjustment.residual_df < len(names) / 2:
        raise InputError(
            f"There are {count(len(names), 'covariate column')} for {sample.sampling.size:,} rows, too many for an "
            "unpenalised fit. Use `learner='lasso'`, or fewer covariates."
        )
    stuck = adjustment.unadjustable()
    if stuck.any():
        raise no_overlap(sample, np.array(names)[stuck].tolist())


def predicted_columns(
    sample: Sample, blocks: Ints, learners: Learners, splits: Sequence[Training], memo: Memo
) -> dict[str, Floats]:
    """A named learner's cross-fitted predictions of the outcome and the treatment, to adjust for as covariates.

    The assignment is random, so a poor learner costs precision and nothing else.
    """
    weights = sample.sampling.row_weights
    outcome = Within(sample.instrument, weights).residuals(Within(blocks, weights).residuals(sample.centred_outcome))
    taken = np.unique(sample.treatment, return_inverse=True)[1]
    found = []
    for repeat, training in enumerate(splits):
        together, apart = (
            replace(training, pair=np.zeros_like(taken), cache={}),
            replace(training, pair=taken, cache={}),
        )
        found.append([learners.outcome.regress(together, 0, outcome).predict(outcome)])
        predict = partial(_predicted_treatments, learners.treatment, apart)
        found[-1] += memo.recall(("treatments", repeat), training.notes, predict)
        # A fold's level reflects the other folds' outcomes, and so would predict its own, negatively.
        assert training.folds is not None
        found[-1] = [Within(training.folds, weights).residuals(np.broadcast_to(p, sample.size)) for p in found[-1]]
    # Rounding error must not be standardised into a covariate.
    means = [np.mean(predictions, axis=0) for predictions in zip(*found, strict=False)]
    scales = [sample.spread, *[1.0] * len(means)]
    return {f"prediction {j + 1}": p for j, p in enumerate(means) if np.ptp(p) > 1e-9 * scales[j]}


def _predicted_treatments(learner: Learner, training: Training) -> list[Floats]:
    classes = [[t] for t in range(training.pair.max() + 1)]
    if min(map(training.fewest_rows, classes)) < learner.least_rows(training):
        return []
    return list(learner.classify(training, classes).probabilities[1:])


def _auxiliary_responses(sample: Sample, training: Training) -> Responses:
    """Models without the blocks. They only guide a regression's instruments and the bounds' strata."""
    columns = training.columns if 0 < len(training.columns) <= min(100, sample.sampling.size / 10) else []
    quiet = replace(training, load_columns=columns.copy, load_cells=_no_cells, notes=Notes(silent=True), cache={})
    return fit_responses(sample, Learners(*[Linear() if columns else Cells()] * 3), quiet)


def _no_cells() -> None:
    return None


@dataclass(eq=False)
class _Deferred:
    fit: Callable[[], Responses]

    @cached_property
    def responses(self) -> Responses:
        return self.fit()


@dataclass(frozen=True, eq=False)
class _Field(Mapping[Any, Any]):
    """One of the responses' mappings, fitted when it is first read."""

    source: _Deferred
    name: str

    def __getitem__(self, key: Any) -> Any:
        return getattr(self.source.responses, self.name)[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(getattr(self.source.responses, self.name))

    def __len__(self) -> int:
        return len(getattr(self.source.responses, self.name))
