"""The report's sections, in their order. Each asks the fit only what a user could ask."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, wraps
from typing import Any

import pandas as pd

from glate_nb.bounds import Bounds
from glate_nb.display.document import Caution, Document, Heading, Part, Plain, Title
from glate_nb.display.tables import TextTable
from glate_nb.errors import GlateError, InputError, count, in_words
from glate_nb.fit import Fit
from glate_nb.inference import stack
from glate_nb.notes import Note
from glate_nb.paper.wording import Wording, is_a_dose
from glate_nb.report import findings
from glate_nb.report.analysis import Analysis, attempt
from glate_nb.report.comparison import beside_two_stage
from glate_nb.report.moves import moves, plot_moves
from glate_nb.report.prose import Prose, estimates_table, p_value, safe, span, unbroken_span
from glate_nb.study import Study

_MOST_ARMS_DRAWN = 3
_MOST_ROWS = 30
_NO_INSTRUMENT = "There is no instrument: the treatment is taken to be as good as random, given the covariates."

# A section yields sentences, tables and results, and functions that each draw a figure.
Section = Iterator[Part]


def section(write: Callable[[Writeup], Section]) -> Callable[[Writeup], None]:
    """Displays what a section yields. If it fails, the reason stands in for the rest of it."""

    @wraps(write)
    def show(self: Writeup) -> None:
        import matplotlib.pyplot as plt
        from IPython.display import display

        pending: list[Part] = []

        def flush() -> None:
            if new := self.unsaid(pending):
                display(Document(*new))
            pending.clear()

        try:
            for part in write(self):
                if callable(part):
                    flush()
                    pending += self.tried(partial(_drawn, part))
                    plt.show()
                else:
                    pending.append(part)
        except GlateError as error:
            pending.append(Caution(self.prose.message(str(error))))
        flush()

    return show


def _drawn(draw: Callable[[], Any]) -> list[Part]:
    draw()
    return []


class Writeup:
    def __init__(self, study: Study) -> None:
        fit = study.fit()
        if not isinstance(fit, Fit):
            raise InputError(f"The study `{study.name}` is a judge design. Report it with the notebook `judges`.")
        self.study, self.fit = study, fit
        self.words = Wording(self.fit.design, self.fit.labels, study.report.get("units", "people"))
        self.prose, self.analysis = Prose(self.fit, self.words), Analysis(self.fit)
        self._has_instrument = self.fit.roles["instrument"] is not None
        self._warned: set[str] = set()

    def unsaid(self, parts: list[Part]) -> list[Part]:
        """The parts, less any warning that the report has given."""
        kept = []
        for part in Document(*parts).pieces():
            if isinstance(part, Caution):
                # Several results draw their own consequences from one fact.
                stated = part.figures.get("fact") if isinstance(part, Note) else None
                part = Caution(self.prose.message(part))
                fact = stated or part
                if fact in self._warned:
                    continue
                self._warned.add(fact)
            kept.append(part)
        return kept

    def tried(self, step: Callable[[], Any]) -> list[Part]:
        """The step's parts, or the reason that there are none."""
        try:
            return list(step())
        except GlateError as error:
            return [self.prose.message(str(error))]

    @section
    def title(self) -> Section:
        treatment, outcome = (self.fit.labels.column(self.fit.roles[role]) for role in ("treatment", "outcome"))
        yield Title(self.study.report.get("title", f"The effect of {treatment} on {outcome}"))

    @section
    def findings(self) -> Section:
        yield from findings.main_findings(self.analysis, self.prose)
        yield from (note for note in self.fit.notes if isinstance(note, Caution))

    @section
    def moves(self) -> Section:
        design, words = self.fit.design, self.words
        if not self._has_instrument:
            yield _NO_INSTRUMENT
            return
        for arm in range(1, min(len(design.instrument), _MOST_ARMS_DRAWN + 1)):
            yield lambda arm=arm: plot_moves(moves(self.fit, words, arm), words)
        yield Plain(
            f"Each ribbon is a share of all {words.units}: on the left is what they would have in one arm, and on the "
            "right what they would have in the other. Where the design only bounds a share, its ribbon is hatched. "
            "The design assumes that no one makes any other move."
        )
        shares = [(text, self.analysis.share(name)) for name, text in self.prose.groups.items()]
        if known := [(text, share) for text, share in shares if share is not None]:
            texts, found = zip(*known, strict=True)
            yield estimates_table(stack(found), p_values=False, Share_of_the_sample=texts).head(_MOST_ROWS)

    @section
    def sample(self) -> Section:
        fit, words, column = self.fit, self.words, self.prose.column
        yield findings.about(self.study)
        frames = {"blocks": "The instrument was randomised within blocks of {}.", "weights": "Rows are weighted by {}."}
        frames |= {"covariates": "Estimates adjust for {}.", "cluster": "Standard errors are clustered by {}."}
        facts = [f"The estimates use {fit.n:,} {safe(words.units)}."]
        for role, frame in frames.items():
            names = fit.roles[role] if isinstance(fit.roles[role], list | tuple) else [fit.roles[role]]
            if names and names[0] is not None:
                facts.append(
                    frame.format(in_words(map(column, names)) if len(names) < 15 else count(len(names), "column"))
                )
        yield " ".join(facts)
        counts = fit.crosstab().to_numpy()
        counts = counts if self._has_instrument else counts.sum(axis=1, keepdims=True)
        arms = list(map(words.arm, fit.design.instrument)) if self._has_instrument else ["N"]
        lines = zip([*map(words.heading, fit.design.treatments), "Total"], [*counts, counts.sum(axis=0)], strict=True)
        rows = [[name, *(f"{one:,}" for one in line)] for name, line in lines]
        yield TextTable([fit.labels.column(fit.roles["treatment"]), *arms], rows, [False, *[True] * len(arms)])
        yield from (self.prose.message(note) for note in fit.notes if not isinstance(note, Caution))
        columns = self.study.report.get("balance") or fit.roles["covariates"]
        if columns:
            yield Heading("Balance")
            yield from self.tried(partial(self._balance, columns))
        yield Heading("Attrition")
        yield from self.tried(self._attrition)

    @section
    def first_stage(self) -> Section:
        if not self._has_instrument:
            yield "With no instrument, there is no first stage and no intention to treat."
            return
        fit, words = self.fit, self.words
        (control, *arms), stage, itt = map(words.arm, fit.design.instrument), fit.first_stage(), fit.itt()
        subjects = [f"Share with {words.treatment(level)}" for level in fit.design.treatments]
        subjects.append(fit.labels.column(itt.outcome))
        means = stack(stage.control_means, itt.control_means).params.repeat(len(arms))
        stubs = {
            "Outcome": [name for name in subjects for _ in arms],
            "Arm": arms * len(subjects),
            "Control_mean": means,
        }
        table = estimates_table(stack(stage, itt), p_values=True, **stubs).rename(columns={"Estimate": "Difference"})
        yield Plain(
            f"The control mean is the level under {control}. The differences are under "
            f"{arms[0] if len(arms) == 1 else 'each other arm'}: first in each treatment's take-up (the first stage), "
            "and then in the outcome (the intention to treat, or ITT). They need no assumption about who moves."
        )
        yield table.drop(columns="Arm") if len(arms) == 1 else table

    @section
    def effects(self) -> Section:
        if self.analysis.answers:
            yield "An effect compares two treatments for the same people."
            names = [self.words.effect(**question) for question, _ in self.analysis.answers]
            yield estimates_table(stack(found for _, found in self.analysis.answers), Effect=names)
        elif self.analysis.causal_response is not None:
            yield "The effect per unit, in the findings, weighs the treatment's steps as follows."
            yield self.analysis.causal_response.plot
            return
        else:
            yield "The design identifies no effect on its own. The next section gives their ranges."
        if self._has_instrument:
            yield Heading("Beside two-stage least squares (2SLS)")
            yield from self.tried(partial(beside_two_stage, self.prose, self.analysis.answers))
        yield Heading("Mean outcomes")
        yield "Each is the mean that a group would have, were all of it given one treatment."
        yield self._means().head(_MOST_ROWS)
        if self.analysis.switcher_targets and not self.analysis.has_binary_outcome:
            yield Heading("Distributions of the outcome")
            yield lambda: self._in_words(self.analysis.distributions.plot)
            yield "These curves use signed weights, so noise can make them dip or leave the range from 0 to 1."

    @section
    def bounds(self) -> Section:
        asked = self.analysis.effect_bounds
        found = [(self.words.effect(**question), one) for question, one in asked if isinstance(one, Bounds)]
        if found:
            yield "The data and the design put each of these effects within a range. Its interval covers all of it."
            rows = [(words, one.lower, one.upper, unbroken_span(*one.conf_int())) for words, one in found]
            yield pd.DataFrame(rows, columns=["Effect", "Lower bound", "Upper bound", "95% interval"])
            yield from (note for _, one in found for note in one.notes if isinstance(note, Caution))
        elif not asked:
            yield "The design identifies each effect for those who move, so nothing needs bounds."
        yield from dict.fromkeys(self.prose.message(str(one)) for _, one in asked if isinstance(one, GlateError))
        if self._has_instrument and self.analysis.answers:
            yield Heading("If some people move in ways that the design rules out")
            yield from self.tried(self._sensitivity)

    @section
    def subgroups(self) -> Section:
        report, fit = self.study.report, self.fit
        outcomes = list(dict.fromkeys([fit.roles["outcome"], *report.get("outcomes", ())]))
        table = partial(fit.table, outcomes, units=self.words.units)
        yield from self.tried(lambda: self._outcomes(table(), outcomes))
        for column in report.get("by", ()):
            yield Heading(f"By {fit.labels.column(column)}")
            yield attempt(partial(table, by=column))
        if len(outcomes) == 1 and not report.get("by"):
            yield "The study file names no further `outcomes`, and no subgroups in `by`, under `[report]`."

    @section
    def validity(self) -> Section:
        test, fit = self.analysis.validity, self.fit
        if isinstance(test, Document):
            yield test
        elif not len(fit.design.implications()):
            yield test.verdict
        else:
            yield (
                "A valid design implies a density for each group's outcome, and a density cannot be negative (Xie "
                f"2020, section 6). All such implications are tested at once ({p_value(test.pvalue)}). The test can "
                "refute the design, and cannot prove it."
            )
            yield partial(self._in_words, test.plot)
            yield "The implied densities, with pointwise 95% intervals. Negative parts are hatched in red."
        if fit.design.is_overidentified:
            yield repr(fit.test_overidentification())
        if fit.roles["covariates"]:
            yield Heading("Overlap")
            yield "Each arm must be possible for everyone, whatever their covariates."
            yield fit.overlap().plot

    @section
    def crosscheck(self) -> Section:
        from glate_nb import r

        reason = r.unavailable()
        yield from ["This check was not run.", reason] if reason else [findings.agreement(r.crosscheck(self.fit))]

    @section
    def appendix(self) -> Section:
        fit, analysis = self.fit, self.analysis
        yield Heading("The fit and its design")
        yield from analysis.summary.heading
        yield fit.design
        yield Heading("Every estimate, by its name in the software")
        yield "`mean(t | group)` is Xie's β, the LASF. With `given t` it is γ, among those in the group who took `t`."
        yield analysis.summary.table().assign(term=analysis.summary.names)
        yield from (note for note in analysis.summary.notes if note not in fit.notes)
        yield Heading("Covariance of the means")
        yield from self.tried(lambda: [analysis.covariance])
        yield Heading("Differences between means")
        yield (
            "A difference between two groups is no causal effect, because they hold different people. The one-sided "
            "tests ask whether a treatment beats the base one, and whether those who take it gain by selection. They "
            "use the usual standard errors, which a weak share makes unreliable."
        )
        yield from self.tried(lambda: [analysis.differences])
        if analysis.answers and not analysis.has_binary_outcome:
            yield Heading("Quantile effects")
            for question, _ in analysis.answers[:3]:
                yield attempt(partial(fit.quantile_effect, **question, q=[0.1, 0.25, 0.5, 0.75, 0.9]))
        if self._has_instrument:
            yield from (Heading("Strength"), fit.strength())
        if fit.roles["covariates"]:
            if self._has_instrument:
                yield from (Heading("The covariates of those who move"), attempt(lambda: analysis.profiles))
            yield from (Heading("Overlap and the fit of the covariates"), fit.overlap(), attempt(fit.nuisance_fit))

    def _balance(self, columns: list[Any]) -> Section:
        found = self.fit.balance(columns)
        names = {"covariate": "Baseline", "arm": "Arm", "control_mean": "Control mean", "difference": "Difference"}
        names |= {"std_error": "Std. error", "p_value": "p-value", "before": "Raw gap", "after": "Weighted gap"}
        table, labels = found.table(), self.fit.labels
        # The mean of a column of zeros and ones is the share of ones.
        for row, name in found.tidy()["covariate"].items():
            if f"{name}=1" in labels and f"{name}=0" in labels and f"{name}=2" not in labels:
                table.loc[row, "covariate"] = labels[f"{name}=1"]
        yield table[[name for name in names if name in table]].rename(columns=names).head(_MOST_ROWS)
        if len(table) > _MOST_ROWS:
            yield f"These are the first {_MOST_ROWS} of {len(table)} rows."
        yield " ".join(
            [
                "The gaps are in standard deviations, before and after the weighting that the estimates use.",
                *map(self.prose.message, found.notes),
                repr(found.test),
            ]
        )

    def _attrition(self) -> Section:
        found, words = self.fit.attrition(), self.words
        outcome = self.prose.column(self.fit.roles["outcome"])
        if (found.rates.params == 1).all():
            yield f"No row lacks {outcome}."
            return
        arms = list(map(words.arm, self.fit.design.instrument))
        rates = in_words(f"{rate:.1%} under {safe(arm)}" for rate, arm in zip(found.rates.params, arms, strict=True))
        yield f"The share for whom {outcome} is known is {rates} (test of equal shares: {p_value(found.pvalue)})."
        for arm, one in zip(arms[1:], found.bounds, strict=True):
            yield Plain(
                f"Allowing for that by Lee's bounds, the effect of {arm} against {arms[0]} lies from "
                f"{span(one.lower, one.upper)} (95% interval {span(*one.conf_int())})."
            )
        yield from (note for note in found.notes if isinstance(note, Caution))

    def _sensitivity(self) -> Section:
        question = self.analysis.answers[0][0]
        found, words = self.fit.sensitivity(**question), self.words
        paths = (" to ".join(map(words.treatment, path)) for path in found.omitted_types.values())
        yield Plain(
            f"Suppose that some {words.units} move, arm by arm, from {', or from '.join(paths)}. The figure bounds the "
            f"effect of {words.effect(**question)}, as the share of each such kind grows."
        )
        yield lambda: found.plot().set(xlabel="Largest share of each kind (pale: 95% intervals)", ylabel="Effect")
        yield found.verdict
        yield from (note for note in found.notes if isinstance(note, Caution))

    def _outcomes(self, table: Any, outcomes: list[Any]) -> Section:
        yield table
        if len(outcomes) > 1 and (self.analysis.answers or is_a_dose(self.fit.design)):
            effects, rows = table.effects, table.tidy()
            rows = rows[rows["column"].isin(table.effect_columns)]
            yield "The last column allows for testing all of these effects at once, by a step-down method."
            shown = pd.DataFrame({"Outcome": rows["outcome"], "Effect": rows["column"], "p-value": rows["p_value"]})
            shown["Familywise p-value"] = effects.adjusted_pvalues().to_numpy()
            yield shown.drop(columns="Effect") if shown["Effect"].nunique() == 1 else shown

    def _means(self) -> pd.DataFrame:
        design, groups, treatments = self.fit.design, [], []
        for target in self.analysis.mean_targets:
            who = self.words.who(design.names(target.group.members))
            groups.append(who if target.group.given is None else f"{who}: only those who in fact have this")
            treatments.append(self.words.heading(design.treatments[design.code(target.treatment)]))
        return estimates_table(self.analysis.means, p_values=False, Group=groups, With=treatments)

    def _in_words(self, draw: Callable[[], Any]) -> None:
        """A figure with its groups described, and not named."""
        from glate_nb.display.plots import relabel

        found = draw()
        for ax in found if isinstance(found, list) else [found]:
            relabel(ax, self.prose.caption)
