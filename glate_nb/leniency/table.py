"""A judge design in words, and its table for a paper: OLS, 2SLS and UJIVE for each outcome."""

from collections.abc import Sequence
from typing import Any

from glate_nb.display.words import kept_apart
from glate_nb.inference import footnotes
from glate_nb.leniency.estimator import LeaveOut
from glate_nb.leniency.questions import effects
from glate_nb.notes import Note, note
from glate_nb.paper.table import OutcomeRow, PaperTable, TableColumn, tabulate

_HEADINGS = {"ols": "OLS", "two_stage": "2SLS", "ujive": "UJIVE"}


def keep_account(fit: LeaveOut, notes: Sequence[Note]) -> None:
    """Estimates outlive their fit, and a table of them must still say how it was made and what it warned of."""
    cases, sampling = fit.cases, fit.cases.sampling
    assert sampling.source is not None
    account = footnotes.account(cases.roles.by_name(cases.covariate_names), fit.variance, sampling)
    # The variance is not the HC or CR estimator that the account would name.
    name = "allowing for effects that differ" + ", and corrected for leverage" * (fit.variance == "corrected")
    others = (one for one in account if one.code != "table_estimator")
    sampling.source.notes[:] = [*notes, note("table_estimator", name=name), *others]


def describe(fit: LeaveOut) -> Note:
    cases, sampling = fit.cases, fit.cases.sampling
    methods = [*footnotes.of_adjustment(sampling), *_left_out(fit), *footnotes.of_variance([sampling])]
    return note(
        "judges_description",
        treatment=cases.roles.treatment,
        outcome=cases.roles.outcome,
        cases=sampling.rows,
        judges=cases.judge.size,
        methods=" ".join(methods),
    )


def judge_table(fits: Sequence[LeaveOut]) -> PaperTable:
    meanings: list[Any] = []
    rows, labels = [], fits[0].cases.labels
    outcomes = [fit.cases.roles.outcome for fit in fits]
    for fit, outcome in zip(fits, kept_apart(outcomes, map(labels.column, outcomes)), strict=True):
        base, *others = (labels.condition(fit.cases.roles.treatment, level) for level in fit.cases.treatment.labels)
        found = {heading: effects(fit, None, None, method) for method, heading in _HEADINGS.items()}
        meanings += [note("judges_table_effects", treatments=others, base=base), *found["UJIVE"].notes]
        for place, level in enumerate(others):
            stub = f"{outcome}: {level}" if len(others) > 1 else outcome
            rows.append(OutcomeRow(stub, {name: one[place] for name, one in found.items()}))
    columns = [TableColumn(name, "effect" if name == "UJIVE" else "estimate") for name in _HEADINGS.values()]
    definitions = [*meanings, note("judges_table_columns")]
    return tabulate(columns, rows, definitions=definitions, notes=_left_out(fits[0]), units="cases")


def _left_out(fit: LeaveOut) -> list[Note]:
    batch = fit.cases.batch
    return [] if batch is None else [note("judges_clusters_left_out", column=fit.cases.labels.column(batch))]
