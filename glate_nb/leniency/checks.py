"""Checks of a judge design: the first stage, the leniencies, balance and monotonicity."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats
from glate_nb.display.document import Displayed, Part
from glate_nb.display.words import named
from glate_nb.errors import GlateError, check_integer
from glate_nb.estimands.diagnostics import Diagnostic
from glate_nb.inference import Estimates, Ratio, Term, student
from glate_nb.inference.exports import Exportable
from glate_nb.inference.normal import pvalue
from glate_nb.leniency.estimator import WEAK_STATISTIC, LeaveOut
from glate_nb.leniency.questions import baseline_columns, baseline_names
from glate_nb.notes import Note, note
from glate_nb.sample.covariates import Covariates
from glate_nb.sample.roles import column_list
from glate_nb.sample.subgroups import check_baseline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A bin with fewer units that took the treatment is not tested, as its statistic is far from normal.
_LEAST_IN_BIN = 20


@dataclass(frozen=True, repr=False, eq=False)
class JudgeTest(Displayed, Exportable):
    """What `balance` and `test_monotonicity` return in a judge design: one p-value, and the estimates behind it.

    Attributes:
        estimates: Each quantity that is tested, as `Estimates`.
        pvalue: The p-value of the joint test.
        verdict: The test and its result, as a sentence.

    Examples:
        >>> import glate_nb as gl
        >>> roles = dict(outcome="convicted", treatment="detained", judge="judge", absorb="court")
        >>> gl.judges(gl.datasets.courts(), **roles).balance(["age", "priors"]).pvalue > 0.05
        True
    """

    estimates: Estimates
    pvalue: float
    verdict: Note

    def tidy(self) -> pd.DataFrame:
        """The estimates as a data frame.

        Returns:
            The columns of `Estimates.tidy`.

        Examples:
            >>> import glate_nb as gl
            >>> roles = dict(outcome="convicted", treatment="detained", judge="judge", absorb="court")
            >>> gl.judges(gl.datasets.courts(), **roles).balance("age").tidy()["term"].tolist()
            ['balance(age, 1 vs 0)']
        """
        return self.estimates.tidy()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the estimates with their 95% intervals.

        Args:
            ax: Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> import glate_nb as gl
            >>> roles = dict(outcome="convicted", treatment="detained", judge="judge", absorb="court")
            >>> len(gl.judges(gl.datasets.courts(), **roles).test_monotonicity().plot().get_yticks())
            4
        """
        return self.estimates.plot(ax=ax)

    def _shown_names(self) -> Sequence[str]:
        return self.estimates.term_names

    def _parts(self) -> list[Part]:
        return [self.verdict, *self.estimates._parts()]


def strength(fit: LeaveOut) -> Diagnostic:
    cases, rows = fit.cases, []
    jackknife, sampling, levels = cases.jackknife, cases.sampling, cases.treatment.labels
    for code in range(len(levels) == 2, len(levels)):
        first_stage, f_statistic = fit.total(fit.instrument(code), cases.taken(code)), fit.f_statistic(code)
        spread, statistic = max(first_stage.value, 0) ** 0.5, fit.strength(first_stage)
        is_weak = statistic < fit.instrument(code).least_statistic
        rows.append((str(levels[code]), sampling.mean(cases.taken(code)), spread, f_statistic, statistic, is_weak))
    table = pd.DataFrame(rows, columns=["treatment", "rate", "leniency_sd", "f_statistic", "statistic", "weak"])
    label = f"Leave-out first stage over its standard error (weak below {WEAK_STATISTIC})"
    return Diagnostic(
        note("judges_strength", instruments=jackknife.instruments, weak=WEAK_STATISTIC),
        table,
        lambda plots, ax: plots.dots(table[["treatment", "statistic"]], label, (0, WEAK_STATISTIC), ax),
    )


def leniency(fit: LeaveOut, treatment: Any) -> Diagnostic:
    cases = fit.cases
    code = 1 if treatment is None else cases.code(treatment)
    judge, weights, taken = cases.judge, cases.sampling.row_weights, cases.taken(code)
    values, level = fit.instrument(code).values, cases.treatment.labels[code]
    means = {"rate": taken, "leniency": values}
    table = pd.DataFrame(
        {"judge": list(judge.levels), "cases": np.bincount(judge.codes)}
        | {name: np.bincount(judge.codes, weights * v) / np.bincount(judge.codes, weights) for name, v in means.items()}
    )
    adjusted = cases.jackknife.controls.residuals(taken) + cases.sampling.mean(taken)
    subject = cases.labels.condition(cases.roles.treatment, level)

    def draw(_: Any, ax: Axes | None) -> Axes:
        from glate_nb.display.leniency_plot import leniency_plot

        return leniency_plot(values, adjusted, weights, subject, ax)

    table = table.sort_values("leniency", ignore_index=True)
    return Diagnostic(note("judges_leniency", treatment=level), table, draw)


