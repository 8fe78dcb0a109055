"""Levels of a treatment or an instrument, and how one spelling is matched to another."""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from glate_nb.errors import InputError, did_you_mean

Level = Hashable


def plain(value: Any) -> Level:
    """A built-in scalar, with whole numbers as `int`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def find_level(value: Any, levels: Sequence[Level]) -> int | None:
    """The position of `value`. `1`, `1.0`, `True` and `"1"` match one another."""
    value = plain(value)
    if not isinstance(value, Hashable):
        return None
    if value in levels:
        return levels.index(value)
    for position, level in enumerate(levels):
        # Keys of a TOML table are always text.
        if _spellings(value) & _spellings(level):
            return position
    return None


def locate_level(value: Any, levels: Sequence[Level], what: str) -> int:
    """As `find_level`, but a miss is an error."""
    position = find_level(value, levels)
    if position is None:
        raise InputError(f"There is no {what} `{value}`. {did_you_mean(value, levels)}")
    return position


def _spellings(level: Level) -> set[str]:
    if isinstance(level, bool):
        return {str(level), str(level).lower(), str(int(level))}
    return {str(level), f"{level}.0"} if isinstance(level, int) else {str(level)}
