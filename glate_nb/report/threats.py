"""What threatens a study's effects, the gravest first, and which checks it passed."""

from collections.abc import Iterable, Iterator

import pandas as pd

from glate_nb.display.document import Caution, led, with_text
from glate_nb.errors import in_words
from glate_nb.inference import Estimates, warnings_of
from glate_nb.notes import Note
from glate_nb.report.case import Case, unless_refused
from glate_nb.report.phrases import p_value, safe, span
from glate_nb.report.sections import covering

_LEVEL = 0.05
# A trial that loses over a fifth of its people is commonly held to be at serious risk of bias.
_HEAVY_LOSS = 0.2
# These warnings are no threat to the findings, or are put in the report's own words.
_ELSEWHERE = ("incomplete_rows", "negative_steps")


def threats(case: Case) -> list[Caution]:
    found = [_rejection(case), _weakness(case), _confounding(case), _imbalance(case), _attrition(case)]
    grave = [*(case.pre_trends.notes if case.pre_trends is not None else ()), *_suspicions(case)]
    return [*_warnings(case, grave), *filter(None, found), *_warnings(case, _other_warnings(case))]


def passed(case: Case) -> dict[str, str]:
    """The tests that found nothing, each with its p-value."""
    is_testable = case.validity is not None and case.validity.verdict.code != "nothing_testable"
    tests = {
        "balance": balance_pvalue(case),
        "equal attrition": case.attrition.pvalue if case.attrition and has_attrition(case) else None,
        "the design's implications": case.validity.pvalue if case.validity and is_testable else None,
        "parallel trends before exposure": None if case.pre_trends is None else case.pre_trends.pvalue,
    }
    return {name: p_value(value) for name, value in tests.items() if value is not None and value >= _LEVEL}


def has_attrition(case: Case) -> bool:
    return case.attrition is not None and bool((case.attrition.rates.params < 1).any())


def tested_columns(case: Case) -> list[object]:
    """The baseline columns that ought to be balanced. Without randomisation, a covariate is expected not to be."""
    notes = {one.code: one.figures for one in case.balance.notes} if case.balance else {}
    raw = notes.get("balance_raw", {}).get("columns", ())
    return [name for name in case.baseline if name not in raw] if case.balance else []


def balance_pvalue(case: Case) -> float | None:
    found = case.balance
    return unless_refused(lambda: found.pvalue) if found and tested_columns(case) else None


def baseline_column(case: Case, row: str) -> object:
    """The column behind a row of the balance table, which may be one level of it."""
    return max((name for name in case.baseline if row.startswith(str(name))), key=lambda name: len(str(name)))


def first_stage_f(change: Estimates) -> str:
    error = change.std_errors.iloc[0]
    statistic = (float(change) / error) ** 2 if error > 1e-12 else float("inf")
    return f"first-stage F = {statistic:,.{int(statistic < 100)}f}".replace("inf", "∞")


def _threat(lead: str, sentence: str, *covers: str) -> Caution:
    return covering(led(lead, Caution(sentence)), covers)


def _rejection(case: Case) -> Caution | None:
    if case.validity is None or not case.is_rejected:
        return None
    return _threat(
        "Design rejected",
        f"The data contradict the design ({p_value(case.validity.pvalue)}): some {safe(case.words.units)} move in "
        "a way that it rules out, or the instrument is confounded or acts on the outcome directly. The effect may be "
        "biased. The ITT is biased only if the instrument is confounded, or affects who is in the sample.",
        case.validity.verdict,
    )


def _imbalance(case: Case) -> Caution | None:
    value = balance_pvalue(case)
    if case.balance is None or value is None or value >= _LEVEL:
        return None
    table: pd.DataFrame = case.balance.tidy().sort_values("p_value")
    tested, covariates = tested_columns(case), case.fit.roles["covariates"]
    columns = [baseline_column(case, row) for row in table["covariate"]]
    ranked = [(name, p) for name, p in zip(columns, table["p_value"], strict=True) if name in tested]
    worst = list(dict.fromkeys(name for name, p in ranked if p < _LEVEL or name == ranked[0][0]))[:3]
    names = in_words(map(case.prose.column, worst))
    given = " even given the covariates" * (not case.is_randomised and bool(covariates))
    consequence = "The estimates do not adjust for that, and may be biased."
    if unadjusted := [name for name in worst if name not in covariates]:
        if unadjusted != worst:
            consequence = f"The estimates do not adjust for {in_words(map(case.prose.column, unadjusted))}."
    else:
        consequence = "The estimates adjust for that, but the arms may also differ in what was not measured."
    most = "most clearly " * (len(tested) > len(worst))
    return _threat(
        "Failed balance", f"The arms differ at baseline{given} ({p_value(value)}), {most}in {names}. {consequence}"
    )


