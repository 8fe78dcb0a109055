"""A paper's main table: outcomes down the side, and the control mean, ITT, effects and N across."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from glate_nb.design import Design
from glate_nb.display.document import Displayed, Footnote, Part, with_text
from glate_nb.display.escape import for_html, for_latex, for_markdown
from glate_nb.display.tables import TextTable, format_number, format_pvalue, format_table
from glate_nb.display.words import TICK, Labels
from glate_nb.errors import GlateError, InputError, NotIdentifiedError, count, in_words
from glate_nb.estimands.assignment import ArmEffects
from glate_nb.inference import Estimates, stack
from glate_nb.inference.exports import Destination, Exportable
from glate_nb.labels import Level, parts_of
from glate_nb.notes import Note, framed, note
from glate_nb.paper.wording import Wording, is_a_dose, whole_effects
from glate_nb.sample.roles import column_list
from glate_nb.sample.subgroups import Subgroups

_MOST_EFFECTS = 4
_CONTROL = "Control mean"
_WEAK = "†"
_NOTE_OF_ROLE = {
    "blocks": "table_blocks",
    "covariates": "table_covariates",
    "weights": "table_weights",
    "frequency": "table_frequency",
}


class Tabulable(Protocol):
    """What the table asks of a fit."""

    @property
    def design(self) -> Design: ...
    @property
    def labels(self) -> Labels: ...
    @property
    def roles(self) -> dict[str, Any]: ...
    @property
    def notes(self) -> tuple[Note, ...]: ...
    @property
    def variance(self) -> str: ...
    @property
    def n(self) -> int: ...
    def itt(self) -> ArmEffects: ...
    def mean(self, treatment: Any, among: Any) -> Estimates: ...
    def effect(self, treatment: Any, versus: Any, among: Any) -> Estimates: ...
    def causal_response(self) -> Estimates: ...
    def with_outcome(self, column: Hashable) -> Tabulable: ...
    def by(self, column: Any) -> Subgroups[Any]: ...


@dataclass(frozen=True)
class _OutcomeRow:
    outcome: str
    subgroup: str
    n: int
    #: From a heading to its one estimate.
    cells: dict[str, Estimates]


@dataclass(frozen=True, repr=False, eq=False)
class PaperTable(Displayed, Exportable):
    """What `fit.table` returns: a row for each outcome, with its control mean, ITT, effects and N.

    Every export but CSV has standard errors in brackets, and the notes below. A dagger marks an effect that rests on a
    weak share or first stage, and the notes then give its Anderson–Rubin set.

    Attributes:
        effect_columns: The headings of the columns that hold effects.
        notes: The sentences under the table.
        warnings: The fits' warnings, and those of effects that have no dagger. They are displayed, and not exported.

    Examples:
        >>> import glate_nb as gl
        >>> fit = gl.load_study("card").fit()
        >>> fit.table(["lwage", "exper"]).effects.params.round(2).tolist()
        [-0.59, 0.13]
    """

    _rows: tuple[_OutcomeRow, ...]
    effect_columns: tuple[str, ...]
    notes: tuple[Note, ...]
    warnings: tuple[Note, ...] = ()

    @property
    def effects(self) -> Estimates:
        """Every effect in the table, row by row, for `wald` or `adjusted_pvalues`."""
        found = [row.cells[name] for row in self._rows for name in self.effect_columns if name in row.cells]
        if not found:
            raise NotIdentifiedError("The table has no effect. Pass `effect` to `fit.table`, or use `fit.bounds`.")
        return stack(found)

    def tidy(self) -> pd.DataFrame:
        """The table's numbers, with a row for each estimate.

        Returns:
            The `outcome`, `subgroup` and `column` of each cell, the columns of `Estimates.tidy`, and `n`.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.table().tidy()[["column", "estimate"]].round(2)
                     column  estimate
            0  Control mean      6.24
            1           ITT      0.04
            2        Effect     -0.59
        """
        lines = (
            one.tidy().assign(outcome=row.outcome, subgroup=row.subgroup, column=name, n=row.n)
            for row in self._rows
            for name, one in row.cells.items()
        )
        frame, first = pd.concat(lines, ignore_index=True), ["outcome", "subgroup", "column"]
        return frame[[*first, *frame.columns.drop(first)]]

    def table(self) -> pd.DataFrame:
        """The cells as they are printed.

        Returns:
            A data frame of text, with standard errors on the line below their estimates.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.table().table()
              Outcome Control mean      ITT   Effect      N
            0   lwage        6.237    0.040  -0.586†  3,010
            1                       (0.017)  (0.299)
        """
        cells = self._cells(None)
        return pd.DataFrame(cells.rows, columns=cells.header)

    def to_csv(self, path: Destination = None) -> str:
        """The table as CSV, with every digit, and each standard error in a column of its own.

        Args:
            path: A file to write the text to, as well.

        Returns:
            The text, without the notes.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.table().to_csv("table.csv").splitlines()[0]
            'Outcome,Control mean,Control mean s.e.,ITT,ITT s.e.,Effect,Effect s.e.,N'
        """
        lines = []
        for row in self._rows:
            line: dict[str, Any] = dict(zip(self._stubs, (row.outcome, row.subgroup), strict=False))
            for name in self._columns:
                one = row.cells.get(name)
                line[name], line[f"{name} s.e."] = (np.nan, np.nan) if one is None else (float(one), _error(one))
            lines.append(line | {"N": row.n})
        return self._written(format_table(pd.DataFrame(lines), "csv"), path)

    def to_html(self, path: Destination = None, *, digits: int | None = None) -> str:
        """The table and its notes as HTML.

        Args:
            path: A file to write the text to, as well.
            digits: Decimal places. By default, enough for two digits of each outcome's smallest standard error.

        Returns:
            A `<table>` element and a paragraph.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.table().to_html("table.html").splitlines()[0]
            '<table>'
        """
        return self._written(f'{self._cells(digits).write("html")}<p class="notes">{for_html(self._foot)}</p>\n', path)

    def to_markdown(self, path: Destination = None, *, digits: int | None = None) -> str:
        """The table and its notes as Markdown.

        Args:
            path: A file to write the text to, as well.
            digits: Decimal places. By default, enough for two digits of each outcome's smallest standard error.

        Returns:
            The text.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.table().to_markdown(digits=2).splitlines()[2]
            '| lwage | 6.24 | 0.04 | -0.59† | 3,010 |'
        """
        return self._written(f"{self._cells(digits).write('markdown')}\n{for_markdown(self._foot)}\n", path)

    def to_latex(self, path: Destination = None, *, digits: int | None = None) -> str:
        """The table and its notes as LaTeX.

        Args:
            path: A file to write the text to, as well.
            digits: Decimal places. By default, enough for two digits of each outcome's smallest standard error.

        Returns:
            A `tabular`, which needs the `booktabs` package, and a paragraph.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.table().to_latex("table.tex").splitlines()[2].split(" & ")[:4]
            ['Outcome', 'Control mean', 'ITT', 'Effect']
        """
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
        return [*(name for name in found if name not in self.effect_columns), *self.effect_columns]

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
    fit: Tabulable, outcomes: Any, by: Any, effect: Callable[[Any], Estimates] | None, units: str = "people"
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
    fit: Tabulable
    words: Wording
    effect: Callable[[Any], Estimates] | None
    rows: list[_OutcomeRow] = field(default_factory=list)
    #: From each effect's term to its description.
    effects: dict[str, str] = field(default_factory=dict)
    variances: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    warnings: list[Note] = field(default_factory=list)
    equalities: list[str] = field(default_factory=list)
    weak: list[str] = field(default_factory=list)

    def add(self, whole: Tabulable, by: Hashable | Sequence[Hashable] | None) -> None:
        labels, outcome = whole.labels, whole.labels.column(whole.roles["outcome"])
        self._add_row(whole, outcome, "" if by is None else "All")
        warnings = _warnings(whole)
        if by is not None:
            groups, first = whole.by(by), len(self.rows)
            for level, part in groups.items():
                self._add_row(part, outcome, self._subgroup(column_list(by, "by"), level))
                warnings += _warnings(part)
            self.notes += [with_text(one, self._plainly(one)) for one in groups.notes]
            self._test_equality(self.rows[first:], outcome)
        for one in warnings:
            if whole is not self.fit and one not in self.fit.notes:
                one = framed(one, "for_outcome", outcome=whole.roles["outcome"])
            self.warnings.append(with_text(one, labels.sentence(one)))

    def finished(self) -> PaperTable:
        headings = {name: f"Effect {number}" for number, name in enumerate(self.effects, 1)}
        headings = dict.fromkeys(headings, "Effect") if len(headings) == 1 else headings
        rows = [
            replace(row, cells={headings.get(name, name): one for name, one in row.cells.items()}) for row in self.rows
        ]
        meanings = [note("table_effect", heading=headings[name], effect=words) for name, words in self.effects.items()]
        notes = [*self._of_arms(), *meanings, self._of_variance(), *self._of_sample(), *self.notes]
        if self.equalities:
            notes.append(note("table_equal_effects", results="; ".join(self.equalities)))
        if self.weak:
            notes.append(note("table_weak", sets="; ".join(self.weak)))
        return PaperTable(
            tuple(rows), tuple(headings.values()), tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(self.warnings))
        )

    def _add_row(self, fit: Tabulable, outcome: str, subgroup: str) -> None:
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
            else:
                self.warnings += [with_text(other, fit.labels.sentence(other)) for other in one.terms[0].warnings]
        self.variances.append(fit.variance)
        self.rows.append(_OutcomeRow(outcome, subgroup, fit.n, cells))

    def _effects(self, fit: Tabulable, where: str) -> Iterator[tuple[Estimates, str]]:
        if self.effect is not None:
            found = self.effect(fit)
            if not isinstance(found, Estimates):
                raise InputError(f"`effect` must return `Estimates`, not a {type(found).__name__}.")
            for name, one in zip(found.term_names, found, strict=True):
                yield one.rename(name), str(fit.labels.term(name))
            return
        questions = whole_effects(fit.design)
        if len(questions) > _MOST_EFFECTS:
            self.notes.append(note("table_first_effects", shown=_MOST_EFFECTS, identified=len(questions)))
        for question in questions[:_MOST_EFFECTS]:
            try:
                yield fit.effect(**question), self.words.effect(**question)
            except GlateError as error:
                self.notes.append(note("table_missing_effect", row=where, error=self._plainly(str(error))))
        if questions:
            return
        if not is_a_dose(fit.design):
            self.notes.append(note("table_no_effect"))
            return
        for one in fit.causal_response():
            arms = "" if len(fit.design.instrument) == 2 else f", {fit.labels.term(one.term_names[0])}"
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

    def _of_arms(self) -> list[Note]:
        design, words = self.fit.design, self.words
        if self.fit.roles["instrument"] is None:
            return [note("table_control_treatment", treatment=words.treatment(design.treatments[0]))]
        control = words.arm(design.instrument[0])
        arm = words.arm(design.instrument[1]) if len(design.instrument) == 2 else "each arm"
        return [note("table_control_arm", control=control), note("table_itt", arm=arm, control=control)]

    def _of_variance(self) -> Note:
        clusters = self._named("cluster")
        names = {"plain": "CR0", "corrected": "CR2"} if clusters else {"plain": "HC0", "corrected": "HC2"}
        used = " or, where the sample is small, ".join(name for key, name in names.items() if key in self.variances)
        return note("table_clustered" if clusters else "table_unclustered", columns=clusters, estimators=used)

    def _of_sample(self) -> list[Note]:
        notes = [note(code, columns=names) for role, code in _NOTE_OF_ROLE.items() if (names := self._named(role))]
        return [*notes, note("table_size", units=self.words.units)]

    def _named(self, role: str) -> str:
        given = self.fit.roles[role]
        names = [] if given is None else [self.fit.labels.column(name) for name in column_list(given, role)]
        return "" if not names else count(len(names), "covariate") if len(names) > 8 else in_words(names)


def _warnings(fit: Tabulable) -> list[Note]:
    """The table's N and its notes speak for rows with gaps, unless the gaps differ by arm."""
    return [one for one in fit.notes if one.category and (one.code != "incomplete_rows" or one.figures["attrition"])]


def _error(one: Estimates) -> float:
    return float(one.std_errors.iloc[0])


def _is_weak(one: Estimates) -> bool:
    return one.terms[0].is_weak


def _decimals(estimates: list[Estimates]) -> int:
    """Enough for two digits of the smallest standard error."""
    smallest = min((error for error in map(_error, estimates) if error > 0), default=0.01)
    return max(1 - math.floor(math.log10(smallest)), 0)
