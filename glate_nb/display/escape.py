"""Users' labels as inert text in each output format."""

import html
import json
import re
import unicodedata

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
    "“": "``",
    "”": "''",
    "–": "--",
    **{character: "\\" + character for character in "&%$#_{}"},
}
_MATHEMATICS = {
    "†": r"^\dagger", "−": "-", "±": r"\pm", "∞": r"\infty", "∪": r"\cup", "∩": r"\cap", "≥": r"\geq", "≤": r"\leq",
    "≠": r"\neq", "≈": r"\approx", "∈": r"\in", "√": r"\surd", "∑": r"\Sigma", "∆": r"\Delta", "′": "'",
    **{character: f"^{digit}" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{character: f"_{digit}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}  # fmt: skip
_LATEX |= {character: f"${code}$" for character, code in _MATHEMATICS.items()}
_LETTERS = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "varphi chi psi omega A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma T Upsilon Phi X Psi Omega"
)
_GREEK = {
    letter: name if len(name) == 1 else f"$\\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξοπρςστυφχψωΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ", _LETTERS.split(), strict=True)
}
# What pdfLaTeX sets with no package: most of the Latin letters of Europe, and some punctuation and currencies.
_BEYOND_PDFLATEX = re.compile("[«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų]|[^\n -~\xa0-žȘ-ț‐-―‘’“”‡•…‰₦₩₫€₱™←-↓]")
# Control characters, and invisible marks that come with pasted text. The joiners are part of some scripts' spelling.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060-\u2069\ufeff]")


def one_line(text: str) -> str:
    """Text that any format can hold in a cell."""
    return _CONTROLS.sub(" ", _INVISIBLE.sub("", text))


def for_html(text: str) -> str:
    return html.escape("\n".join(map(one_line, text.split("\n"))))


def for_markdown(text: str) -> str:
    # An underscore inside a word starts no emphasis, and is left alone to keep names readable.
    escaped = re.sub(r"[\\`*\[\]|~#$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
    return html.escape(escaped, quote=False)


def for_latex(text: str) -> str:
    """Greek letters are set as symbols, unless they have accents and so are the Greek language."""
    text = re.sub("[\u2000-\u200a\u202f]", " ", unicodedata.normalize("NFC", one_line(text)))
    codes = _LATEX if re.search("[Ά-ΐά-ΰϊ-ώἀ-ῼ]", text) else _LATEX | _GREEK
    return "".join(codes.get(character, character) for character in text)


def beyond_pdflatex(source: str) -> list[str]:
    """The characters of a LaTeX source that need XeLaTeX or LuaLaTeX."""
    return list(dict.fromkeys(_BEYOND_PDFLATEX.findall(source)))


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