def _weakness(case: Case) -> Caution | None:
    weak = [one for one in case.leading if one.estimate.terms[0].is_weak]
    facts = [fact for one in weak for fact in one.estimate.terms[0].warnings if fact.code.startswith("weak")]
    if not facts:
        return None
    which = f" for {safe(in_words(one.whom for one in weak))}" * (len(weak) < len(case.leading))
    return _threat(
        "Weak instrument",
        f"The first-stage F is below 10{which}, so the size of the effect is very uncertain. The Anderson–Rubin "
        "interval allows for that, and the usual standard error does not.",
        *facts,
    )


def _confounding(case: Case) -> Caution | None:
    if case.is_randomised or case.is_panel:
        return None
    what = "instrument" if case.has_instrument else "treatment"
    given = [name for name, role in (("covariates", "covariates"), ("fixed effects", "absorb")) if case.fit.roles[role]]
    condition = f", given the {in_words(given)}" if given else ""
    sentence = f"The study declares no randomisation: the {what} is only assumed to be as good as random{condition}."
    if (found := case.confounding) is not None:
        which = f" of {safe(case.words.comparison(case.main))}" if case.main and len(case.leading) > 1 else ""
        sentence += (
            f" An omitted confounder that explained {found.robustness_value:.1%} of the remaining variation in both "
            f"the {what} and the outcome could make the effect{which} zero (the robustness value)."
        )
        if len(marks := found.tidy()[1:]):
            best = marks.loc[marks["strength"].idxmax()]
            tried = (
                "covariate" if len(marks) == len(case.fit.roles["covariates"]) else f"of {len(marks)} covariates tried"
            )
            verdict = "would be enough" if best.strength >= found.robustness_value else "would not be enough"
            like = f" One like the strongest {tried}, {safe(best.confounder)} ({best.strength:.1%}), {verdict}."
            sentence += like if best.strength >= 0.0005 else " No covariate that was tried reaches 0.1%."
    return _threat("Not randomised", sentence)


def _attrition(case: Case) -> Caution | None:
    if case.gaps is None:
        return None
    found, lost = case.attrition, case.gaps.figures["people"] / case.gaps.figures["total"]
    is_uneven = bool(case.gaps.figures["attrition"]) or (found is not None and found.pvalue < _LEVEL)
    if lost <= _HEAVY_LOSS and not is_uneven:
        return None
    sentence = f"Missing values leave out {lost:.0%} of the rows, which can bias every estimate."
    if found is not None and has_attrition(case):
        missing = 1 - found.rates.params
        sentence += (
            f" The outcome is missing for {missing.min():.1%} to {missing.max():.1%}, by arm ({p_value(found.pvalue)} "
            "for equal rates)."
        )
        if len(found.bounds) == 1 and not any(
            one.code == "attrition_both_ways" for one in found.notes if isinstance(one, Note)
        ):
            ends = span(found.lower, found.upper)
            sentence += f" Lee's bounds on the ITT are {ends} (95% interval {span(*found.conf_int())})."
    return _threat("Attrition", sentence, case.gaps)


def _suspicions(case: Case) -> list[Note]:
    """Warnings on the leading effects that suggest a mistake, such as a negative share."""
    found = warnings_of(one.estimate.terms[0] for one in case.leading)
    return [one for one in found if not one.code.startswith("weak") and one.code not in _ELSEWHERE]


def _other_warnings(case: Case) -> Iterator[Note]:
    yield from (one for one in case.fit.notes if one.code not in _ELSEWHERE and one not in case.expected_notes)
    yield from (one for effect in case.leading for one in effect.estimate.notes if isinstance(one, Note))


def _warnings(case: Case, notes: Iterable[str]) -> list[Caution]:
    return [with_text(one, case.prose.message(one)) for one in dict.fromkeys(notes) if isinstance(one, Caution)]
