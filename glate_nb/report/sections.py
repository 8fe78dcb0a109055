"""How a report's sections are shown: figures in their places, each warning once, and an error in place of its result."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import wraps
from typing import TypeVar

from glate_nb.display.document import Caution, Document, Part, with_text
from glate_nb.errors import GlateError
from glate_nb.notes import Note, for_report

#: A section yields sentences, tables and results, and functions that each draw a figure.
Section = Iterator[Part]
S = TypeVar("S", bound="Sections")


class Sections:
    """What the sections of one report share."""

    def __init__(self) -> None:
        self._warned: set[Hashable] = set()

    def message(self, text: str) -> str:
        """One of the library's messages, for this report's reader."""
        return for_report(text) if isinstance(text, Note) else text

    def unsaid(self, parts: list[Part]) -> list[Part]:
        """The parts, less any warning that the report has given."""
        kept = []
        for part in Document(*parts).pieces():
            if isinstance(part, Caution):
                facts = set(map(_fact, getattr(part, "covers", ()))) | {_fact(part)}
                if _fact(part) in self._warned:
                    continue
                self._warned |= facts
                part = with_text(part, self.message(part))
            kept.append(part)
        return kept

    def tried(self, step: Callable[[], Iterable[Part]]) -> list[Part]:
        """The step's parts or, from where it fails, the reason."""
        parts: list[Part] = []
        try:
            parts.extend(step())
        except GlateError as error:
            parts.append(self.message(str(error)))
        return parts


def section(write: Callable[[S], Section]) -> Callable[[S], None]:
    """Displays what a section yields. If it fails, the reason stands in for the rest of it."""

    @wraps(write)
    def show(self: S) -> None:
        import matplotlib.pyplot as plt
        from IPython.display import display

        pending: list[Part] = []

        def flush() -> None:
            if new := self.unsaid(pending):
                display(Document(*new))
            pending.clear()

        def drawn(draw: Callable[[], object]) -> list[Part]:
            draw()
            return []

        for part in self.tried(lambda: write(self)):
            if callable(part):
                flush()
                pending += self.tried(lambda: drawn(part))  # noqa: B023
                plt.show()
            else:
                pending.append(part)
        flush()

    return show


def covering(warning: Caution, notes: Iterable[str]) -> Caution:
    """A warning in the report's own words, after which these `notes` need not be given."""
    vars(warning)["covers"] = tuple(notes)
    return warning


def _fact(warning: str) -> Hashable:
    """What a warning is about. Several results draw their own consequences from one fact, or repeat it by subgroup."""
    if not isinstance(warning, Note):
        return str(warning)
    if warning.code == "outliers":
        return warning.code, warning.figures["column"]
    return str(warning.figures.get("fact") or for_report(warning))
