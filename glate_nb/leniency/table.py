"""A judge design in words, and its table for a paper: OLS, 2SLS and UJIVE for each outcome."""

from collections.abc import Sequence
from typing import Any

from glate_nb.errors import in_words
from glate_nb.leniency.cases import Cases
from glate_nb.leniency.estimator import LeaveOut
from glate_nb.leniency.questions import effects
from glate_nb.notes import Note, note
from glate_nb.paper.table import PaperTable, _OutcomeRow
from glate_nb.sample.combinations import names_in

_HEADINGS = {"ols": "OLS", "two_stage": "2SLS", "ujive": "UJIVE"}


def describe(fit: LeaveOut) -> Note:
    cases = fit.cases
    return note(
        "judges_description",
        treatment=cases.roles.treatment,
        outcome=cases.roles.outcome,
        cases=cases.sampling.rows,
        judges=cases.judge.size,
        methods=" ".join(_methods([fit])),
    )


def judge_table(fits: Sequence[LeaveOut], warnings: Sequence[Note]) -> PaperTable:
    rows, sets, warnings = [], [], list(warnings)
    meanings: list[Any] = []
    for fit in fits:
        cases, labels = fit.cases, fit.cases.labels
        outcome = labels.column(cases.roles.outcome)
        base, *others = (labels.condition(cases.roles.treatment, level) for level in cases.treatment.labels)
        found = {heading: effects(fit, None, None, method) for method, heading in _HEADINGS.items()}
        meanings += [note("judges_table_effects", treatments=others, base=base), *found["UJIVE"].notes]
        for place, (level, effect) in enumerate(zip(others, found["UJIVE"], strict=True)):
            stub = f"{outcome}: {level}" if len(others) > 1 else outcome
            rows.append(_OutcomeRow(stub, "", cases.sampling.rows, {name: one[place] for name, one in found.items()}))
            term = effect.terms[0]
            sets += [f"{effect.robust_set() if term.ratio else 'not available'} for {stub}"] if term.is_weak else []
            warnings += [one for one in term.warnings if "fact" not in one.figures]
    notes = [*meanings, note("judges_table_columns"), *_methods(fits), note("table_size", units="cases")]
    notes += [note("table_weak", sets="; ".join(sets))] if sets else []
    return PaperTable(tuple(rows), ("UJIVE",), tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(warnings)))


def _methods(fits: Sequence[LeaveOut]) -> list[Note]:
    """What is held fixed, what is left out, and which standard errors are given."""
    cases = fits[0].cases
    roles = cases.roles
    absorbed = [" × ".join(map(cases.labels.column, names_in(entry))) for entry in cases.absorb]
    notes = [note("judges_absorbed", effects=absorbed)] if absorbed else [note("judges_nothing_absorbed")]
    if cases.covariate_names:
        notes.append(note("table_covariates", columns=_named(cases, cases.covariate_names)))
    if roles.weights is not None:
        notes.append(note("table_weights", columns=_named(cases, [roles.weights])))
    if cases.batch is not None:
        notes.append(note("judges_clusters_left_out", column=_named(cases, [cases.batch])))
    corrected = note("judges_corrected") if any(fit.variance == "corrected" for fit in fits) else None
    if roles.cluster is None:
        return [*notes, note("judges_unclustered", corrected=corrected)]
    return [*notes, note("judges_clustered", columns=_named(cases, names_in(roles.cluster)), corrected=corrected)]


def _named(cases: Cases, names: Sequence[object]) -> str:
    return f"{len(names)} covariates" if len(names) > 8 else in_words(map(cases.labels.column, names))
