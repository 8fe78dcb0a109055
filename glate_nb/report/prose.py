"""Results as sentences and tables, for a reader who has not seen the interface."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from glate_nb.display.tables import format_number, format_pvalue
from glate_nb.display.words import TICK, Labels
from glate_nb.estimands.target import Group, versus_name
from glate_nb.fit import Fit
from glate_nb.inference import Estimates
from glate_nb.notes import Note, for_report
from glate_nb.paper.wording import Wording


@dataclass(frozen=True)
class Prose:
    fit: Fit
    words: Wording

    @cached_property
    def groups(self) -> dict[str, str]:
        """From each listed group's name to its description."""
        design = self.fit.design
        names = dict.fromkeys([*design.types, *design.identified()["group"]])
        return {name: self.words.who(design.names(design.members(name))) for name in names}

    @cached_property
    def labels(self) -> Labels:
        """The fit's labels, with a description for each group that has none."""
        own = self.fit.labels
        taken = {*own.treatments, *own.arms, *map(str, self.fit.data.columns)}
        return replace(own, words={name: text for name, text in self.groups.items() if name not in taken} | dict(own))

    def column(self, name: object) -> str:
        """For a sentence: a column's label, or else its name as code."""
        return self.fit.labels.sentence(f"`{name}`")

    def message(self, text: str) -> str:
        """One of the library's messages, for this reader."""
        return self.labels.sentence(for_report(text) if isinstance(text, Note) else text)

    def caption(self, text: str) -> str:
        """A curve's or a panel's name, such as `cdf(a | complier)` or `complier, under a`, in words."""
        return self._captions.get(text, text)

    @cached_property
    def _captions(self) -> dict[str, str]:
        design, captions = self.fit.design, {}
        for level in design.treatments:
            for name, group in self.groups.items():
                curve = Group(design, design.members(name)).name("cdf", versus_name(level))
                for text in (curve, f"{name}, under {level}"):
                    captions[self.fit.labels.term(text)] = f"With {self.words.treatment(level)}: {group}"
        return captions

    def effect(self, found: Estimates, question: Mapping[str, Any]) -> str:
        row, words = found.tidy().iloc[0], self.words
        interval, is_clear = f"95% interval {span(row.conf_low, row.conf_high)}", row.p_value < 0.05
        if found.terms[0].is_weak:
            interval, is_clear = f"95% robust set {found.robust_set()}", 0 not in found.robust_set()
        mean = "the mean of" if found.outcome in self.fit.labels else "mean"
        whom = f"Among {safe(words.who(question['among']))}, {mean}"
        whom = whom if len(self.fit.design.types) > 1 else mean.capitalize()
        treated, control = (safe(words.treatment(question[side])) for side in ("treatment", "versus"))
        return (
            f"{whom} {self.column(found.outcome)} is {number(abs(row.estimate))} "
            f"{'lower' if row.estimate < 0 else 'higher'} with {treated} than with {control} (standard error "
            f"{number(row.std_error)}; {interval}).{'' if is_clear else ' The data cannot tell this from no effect.'}"
        )


def estimates_table(found: Estimates, *, p_values: bool = True, **stubs: Iterable[str]) -> pd.DataFrame:
    """`stubs` are the columns of words that stand in for the terms' names."""
    table = found.table()
    shown = pd.DataFrame({name.replace("_", " "): list(words) for name, words in stubs.items()})
    shown["Estimate"], shown["Std. error"] = table["estimate"], table["std_error"]
    shown["95% interval"] = list(map(unbroken_span, table["conf_low"], table["conf_high"]))
    if p_values:
        shown["p-value"] = table["p_value"]
    return shown.assign(**{"95% robust set": table["robust_set"]}) if "robust_set" in table else shown


def safe(words: str) -> str:
    """Words for a sentence, in which their backticks are no markup."""
    return words.replace("`", TICK)


def number(value: float) -> str:
    """Three significant digits, or a whole number."""
    if not 1e-3 <= abs(value) < 1e9:
        return format_number(value)
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}".rstrip(".")


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def unbroken_span(low: float, high: float) -> str:
    """For a table's cell."""
    return span(low, high).replace(" ", "\N{NO-BREAK SPACE}")


def p_value(value: float) -> str:
    return f"p-value {format_pvalue(value)}"
