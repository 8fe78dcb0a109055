"""Our effects beside 2SLS, and why they differ."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from glate_nb.display.document import Part
from glate_nb.errors import NotIdentifiedError, in_words
from glate_nb.inference import Estimates
from glate_nb.labels import Level
from glate_nb.notes import note
from glate_nb.report.analysis import Answer
from glate_nb.report.prose import Prose, estimates_table, number, safe, span

_MOST_WEIGHTS = 24


def beside_two_stage(prose: Prose, effects: Sequence[Answer]) -> list[Part]:
    fit, words = prose.fit, prose.words
    levels, found = _two_stage(prose, effects)
    rest = in_words((words.treatment(level) for level in fit.design.treatments if level not in levels), "or")
    names = {name: f"{words.treatment(level)} against {rest}" for name, level in zip(found.names, levels, strict=True)}
    parts: list[Part] = []
    if len(levels) < len(fit.design.treatments) - 1:
        parts.append(
            "The instrument cannot identify a 2SLS coefficient for every treatment, so this is the regression that a "
            f"reader would run, with {safe(rest)} as one comparison group."
        )
    parts.append(estimates_table(found, Coefficient=names.values()))
    for term in found.terms:
        for warning in term.warnings:
            statistic = warning.figures["fact"].figures["statistic"]
            fact = note("small_first_stage", coefficient=safe(f"2SLS for {names[term.name]}"), statistic=statistic)
            parts.append(note(warning.code, fact=fact))
    weights = found.type_weights
    for name, level in zip(found.names, levels, strict=True):
        own = [answer for answer in effects if answer[0]["treatment"] == level]
        if own:
            widest = max(own, key=lambda answer: len(answer[0]["among"]))
            parts.append(_gap(prose, widest, found[name], weights[weights["term"] == name]))
    if len(weights) <= _MOST_WEIGHTS:
        parts += ["Each 2SLS coefficient mixes these effects:", _weights_table(prose, weights, names)]
    if weights["negative"].any():
        parts.append(note("report_negative_weights"))
    if weights["contamination"].any():
        parts.append(note("report_contamination"))
    return parts


def _two_stage(prose: Prose, effects: Sequence[Answer]) -> tuple[list[Level], Any]:
    """A coefficient for every treatment or, failing that, for those whose effects we report, or for the last."""
    fit = prose.fit
    ours = list(dict.fromkeys(question["treatment"] for question, _ in effects))
    for levels in filter(None, (list(fit.design.treatments[1:]), ours, ours[:1])):
        with suppress(NotIdentifiedError):
            return levels, fit.two_stage(levels)
    return [fit.design.treatments[-1]], fit.two_stage([fit.design.treatments[-1]])


def _gap(prose: Prose, answer: Answer, theirs: Estimates, weights: pd.DataFrame) -> str:
    (question, ours), fit = answer, prose.fit
    subject = f"For {safe(prose.words.treatment(question['treatment']))}"
    gap = (theirs - ours).tidy().iloc[0]
    if abs(gap.estimate) <= 1e-6 * ours.std_errors.iloc[0]:
        return f"{subject}, 2SLS equals our estimate: both give each person's effect the same weight."
    reasons = []
    counted = weights[weights[["lower", "upper"]].abs().max(axis=1) > 0.005]
    if set(counted["type"]) - set(question["among"]):
        reasons.append("2SLS includes the effects of people outside our group")
    if weights["negative"].any() or weights["contamination"].any():
        reasons.append("it can weigh some effects negatively, or pick up another treatment's")
    if len(fit.design.instrument) > 2:
        reasons.append("it weighs each group by how strongly the arms move it, where we count each person once")
    if fit.roles["blocks"] is not None or fit.roles["covariates"]:
        where = "blocks" if fit.roles["blocks"] is not None else "values of the covariates"
        reasons.append(
            f"it gives more weight to {where} where the arms are of similar size, whereas we count everyone alike"
        )
    if fit.roles["covariates"]:
        reasons.append("it adjusts for the covariates by one linear term each, common to all arms")
    size = f"2SLS is {number(abs(gap.estimate))} {'below' if gap.estimate < 0 else 'above'} our estimate"
    verdict = "more than chance explains" if gap.p_value < 0.05 else "which chance could explain"
    if ours.terms[0].is_weak or theirs.terms[0].is_weak:
        verdict = "which a weak first stage makes hard to judge"
    why = f" The two can differ because {'; and because '.join(reasons)}." if reasons else ""
    return f"{subject}, {size} (standard error {number(gap.std_error)}), {verdict}.{why}"


def _weights_table(prose: Prose, weights: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    words = prose.words
    rows = [
        (
            names[row.term],
            words.effect(row.treatment, row.versus, [row.type]),
            span(row.lower, row.upper) if pd.isna(row.weight) else f"{row.weight:.3f}",
        )
        for row in weights.itertuples()
    ]
    return pd.DataFrame(rows, columns=["Coefficient", "Effect", "Weight"]).iloc[:, int(len(names) == 1) :]
