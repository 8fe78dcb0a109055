"""Match the names that were asked for with the names in a file."""

from collections import Counter

from glate_nb.errors import InputError, did_you_mean, listing
from glate_nb.files.reading import Reading, fold

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def tidy_names(header: list[str]) -> list[str]:
    """Names without stray spaces. A column with no name is called after its position."""
    names = [" ".join(name.translate(_INVISIBLE).split()) for name in header]
    return [name or f"column_{position}" for position, name in enumerate(names, 1)]


def select(header: list[str], reading: Reading) -> dict[int, str]:
    """The position of each column to load, and the name that it will carry."""
    names = tidy_names(header)
    wanted: dict[int, str] = {}
    if reading.columns is None:
        for name, times in Counter(names).items():
            if times > 1:
                raise InputError(
                    f"`{reading.name}` has {times} columns called `{name}`. Rename them in the file, "
                    "or list the columns that you need in `columns`."
                )
        wanted = dict(enumerate(names))
    for name in reading.columns or []:
        position = _find(name, header, names, reading)
        if position in wanted:
            raise InputError(
                f"`{wanted[position]}` and `{name}` are the same column of `{reading.name}`. "
                "Spell it one way throughout."
            )
        wanted[position] = name
    changed = [f"`{header[at]}` as `{name}`" for at, name in wanted.items() if header[at] not in (name, "")]
    if changed:
        reading.note(f"Ignoring stray spaces and letter case, read the header {', '.join(changed)}.")
    if unnamed := [name for at, name in wanted.items() if not header[at]]:
        reading.note(f"Columns with no name are called after their position: {listing(unnamed)}.")
    texts = [_find(name, header, names, reading) for name in reading.text_columns]
    reading.as_text = {wanted[position] for position in texts if position in wanted}
    return wanted


def _find(name: str, header: list[str], names: list[str], reading: Reading) -> int:
    for key, spellings in ((name, header), (name.strip(), names), (fold(name), map(fold, names))):
        found = [position for position, spelling in enumerate(spellings) if spelling == key]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"`{name}` matches {len(found)} columns of `{reading.name}`: "
                f"{listing(header[at] for at in found)}, at positions "
                f"{', '.join(str(at + 1) for at in found)}. Give an exact name, or rename them in the file."
            )
    # A misjudged sheet, header or code page is the likely cause, so say what was decided.
    decided = "".join(f" {note}" for note in reading.notes)
    raise InputError(f"`{reading.name}` has no column `{name}`. {did_you_mean(name, names)}{decided}")
