"""The words that are shown for columns, levels and types. Terms keep their names."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from string import Formatter
from typing import Any, TypeVar, cast

from glate_nb.errors import InputError
from glate_nb.labels import plain

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

#: Stands in a sentence for a backtick that is part of a name, until the sentence is rendered.
TICK = "\ue000"
# What stands on either side of a column, level or type in a phrase that comes as text: a design's name for a group,
# formulaic's for a regressor, or a figure's caption.
_BEFORE = r"(?:^|(?<=[(\[+])|(?<=, )|(?<=given )|(?<=under )|(?<=takes )|(?<=with ))"
_AFTER = r"(?=$|[)\],+=]| [(=]| switchers| at )"
_NAME_COLUMNS = ("term", "group", "covariate", "type", "treatment", "versus")


class Name(str):
    """A term's name, which keeps its parts so that labels can be put in their places. Make one with `named`."""

    #: What the term is, such as `effect`. Arithmetic on terms has no kind.
    kind: str
    template: str
    parts: tuple[Any, ...]


def named(template: str, *parts: Any, kind: str = "") -> Name:
    """`kind(template)`, or the template alone. Each field says what its part is.

    `{:treatment}` and `{:arm}` are levels, `{:arms}` is the instrument and two of its values, and `{:name}` is a
    column, a group or another `Name`. Any other field is never labelled.
    """
    template = f"{kind}({template})" if kind else template
    name = Name(_Speller(_NONE).format(template, *parts))
    name.kind, name.template, name.parts = kind, template, parts
    return name


def kind_of(name: str) -> str:
    return name.kind if isinstance(name, Name) else ""


@dataclass(frozen=True, eq=False, repr=False)
class Labels(Mapping[str, str]):
    """From a column, a level, a type or `column=level` to its words. A bare level is a treatment's before an arm's."""

    words: Mapping[str, str] = field(default_factory=dict)
    treatment: str = ""
    treatments: Sequence[str] = ()
    instrument: str = ""
    arms: Sequence[str] = ()
    #: The other names that sentences may quote.
    others: Sequence[str] = ()
    #: A result's own terms, by their text, which is all that a table or a sentence keeps of them.
    terms: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, key: Any) -> str:
        return self.words[str(key)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.words)

    def __len__(self) -> int:
        return len(self.words)

    def __repr__(self) -> str:
        return repr(dict(self.words))

    def column(self, name: object) -> str:
        return self.get(str(name), str(name))

    def value(self, column: object, level: object) -> str | None:
        """The words for one level of a column, if it has any."""
        is_own = str(column) == self.treatment or str(level) not in self.treatments
        return self.get(f"{column}={level}") or (self.get(str(level)) if is_own else None)

    def condition(self, column: object, level: object) -> str:
        """Words for having this level, which stand on their own."""
        return self.value(column, level) or f"{self.column(column)} = {level}"

    def term(self, name: str) -> str:
        """A term's name, or a phrase, in words."""
        if not self.words:
            return name
        name = name if isinstance(name, Name) else self.terms.get(name, name)
        # A name that is just one column's, as a marginal effect's is, would look itself up without end.
        if isinstance(name, Name) and not any(type(part) is str and part == name for part in name.parts):
            return _Speller(self).format(name.template, *name.parts)
        tokens, pattern = self._tokens
        return pattern.sub(lambda match: tokens[match[0]], name)

    def sentence(self, text: str) -> str:
        """A sentence with its quoted names in words. A name's own backticks become `TICK`."""
        for name in self._with_ticks:
            text = text.replace(name, name.replace("`", TICK))
        pieces = text.split("`")
        if len(pieces) % 2 == 0:
            return text
        for position in range(1, len(pieces), 2):
            name = pieces[position].replace(TICK, "`")
            # On its own, a level of both the treatment and the instrument could be either.
            is_unclear = name in self.treatments and name in self.arms and self.instrument != self.treatment
            has_words = not is_unclear and (name in self.words or self.term(name) != name)
            pieces[position] = self.term(name).replace("`", TICK) if has_words else f"`{pieces[position]}`"
        return "".join(pieces)

    def table(self, frame: Any) -> Any:
        """A data frame with words in its columns of names."""
        if not self.words:
            return frame
        shown = frame.copy()
        for name in frame.columns.unique():
            if name in _NAME_COLUMNS:
                names = list(map(str, frame[name]))
                shown[name] = kept_apart(names, map(self.term, names))
            elif name in ("arm", self.instrument):
                shown[name] = frame[name].map(lambda cell: self.value(self.instrument, cell) or str(cell))
        return shown.rename(columns={self.instrument: self.column(self.instrument)})

    @cached_property
    def _with_ticks(self) -> list[str]:
        names = {*self.treatments, *self.arms, *self.others, *self.words}
        return sorted((name for name in names if "`" in name and name.strip("`")), key=len, reverse=True)

    @cached_property
    def _tokens(self) -> tuple[dict[str, str], re.Pattern[str]]:
        """Names with no label stand for themselves, so that no part of one is replaced."""
        tokens = {name: name for name in (*self.others, *self.arms)} | dict(self.words)
        tokens |= {level: self.value(self.treatment, level) or level for level in self.treatments}
        choices = "|".join(map(re.escape, sorted(filter(None, tokens), key=len, reverse=True)))
        return tokens, re.compile(f"{_BEFORE}(?:{choices}){_AFTER}")