def balance(fit: LeaveOut, columns: Any) -> JudgeTest:
    cases, levels = fit.cases, fit.cases.treatment.labels
    names = baseline_names(cases, columns)
    found, notes = list(baseline_columns(cases, names, "be checked for balance", every_level=False)), []
    if own := [name for name in names if name in cases.covariate_names]:
        # Controlling for a column would hide its own imbalance.
        others = [name for name in cases.covariate_names if name not in own]
        formula = cases.formula and cases.formula.without(own)
        if cases.formula:
            others = [*formula.columns] if formula else []
        fit = LeaveOut(replace(cases, covariate_names=others, formula=formula), fit.variance)
        notes.append(note("judges_balance_without", columns=own))
    terms = []
    for name, label, values, present in found:
        centred = (values - np.average(values, weights=present * cases.sampling.row_weights)) * present
        # A column that the controls fix is balanced by construction.
        centred *= np.abs(fit.cases.jackknife.controls.residuals(centred)).max() > 1e-9 * np.abs(values).max()
        for code, contrast in enumerate(np.eye(len(levels) - 1), 1):
            term = named("{:name}, {:treatment} vs {:treatment}", label, levels[code], levels[0], kind="balance")
            terms.append(fit.coefficient(term, contrast, centred, "ujive"))
        notes += [note("balance_gaps", column=name, people=(~present).sum())] * (not present.all())
    estimates = fit.to_estimates(terms, notes)
    if not estimates.std_errors.any():
        return JudgeTest(estimates, np.nan, note("judges_balance_fixed"))
    try:
        test = estimates.wald()
    except GlateError as error:
        return JudgeTest(estimates, np.nan, note("no_joint_test", error=str(error)))
    verdict = note("judges_balance", test=repr(replace(test, name="Joint test of balance")))
    return JudgeTest(estimates, test.pvalue, verdict)


def monotonicity(fit: LeaveOut, bins: int, by: Hashable | None) -> JudgeTest:
    check_integer("bins", bins, 1)
    cases, sampling = fit.cases, fit.cases.sampling
    cells = _bins(cases.outcome, sampling.row_weights, str(cases.roles.outcome), bins)
    if by is not None:
        cells = [(named("{:name}, {:name}", a, b), one & other) for a, one in cells for b, other in _groups(fit, by)]
    terms: list[Term] = []
    pvalues = []
    for code, level in enumerate(cases.treatment.labels):
        instrument, taken = fit.instrument(code), cases.taken(code)
        first_stage = fit.total(instrument, taken)
        for label, inside in cells:
            # The shares add up to one, so none exceeds it unless another is negative. A numerator's sign decides that
            # however weak the first stage is.
            top = fit.total(instrument, inside * taken)
            name = named("{:name} | {:treatment}", label, level, kind="moved_share")
            terms.append(replace(Ratio(top, first_stage).term(name), df=instrument.df))
            if np.count_nonzero(sampling.draws[0].totals(inside * taken)) >= min(_LEAST_IN_BIN, sampling.units / 2):
                pvalues.append(pvalue(float(student.to_normal(fit.strength(top), instrument.df)), "less"))
    joint = min(1.0, len(pvalues) * min(pvalues)) if pvalues else 1.0
    verdict = note("judges_monotonicity", tested=len(pvalues), p=joint)
    return JudgeTest(fit.to_estimates(terms), joint, verdict)


def _bins(values: Floats, weights: Floats, name: str, count: int) -> list[tuple[str, Bools]]:
    """Each value if there are few, and otherwise bins of about equal weight."""
    distinct = np.unique(values)
    if len(distinct) > count:
        cuts = np.quantile(values, np.arange(1, count + 1) / count, weights=weights, method="inverted_cdf")
        distinct = np.unique([*cuts, distinct[-1]])
    codes = np.searchsorted(distinct, values)
    found: list[tuple[str, Bools]] = []
    for code, high in enumerate(distinct):
        low = values[codes == code].min()
        found.append((named("{:name} = {:z.4g}" + " to {:z.4g}" * bool(low < high), name, low, high), codes == code))
    return found


def _groups(fit: LeaveOut, by: Hashable) -> list[tuple[str, Bools]]:
    """The levels of a baseline column, or the halves of a quantity. Gaps are a group of their own."""
    cases = fit.cases
    found: list[tuple[str, Bools]] = []
    names = column_list(by, "by")
    check_baseline(cases, names, "define subgroups")
    for name in names:
        covariates = Covariates(cases.rows.other_columns([name]), [name])
        column = covariates.frame[name]
        if column.dtype == "category":
            levels = column.cat.remove_unused_categories().cat.categories
            found += [(named("{:name} = {}", name, level), (column == level).to_numpy()) for level in levels]
            continue
        gaps = covariates.filled.get(name, np.zeros(len(column), dtype=bool))
        halves = _bins(column.to_numpy(), cases.sampling.row_weights * ~gaps, str(name), 2)
        found += [(label, inside & ~gaps) for label, inside in halves]
        found += [(named("{:name} (missing)", name), gaps)] * bool(gaps.any())
    return found
