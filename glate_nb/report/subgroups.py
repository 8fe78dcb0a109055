"""Further outcomes and subgroups, and the corrections for testing many of them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd

from glate_nb.display.document import Footnote, Heading, Part, led
from glate_nb.errors import in_words
from glate_nb.paper.table import equality_pvalue
from glate_nb.report.case import Case, unless_refused
from glate_nb.report.phrases import number, p_value, safe
from glate_nb.report.sections import Section

_LEVEL = 0.05
_MOST_QUOTED = 3


class EqualityTest(NamedTuple):
    pvalue: float
    case: Case
    column: str
    #: The subgroups' rows of the table's `tidy()`.
    rows: pd.DataFrame


def outcomes(case: Case) -> Section:
    if len(case.outcomes) > 1:
        yield case.table()


def by(column: str, case: Case) -> Section:
    yield Heading(f"By {case.fit.labels.column(column)}")
    yield case.table(column)


def familywise(case: Case) -> Section:
    table = unless_refused(case.table) if len(case.outcomes) > 1 and case.effects else None
    if table is None:
        return
    rows = table.tidy()
    rows = rows[rows["column"].isin(table.effect_columns)]
    yield Heading("Testing several outcomes at once")
    yield "The last column allows for testing all of these effects at once, by a step-down method."
    shown = pd.DataFrame({"Outcome": rows["outcome"], "Effect": rows["heading"], "p-value": rows["p_value"]})
    shown["Familywise p-value"] = table.effects.adjusted_pvalues().to_numpy()
    yield shown.drop(columns="Effect") if shown["Effect"].nunique() == 1 else shown
    if any(term.is_weak for term in table.effects.terms):
        yield Footnote("These p-values use the usual standard errors, which a weak first stage makes unreliable.")


def clearest_difference(cases: Sequence[Case]) -> list[Part]:
    """The clearest difference between subgroups, if it survives Bonferroni's correction for all that were tested."""
    tests = [one for case in cases for column in case.settings.get("by", ()) for one in _tests(case, column)]
    clear = sorted((one for one in tests if one.pvalue * len(tests) < _LEVEL), key=lambda one: one.pvalue)
    if not clear:
        return []
    pvalue, case, column, rows = clear[0]
    what = f" of {rows['heading'].iloc[0]}" * (rows["column"].iloc[0] != "Effect")
    where = f", for {case.arms}," * (len(cases) > 1)
    corrected = f", or {p_value(pvalue * len(tests))} allowing for {len(tests)} such tests" * (len(tests) > 1)
    sentence = (
        f"The effect{what} on {rows['outcome'].iloc[0]}{where} differs by {case.fit.labels.column(column)} "
        f"({p_value(pvalue)}{corrected})"
    )
    if len(rows) <= _MOST_QUOTED:
        sentence += ": " + in_words(f"{number(row.estimate)} for {row.subgroup}" for row in rows.itertuples())
    others = f" That is the clearest of {len(clear)} differences that survive the correction." * (len(clear) > 1)
    return [led("Subgroups", safe(f"{sentence}.{others}"))]


def _tests(case: Case, column: str) -> Iterator[EqualityTest]:
    """Those of the table. One with a weak first stage counts as a test, and is taken to find nothing."""
    table = unless_refused(partial(case.table, column))
    if table is None or (effects := unless_refused(lambda: table.effects)) is None:
        return
    cells = table.tidy()
    rows = cells[cells["column"].isin(table.effect_columns)].reset_index(drop=True)
    for _, part in rows[rows["subgroup"] != cells["subgroup"].iloc[0]].groupby(["outcome", "column"], sort=False):
        found = [effects[int(at)] for at in part.index]
        if len(found) > 1 and (pvalue := unless_refused(partial(equality_pvalue, found))) is not None:
            yield EqualityTest(1.0 if any(one.terms[0].is_weak for one in found) else pvalue, case, column, part)
