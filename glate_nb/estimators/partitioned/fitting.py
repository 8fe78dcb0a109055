"""Chooses how to fit a partitioned table, and fits it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.design import Contrast, Design
from glate_nb.errors import GlateError, InferenceWarning, listing
from glate_nb.estimators import Scores
from glate_nb.estimators.imbalance import warn_of_imbalance
from glate_nb.estimators.outcomes import Outcomes
from glate_nb.estimators.partitioned import scope
from glate_nb.estimators.partitioned.condensed import Condensed
from glate_nb.estimators.partitioned.condensing import Condenser, Surveyed, condense, frame_of
from glate_nb.estimators.partitioned.linear import LinearModel
from glate_nb.estimators.partitioned.model import RowModel, Smoother
from glate_nb.estimators.partitioned.scores import PartitionedScores
from glate_nb.estimators.partitioned.strata import most_strata
from glate_nb.estimators.partitioned.table import PartitionedTable
from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Absorbed, Linear
from glate_nb.sample import Notes, Roles, Sample, build_sample
from glate_nb.sample.combinations import names_in
from glate_nb.sample.covariates import MAX_DISCRETE_VALUES
from glate_nb.sample.sample import checked_covariates
from glate_nb.sample.table import Table
from glate_nb.spec import cells, comparable, overlap
from glate_nb.spec.ids import numbered_ids
from glate_nb.spec.learners import Learners, read_learners
from glate_nb.spec.plan import Plan

# A table of no more rows takes less room than the sums would, so it is simply read.
SMALL = 250_000
_MOST_COLUMNS = 300
_CURVES = "add the covariates' squares or products as columns"


def fit_partitioned(
    data: Any,
    roles: Roles,
    design: Design | None,
    plan: Plan,
    missing: str,
    read: Mapping[str, Any] | None,
    notes: Notes,
) -> tuple[Plan, Scores]:
    scope.check_arguments(roles, plan, missing, read)
    table = PartitionedTable(data, plan.progress, plan.n_jobs)
    names, formula = checked_covariates(roles, table.names, design, missing)
    table.note_files(names, notes)
    head = table.first_rows(list(dict.fromkeys([*roles.columns(), *names])), SMALL + 1)
    condenser = Condenser(table, roles, names, formula, design, missing, plan.variance)
    numbers = scope.quantities(names, formula, head)
    is_discrete = all(head[name].nunique() <= MAX_DISCRETE_VALUES for name in numbers if not roles.is_randomised)
    if len(head) <= SMALL:
        return _gathered(condenser, head, plan, is_discrete, notes)
    scope.check_powers(head[numbers])
    del head
    learner = read_learners(plan.learner)[0]
    if roles.is_randomised or not names:
        return _smoothed(_required(condenser, numbers, names_in(roles.blocks), notes), plan, notes)
    if isinstance(learner, Cells):
        return _smoothed(_required(condenser, [], names, notes), plan, notes)
    if type(learner) is not Linear and is_discrete:
        trial = Notes(silent=True)
        if (
            found := condense(condenser, condenser.stratification([]), names, trial)
        ) and found.sample.covariates.is_discrete:
            notes.repeat(trial.said)
            return _smoothed(found, _foldless(plan, found.sample, notes), notes)
    plan = _linear(plan, notes)
    return _with_logits(_required(condenser, numbers, [], notes), plan, learner is None, notes)


def _required(condenser: Condenser, numbers: list[Hashable], compared: list[Hashable], notes: Notes) -> Surveyed:
    stratification = condenser.stratification(numbers)
    if (found := condense(condenser, stratification, compared, notes)) is None:
        raise scope.too_many_strata(stratification.keys, most_strata(stratification))
    return found


def _foldless(plan: Plan, sample: Sample, notes: Notes) -> Plan:
    """For discrete covariates. In memory, thin cells might lead `auto` to a cross-fitted series."""
    if read_learners(plan.learner)[0] is not None:
        return plan
    ids = [] if cells.are_well_filled(sample, "raise") else numbered_ids(sample)
    kept = comparable.within_levels(sample, [None], ids, plan.overlap, Notes(silent=True))[0]
    if cells.are_well_filled(kept, plan.overlap):
        return plan
    notes.note(
        "Some covariate cells are thin or lack an instrument value, so `auto` chose `absorbed`. With several "
        "covariates, it adjusts for each, and at most for their curves and pairwise products."
    )
    return replace(plan, learner="absorbed")


def _linear(plan: Plan, notes: Notes) -> Plan:
    learner = read_learners(plan.learner)[0]
    if isinstance(learner, Absorbed):
        raise scope.refusal(
            "The learner `absorbed` with continuous covariates",
            "Pass the category as `blocks`, if the instrument was randomised within it, or use `linear`.",
        )
    scope.check_linear_method(plan)
    if learner is None:
        notes.note(
            "The table is partitioned, so `auto` chose the learner `linear` and the method `aipw`. They assume that "
            f"the instrument's log odds, or else the responses, are linear in the covariates: if not, {_CURVES}."
        )
    elif plan.method == "auto":
        notes.note("The table is partitioned, so `auto` chose the method `aipw`, which needs no folds.")
    return replace(plan, method="aipw", learner="linear")


def _smoothed(found: Surveyed, plan: Plan, notes: Notes) -> tuple[Plan, Scores]:
    plan, sample = plan.settle(found.sample, notes)
    data = found.keeping(sample)
    if (
        data.stratification.has_many_clusters
        and not sample.roles.is_randomised
        and plan.absorption
        and plan.absorption.columns(sample)
    ):
        raise scope.refusal("The learner `absorbed` with this many clusters", "Use `linear`, or coarser covariates.")
    plan, said = _for_clusters(plan, data), Notes(silent=True)
    nuisances = plan.run(data.sample, said)
    return _finished(plan, Smoother(data, Scores(nuisances[0].sample, nuisances, plan.method)), said, notes)


def _with_logits(found: Surveyed, plan: Plan, is_automatic: bool, notes: Notes) -> tuple[Plan, Scores]:
    plan = replace(plan, learner=Learners(*[Linear()] * 3))
    plan.check_clip(found.sample)
    factors = [f for f in found.sample.covariates.factors() if not set(f.terms) & set(found.stratification.numbers)]
    data = found.keeping(overlap.with_every_arm(found.sample, factors, plan.overlap, notes))
    if (width := data.sample.covariates.width) > _MOST_COLUMNS:
        raise scope.refusal(
            f"The `linear` learner with {width:,} covariate columns",
            f"Keep to {_MOST_COLUMNS}, or pass a category as `blocks` if the instrument was randomised within it.",
        )
    _check_pilot(found.condenser, data, plan, is_automatic, notes)
    plan, said = _for_clusters(plan, data), Notes(silent=True)
    return _finished(plan, LinearModel(data, plan, said), said, notes)


def _check_pilot(condenser: Condenser, data: Condensed, plan: Plan, is_automatic: bool, notes: Notes) -> None:
    """The checks of a linear model that need rows, on a sample of them."""
    pilot, reader, quiet = data.pilot, data.reader, Notes(silent=True)
    columns = frame_of(reader.stratification, reader.keys[reader.numbers >= 0], pilot.strata, pilot.values)
    try:
        sample = replace(condenser, design=data.sample.design).sample(columns, pilot.weights, None, None, quiet)
        ids = numbered_ids(sample) if is_automatic else []
        if not ids:
            nuisances = replace(plan, variance="plain").run(sample, quiet)
            warn_of_imbalance(Scores(nuisances[0].sample, nuisances, plan.method), notes, remedy=_REMEDY)
    except GlateError:
        # Whatever is truly wrong, the fit to all the rows will meet too.
        return
    if ids:
        raise scope.refusal(
            f"Absorbing {listing(ids)}, whose numbers behave like ids,",
            "Pass it as `blocks` if the instrument was randomised within it, make it a category, or name a `learner`.",
        )


_REMEDY = f"Pass `blocks` if the instrument was randomised within blocks, or {_CURVES}."


def _for_clusters(plan: Plan, data: Condensed) -> Plan:
    return replace(plan, variance="plain") if data.stratification.has_many_clusters else plan


def _finished(plan: Plan, model: RowModel, said: Notes, notes: Notes) -> tuple[Plan, Scores]:
    # The pseudo-observations hold only two of many clusters, so what the variance says of their number is not true of
    # the rows.
    notes.repeat(
        one for one in said.said if not (model.data.stratification.has_many_clusters and one[1] is InferenceWarning)
    )
    return plan, PartitionedScores.of(model)


def _gathered(
    condenser: Condenser, rows: pd.DataFrame, plan: Plan, is_discrete: bool, notes: Notes
) -> tuple[Plan, Scores]:
    """A small table gets the choices that a large one would."""
    roles, learner = condenser.roles, read_learners(plan.learner)[0]
    sample = build_sample(Table(rows), roles, condenser.design, condenser.missing, notes)
    if condenser.covariates and not roles.is_randomised and not isinstance(learner, Cells):
        plan = _foldless(plan, sample, notes) if is_discrete and type(learner) is not Linear else _linear(plan, notes)
    settled, sample = plan.settle(sample, notes)
    nuisances = settled.run(sample, notes)
    scores = _Gathered(nuisances[0].sample, nuisances, settled.method)
    warn_of_imbalance(scores, notes, remedy=_REMEDY)
    return settled, scores


class _Gathered(Scores):
    def outcomes(self, contrast: Contrast) -> Outcomes:
        """Its grid has every outcome."""
        found = super().outcomes(contrast)
        return replace(found, reaches=np.zeros(len(found.support)))
