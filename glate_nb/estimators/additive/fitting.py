"""Fits an instrument that is as good as random given crossed fixed effects and the covariates."""

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Bools, Floats
from glate_nb.errors import InputError, OverlapError, count, listing
from glate_nb.estimators.absorbed.selection import Selection, effective_arm_units, select_terms
from glate_nb.estimators.additive.scores import AdditiveScores
from glate_nb.estimators.nuisance import Nuisance, training_for
from glate_nb.estimators.scores import Scores
from glate_nb.learners.additive import AdditiveFit
from glate_nb.learners.within import Within
from glate_nb.notes import Notes, note
from glate_nb.sample import Sample
from glate_nb.spec import Spec
from glate_nb.spec.spec import revised

# In standard deviations: a gap that is more than the solver's error.
_UNBALANCED = 1e-6


def fit_additive(sample: Sample, spec: Spec, notes: Notes) -> Scores:
    columns = spec.columns(sample)
    within = Within(spec.effects[0].codes, sample.sampling.row_weights)
    linear = within.standardised(list(columns.values()))
    if columns:
        terms, selection = select_terms(linear, list(columns.values()), within, sample)
        scores = _fit(sample, spec, terms, notes)
        if not unbalanced(scores, terms).any() and has_rows_enough(scores):
            scores.selection = selection
            return scores
    scores = _fit(sample, spec, linear, notes)
    check_slopes(scores, linear, list(columns))
    scores.selection = Selection()
    return scores


def _fit(sample: Sample, spec: Spec, terms: Floats, notes: Notes) -> AdditiveScores:
    factors, weights = [factor.codes for factor in spec.effects], sample.sampling.row_weights
    how = note("additive_slopes", terms=len(terms)) if len(terms) else ""
    inside = (sample.instrument == np.arange(len(sample.design.instrument))[:, None]) * 1.0
    if (propensity := sample.propensity) is not None:
        # Those who have one of several instrument values are a population that the probabilities describe.
        terms = np.vstack([terms, propensity[1:]])
    pooled, clipped = AdditiveFit(factors, weights, terms), np.zeros(1, dtype=bool)
    size, units = sum(factor.size for factor in spec.effects) + len(terms), effective_arm_units(sample)
    is_precise = propensity is not None or units >= thresholds.INVERSE_WEIGHTS_UNITS * size
    weighting = note("additive_known")
    if propensity is None:
        weighting = note("additive_inverse" if is_precise else "additive_overlap", each=units / size)
        propensity, clipped = _propensity(pooled, inside, spec.request.clip)
    # Either weighting makes the arms alike. Overlap weights are bounded: with two arms, the other arm's propensity.
    scale = 1 if is_precise else 1 / (1 / propensity).sum(axis=0)
    fits = [AdditiveFit(factors, weights * scale * own, terms) for own in inside / propensity]
    reason = note("adjusted", reason=spec.reasons["estimator"], how=weighting, logit=how)
    nuisance = Nuisance(sample, training_for(sample, spec, notes), propensity, clipped)
    spec = revised(spec, {"estimator": reason})
    scores = AdditiveScores(sample, spec, (nuisance,), fits, pooled, np.ones(sample.size))
    scores.has_overlap_weights = not is_precise
    return scores


def _propensity(pooled: AdditiveFit, inside: Floats, clip: float) -> tuple[Floats, Bools]:
    """The additive fit of each arm's indicator, as in 2SLS. It can pass zero, so it has a floor whatever `clip` is."""
    later = pooled.fitted(inside[1:])
    fitted = np.vstack([1 - later.sum(axis=0), later])
    floor = np.maximum(clip, thresholds.PROPENSITY_FLOOR * np.average(inside, 1, pooled.weights))[:, None]
    raised = np.maximum(fitted, floor)
    return raised / raised.sum(axis=0), (fitted < floor).any(axis=0)


def unbalanced(scores: AdditiveScores, terms: Floats) -> Bools:
    """The terms on which some arm differs from the population in a way that its own rows cannot adjust for."""
    gaps = np.array([scores.arm_weights(z) - scores.population for z in range(len(scores.fits))])
    return np.asarray((np.abs(terms @ scores.sample.sampling.weigh(gaps.T)) > _UNBALANCED * len(gaps.T)).any(axis=1))


def has_rows_enough(scores: AdditiveScores) -> bool:
    """Whether each fit leaves half as many degrees of freedom as it has slopes."""
    return all(
        scores.sample.sampling.tally(fit.weights > 0) - fit.effects.rank >= 1.5 * len(fit.regressors)
        for fit in scores.fits
        if len(fit.regressors)
    )


def check_slopes(scores: AdditiveScores, linear: Floats, names: list[str]) -> None:
    sample = scores.sample
    if not has_rows_enough(scores):
        raise InputError(
            f"Beside the fixed effects there are {count(len(names), 'covariate column')}, and some value of "
            f"`{sample.roles.arms}` has too few rows left to fit their slopes. Use fewer covariates, or coarser fixed "
            "effects, if the assumptions hold given what is left."
        )
    if (stuck := unbalanced(scores, linear)).any():
        raise OverlapError(
            f"Given the fixed effects, {listing(np.array(names)[stuck].tolist())} cannot be adjusted for, since at "
            f"some value of `{sample.roles.arms}` it does not vary as it does at the others. If it marks a few rows, "
            "name it in `absorb`, which leaves out those that have no comparison. If it follows from the instrument, "
            "remove it from `covariates`."
        )
