"""Sentences and tables that display alike in a terminal, in Jupyter and in a Markdown report."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from glate_nb.display.escape import for_html, for_markdown

# A sentence (names in backticks), a `Caution`, or a data frame.
Part = Any


class Caution(str):
    """A sentence that the reader must not miss."""


class Title(str):
    """A report's title."""


class Displayed:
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

    def _render(self, format: str, sentence: Callable[[str], str], gap: str) -> str:
        from glate_nb.display.tables import format_table

        return gap.join(
            sentence(part) if isinstance(part, str) else format_table(part, format) for part in self._parts()
        )


class Document(Displayed):
    """Sentences, data frames and other displayed results, in order."""

    def __init__(self, *parts: Part) -> None:
        self.parts = parts

    def _parts(self) -> Sequence[Part]:
        return [piece for part in self.parts for piece in (part._parts() if isinstance(part, Displayed) else [part])]


def _text_sentence(text: str) -> str:
    label = "Warning: " if isinstance(text, Caution) else ""
    return textwrap.fill(label + text, 110, break_long_words=False, break_on_hyphens=False) + "\n"


def _html_sentence(text: str) -> str:
    if isinstance(text, Title):
        return f"<h1>{for_html(text)}</h1>\n"
    body = _with_code(text, for_html, lambda code: f"<code>{for_html(code)}</code>")
    if isinstance(text, Caution):
        style = "border-left:4px solid #e69f00;padding-left:.7em"
        return f'<p class="caution" style="{style}"><strong>Warning.</strong> {body}</p>\n'
    return f"<p>{body}</p>\n"


def _markdown_sentence(text: str) -> str:
    if isinstance(text, Title):
        return f"# {for_markdown(text)}\n"
    body = _with_code(text, for_markdown, lambda code: f"`{' '.join(code.split()) or ' '}`")
    return f"> **Warning.** {body}\n" if isinstance(text, Caution) else f"{body}\n"


def _with_code(text: str, prose: Callable[[str], str], code: Callable[[str], str]) -> str:
    pieces = text.split("`")
    # A backtick inside a label leaves the spans unbalanced or touching: show it all as prose.
    if len(pieces) % 2 == 0 or "``" in text:
        return prose(text)
    return "".join(code(piece) if position % 2 else prose(piece) for position, piece in enumerate(pieces))
