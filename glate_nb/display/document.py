"""Sentences and tables that display alike in a terminal, in Jupyter and in a Markdown report."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from glate_nb.display.escape import for_html, for_markdown
from glate_nb.display.words import TICK, Labelled, Labels

# A sentence (names in backticks), a `Caution`, a data frame, or `TextTable`.
Part = Any
S = TypeVar("S", bound=str)


class Caution(str):
    """A sentence that the reader must not miss."""


class Paragraph(str):
    """A sentence that can have a lead: see `led`."""


class Plain(str):
    """A sentence in which nothing is markup: a backtick is a backtick."""


class Footnote(Plain):
    """The notes under a table."""


class Title(Plain):
    """A report's title."""


class Heading(Plain):
    """The heading of part of a report's section."""


class Displayed(Labelled):
    """Gives a class its displays, from the parts that `_parts` lists."""

    def _parts(self) -> Sequence[Part]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._render("text", _text_sentence, "\n").rstrip()

    def _repr_html_(self) -> str:
        body = self._render("html", _html_sentence, "")
        return f'<div class="glate tex2jax_ignore mathjax_ignore">\n{body}</div>'

    def _repr_markdown_(self) -> str:
        return self._render("markdown", _markdown_sentence, "\n")

    def _shown(self) -> list[Part]:
        labels = self._labels
        return [_in_words(part, labels) for part in self._parts()]

    def _render(self, format: str, sentence: Callable[[str], str], gap: str) -> str:
        from glate_nb.display.tables import TextTable, write

        return gap.join(
            sentence(part).replace(TICK, "\\`" if format == "markdown" else "`")
            if isinstance(part, str)
            else write(part if isinstance(part, TextTable) else TextTable.of(part), format)
            for part in self._shown()
        )


class Document(Displayed):
    """Sentences, data frames and other displayed results, in order. Results bring their own labels."""

    def __init__(self, *parts: Part, labels: Labels | None = None) -> None:
        self.parts = parts
        if labels is not None:
            self._attached = labels

    def pieces(self) -> list[Part]:
        """Every sentence and table, as it will be shown."""
        return [
            piece
            for part in self.parts
            for piece in (part._shown() if isinstance(part, Displayed) else [_in_words(part, self._labels)])
        ]

    _parts = _shown = pieces


def with_text(sentence: S, text: str) -> S:
    """The sentence in other words. A warning stays a warning, and a note keeps its code and figures."""
    reworded = type(sentence)(text)
    if hasattr(sentence, "__dict__"):
        vars(reworded).update(vars(sentence))
    return reworded


def led(lead: str, sentence: str) -> Any:
    """The sentence after a few words in bold that say what it is about. A warning's take the place of “Warning”."""
    made = with_text(sentence, sentence) if isinstance(sentence, Caution) else Paragraph(sentence)
    vars(made)["lead"] = lead
    return made


def _lead(text: str) -> str:
    return str(getattr(text, "lead", "Warning" if isinstance(text, Caution) else ""))


def _in_words(part: Part, labels: Labels) -> Part:
    if isinstance(part, Plain | tuple):
        return part
    if isinstance(part, str):
        return with_text(part, labels.sentence(part))
    return labels.table(part)


def _text_sentence(text: str) -> str:
    label = _lead(text) and f"{_lead(text)}: "
    return textwrap.fill(label + text, 110, break_long_words=False, break_on_hyphens=False) + "\n"


def _html_sentence(text: str) -> str:
    if isinstance(text, Title | Heading):
        tag = "h1" if isinstance(text, Title) else "h3"
        return f"<{tag}>{for_html(text)}</{tag}>\n"
    body = _with_code(text, for_html, lambda code: f"<code>{for_html(code)}</code>")
    body = f"<strong>{for_html(_lead(text))}.</strong> {body}" if _lead(text) else body
    if isinstance(text, Caution):
        style = "border-left:4px solid #e69f00;padding-left:.7em"
        return f'<p class="caution" style="{style}">{body}</p>\n'
    return f'<p class="notes">{body}</p>\n' if isinstance(text, Footnote) else f"<p>{body}</p>\n"


def _markdown_sentence(text: str) -> str:
    if isinstance(text, Title | Heading):
        return f"{'#' if isinstance(text, Title) else '###'} {for_markdown(text)}\n"
    body = _with_code(text, for_markdown, lambda code: f"`{' '.join(code.split()) or ' '}`")
    body = f"**{for_markdown(_lead(text))}.** {body}" if _lead(text) else body
    return f"> {body}\n" if isinstance(text, Caution) else f"{body}\n"


def _with_code(text: str, prose: Callable[[str], str], code: Callable[[str], str]) -> str:
    pieces = text.split("`")
    # A backtick inside a name that `Labels` does not know leaves the spans unbalanced or touching.
    if isinstance(text, Plain) or len(pieces) % 2 == 0 or "``" in text:
        return prose(text)
    return "".join(
        code(piece) if position % 2 and TICK not in piece else prose(piece) for position, piece in enumerate(pieces)
    )
