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
    """Assume that no one's outcome falls on moving to a later treatment.

    It fixes the sign of every person's effect, and so can narrow bounds. Use several for a partial order.

    Args:
        order: Two or more treatments, from the lowest outcome to the highest. It need not list them all.

    Returns:
        An entry for the list `assume` of `fit.bounds`, which checks its names against the design.

    Examples:
        >>> import glate_nb as gl
        >>> gl.assume.monotone_response(["none", "some", "four_year"])
        monotone response: none ≤ some ≤ four_year
    """
    levels = tuple(map(plain, _listed(order)))
    if len(levels) < 2 or len(set(levels)) < len(levels):
        raise InputError(
            f"`order` must list two or more different treatments, from the lowest outcome up, not {order!r}."
        )
    return MonotoneResponse(levels)


def dominance(treatment: Level, higher: str | Sequence[str], lower: str | Sequence[str]) -> Assumption:
    """Assume that one group's mean outcome under a treatment is at least another's.

    It states the direction of selection, such as that those who already save would have more assets under the same
    plan. It orders the means only, and not the distributions.

    Args:
        treatment: The treatment under which both groups are compared.
        higher: The group with the higher mean: a type's name, or a list of names.
        lower: The group with the lower mean.

    Returns:
        An entry for the list `assume` of `fit.bounds`, which checks its names against the design.

    Examples:
        >>> import glate_nb as gl
        >>> gl.assume.dominance("401k", higher="from_ira", lower="from_none")
        dominance under 401k: from_ira ≥ from_none
    """
    return Dominance(plain(treatment), _names(higher, "higher"), _names(lower, "lower"))


def same_mean(treatment: Level, among: str | Sequence[str | Sequence[str]]) -> Assumption:
    """Assume that several types have the same mean outcome under a treatment.

    It rules out selection between them, and can narrow bounds to a point. It can also lend a mean to a type that never
    takes the treatment.

    Args:
        treatment: The treatment under which they are compared.
        among: The types' names. A list within the list counts as one group.

    Returns:
        An entry for the list `assume` of `fit.bounds`, which checks its names against the design.

    Examples:
        >>> import glate_nb as gl
        >>> gl.assume.same_mean("none", ["to_some", "to_four_year"])
        same mean under none: to_some = to_four_year
    """
    groups = [among] if isinstance(among, str) else _listed(among)
    return SameMean(plain(treatment), tuple(_names(group, "among") for group in groups or [among]))


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping | set) else []


def _names(given: Any, argument: str) -> Names:
    names = [given] if isinstance(given, str) else sorted(given) if isinstance(given, set) else _listed(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"`{argument}` must be a type's name or a list of names, not {given!r}.")
    return tuple(names)
