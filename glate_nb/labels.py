"""Levels of a treatment or an instrument, and how one spelling is matched to another."""

from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from glate_nb.errors import InputError, did_you_mean

Level = Hashable


def plain(value: Any) -> Level:
    """A built-in scalar, with whole numbers as `int`, or a tuple of them for the values of several columns."""
    if isinstance(value, tuple | list):
        return plain(value[0]) if len(value) == 1 else tuple(map(plain, value))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Decimal):
        value = float(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def find_level(value: Any, levels: Sequence[Level]) -> int | None:
    """The position of `value`. `1`, `1.0`, `True` and `"1"` match one another, as do `(0, 1)` and `"0, 1"`."""
    value = plain(value)
    if not all(isinstance(part, Hashable) for part in parts_of(value)):
        return None
    if value in levels:
        return levels.index(value)
    for position, level in enumerate(levels):
        if _are_alike(value, level):
            return position
    return None


def locate_level(value: Any, levels: Sequence[Level], what: str) -> int:
    """As `find_level`, but a miss is an error."""
    position = find_level(value, levels)
    if position is None:
        raise InputError(f"There is no {what} `{value}`. {did_you_mean(value, levels)}")
    return position


def level_list(given: Any, levels: Sequence[Level]) -> list[Any]:
    """One level or several, as a list. Where the levels are tuples, `(0, 1)` is one."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    items = list(given)
    are_parts = not any(isinstance(item, tuple | list) or find_level(item, levels) is not None for item in items)
    return [tuple(items)] if items and isinstance(levels[0], tuple) and are_parts else items


def parts_of(level: Level) -> tuple[Level, ...]:
    """The level's value in each column."""
    return level if isinstance(level, tuple) else (level,)


def _are_alike(value: Level, level: Level) -> bool:
    # Keys of a TOML table are always text.
    if _spellings(value) & _spellings(level) or value == level:
        return True
    if not isinstance(level, tuple):
        return False
    parts = [part.strip(" '\"") for part in value.strip("()[] ").split(",")] if isinstance(value, str) else value
    return isinstance(parts, list | tuple) and len(parts) == len(level) and all(map(_are_alike, parts, level))


def _spellings(level: Level) -> set[str]:
    if isinstance(level, bool):
        return {str(level), str(level).lower(), str(int(level))}
    return {str(level), f"{level}.0"} if isinstance(level, int) else {str(level)}
