"""Runs the estimator that a `Spec` names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from glate_nb.estimators.absorbed.fitting import fit_absorbed
from glate_nb.estimators.additive.fitting import fit_additive
from glate_nb.estimators.additive.panel import fit_panel
from glate_nb.estimators.modelled.fitting import fit_modelled
from glate_nb.estimators.scores import Scores
from glate_nb.learners import Cells
from glate_nb.notes import Notes
from glate_nb.sample import Sample
from glate_nb.spec import Spec, Structure, decide
from glate_nb.spec.learners import Learners
from glate_nb.spec.variance import choose_variance

#: `spec.rules.choose_estimator` picks one. For a table beyond memory, `partitioned` runs them on its sums.
ESTIMATORS: dict[str, Callable[[Sample, Spec, Notes], Scores]] = {
    "modelled": fit_modelled,
    "absorbed": fit_absorbed,
    "additive": fit_additive,
    "panel": fit_panel,
}


def estimate(sample: Sample, spec: Spec, notes: Notes) -> Scores:
    return with_variance(ESTIMATORS[spec.estimator](sample, spec, notes), notes)


def with_variance(scores: Scores, notes: Notes) -> Scores:
    sampling, spec = choose_variance(scores.sample, scores.spec, scores.hat, notes)
    return scores.replacing(scores.sample.with_sampling(sampling), spec)


def refit(sample: Sample, like: Spec, **changes: Any) -> Scores:
    """Fit another sample, in silence, as the user asked for the one behind `like`, with any arguments changed."""
    notes = Notes(silent=True)
    facts, spec = decide(replace(like.request, **changes), Structure(sample), notes)
    return estimate(facts.sample, spec, notes)


def refit_alike(sample: Sample, like: Spec) -> Scores:
    """`refit` to the same rows with other covariates, keeping the learner, method and folds that `auto` had chosen."""
    if like.estimator != "modelled":
        return refit(sample, like, learner="absorbed" if like.request.may_absorb else like.request.learner)
    learner = like.learner if sample.covariates.width else Learners.of(Cells())
    return estimate(sample, replace(like, learner=learner), Notes(silent=True))
