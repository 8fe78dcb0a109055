"""A formula as people type it, turned into one that formulaic reads in only one way."""

import keyword
import re
from collections import Counter
from collections.abc import Collection, Hashable
from itertools import combinations

_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>[^`]+)`"""
    # Between two comparisons, a caret is still "one or the other".
    r"|(?P<caret>\^(?!\s*\([^()]*[<>=]))"
    r"|(?<![\w.])(?P<name>[^\W\d][\w.]*)(?P<called>\s*(?:\(|=(?!=)))?"
)
_NAME = r"[^\W\d][\w.]*"
_STATA = re.compile(rf""""[^"]*"|'[^']*'|`[^`]+`|(?<![\w.])(?P<term>{_NAME}(?:##?{_NAME}){{0,7}})""")
_FROM_R = {"factor": "C", "as.factor": "C", "sqrt": "np.sqrt", "log1p": "np.log1p", "ln": "log", "ifelse": "np.where"}
_SYNTAX = {"True", "False", "None", "and", "or", "not", "in", "is", "if", "else", "for"}
_STAND_IN = re.compile(r"_column\d+_")


class Notation:
    """In `text`, a column whose name could be taken for something else goes by a stand-in."""

    def __init__(self, typed: str, functions: Collection[str], columns: Collection[Hashable]) -> None:
        self._reserved = {*functions, *keyword.kwlist, "Intercept", "np", "contr"}
        self.stand_ins: dict[str, str] = {}
        self.text = _TOKEN.sub(self._translate, _from_stata(typed, set(columns)))
        self._names = {stand_in: name for name, stand_in in self.stand_ins.items()}

    def column(self, name: str) -> str:
        return self._names.get(name, name)

    def restore(self, label: str) -> str:
        """A term or a message with the columns' own names."""

        def own(found: re.Match[str]) -> str:
            name, before = self.column(found[0]), label[: found.start()]
            is_inside = before.count("(") > before.count(")")
            return f"`{name}`" if name == "Intercept" or (is_inside and not name.isidentifier()) else name

        return _STAND_IN.sub(own, label)

    def _translate(self, token: re.Match[str]) -> str:
        name = token["quoted"] or token["name"]
        if name is None:
            return "**" if token["caret"] else token[0]
        if token["called"]:
            return (_FROM_R.get(name, name) if "(" in token["called"] else name) + token["called"]
        if token["name"] and name in ("TRUE", "FALSE") and token.string[: token.start()].rstrip().endswith("="):
            return name.title()
        if token["name"] and (name in _SYNTAX or name.startswith(("np.", "contr."))):
            return name
        if name.isidentifier() and name not in self._reserved and not _STAND_IN.search(name):
            return name
        return self.stand_ins.setdefault(name, f"_column{len(self.stand_ins)}_")


def _from_stata(typed: str, columns: set[Hashable]) -> str:
    """Spells out `i.a`, `c.b`, `#`, `##` and a list with spaces. A column that is really called `c.b` stays itself."""

    def unprefixed(part: str) -> str:
        return part[2:] if part not in columns and part[:2] in ("i.", "c.") else part

    def product(parts: list[str]) -> str:
        # In an interaction, Stata takes a variable for a category unless it is marked as continuous.
        times = Counter((unprefixed(part), part == f"c.{unprefixed(part)}") for part in parts)
        return ":".join(
            (name if power == 1 else f"I({name}**{power})") if is_number else f"C({name})"
            for (name, is_number), power in times.items()
        )

    def spelt(token: re.Match[str]) -> str:
        term = token["term"]
        if term is None or ("#" not in term and unprefixed(term) == term):
            return token[0]
        groups = [group.split("#") for group in term.split("##")]
        chosen = [some for size in range(len(groups)) for some in combinations(groups, size + 1)]
        return f"({' + '.join(product([part for group in some for part in group]) for some in chosen)})"

    if all(unprefixed(part) in columns for part in re.split(r"\s+|##?", typed.strip())):
        typed = " + ".join(typed.split())
    return _STATA.sub(spelt, typed)
