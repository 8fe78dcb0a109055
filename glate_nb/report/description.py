"""The sections that describe a study: who moves, the sample, and what the instrument itself does."""

from functools import partial
from typing import Any

import pandas as pd

from glate_nb.bounds import Attrition
from glate_nb.display.document import Caution, Footnote, Heading, Plain
from glate_nb.display.tables import TextTable
from glate_nb.errors import in_words
from glate_nb.inference import Estimates, warnings_of
from glate_nb.report.case import Case, unless_refused
from glate_nb.report.moves import moves, plot_moves
from glate_nb.report.phrases import estimates_table, p_value, safe, span
from glate_nb.report.sections import Section
from glate_nb.report.threats import balance_pvalue, baseline_column, has_attrition, tested_columns

_MOST_ARMS_DRAWN = 3
MOST_ROWS = 30
_UNSEEN = "The report cannot see anyone who dropped out before the data were compiled."
_FRAMES = {
    "blocks": "The instrument was randomised within blocks of {}.",
    "absorb": "There are fixed effects for {}.",
    "weights": "Rows are weighted by {}.",
    "covariates": "Estimates adjust for {}.",
    "cluster": "Standard errors are clustered by {}.",
}


def first_rows(table: pd.DataFrame) -> Section:
    yield table.head(MOST_ROWS)
    if len(table) > MOST_ROWS:
        yield Footnote(f"These are the first {MOST_ROWS} of {len(table)} rows.")


def who_moves(case: Case) -> Section:
    fit, words = case.fit, case.words
    if not case.has_instrument:
        yield "There is no instrument: the treatment is taken to be as good as random, given the covariates."
        return
    if (response := case.analysis.causal_response) is not None:
        yield (
            f"The design lets the instrument raise {case.prose.role('treatment')} by any number of steps, and never "
            "lower it. The effect per unit weighs each step by the share whom the instrument moves across it."
        )
        yield response.plot
        yield from warnings_of(response.terms)
        return
    yield from _groups(case)
    for arm in range(1, min(len(fit.design.instrument), _MOST_ARMS_DRAWN + 1)):
        # Two ribbons would only repeat one share from the table.
        if (table := unless_refused(partial(moves, fit, words, arm))) is not None and len(table) > 2:
            yield partial(plot_moves, table, words)


def sample(case: Case) -> Section:
    fit, words = case.fit, case.words
    facts = [f"The estimates use {fit.n:,} {'rows' if case.is_panel else safe(words.units)}."]
    facts.append(f"The table counts them by {'arm and ' * case.has_instrument}treatment.")
    if case.gaps:
        figures = case.gaps.figures
        where = ", ".join(figures["where"])
        facts.append(case.prose.message(f"It leaves out another {figures['people']:,} with missing values ({where})."))
    yield " ".join(
        [*facts, *(frame.format(names) for role, frame in _FRAMES.items() if (names := case.prose.role(role)))]
    )
    counts = fit.crosstab().to_numpy()
    counts = counts if case.has_instrument else counts.sum(axis=1, keepdims=True)
    arms = list(map(words.arm, fit.design.instrument)) if case.has_instrument else ["N"]
    lines = zip([*map(words.heading, fit.design.treatments), "Total"], [*counts, counts.sum(axis=0)], strict=True)
    rows = [[name, *(f"{one:,}" for one in line)] for name, line in lines]
    yield TextTable([fit.labels.column(fit.roles["treatment"]), *arms], rows, [False, *[True] * len(arms)])
    yield from (note for note in fit.notes if not isinstance(note, Caution) and note.code != "other_arms")
    yield from case.expected_notes


def balance(case: Case) -> Section:
    if not case.baseline or case.is_panel:
        return
    yield Heading("Balance")
    # If the fit refuses, asking again gives the reason.
    found, labels, tested = case.balance or case.fit.balance(case.baseline), case.fit.labels, tested_columns(case)
    table = found.tidy()
    # The mean of a column of zeros and ones is the share of ones.
    is_share = [f"{name}=1" in labels and f"{name}=2" not in labels for name in table["covariate"]]
    names = [
        labels[f"{name}=1"] if one else labels.term(name)
        for name, one in zip(table["covariate"], is_share, strict=True)
    ]
    shown = pd.DataFrame({"Baseline": names})
    if "arm" in table:
        shown["Arm"] = list(map(case.words.arm, table["arm"]))
    columns = {
        "control_mean": "Control mean",
        "difference": "Difference",
        "std_error": "Std. error",
        "p_value": "p-value",
    }
    shown = shown.join(table[list(columns)].rename(columns=columns))
    said = [f"Each difference is for {safe(case.arms)}{', within blocks' * bool(case.prose.role('blocks'))}."]
    if len(tested) < len(case.baseline):
        said.append(
            "A covariate's own control mean and difference are unadjusted. Such a difference is no fault, since the "
            "estimates adjust for it."
        )
        if tested:
            said.append("The other rows are adjusted for the covariates, and the joint test is of those.")
            shown["Adjusted"] = ["yes" if baseline_column(case, row) in tested else "no" for row in table["covariate"]]
    elif case.fit.roles["covariates"] and case.is_randomised:
        said.append("Nothing in this table is adjusted for the covariates.")
    yield " ".join(said)
    yield from first_rows(shown)
    joint = [f"{found.test!r}"] if balance_pvalue(case) is not None else []
    if after := [*joint, *(case.prose.message(one) for one in found.notes if one.code == "balance_gaps")]:
        yield " ".join(after)