@dataclass
class _Speller(Formatter):
    labels: Labels

    def format_field(self, part: Any, role: str) -> str:
        labels = self.labels
        if role == "name":
            return labels.term(part if isinstance(part, str) else str(part))
        if role in ("treatment", "arm"):
            return labels.value(labels.treatment if role == "treatment" else labels.instrument, part) or str(part)
        if role == "arms":
            column, *levels = part
            prefix = "" if all(labels.value(column, level) for level in levels) else f"{labels.column(column)}="
            return prefix + self.format("{:arm} vs {:arm}", *levels)
        return format(part, role)


def kept_apart(names: Iterable[object], words: Iterable[str]) -> list[str]:
    """The words for each name. Where different names have the same words, the name follows them in brackets."""
    pairs = list(zip(map(str, names), words, strict=True))
    uses = Counter(text for _, text in set(pairs))
    return [text if uses[text] == 1 or text == name else f"{text} ({name})" for name, text in pairs]


def read_labels(given: Any) -> dict[str, str]:
    """`labels` with text for keys. A column's own dict of levels becomes keys such as `offer=1`."""
    if not isinstance(given, Mapping | None):
        raise InputError("`labels` must be a dict from columns, levels and types to words, such as {'y': 'Earnings'}.")
    words = {}
    for key, value in (given or {}).items():
        levels = value.items() if isinstance(value, Mapping) else [(None, value)]
        for level, text in levels:
            name = str(plain(key)) if level is None else f"{key}={plain(level)}"
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"The label for `{name}` must be some text, not {text!r}.")
            words[name] = text
    return words


_NONE = Labels()


class Labelled:
    """A result that is shown in its fit's words."""

    @property
    def _fit_labels(self) -> Labels:
        return cast(Labels, self.__dict__.get("_attached", _NONE))

    def _shown_names(self) -> Iterable[str]:
        """The names of the terms in its tables, sentences and figures."""
        return ()

    @property
    def _labels(self) -> Labels:
        labels = self._fit_labels
        return replace(labels, terms={name: name for name in self._shown_names()}) if labels else labels


def with_labels(result: T, labels: Labels) -> T:
    """A new result, now to be shown in these words, as are any results that it holds."""
    if isinstance(result, Labelled):
        for held in list(result.__dict__.values()):
            for one in held if isinstance(held, tuple) else [held]:
                with_labels(one, labels)
        result.__dict__["_attached"] = labels
    return result


def labelled_plot(draw: F) -> F:
    """Puts a result's words on the axes that its `plot` returns."""

    @wraps(draw)
    def plot(self: Labelled, *arguments: Any, **options: Any) -> Any:
        from glate_nb.display.figure import relabel

        found = draw(self, *arguments, **options)
        if labels := self._labels:
            for ax in found if isinstance(found, list) else [found]:
                relabel(ax, labels.term)
        return found

    return cast(F, plot)
