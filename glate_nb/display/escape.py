"""Users' labels as inert text in each output format."""

import html
import json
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
    "`": r"\textasciigrave{}",
    "†": r"$^\dagger$",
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


def for_toml(value: object) -> str:
    """A TOML value: text, a number, a list or an inline table."""
    if isinstance(value, dict) and not value:
        return "{}"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{for_toml(str(key))} = {for_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(for_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def for_comment(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def for_spreadsheet(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return "'" + text if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r") else text