def attrition(case: Case) -> Section:
    if case.is_panel:
        return
    yield Heading("Attrition")
    if case.gaps is None:
        yield f"No row of the data lacks {case.outcome}. {_UNSEEN}"
        return
    found, words = case.attrition or case.fit.attrition(), case.words
    if not has_attrition(case):
        yield f"No row of the data lacks {case.outcome}. {_UNSEEN}"
        return
    arms = list(map(words.arm, case.fit.design.instrument))
    rates = in_words(f"{rate:.1%} under {safe(arm)}" for rate, arm in zip(found.rates.params, arms, strict=True))
    yield (
        f"The share for whom {case.outcome} is known is {rates} ({p_value(found.pvalue)} for equal shares). Lee's "
        "bounds give the ITT for those who would have an outcome in either arm, if the arm moves response one way."
    )
    rows = [
        (f"{arm} against {arms[0]}", span(one.lower, one.upper), span(*one.conf_int()))
        for arm, one in zip(arms[1:], found.bounds, strict=True)
    ]
    yield pd.DataFrame(rows, columns=["ITT of", "Bounds", "95% interval"])
    if any(
        not one.lower - 1e-9 <= float(itt) <= one.upper + 1e-9 for itt, one in zip(case.itt, found.bounds, strict=True)
    ):
        yield _why_lee_differs(case, found)
    yield from (note for note in found.notes if isinstance(note, Caution))


def _why_lee_differs(case: Case, found: Attrition) -> str:
    roles, reasons = case.fit.roles, []
    if case.gaps and any(one.endswith(f" in `{roles['treatment']}`") for one in case.gaps.figures["where"]):
        reasons.append(f"they keep the rows that lack only {case.prose.role('treatment')}, which the ITT drops")
    if any(getattr(one, "code", "") == "trimmed_within_strata" for one in found.notes):
        reasons.append("they trim within strata of the covariates, which is not how the ITT adjusts for them")
    elif not reasons and (roles["covariates"] or roles["blocks"] is not None or roles["absorb"]):
        what = "covariates" if roles["covariates"] else "fixed effects" if roles["absorb"] else "blocks"
        reasons.append(
            f"they balance the {what} over all who were assigned, and the ITT only over those with an outcome"
        )
    return f"The bounds need not contain the next section's ITT{': ' * bool(reasons)}{'; and '.join(reasons)}."


def first_stage(case: Case) -> Section:
    if not case.has_instrument:
        yield "With no instrument, there is no first stage and no intention to treat."
        return
    fit, words = case.fit, case.words
    (control, *arms), itt = map(words.arm, fit.design.instrument), case.itt
    if case.analysis.causal_response is not None:
        subjects, means, changes = [fit.labels.column(fit.roles["treatment"])], case.mean_doses[:1], case.mean_doses[1:]
    else:
        stage = fit.first_stage()
        subjects = [f"Share with {words.treatment(level)}" for level in fit.design.treatments]
        means, changes = list(stage.control_means), list(stage)
    stubs: dict[str, list[Any]] = {
        "Outcome": [name for name in [*subjects, fit.labels.column(itt.outcome)] for _ in arms],
        "Arm": arms * (len(subjects) + 1),
        "Control_mean": [float(one) for one in [*means, itt.control_means] for _ in arms],
    }
    table = estimates_table([*changes, *itt], p_values=True, **stubs).rename(columns={"Estimate": "Difference"})
    # No one can take a treatment that their arm does not offer, and such a row is all zeros.
    table = table[(table["Std. error"] > 1e-12) | (table["Difference"].abs() > 1e-12) | (table.index >= len(changes))]
    yield Plain(
        f"The control mean is the level {'that the exposed rows would have had ' * case.is_panel}under {control}. The "
        f"differences are under {arms[0] if len(arms) == 1 else 'each other arm'}: first in the treatment (the first "
        "stage), and then in the outcome (the intention to treat, or ITT). They need no assumption about who moves."
        + " Here and below, the control mean is adjusted as the differences are, so it is not that arm's raw mean."
        * (not case.is_panel and any(map(case.prose.role, ("covariates", "blocks", "absorb"))))
    )
    yield table.drop(columns="Arm") if len(arms) == 1 else table


def _groups(case: Case) -> Section:
    """Every short name that the report uses, but for single types and names that define themselves."""
    design, words = case.fit.design, case.words
    used = [one.comparison.among for one in case.effects if one.comparison] + [one.among for one, _ in case.bounded]
    # A name that spells out the move needs no row, unless it has a share to give.
    plain = [
        one.among
        for one, _ in case.bounded
        if all(words.treatment(level) in words.name(one.among) for level in (*one.treated, *one.untreated))
    ]
    listed = [design.names(design.members(name)) for name in case.prose.groups]
    shares = {types: case.share(types) for types in dict.fromkeys([*used, *listed]) if len(types) < len(design.types)}
    rows = [
        (
            words.name(types),
            words.who(types),
            *(["not\N{NO-BREAK SPACE}identified", ""] if one is None else _percent(one)),
        )
        for types, one in shares.items()
        if one is not None or (types in used and types not in plain)
    ]
    if rows:
        yield f"The report uses these names. Shares are of {case.population}, and some groups contain others."
        yield from first_rows(pd.DataFrame(rows, columns=["Group", "Who they are", "Share", "95% interval"]))
    found = warnings_of(one.terms[0] for one in shares.values() if one is not None)
    yield from (one for one in found if one.code.startswith("suspect"))


def _percent(share: Estimates) -> list[str]:
    low, high = share.conf_int().iloc[0]
    return [f"{float(share):.1%}", f"{low:.1%} to {high:.1%}".replace(" ", "\N{NO-BREAK SPACE}")]
