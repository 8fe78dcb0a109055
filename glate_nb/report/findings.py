"""Sentences computed from a fit's results. Notebooks that users have copied out call each of these."""

from typing import Any

import numpy as np
import pandas as pd

from glate_nb.bounds import Bounds
from glate_nb.display.document import Caution, Document, Part, Title
from glate_nb.display.tables import format_number
from glate_nb.estimands.target import Group
from glate_nb.inference import Estimates, Weakness, warnings_of
from glate_nb.report.analysis import Analysis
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
    parts: list[Part] = []
    if isinstance(analysis.validity, ValidityTest):
        parts.append(analysis.validity.verdict)
    if analysis.causal_response is not None:
        # Shares and bounds for single levels of a dose would bury what the reader came for.
        return Document(*parts, analysis.causal_response, *analysis.fit.notes)
    parts += _who_moves(analysis)
    for arguments in analysis.comparisons[:_MOST_SENTENCES]:
        parts.append(_effect(analysis.fit.effect(**arguments), arguments, analysis))
    for found in analysis.bounds:
        if isinstance(found, Bounds) and found.name.startswith("effect("):
            parts.append(_bounded(found, analysis))
    advice = [
        warning.with_remedy("read the robust set instead") if isinstance(warning, Weakness) else warning
        for warning in warnings_of(analysis.summary.terms)
    ]
    return Document(*parts, *map(Caution, advice), *analysis.summary.notes)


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


def _who_moves(analysis: Analysis) -> list[str]:
    design, shares = analysis.fit.design, analysis.summary.params
    if not analysis.has_instrument:
        return []
    moves = [
        f"{shares[f'share({name})']:.1%} from " + " to ".join(f"`{level}`" for level in dict.fromkeys(path))
        for name, path in design.types.items()
        if name in design.switchers() and f"share({name})" in shares
    ]
    if len(moves) < len(design.switchers()) or len(moves) > _MOST_SENTENCES:
        groups = {
            str(Group(design, design.members(design.switchers(t)))): t for t in design.treatments if design.switchers(t)
        }
        moves = [
            f"{shares[f'share({g})']:.1%} into or out of `{t}`" for g, t in groups.items() if f"share({g})" in shares
        ]
    return [f"As shares of everyone, the instrument moves {'; '.join(moves)}."] if moves else []


def _effect(effect: Estimates, arguments: dict[str, Any], analysis: Analysis) -> str:
    row, design = effect.tidy().iloc[0], analysis.fit.design
    group = design.label(design.members(arguments["among"]))
    versus = "what they would otherwise take" if arguments["versus"] is None else f"`{arguments['versus']}`"
    interval = f"95% interval {format_number(row.conf_low)} to {format_number(row.conf_high)}"
    excludes_zero = row.p_value < 0.05
    if effect.terms[0].warnings:
        interval, excludes_zero = f"95% robust set {effect.robust_set()}", 0 not in effect.robust_set()
    return (
        f"{f'Among `{group}`, mean' if analysis.has_instrument else 'Mean'} `{effect.outcome}` is "
        f"{format_number(abs(row.estimate))} {'lower' if row.estimate < 0 else 'higher'} "
        f"under `{arguments['treatment']}` "
        f"than under {versus} (standard error {format_number(row.std_error)}; {interval})."
        + ("" if excludes_zero else " The data cannot tell this from no effect.")
    )


def _bounded(found: Bounds, analysis: Analysis) -> str:
    low, high = found.conf_int()
    certainty = f" (95% interval {format_number(low)} to {format_number(high)})"
    if np.isclose(high - low, 2 * analysis.outcome_span):
        certainty = ", but its 95% interval is all that the outcome's range allows"
    ends = f"{format_number(found.lower)} to {format_number(found.upper)}"
    return f"The design only bounds `{found.name}`. Its estimated bounds are {ends}{certainty}."
