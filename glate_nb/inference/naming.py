"""The names in a table of terms: telling them apart, finding one, and changing them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

from glate_nb.display.words import Name, named
from glate_nb.errors import InputError, did_you_mean


class UnknownTermError(InputError, KeyError):
    __str__ = InputError.__str__


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """The names, with `[2]` and so on after any that repeat."""
    seen: Counter[str] = Counter()
    found = []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else named("{:name} [{}]", name, seen[name]))
    return tuple(found)


def position(key: Any, names: Sequence[str]) -> int:
    """Where a term is, given its name or its position from either end."""
    if isinstance(key, Integral) and -len(names) <= int(key) < len(names):
        return int(key) % len(names)
    if key in names:
        return names.index(key)
    raise UnknownTermError(f"There is no term `{key}` among these {len(names)}. {did_you_mean(key, names)}")


def new_names(given: str | Sequence[str] | Mapping[str, str], present: Sequence[str]) -> list[str]:
    """One name for each term, from a list or from a mapping of old to new."""
    if isinstance(given, Mapping):
        changes = {position(old, present): new for old, new in given.items()}
        given = [changes.get(place, name) for place, name in enumerate(present)]
    names = [given] if isinstance(given, str) else list(given)
    if len(names) != len(present):
        raise InputError(f"There are {len(present)} terms but {len(names)} names. Give one for each.")
    # Text that repeats a present name keeps that name's parts.
    known = {name: name for name in present}
    return [name if isinstance(name, Name) else known.get(str(name), str(name)) for name in names]
