"""Chooses the terms to adjust for within blocks, and fits their slopes."""

from dataclasses import replace

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Bools, Floats
from glate_nb.errors import InputError, LimitError, count, listing
from glate_nb.estimators.absorbed.adjustment import Adjustment
from glate_nb.estimators.absorbed.scores import AbsorbedScores, Predictors
from glate_nb.estimators.absorbed.selection import Selection, effective_arm_units, select_terms
from glate_nb.estimators.clipping import check_not_predicted, clip_propensity
from glate_nb.estimators.nuisance import Nuisance, arm_pairs, has_rows, splits, training_for
from glate_nb.estimators.scores import Scores
from glate_nb.inference.units import Units
from glate_nb.learners.basis import MAX_REGRESSORS, Basis
from glate_nb.learners.logit import MAX_COEFFICIENTS, fit_logit
from glate_nb.learners.training import Training
from glate_nb.learners.within import Within
from glate_nb.notes import Notes, note
from glate_nb.sample import Sample
from glate_nb.sample.covariates import expand_categories
from glate_nb.spec import Spec
from glate_nb.spec.dependence import prediction_pvalue
from glate_nb.spec.determined import no_overlap
from glate_nb.spec.small_blocks import with_small_blocks_whole
from glate_nb.spec.spec import revised

_RIDGE = 0.4
_MOST_ENTRIES = 5e7


def fit_absorbed(sample: Sample, spec: Spec, notes: Notes) -> Scores:
    blocks = np.zeros(sample.size, dtype=np.intp) if spec.absorbed is None else spec.absorbed.codes
    within, training = Within(blocks, sample.sampling.row_weights), training_for(sample, spec, notes)
    predictors = _fit_predictors(sample, spec, within, notes) if spec.folds else []
    columns = _predicted_columns(sample, predictors) if predictors else spec.columns(sample)
    if len(columns) > MAX_REGRESSORS:
        raise LimitError(
            f"Besides the absorbed levels there are {len(columns):,} covariate columns, and the limit is "
            f"{MAX_REGRESSORS:,}. {_fewer_columns(sample, spec, len(columns))}"
        )
    linear = within.standardised(list(columns.values()))
    sampling, small = with_small_blocks_whole(sample.sampling, blocks, sample.instrument)
    adjustment, clipped, whole = None, np.zeros(1, dtype=bool), sample.with_sampling(sampling)
    if columns and not sample.roles.is_randomised:
        terms, selection = select_terms(linear, quantities(sample, spec), within, sample)
        adjustment, clipped = _for_confounders(whole, terms, within, small, training, spec.request.clip)
    if adjustment is None:
        adjustment, selection = Adjustment(whole, blocks, small, linear, sample.propensity, by_arm=False), Selection()
        _check_slopes(adjustment, sample, spec, list(columns))
    if columns:
        how = note("slopes_by_arm" if adjustment.by_arm else "common_slopes", terms=adjustment.terms)
        logit = note("weighted_by_logit") if adjustment.is_weighted and sample.propensity is None else ""
        spec = revised(spec, {"estimator": note("adjusted", reason=spec.reasons["estimator"], how=how, logit=logit)})
    scores = AbsorbedScores(whole, spec, Nuisance(sample, training, adjustment.propensity, clipped), adjustment)
    scores.selection, scores.predictors = selection, predictors
    return scores


def quantities(sample: Sample, spec: Spec) -> list[Floats]:
    """The columns that may enter through curves and products."""
    categories = {term for factor in spec.factors if factor.size > 2 for term in factor.terms}
    terms = sample.covariates.regressors
    return list(expand_categories(terms[[name for name in terms if name not in categories]], True).values())


