"""One reading of one file: the checked options, and the notes gathered on the way."""

import codecs
import os
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from glate_nb.errors import InputError, check_integer, did_you_mean, listing


class Reading:
    """What the caller asked for, and what they must be told."""

    def __init__(self, path: object, **options: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"`path` must be the path of a file, not a {type(path).__name__}.")
        self.path = Path(os.path.expanduser(path))
        self.name = self.path.name
        self.columns: list[str] | None = _items("columns", options.get("columns"), str, "column names")
        if self.columns == []:
            raise InputError("`columns` is empty. Name at least one column, or leave it out to read all.")
        self.text_columns = _items("text_columns", options.get("text_columns"), str, "column names") or []
        missing = _items("missing_values", options.get("missing_values"), str | Real, "words or numbers")
        self.missing_words = {str(item).strip().lower() for item in missing or []}
        self.missing_numbers = [number for word in self.missing_words for number in _as_number(word)]
        self.encoding = _encoding(options.get("encoding"))
        self.delimiter = _delimiter(options.get("delimiter"))
        self.decimal = _mark("decimal", options.get("decimal"), (".", ","))
        self.thousands = _mark("thousands", options.get("thousands"), (".", ",", " ", "'", ""))
        if self.decimal and self.decimal == self.thousands:
            raise InputError(f'`decimal` and `thousands` are both "{self.decimal}". They must differ.')
        self.header_row: int | None = options.get("header_row")
        if self.header_row is not None:
            check_integer("header_row", self.header_row, 1)
        self.sheet: str | int | None = options.get("sheet")
        if self.sheet is not None and (isinstance(self.sheet, bool) or not isinstance(self.sheet, str | int)):
            raise InputError(f"`sheet` must be a name, or a position counting from 1, not {self.sheet!r}.")

        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.encoding_warning: str | None = None
        self.value_labels: dict[str, dict[Any, str]] = {}
        self.variable_labels: dict[str, str] = {}
        self.as_text: set[str] = set()

    def note(self, sentence: str) -> None:
        """Record a decision."""
        self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """Record a decision, and warn of it once the file has been read."""
        self.notes.append(sentence)
        self.warnings.append(sentence)

    def refuse(self, fact: str, fallback: str, remedy: str) -> None:
        """A problem in one column: an error if it was asked for by name, else a warning."""
        if self.columns is not None:
            raise InputError(f"{fact}. {remedy}")
        self.warn(f"{fact}, so {fallback}. {remedy}")

    def label_values(self, name: str, labels: Iterable[tuple[Any, Any]]) -> None:
        """Record a column's pairs of code and label. Statistics programs store whole codes as floats."""
        self.value_labels[name] = {
            int(code) if isinstance(code, float) and code.is_integer() else code: str(label).strip()
            for code, label in labels
        }

    def choose(self, names: list[str], what: str) -> str:
        """The sheet or R object to read."""
        if not names:
            raise InputError(f"`{self.name}` holds no {what} with data. Check that it is the right file.")
        if self.sheet is None:
            if len(names) > 1:
                self.warn(
                    f"Read the {what} `{names[0]}` of `{self.name}`, which also has {listing(names[1:])}. "
                    f'Choose with `sheet="{names[0]}"` or another name.'
                )
            return names[0]
        if isinstance(self.sheet, int) and 1 <= self.sheet <= len(names):
            return names[self.sheet - 1]
        given = str(self.sheet)
        found = [given] if given in names else [name for name in names if fold(name) == fold(given)]
        if len(found) != 1:
            raise InputError(f"`{self.name}` has no {what} `{given}`. {did_you_mean(given, names)}")
        return found[0]


class OpenFile(Protocol):
    """What each format supplies, once it has been built from a `Reading`."""

    #: The options that apply to the format.
    uses: tuple[str, ...]
    header: list[str]

    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        """The columns at these positions, under these names."""


def fold(text: str) -> str:
    """What spellings that differ only in spaces, letter case or Unicode form have in common."""
    return " ".join(unicodedata.normalize("NFC", text).split()).casefold()


def _items(name: str, given: object, types: Any, what: str) -> list[Any] | None:
    if given is None:
        return None
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping) else [given]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, types):
            raise InputError(f"`{name}` must be a list of {what}, and {item!r} is not one.")
    return list(dict.fromkeys(items))


def _as_number(word: str) -> list[float]:
    try:
        return [float(word)]
    except ValueError:
        return []


def _encoding(given: Any) -> str | None:
    if given is None:
        return None
    try:
        "a".encode(given)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f'`encoding` cannot be {given!r}. Give a name such as "utf-8", "cp1252" or "utf-16".'
        ) from None
    return codecs.lookup(given).name


def _delimiter(given: object) -> str | None:
    if given is None:
        return None
    given = "\t" if isinstance(given, str) and given in ("tab", "\\t") else given
    if not isinstance(given, str) or len(given) != 1 or given in '"\r\n':
        raise InputError(f'`delimiter` must be one character, such as ";" or "\\t", not {given!r}.')
    return given


def _mark(name: str, given: object, choices: tuple[str, ...]) -> str | None:
    if given is None or (isinstance(given, str) and given in choices):
        return given
    allowed = ", ".join(f'"{choice}"' for choice in choices)
    raise InputError(f"`{name}` must be one of {allowed}, not {given!r}.")
