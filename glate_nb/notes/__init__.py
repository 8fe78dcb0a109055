"""What a fit or a question noticed: a code and its figures. The sentence for each code is in this folder's TOML files.

Code tests `note.code` and `note.figures`, and never the sentence.
"""

import tomllib
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

from glate_nb import errors
from glate_nb.display.document import Caution, with_text
from glate_nb.display.tables import format_number, format_pvalue

# The TOML table that holds a second sentence for some codes.
_FOR_REPORT = "report"


class Note(str):
    """It is also its own sentence, since users' programs read `fit.notes` as text. Make one with `note`."""

    code: str
    figures: Mapping[str, Any]
    #: The class of warning that it is, if it is one.
    category: type[errors.GlateWarning] | None
    #: The code and figures that the sentence is made from. They are its own, unless it is `framed`.
    wording: tuple[str, Mapping[str, Any]]


class WarningNote(Note, Caution):
    """A note that is shown as a warning."""


def note(code: str, /, **figures: Any) -> Note:
    category, template = catalogue()[code]
    made = (WarningNote if category else Note)(_Sentences().format(template, **figures))
    made.code, made.figures, made.category, made.wording = code, figures, category, (code, figures)
    return made


def warning(code: str, /, **figures: Any) -> Note:
    """A note that is raised at once."""
    Notes().record([made := note(code, **figures)])
    return made


def framed(inner: Note, code: str, /, **figures: Any) -> Note:
    """The same note to a program, inside a sentence that tells the reader where it arose."""
    frame = note(code, note=inner, **figures)
    made = with_text(inner, frame)
    made.wording = frame.wording
    return made


def for_report(one: Note, reword: Callable[[Note], Note] = lambda one: one) -> str:
    """The sentence for a report's reader, who has pages to turn to and no calls to make.

    `reword` may replace the note, or one within it.
    """
    code, figures = reword(one).wording
    template = _templates().get((_FOR_REPORT, code)) or catalogue()[code][1]
    inner = {name: for_report(figure, reword) for name, figure in figures.items() if isinstance(figure, Note)}
    return _Sentences().format(template, **{**figures, **inner})


class Notes(list[Note]):
    """Notes in order, each once. A warning is also raised, unless they are `silent`."""

    def __init__(self, silent: bool = False, subgroup: str = "") -> None:
        super().__init__()
        self._silent, self._subgroup = silent, subgroup

    def add(self, code: str, /, **figures: Any) -> None:
        self.record([note(code, **figures)])

    def record(self, notes: Iterable[Note]) -> None:
        for one in notes:
            if one.category and self._subgroup:
                one = framed(one, "in_subgroup", subgroup=self._subgroup)
            if one not in self:
                self.append(one)
                if one.category and not self._silent:
                    errors.warn(str(one), one.category)

    def with_code(self, *codes: str) -> list[Note]:
        return [one for one in self if one.code in codes]


@cache
def catalogue() -> dict[str, tuple[type[errors.GlateWarning] | None, str]]:
    """Each code's class of warning and its template. A TOML table is named for that class, or else holds notes."""
    return {
        code: (getattr(errors, table, None), template)
        for (table, code), template in _templates().items()
        if table != _FOR_REPORT
    }


@cache
def _templates() -> dict[tuple[str, str], str]:
    return {
        (table, code): " ".join(template.split())
        for path in Path(__file__).parent.glob("*.toml")
        for table, templates in tomllib.loads(path.read_text(encoding="utf-8")).items()
        for code, template in templates.items()
    }


class _Sentences(Formatter):
    """Beside Python's formats: `{n:#row}` is `3 rows`, `{names:list}` quotes names (`list5` at most five),
    `{parts:join}` and `{parts:and}` join phrases, `{more:then}` is a further sentence or nothing, and
    `{x:number}` and `{p:pvalue}` are written as in tables.
    """

    def format_field(self, value: Any, spec: str) -> str:
        if spec.startswith("#"):
            return errors.count(int(value), spec[1:])
        if spec.startswith("list"):
            return errors.listing(value, int(spec[4:] or 12))
        if spec == "join":
            return ", ".join(value)
        if spec == "and":
            return errors.in_words(value)
        if spec == "number":
            return format_number(value)
        if spec == "pvalue":
            return format_pvalue(value)
        if spec == "then":
            return f" {value}" if value else ""
        return str(super().format_field(value, spec))