def _for_confounders(
    sample: Sample, terms: Floats, within: Within, small: Bools, training: Training, clip: float
) -> tuple[Adjustment | None, Bools]:
    """Where the instrument may depend on the covariates: slopes by arm, and weights from a logit, as rows allow."""
    arms, units = len(sample.design.instrument), effective_arm_units(sample)
    propensity, clipped = None, np.zeros(1, dtype=bool)
    has_units = units >= thresholds.CONFOUNDED_UNITS * len(terms)
    depends = has_units and prediction_pvalue(terms, within, sample) < thresholds.CONFOUNDED_P_VALUE
    if depends and (len(terms) + arms + 1) * arms <= MAX_COEFFICIENTS:
        # The logit only tilts weights within blocks, so each block's own odds can stand in for its fixed effect.
        odds = [np.log(within.means((sample.instrument == z) * 1.0))[within.groups] for z in range(arms)]
        propensity = fit_logit(Basis(training, [*terms, *odds]), arm_pairs(sample), _RIDGE).probabilities
        training.release()
        check_not_predicted(propensity, sample, is_cross_fitted=False)
        propensity, clipped = clip_propensity(propensity, clip, False, sample, training.notes)
    free = units * (1 - np.count_nonzero(~small) / sample.arm_units.min())
    needed = (thresholds.CONFOUNDED_UNITS if depends else thresholds.SEPARATE_SLOPES_UNITS) * len(terms)
    for by_arm in (True, False) if free >= needed and terms.size * arms <= _MOST_ENTRIES else (False,):
        adjustment = Adjustment(sample, within.groups, small, terms, propensity, by_arm)
        if not adjustment.unadjustable().any() and adjustment.residual_df > len(terms):
            return adjustment, clipped
    return None, np.zeros(1, dtype=bool)


def _check_slopes(adjustment: Adjustment, sample: Sample, spec: Spec, names: list[str]) -> None:
    if names and adjustment.residual_df < len(names) / 2:
        raise InputError(
            f"There are {count(len(names), 'covariate column')} for {sample.sampling.size:,} rows, too many for an "
            f"unpenalised fit. {_fewer_columns(sample, spec, len(names))}"
        )
    stuck = adjustment.unadjustable()
    if stuck.any():
        raise no_overlap(sample, np.array(names)[stuck].tolist())


def _fewer_columns(sample: Sample, spec: Spec, columns: int) -> str:
    """The remedy for too many columns. A lasso drops most of a category's levels, and leaves their confounding in."""
    if sample.roles.is_randomised:
        return "The instrument was randomised, so you may leave out any covariates, or use `learner='lasso'`."
    absorbed = Units(sample.size, spec.absorbed.codes) if spec.absorbed else None
    large = [
        factor
        for factor in spec.factors
        if factor.size >= thresholds.SEVERAL_LEVELS and not (absorbed and absorbed.share(factor.codes))
    ]
    if 2 * sum(factor.size for factor in large) > columns:
        return (
            f"Each level of {listing(factor.name for factor in large)} takes a column here. Fit only the rows of the "
            "largest levels, which the estimate then describes. Leave a category out only if the instrument is as "
            "good as random without it."
        )
    return (
        "If only a few of them matter, use `learner='lasso'`. Leave covariates out only if the instrument is as good "
        "as random without them."
    )


def _fit_predictors(sample: Sample, spec: Spec, within: Within, notes: Notes) -> list[Predictors]:
    """A named learner's cross-fitted predictions of the outcome and the treatment, to adjust for as covariates.

    The assignment is random, so a poor learner costs precision and nothing else.
    """
    learner, weights = spec.learner, sample.sampling.row_weights
    outcome = Within(sample.instrument, weights).residuals(within.residuals(sample.centred_outcome))
    taken = np.unique(sample.treatment, return_inverse=True)[1]
    classes, found = [[t] for t in range(taken.max() + 1)], []
    for training in splits(sample, spec, notes):
        together, apart = (replace(training, pair=pair, cache={}) for pair in (np.zeros_like(taken), taken))
        regression, choice = learner.outcome.regress(together, 0, outcome), None
        if all(has_rows(learner.treatment, apart, own) for own in classes):
            choice = replace(learner.treatment.classify(apart, classes), estimation_effect=None)
        found.append(Predictors(training, outcome, regression.predict(outcome), regression.chosen, choice))
    return found


def _predicted_columns(sample: Sample, predictors: list[Predictors]) -> dict[str, Floats]:
    found = []
    for split in predictors:
        predictions = [split.outcome, *(split.treatment.probabilities[1:] if split.treatment else ())]
        # A fold's level reflects the other folds' outcomes, and so would predict its own, negatively.
        assert split.training.folds is not None
        folds = Within(split.training.folds, sample.sampling.row_weights)
        found.append([folds.residuals(np.broadcast_to(p, sample.size)) for p in predictions])
    # Rounding error must not be standardised into a covariate.
    means = [np.mean(predictions, axis=0) for predictions in zip(*found, strict=False)]
    scales = [sample.spread, *[1.0] * len(means)]
    return {f"prediction {j + 1}": p for j, p in enumerate(means) if np.ptp(p) > 1e-9 * scales[j]}
