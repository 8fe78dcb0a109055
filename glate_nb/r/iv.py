"""Means and effects that are IV regressions on two instrument values, against `AER` and `estimatr`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design import Design
from glate_nb.r.comparison import Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.data import regressors
from glate_nb.r.questions import Question, questions_for_r, summary_questions
from glate_nb.r.twins import MOST_COLUMNS, Twin, Twins

_MOST_REGRESSIONS = 40


def iv_regressions(twins: Twins) -> Iterator[Check]:
    twin = twins.unadjusted
    summary = twin.fit.summary()
    found = [each for each in _regressions(twin.sample.design) if np.isfinite(summary.params.get(each.name, np.nan))]
    if not found:
        reason = "No mean or effect in this design is a contrast of two instrument values."
        yield Skipped("IV regressions", "AER::ivreg", reason)
        return
    if len(found) > _MOST_REGRESSIONS:
        reason = f"Only the first {_MOST_REGRESSIONS} are run, to save time."
        yield Skipped(f"{len(found) - _MOST_REGRESSIONS:,} more IV regressions", "AER::ivreg", reason)
        found = found[:_MOST_REGRESSIONS]
    quantities = []
    for each in found:
        name, error = each.name + twin.label, summary.std_errors[each.name]
        allowed = tolerance(twin.sample, error)
        quantities.append(Quantity(name, summary.params[each.name], allowed))
        quantities.append(Quantity(f"s.e. of {name}", error, allowed))
    note = "Refitted on the same rows with no adjustment, as an IV regression is." if twin.label else ""
    arguments = _arguments(twin, found)
    yield Comparison("AER::ivreg, sandwich::vcovCL", ["AER", "sandwich"], "by_ivreg", arguments, quantities, note)
    yield Comparison("estimatr::iv_robust", ["estimatr"], "by_iv_robust", arguments, quantities, note)


def two_stage_least_squares(twins: Twins) -> Iterator[Check]:
    sample = twins.own.sample
    if sample.roles.instrument is None or not 0 < sample.covariates.width < MOST_COLUMNS:
        return
    estimates = twins.own.fit.summary().params
    found = [each for each in _regressions(sample.design) if each.kind == "effect" and each.name in estimates]
    if found:
        yield Comparison(
            "AER::ivreg",
            ["AER"],
            "by_adjusted_ivreg",
            {**_arguments(twins.unadjusted, found), "x": regressors(sample)},
            [Quantity(f"{each.name} beside 2SLS", estimates[each.name], None) for each in found],
            "2SLS with covariates weights each covariate value by the instrument's variance there. It is "
            "not the switchers' mean effect, so the two need not agree.",
        )


def _arguments(twin: Twin, found: list[Question]) -> dict[str, Any]:
    return {"data": twin.data, "questions": questions_for_r(twin.sample.design, found)}


def _regressions(design: Design) -> list[Question]:
    """The effects and then the means that are IV regressions, going by the table of types alone."""
    table = np.array([[str(level) for level in path] for path in design.types.values()])
    asked = [q for q in summary_questions(design).values() if q.kind != "share" and q.given is None]
    found = [q for q in asked if _has_pair(table, np.isin(list(design.types), q.among), q)]
    return sorted(found, key=lambda question: question.kind != "effect")


def _has_pair(table: np.ndarray, members: Bools, question: Question) -> bool:
    """Whether just this group joins the treatment between two instrument values, and no other values help."""
    takes = (table == question.treatment).astype(int)
    for off in np.flatnonzero(~takes[members].any(axis=0)).tolist():
        for on in np.flatnonzero((takes[:, off] + members == takes.T).all(axis=1)).tolist():
            involved = [question.treatment]
            if question.kind == "effect":
                # Wald's numerator counts every row at the two values, whatever it takes.
                left = set(table[members, off])
                if ((table[:, on] != table[:, off]) != members).any() or (
                    question.versus and left != {question.versus}
                ):
                    continue
                involved = list({*table[:, off], *table[:, on]})
            if all(_is_shortest(table == level, off, on) for level in involved):
                return True
    return False


def _is_shortest(takes: Bools, off: int, on: int) -> bool:
    """In an overidentified design our estimate may pool further instrument values, and so be another one."""
    step = np.zeros(takes.shape[1])
    step[[off, on]] = -1, 1
    step *= takes.any(axis=0)
    return bool(np.linalg.matrix_rank(np.vstack([takes, step])) == np.linalg.matrix_rank(takes))
