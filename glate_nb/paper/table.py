"""A paper's main table: outcomes down the side, and the control mean, ITT, effects and N across."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glate_nb.display.document import Caution, Displayed, Footnote, Part
from glate_nb.display.escape import for_html, for_latex, for_markdown
from glate_nb.display.tables import TextTable, format_number, format_pvalue, format_table
from glate_nb.display.words import TICK
from glate_nb.errors import GlateError, InputError, NotIdentifiedError, count, in_words
from glate_nb.inference import Estimates, stack
from glate_nb.inference.exports import Destination, Exportable
from glate_nb.labels import Level, parts_of
from glate_nb.paper.wording import Wording, whole_effects
from glate_nb.sample.roles import column_list

if TYPE_CHECKING:
    from glate_nb.fit import Fit

_MOST_EFFECTS = 4
_CONTROL = "Control mean"
_WEAK = "†"


@dataclass(frozen=True)
class _OutcomeRow:
    outcome: str
    subgroup: str
    n: int
    #: From a heading to its one estimate.
    cells: dict[str, Estimates]


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable(Displayed, Exportable):
    """Every export but CSV has standard errors in brackets, and the `notes` below."""

    _rows: tuple[_OutcomeRow, ...]
    _effect_columns: tuple[str, ...]
    notes: tuple[str, ...]
    #: The fits' warnings. They are displayed, and not exported.
    warnings: tuple[str, ...] = ()

    @property
    def effects(self) -> Estimates:
        """Every effect in the table, row by row, for `wald` or `adjusted_pvalues`."""
        found = [row.cells[name] for row in self._rows for name in self._effect_columns if name in row.cells]
        if not found:
            raise NotIdentifiedError("The table has no effect. Pass `effect` to `fit.table`, or use `fit.bounds`.")
        return stack(found)

    def tidy(self) -> pd.DataFrame:
        """One line for each estimate."""
        lines = (
            one.tidy().assign(outcome=row.outcome, subgroup=row.subgroup, column=name, n=row.n)
            for row in self._rows
            for name, one in row.cells.items()
        )
        frame, first = pd.concat(lines, ignore_index=True), ["outcome", "subgroup", "column"]
        return frame[[*first, *frame.columns.drop(first)]]

    def table(self) -> pd.DataFrame:
        cells = self._cells(None)
        return pd.DataFrame(cells.rows, columns=cells.header)

    def to_csv(self, path: Destination = None) -> str:
        """The same layout with every digit, and each standard error in a column of its own."""
        lines = []
        for row in self._rows:
            line: dict[str, Any] = dict(zip(self._stubs, (row.outcome, row.subgroup), strict=False))
            for name in self._columns:
                one = row.cells.get(name)
                line[name], line[f"{name} s.e."] = (np.nan, np.nan) if one is None else (float(one), _error(one))
            lines.append(line | {"N": row.n})
        return self._written(format_table(pd.DataFrame(lines), "csv"), path)

    def to_html(self, path: Destination = None, *, digits: int | None = None) -> str:
        return self._written(f'{self._cells(digits).write("html")}<p class="notes">{for_html(self._foot)}</p>\n', path)

    def to_markdown(self, path: Destination = None, *, digits: int | None = None) -> str:
        return self._written(f"{self._cells(digits).write('markdown')}\n{for_markdown(self._foot)}\n", path)

    def to_latex(self, path: Destination = None, *, digits: int | None = None) -> str:
        """A `tabular` that needs the `booktabs` package, and a paragraph of notes."""
        notes = "\\par\\smallskip\n\\parbox{\\linewidth}{\\footnotesize " + for_latex(self._foot) + "}\n"
        return self._written(self._cells(digits).write("latex") + notes, path)

    def _for_word(self, digits: int | None) -> tuple[TextTable, Sequence[str]]:
        return self._cells(digits), [self._foot]

    @property
    def _foot(self) -> str:
        return "Notes: " + " ".join(self.notes)

    @property
    def _stubs(self) -> list[str]:
        return ["Outcome", "Subgroup"][: 1 + any(row.subgroup for row in self._rows)]

    @property
    def _columns(self) -> list[str]:
        found = dict.fromkeys(name for row in self._rows for name in row.cells)
        return [*(name for name in found if name not in self._effect_columns), *self._effect_columns]

    def _cells(self, digits: int | None) -> TextTable:
        stubs, columns, lines = self._stubs, self._columns, []
        for number, row in enumerate(self._rows):
            cells = (item for other in self._rows if other.outcome == row.outcome for item in other.cells.items())
            same = [one for name, one in cells if name != _CONTROL]
            decimals = _decimals(same) if digits is None else digits
            is_repeat = number > 0 and self._rows[number - 1].outcome == row.outcome
            above, below = ["" if is_repeat else row.outcome, row.subgroup][: len(stubs)], [""] * len(stubs)
            for name in columns:
                one = row.cells.get(name)
                above.append("" if one is None else format_number(float(one), decimals) + _WEAK * _is_weak(one))
                below.append("" if one is None or name == _CONTROL else f"({format_number(_error(one), decimals)})")
            lines += [[*above, f"{row.n:,}"], [*below, ""]]
        return TextTable([*stubs, *columns, "N"], lines, [False] * len(stubs) + [True] * (len(columns) + 1))

    def _parts(self) -> list[Part]:
        return [self._cells(None), Footnote(self._foot), *self.warnings]


def paper_table(
    fit: Fit, outcomes: Any, by: Any, effect: Callable[[Fit], Estimates] | None, units: str = "people"
) -> PaperTable:
    names = [fit.roles["outcome"]] if outcomes is None else column_list(outcomes, "outcomes")
    if not names:
        raise InputError("`outcomes` is empty. Name at least one column, or leave it out.")
    if effect is not None and not callable(effect):
        raise InputError("`effect` must be a function of a fit, such as `lambda fit: fit.effect(1, 0)`.")
    builder = _Builder(fit, Wording(fit.design, fit.labels, units), effect)
    for name in names:
        builder.add(fit if name == fit.roles["outcome"] else fit.with_outcome(name), by)
    return builder.finished()


@dataclass
class _Builder:
    fit: Fit
    words: Wording
    effect: Callable[[Fit], Estimates] | None
    rows: list[_OutcomeRow] = field(default_factory=list)
    #: From each effect's term to its description.
    effects: dict[str, str] = field(default_factory=dict)
    variances: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    equalities: list[str] = field(default_factory=list)
    weak: list[str] = field(default_factory=list)

    def add(self, whole: Fit, by: Hashable | Sequence[Hashable] | None) -> None:
        labels, outcome = whole.labels, whole.labels.column(whole.roles["outcome"])
        self._add_row(whole, outcome, "" if by is None else "All")
        warnings = _warnings(whole)
        if by is not None:
            groups, first = whole.by(by), len(self.rows)
            for level, part in groups.items():
                self._add_row(part, outcome, self._subgroup(column_list(by, "by"), level))
                warnings += _warnings(part)
            self.notes += map(self._plainly, groups.notes)
            self._test_equality(self.rows[first:], outcome)
        prefix = "" if whole is self.fit else f"For `{whole.roles['outcome']}`: "
        self.warnings += [
            Caution(labels.sentence(note if note in self.fit.notes else prefix + note)) for note in warnings
        ]

    def finished(self) -> PaperTable:
        headings = {name: f"Effect {number}" for number, name in enumerate(self.effects, 1)}
        headings = dict.fromkeys(headings, "Effect") if len(headings) == 1 else headings
        rows = [
            _OutcomeRow(
                row.outcome, row.subgroup, row.n, {headings.get(name, name): one for name, one in row.cells.items()}
            )
            for row in self.rows
        ]
        meanings = [f"{headings[name]}: {words}." for name, words in self.effects.items()]
        notes = [*self._of_arms(), *meanings, *self._of_variance(), *self._of_sample(), *self.notes]
        if self.equalities:
            notes.append(f"The p-value for equal effects across subgroups is {'; '.join(self.equalities)}.")
        if self.weak:
            notes.append(
                f"{_WEAK} Standard errors are unreliable here. The 95% robust sets are {'; '.join(self.weak)}."
            )
        return PaperTable(
            tuple(rows), tuple(headings.values()), tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(self.warnings))
        )

    def _add_row(self, fit: Fit, outcome: str, subgroup: str) -> None:
        arms, where = fit.design.instrument, f"{outcome} ({subgroup})" if subgroup else outcome
        if fit.roles["instrument"] is None:
            cells = {_CONTROL: fit.mean([fit.design.treatments[0]], among=list(fit.design.types))}
        else:
            itt = fit.itt()
            headings = ["ITT"] if len(arms) == 2 else [f"ITT: {self.words.arm(arm)}" for arm in arms[1:]]
            cells = {_CONTROL: itt.control_means, **dict(zip(headings, itt, strict=True))}
        answers = list(self._effects(fit, where))
        for one, words in answers:
            cells[one.names[0]] = one
            self.effects.setdefault(one.names[0], words)
            if _is_weak(one):
                which = f", effect {list(self.effects).index(one.names[0]) + 1}" * (len(answers) > 1)
                found = one.robust_set() if one.terms[0].ratio else "not available"
                self.weak.append(f"{found} for {where}{which}")
        self.variances.append(fit.variance)
        self.rows.append(_OutcomeRow(outcome, subgroup, fit.n, cells))

    def _effects(self, fit: Fit, where: str) -> Iterator[tuple[Estimates, str]]:
        if self.effect is not None:
            found = self.effect(fit)
            if not isinstance(found, Estimates):
                raise InputError(f"`effect` must return `Estimates`, not a {type(found).__name__}.")
            yield from ((one.rename(name), fit.labels.term(name)) for name, one in zip(found.names, found, strict=True))
            return
        questions = whole_effects(fit.design)
        if len(questions) > _MOST_EFFECTS:
            self.notes.append(f"These are the first {_MOST_EFFECTS} of {len(questions)} identified effects.")
        for question in questions[:_MOST_EFFECTS]:
            try:
                yield fit.effect(**question), self.words.effect(**question)
            except GlateError as error:
                self.notes.append(f"An effect is missing for {where}. {self._plainly(str(error))}")
        if questions:
            return
        if not is_a_dose(fit):
            self.notes.append("The design identifies no effect of a treatment, only bounds on them.")
            return
        for one in fit.causal_response():
            arms = "" if len(fit.design.instrument) == 2 else f", {fit.labels.term(one.names[0])}"
            yield one, f"one more unit of {fit.labels.column(fit.roles['treatment'])}{arms}"

    def _test_equality(self, rows: list[_OutcomeRow], outcome: str) -> None:
        for number, name in enumerate(self.effects, 1):
            found = [row.cells[name] for row in rows if name in row.cells]
            if len(found) > 1:
                joined, which = stack(found), f", effect {number}" * (len(self.effects) > 1)
                try:
                    result = format_pvalue((joined[1:] - joined[0]).wald().pvalue) + _WEAK * any(map(_is_weak, found))
                except GlateError:
                    result = "not available"
                self.equalities.append(f"{result} for {outcome}{which}")

    def _subgroup(self, columns: list[Hashable], level: Level) -> str:
        values = parts_of(level) if len(columns) > 1 else [level]
        return ", ".join(map(self.fit.labels.condition, columns, values))

    def _plainly(self, sentence: str) -> str:
        return self.fit.labels.sentence(sentence).replace("`", "").replace(TICK, "`")

    def _of_arms(self) -> list[str]:
        design, words = self.fit.design, self.words
        if self.fit.roles["instrument"] is None:
            return [f"{_CONTROL}: the mean were all to have {words.treatment(design.treatments[0])}."]
        control = words.arm(design.instrument[0])
        arm = words.arm(design.instrument[1]) if len(design.instrument) == 2 else "each arm"
        return [f"{_CONTROL}: the mean under {control}.", f"ITT: intention to treat, {arm} against {control}."]

    def _of_variance(self) -> list[str]:
        clusters = self._named("cluster")
        kind, how = ("CR", f"clustered by {clusters}") if clusters else ("HC", "robust to heteroskedasticity")
        kinds = {"plain": f"{kind}0", "corrected": f"{kind}2"}
        used = " or, where the sample is small, ".join(name for key, name in kinds.items() if key in self.variances)
        return [f"Standard errors, in brackets, are {how} ({used})."]

    def _of_sample(self) -> list[str]:
        frames = {"blocks": "Comparisons are within blocks of {}.", "covariates": "Estimates adjust for {}."}
        frames |= {"weights": "Rows are weighted by {}.", "frequency": "Each row counts {} times."}
        notes = [frame.format(names) for role, frame in frames.items() if (names := self._named(role))]
        return [*notes, f"N is the number of {self.words.units} used, which leaves out any with missing values."]

    def _named(self, role: str) -> str:
        given = self.fit.roles[role]
        names = [] if given is None else [self.fit.labels.column(name) for name in column_list(given, role)]
        return "" if not names else count(len(names), "covariate") if len(names) > 8 else in_words(names)


def is_a_dose(fit: Fit) -> bool:
    """Whether the treatments are numbers that the instrument only raises."""
    if any(isinstance(level, str | tuple) for level in fit.design.treatments):
        return False
    return bool((np.diff(np.array(list(fit.design.types.values()), dtype=float)) >= 0).all())


def _warnings(fit: Fit) -> list[str]:
    """The table's N and its notes speak for rows with gaps, unless the gaps differ by arm."""
    return [
        note for note in fit.notes if note.category and (note.code != "incomplete_rows" or note.figures["attrition"])
    ]


def _error(one: Estimates) -> float:
    return float(one.std_errors.iloc[0])


def _is_weak(one: Estimates) -> bool:
    return bool(one.terms[0].warnings)


def _decimals(estimates: list[Estimates]) -> int:
    """Enough for two digits of the smallest standard error."""
    smallest = min((error for error in map(_error, estimates) if error > 0), default=0.01)
    return max(1 - math.floor(math.log10(smallest)), 0)
