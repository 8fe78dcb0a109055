"""Users' labels as inert text in each output format."""

import html
import re

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "∞": r"$\infty$",
    "∪": r"$\cup$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "−": "$-$",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def _one_line(text: str) -> str:
    return re.sub(r"[\r\n]+", " ", text)


def for_html(text: str) -> str:
    return html.escape(text)


def for_markdown(text: str) -> str:
    # An underscore inside a word starts no emphasis, and is left alone to keep names readable.
    escaped = re.sub(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
    return html.escape(escaped, quote=False)


def for_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


def for_plot(text: object) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def for_spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text
