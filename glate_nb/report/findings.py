"""Sentences computed from a fit's results. Notebooks that users have copied call these by name."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from glate_nb.bounds import Bounds
from glate_nb.display.document import Document, Part, Plain, Title, with_text
from glate_nb.inference import warnings_of
from glate_nb.notes import Note
from glate_nb.paper.wording import Wording
from glate_nb.report.analysis import Analysis
from glate_nb.report.prose import Prose, span
from glate_nb.study import Study
from glate_nb.validity import ValidityTest

_MOST_SENTENCES = 6


def title(study: Study, analysis: Analysis) -> Document:
    roles = analysis.fit.roles
    return Document(
        Title(study.report.get("title", f"The effect of {roles['treatment']} on {roles['outcome']}")),
        *analysis.summary.heading,
    )


def about(study: Study) -> Document:
    return Document(*(" ".join(text.split()) for text in study.report.get("about", "").split("\n\n") if text.strip()))


def findings(analysis: Analysis) -> Document:
    """The findings alone, for a notebook that lays out its own report."""
    fit = analysis.fit
    prose = Prose(fit, Wording(fit.design, fit.labels))
    parts = [
        *main_findings(analysis, prose),
        *(analysis.summary.notes if analysis.causal_response is None else fit.notes),
    ]
    return Document(*(with_text(part, prose.message(part)) if isinstance(part, Note) else part for part in parts))


def main_findings(analysis: Analysis, prose: Prose) -> Iterator[Part]:
    """The effects, who moves, what is only bounded, and the verdict of the validity test."""
    yield from (prose.effect(found, question) for question, found in analysis.answers[:_MOST_SENTENCES])
    if analysis.causal_response is not None:
        # Shares and bounds for single levels of a dose would bury what the reader came for.
        yield analysis.causal_response
    else:
        yield from _who_moves(analysis, prose.words)
        for question, found in analysis.effect_bounds:
            if isinstance(found, Bounds):
                yield _bounded(prose.words.effect(**question), found, analysis.outcome_span)
        yield from warnings_of(analysis.summary.terms)
    if isinstance(analysis.validity, ValidityTest):
        yield analysis.validity.verdict


def agreement(comparison: Any) -> Document:
    """A cross-check against R, with one row for each kind of comparison and R function, and every failure in full."""
    table = comparison.tidy()
    compared, failed = table[table["status"].isin(["pass", "fail"])], table[table["status"] == "fail"]
    rows = [
        (kind, function, version, len(part), int((part["status"] == "pass").sum()), part["difference"].abs().max())
        for (kind, function, version), part in compared.groupby(["kind", "function", "version"], sort=False)
    ]
    counts = pd.DataFrame(rows, columns=["kind", "function", "version", "comparisons", "passed", "largest_difference"])
    failures = [failed[["quantity", "ours", "r", "function"]]] if len(failed) else []
    return Document(comparison.verdict, counts, *failures, "`glate crosscheck` lists each one, and what was skipped.")


def _who_moves(analysis: Analysis, words: Wording) -> list[Plain]:
    """Each type of switcher or, if some shares are unknown or there are many, those who move for each treatment."""
    design = analysis.fit.design
    if analysis.fit.roles["instrument"] is None:
        return []
    groups = [[name] for name in design.switchers()]
    if len(groups) > _MOST_SENTENCES or any(analysis.share(types) is None for types in groups):
        groups = [list(types) for types in dict.fromkeys(map(design.switchers, design.treatments)) if types]
    clauses = [
        f"{float(share):.1%} are {words.who(types)}" for types in groups if (share := analysis.share(types)) is not None
    ]
    return [Plain(f"Of the whole sample, {'; '.join(clauses)}.")] if clauses else []


def _bounded(effect: str, found: Bounds, outcome_span: float) -> Plain:
    low, high = found.conf_int()
    certainty = f" (95% interval {span(low, high)})"
    if high - low >= 2 * outcome_span * (1 - 1e-6):
        certainty = ", but its 95% interval is all that the outcome's range allows"
    return Plain(f"The effect of {effect}, is only bounded: from {span(found.lower, found.upper)}{certainty}.")
