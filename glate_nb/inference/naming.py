"""New names for a table's terms."""

from collections.abc import Callable, Mapping, Sequence

from glate_nb.errors import InputError


def new_names(
    given: str | Sequence[str] | Mapping[str, str], present: Sequence[str], locate: Callable[[str], int]
) -> list[str]:
    """One name for each term, from a list or from a mapping of old to new. `locate` finds an old name's position."""
    if isinstance(given, Mapping):
        changes = {locate(old): new for old, new in given.items()}
        return [changes.get(position, name) for position, name in enumerate(present)]
    names = [given] if isinstance(given, str) else list(given)
    if len(names) != len(present):
        raise InputError(f"There are {len(present)} terms but {len(names)} names. Give one for each.")
    return names
