"""What a fit or a question noticed: a code and its figures. The sentence for each code is in this folder's TOML files.

Code tests `note.code` and `note.figures`, and never the sentence.
"""

import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

from glate_nb import errors
from glate_nb.display.document import Caution


class Note(str):
    """It is also its own sentence, since users' programs read `fit.notes` as text. Make one with `note`."""

    code: str
    figures: Mapping[str, Any]
    #: The class of warning that it is, if it is one.
    category: type[errors.GlateWarning] | None


class WarningNote(Note, Caution):
    """A note that is shown as a warning."""


def note(code: str, /, **figures: Any) -> Note:
    category, template = catalogue()[code]
    return _made(_Sentences().format(template, **figures), code, figures, category)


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
                one = _made(note("in_subgroup", subgroup=self._subgroup, note=one), one.code, one.figures, one.category)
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
        code: (getattr(errors, table, None), " ".join(template.split()))
        for path in Path(__file__).parent.glob("*.toml")
        for table, templates in tomllib.loads(path.read_text(encoding="utf-8")).items()
        for code, template in templates.items()
    }


def _made(sentence: str, code: str, figures: Mapping[str, Any], category: type[errors.GlateWarning] | None) -> Note:
    made = (WarningNote if category else Note)(sentence)
    made.code, made.figures, made.category = code, figures, category
    return made


class _Sentences(Formatter):
    """Beside Python's formats: `{n:#row}` is `3 rows`, `{names:list}` quotes names (`list5` at most five),
    `{parts:join}` and `{parts:and}` join phrases, and `{more:then}` is a further sentence or nothing.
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
        if spec == "then":
            return f" {value}" if value else ""
        return str(super().format_field(value, spec))
