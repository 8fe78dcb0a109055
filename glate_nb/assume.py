"""What a user knows beyond the design: entries for the list `assume` of `fit.bounds`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from glate_nb.errors import InputError
from glate_nb.labels import Level, plain

__all__ = ["dominance", "monotone_response", "same_mean"]

# One type's name, a group's label, or several of them.
Names = tuple[str, ...]


class Assumption:
    """It names treatments and types, and is checked against a design only when it is used."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, repr=False)
class MonotoneResponse(Assumption):
    order: tuple[Level, ...]

    def __str__(self) -> str:
        return f"monotone response: {' ≤ '.join(map(str, self.order))}"


@dataclass(frozen=True, repr=False)
class Dominance(Assumption):
    treatment: Level
    higher: Names
    lower: Names

    def __str__(self) -> str:
        return f"dominance under {self.treatment}: {'+'.join(self.higher)} ≥ {'+'.join(self.lower)}"


@dataclass(frozen=True, repr=False)
class SameMean(Assumption):
    treatment: Level
    among: tuple[Names, ...]

    def __str__(self) -> str:
        return f"same mean under {self.treatment}: {' = '.join('+'.join(names) for names in self.among)}"


def monotone_response(order: Sequence[Level]) -> Assumption:
    """No one's outcome falls on moving to a later treatment in `order`, which may list only some treatments."""
    levels = tuple(map(plain, _listed(order)))
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise InputError(
            f"`order` must list two or more different treatments, from the lowest outcome up, not {order!r}."
        )
    return MonotoneResponse(levels)


def dominance(treatment: Level, higher: str | Sequence[str], lower: str | Sequence[str]) -> Assumption:
    """Under `treatment`, the mean outcome of the types `higher` is at least that of the types `lower`."""
    return Dominance(plain(treatment), _names(higher, "higher"), _names(lower, "lower"))


def same_mean(treatment: Level, among: str | Sequence[str | Sequence[str]]) -> Assumption:
    """Under `treatment`, every type in `among` has one mean outcome. A list within the list counts as one group."""
    groups = [among] if isinstance(among, str) else _listed(among)
    return SameMean(plain(treatment), tuple(_names(group, "among") for group in groups or [among]))


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping | set) else []


def _names(given: Any, argument: str) -> Names:
    names = [given] if isinstance(given, str) else sorted(given) if isinstance(given, set) else _listed(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"`{argument}` must be a type's name or a list of names, not {given!r}.")
    return tuple(names)
