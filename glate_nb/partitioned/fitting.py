"""Chooses how to fit a partitioned table, and fits it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.design import Contrast, Design
from glate_nb.errors import GlateError, InferenceWarning, listing
from glate_nb.estimands.imbalance import warn_of_imbalance
from glate_nb.nuisance import comparable
from glate_nb.nuisance.cells import Cells
from glate_nb.nuisance.choice import Learners, read_learners
from glate_nb.nuisance.linear import Absorbed, Linear
from glate_nb.nuisance.plan import Plan
from glate_nb.partitioned import scope
from glate_nb.partitioned.condensed import Condensed
from glate_nb.partitioned.condensing import Question, Surveyed, condense, frame_of
from glate_nb.partitioned.kinds import most_kinds
from glate_nb.partitioned.linear import LinearModel
from glate_nb.partitioned.model import Model, Smoother
from glate_nb.partitioned.scores import PartitionedScores
from glate_nb.partitioned.table import PartitionedTable
from glate_nb.sample import Remarks, Roles, Sample, build_sample, cells, overlap
from glate_nb.sample.combinations import names_in
from glate_nb.sample.covariates import MAX_DISCRETE_VALUES
from glate_nb.sample.ids import numbered_ids
from glate_nb.sample.sample import checked_covariates
from glate_nb.sample.table import Table
from glate_nb.scores import Scores
from glate_nb.scores.outcomes import Outcomes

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
    remarks: Remarks,
) -> tuple[Plan, Scores]:
    scope.check_arguments(roles, plan, missing, read)
    table = PartitionedTable(data, plan.progress, plan.n_jobs)
    names, formula = checked_covariates(roles, table.names, design, missing)
    table.remark_on_files(names, remarks)
    head = table.first_rows(list(dict.fromkeys([*roles.columns(), *names])), SMALL + 1)
    question = Question(table, roles, names, formula, design, missing, plan.variance)
    numbers = scope.quantities(names, formula, head)
    is_discrete = all(head[name].nunique() <= MAX_DISCRETE_VALUES for name in numbers if not roles.is_randomised)
    if len(head) <= SMALL:
        return _gathered(question, head, plan, is_discrete, remarks)
    scope.check_powers(head[numbers])
    del head
    learner = read_learners(plan.learner)[0]
    if roles.is_randomised or not names:
        return _smoothed(_required(question, numbers, names_in(roles.blocks), remarks), plan, remarks)
    if isinstance(learner, Cells):
        return _smoothed(_required(question, [], names, remarks), plan, remarks)
    if type(learner) is not Linear and is_discrete:
        trial = Remarks(silent=True)
        if (found := condense(question, question.layout([]), names, trial)) and found.sample.covariates.is_discrete:
            remarks.repeat(trial.said)
            return _smoothed(found, _foldless(plan, found.sample, remarks), remarks)
    plan = _linear(plan, remarks)
    return _with_logits(_required(question, numbers, [], remarks), plan, learner is None, remarks)


def _required(question: Question, numbers: list[Hashable], compared: list[Hashable], remarks: Remarks) -> Surveyed:
    layout = question.layout(numbers)
    if (found := condense(question, layout, compared, remarks)) is None:
        raise scope.too_many_kinds(layout.keys, most_kinds(layout))
    return found


def _foldless(plan: Plan, sample: Sample, remarks: Remarks) -> Plan:
    """For discrete covariates. In memory, thin cells might lead `auto` to a cross-fitted series."""
    if read_learners(plan.learner)[0] is not None:
        return plan
    ids = [] if cells.are_well_filled(sample, "raise") else numbered_ids(sample)
    kept = comparable.within_levels(sample, [None], ids, plan.overlap, Remarks(silent=True))[0]
    if cells.are_well_filled(kept, plan.overlap):
        return plan
    remarks.note(
        "Some covariate cells are thin or lack an instrument value, so `auto` chose `absorbed`. With several "
        "covariates, it adjusts for each, and at most for their curves and pairwise products."
    )
    return replace(plan, learner="absorbed")


def _linear(plan: Plan, remarks: Remarks) -> Plan:
    learner = read_learners(plan.learner)[0]
    if isinstance(learner, Absorbed):
        raise scope.refusal(
            "The learner `absorbed` with continuous covariates",
            "Pass the category as `blocks`, if the instrument was randomised within it, or use `linear`.",
        )
    scope.check_linear_method(plan)
    if learner is None:
        remarks.note(
            "The table is partitioned, so `auto` chose the learner `linear` and the method `aipw`. They assume that "
            f"the instrument's log odds, or else the responses, are linear in the covariates: if not, {_CURVES}."
        )
    elif plan.method == "auto":
        remarks.note("The table is partitioned, so `auto` chose the method `aipw`, which needs no folds.")
    return replace(plan, method="aipw", learner="linear")


def _smoothed(found: Surveyed, plan: Plan, remarks: Remarks) -> tuple[Plan, Scores]:
    plan, sample = plan.settle(found.sample, remarks)
    data = found.keeping(sample)
    if (
        data.layout.has_many_clusters
        and not sample.roles.is_randomised
        and plan.absorption
        and plan.absorption.columns(sample)
    ):
        raise scope.refusal("The learner `absorbed` with this many clusters", "Use `linear`, or coarser covariates.")
    plan, said = _for_clusters(plan, data), Remarks(silent=True)
    nuisances = plan.run(data.sample, said)
    return _finished(plan, Smoother(data, Scores(nuisances[0].sample, nuisances, plan.method)), said, remarks)


def _with_logits(found: Surveyed, plan: Plan, is_automatic: bool, remarks: Remarks) -> tuple[Plan, Scores]:
    plan = replace(plan, learner=Learners(*[Linear()] * 3))
    plan.check_clip(found.sample)
    factors = [f for f in found.sample.covariates.factors() if not set(f.terms) & set(found.layout.numbers)]
    data = found.keeping(overlap.with_every_arm(found.sample, factors, plan.overlap, remarks))
    if (width := data.sample.covariates.width) > _MOST_COLUMNS:
        raise scope.refusal(
            f"The `linear` learner with {width:,} covariate columns",
            f"Keep to {_MOST_COLUMNS}, or pass a category as `blocks` if the instrument was randomised within it.",
        )
    _check_pilot(found.question, data, plan, is_automatic, remarks)
    plan, said = _for_clusters(plan, data), Remarks(silent=True)
    return _finished(plan, LinearModel(data, plan, said), said, remarks)


def _check_pilot(question: Question, data: Condensed, plan: Plan, is_automatic: bool, remarks: Remarks) -> None:
    """The checks of a linear model that need rows, on a sample of them."""
    pilot, reader, quiet = data.pilot, data.reader, Remarks(silent=True)
    columns = frame_of(reader.layout, reader.keys[reader.numbers >= 0], pilot.kinds, pilot.values)
    try:
        sample = replace(question, design=data.sample.design).sample(columns, pilot.weights, None, None, quiet)
        ids = numbered_ids(sample) if is_automatic else []
        if not ids:
            nuisances = replace(plan, variance="plain").run(sample, quiet)
            warn_of_imbalance(Scores(nuisances[0].sample, nuisances, plan.method), remarks, remedy=_REMEDY)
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
    return replace(plan, variance="plain") if data.layout.has_many_clusters else plan


def _finished(plan: Plan, model: Model, said: Remarks, remarks: Remarks) -> tuple[Plan, Scores]:
    # The points hold only two of many clusters, so what the variance says of their number is not true of the rows.
    remarks.repeat(one for one in said.said if not (model.data.layout.has_many_clusters and one[1] is InferenceWarning))
    return plan, PartitionedScores.of(model)


def _gathered(
    question: Question, rows: pd.DataFrame, plan: Plan, is_discrete: bool, remarks: Remarks
) -> tuple[Plan, Scores]:
    """A small table gets the choices that a large one would."""
    roles, learner = question.roles, read_learners(plan.learner)[0]
    sample = build_sample(Table(rows), roles, question.design, question.missing, remarks)
    if question.covariates and not roles.is_randomised and not isinstance(learner, Cells):
        plan = (
            _foldless(plan, sample, remarks) if is_discrete and type(learner) is not Linear else _linear(plan, remarks)
        )
    settled, sample = plan.settle(sample, remarks)
    nuisances = settled.run(sample, remarks)
    scores = _Gathered(nuisances[0].sample, nuisances, settled.method)
    warn_of_imbalance(scores, remarks, remedy=_REMEDY)
    return settled, scores


class _Gathered(Scores):
    def outcomes(self, contrast: Contrast) -> Outcomes:
        """Its grid has every outcome."""
        found = super().outcomes(contrast)
        return replace(found, reaches=np.zeros(len(found.support)))
