"""The sections of a judge design's report, in their order. Each asks the fit only what a user could ask."""

from collections.abc import Callable, Hashable, Iterator
from functools import wraps
from typing import Any

import pandas as pd

from glate_nb import datasets
from glate_nb.display.document import Caution, Document, Heading, Part, Plain, Title
from glate_nb.display.words import named
from glate_nb.errors import GlateError, InputError
from glate_nb.inference import Estimates, warnings_of
from glate_nb.labels import Level
from glate_nb.leniency.front import Judges
from glate_nb.report.findings import about
from glate_nb.report.phrases import estimates_table, number, p_value, span, with_weak_note
from glate_nb.study import Study

_MOST_ROWS = 30
_STRENGTH = {"rate": "Rate", "leniency_sd": "Spread of leniency", "f_statistic": "F", "statistic": "Leave-out t"}


def example() -> Study:
    roles = {"outcome": "earnings", "treatment": "sentence", "judge": "judge", "absorb": "court"}
    report = {"about": "These cases are simulated.", "balance": ["age", "priors"]}
    return Study("courts", {"data": datasets.courts(), **roles}, report)


def section(write: Callable[["JudgeReport"], Iterator[Part]]) -> Callable[["JudgeReport"], Document]:
    """Gathers what a section yields. If it fails, the reason stands in for the rest of it."""

    @wraps(write)
    def gather(self: "JudgeReport") -> Document:
        parts: list[Part] = []
        try:
            parts.extend(write(self))
        except GlateError as error:
            parts.append(Caution(str(error)))
        return Document(*parts, labels=self.fit.labels)

    return gather


class JudgeReport:
    def __init__(self, study: Study) -> None:
        fit = study.fit()
        if not isinstance(fit, Judges):
            raise InputError(f"The study `{study.name}` names no `judge`. Report it with the notebook `analysis`.")
        self.study, self.fit = study, fit
        self._outcome, self._treatment = (fit.labels.column(fit.roles[role]) for role in ("outcome", "treatment"))
        self._units = study.report.get("units", "cases")
        self._baseline: list[Hashable] = study.report.get("balance", [])
        self._levels = {level: fit.labels.condition(fit.roles["treatment"], level) for level in fit.treatments}
        #: With two treatments, the first one's leniency and moved cases are the second's.
        self._distinct = fit.treatments[len(fit.treatments) == 2 :]

    @section
    def title(self) -> Iterator[Part]:
        yield Title(self.study.report.get("title", f"The effect of {self._treatment} on {self._outcome}"))

    @section
    def findings(self) -> Iterator[Part]:
        effects = self.fit.effect()
        for level, one in zip(self.fit.treatments[1:], effects, strict=True):
            yield self._effect(one, level)
        yield from effects.notes
        yield from warnings_of(effects.terms)
        yield from (note for note in self.fit.notes if isinstance(note, Caution))
        checks = {"average monotonicity": self.fit.test_monotonicity(by=self.study.report.get("by") or None)}
        checks = ({"random assignment": self.fit.balance(self._baseline)} if self._baseline else {}) | checks
        for name, test in checks.items():
            if test.pvalue < 0.05:
                yield Caution(f"The data reject {name} ({p_value(test.pvalue)}), so the estimates may be biased.")
            elif test.pvalue >= 0.05:
                yield f"The data do not reject {name} ({p_value(test.pvalue)})."

    @section
    def sample(self) -> Iterator[Part]:
        yield about(self.study)
        yield self.fit.description
        yield from (note for note in self.fit.notes if not isinstance(note, Caution))
        yield Heading("Balance")
        if not self._baseline:
            yield "The study file names no baseline columns in `balance`, under `[report]`."
            return
        found = self.fit.balance(self._baseline)
        yield found.verdict
        yield from self._table(found.estimates, "Baseline column and treatments", p_values=True)

    @section
    def first_stage(self) -> Iterator[Part]:
        yield (
            "A judge's leniency is how much more often than the others that judge gives a treatment, given the "
            "controls. Its spread is the standard deviation across judges, net of chance. F is the classical "
            "statistic, which 2SLS needs to be large. UJIVE needs only a large t for the leave-out first stage."
        )
        table = self.fit.strength().tidy().rename(columns=_STRENGTH)
        names = pd.DataFrame({"Treatment": [self._levels[level] for level in self._distinct]})
        yield names.join(table[list(_STRENGTH.values())])

    def figures(self) -> None:
        for level in self._distinct[:6]:
            self.fit.leniency(level).plot()

    @section
    def effects(self) -> Iterator[Part]:
        yield (
            "The estimates assume that, given the controls, judges are assigned at random, and that a judge changes "
            "the outcome only through the treatment. Use UJIVE: with many judges, 2SLS is drawn toward OLS."
        )
        table = self.fit.table([self.fit.roles["outcome"], *self.study.report.get("outcomes", ())])
        yield from (
            part for part in Document(table).pieces() if not (isinstance(part, Caution) and part in self.fit.notes)
        )

    @section
    def moved(self) -> Iterator[Part]:
        means = self.fit.mean()
        yield from means.notes
        yield Plain(f"This is the mean of {self._outcome} that the moved {self._units} would have with each treatment.")
        yield from with_weak_note(estimates_table(means, p_values=False, With=self._levels.values()))
        yield from warnings_of(means.terms)
        if self._baseline:
            yield Heading("Who they are")
            yield "These are their means of the baseline columns. For a category, each is a level's share."
            yield from self._table(self.fit.profile(self._baseline), "Baseline column | cases")

    @section
    def monotonicity(self) -> Iterator[Part]:
        found = self.fit.test_monotonicity(by=self.study.report.get("by") or None)
        yield (
            "Average monotonicity says that no kind of case gets a treatment less often from the judges who give it "
            "more often overall. The test can refute that, and cannot prove it."
        )
        yield found.verdict
        shares = found.estimates
        if len(shares) > _MOST_ROWS:
            yield f"These are the {_MOST_ROWS} of {len(shares)} shares that are lowest for their standard errors."
            shares = shares[list(shares.tidy().nsmallest(_MOST_ROWS, "statistic")["term"])]
        yield from self._table(shares, "Outcome | treatment")

    def _effect(self, found: Estimates, level: Level) -> Plain:
        row = found.tidy().iloc[0]
        interval, is_clear = f"95% interval {span(row.conf_low, row.conf_high)}", row.p_value < 0.05
        if found.terms[0].is_weak and found.terms[0].ratio:
            interval, is_clear = f"95% Anderson–Rubin set {found.robust_set()}", 0 not in found.robust_set()
        return Plain(
            f"Among the {self._units} whose treatment depends on their judge, the mean of {self._outcome} is "
            f"{number(abs(row.estimate))} {'lower' if row.estimate < 0 else 'higher'} with {self._levels[level]} than "
            f"with {self._levels[self.fit.treatments[0]]} (standard error {number(row.std_error)}; {interval})."
            + " The data cannot tell this from no effect."
            * (not is_clear)
        )

    def _table(self, found: Estimates, heading: str, p_values: bool = False) -> Iterator[Part]:
        stubs: dict[str, Any] = {heading: [str(self.fit.labels.term(_subject(name))) for name in found.term_names]}
        yield from with_weak_note(estimates_table(found, p_values=p_values, **stubs).head(_MOST_ROWS))
        if len(found) > _MOST_ROWS:
            yield f"These are the first {_MOST_ROWS} of {len(found)} rows."
        yield from found.notes


def _subject(name: Any) -> str:
    """A term's name without its kind, which the table's heading gives."""
    return named(name.template[len(name.kind) + 1 : -1], *name.parts)
