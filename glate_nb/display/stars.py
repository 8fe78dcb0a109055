"""Stars for significance, which some journals ask for."""

from collections.abc import Sequence

from glate_nb.errors import InputError

Stars = bool | Sequence[float]


def star_levels(stars: Stars) -> list[float]:
    """The p-values below which an estimate earns one star, two stars, and so on."""
    if isinstance(stars, bool):
        return [0.1, 0.05, 0.01] * stars
    if not isinstance(stars, list | tuple) or not all(isinstance(one, float) and 0 < one < 1 for one in stars):
        raise InputError("`stars` must be True, False, or a list of levels between 0 and 1, such as [0.05, 0.01].")
    return sorted(set(stars), reverse=True)


def stars_for(pvalue: float, levels: Sequence[float]) -> str:
    return "*" * sum(bool(pvalue < level) for level in levels)


def legend(levels: Sequence[float]) -> str:
    return ", ".join(f"{'*' * number} p < {level:g}" for number, level in enumerate(levels, 1))
