"""The files in a folder, and the columns that their paths hold, such as `year=2020`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from glate_nb.errors import InputError

# Spark and Hive may write their files with no extension.
_SUFFIXES = (".parquet", ".pq", ".parq", "")
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NULL = "__HIVE_DEFAULT_PARTITION__"
_WHOLE, _NUMBER = re.compile(r"0|-?[1-9]\d{0,17}"), re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?")


def is_parquet(file: Path) -> bool:
    return file.suffix.lower() in _SUFFIXES


def files_in(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """In the order of their paths, with links followed and without hidden names."""
    if folder.resolve() in above:
        raise InputError(f"`{folder}` links back to a folder that holds it. Remove the link.")
    for pattern, kind in _LOGS.items():
        if any(folder.glob(pattern)):
            raise InputError(
                f"`{folder}` is a {kind} table, whose folder also keeps rows that were replaced or deleted. Read it "
                "into a Dask DataFrame with that format's own reader, or export it as plain Parquet."
            )
    for path in sorted(path for path in folder.iterdir() if not path.name.startswith((".", "_"))):
        if not path.exists():
            raise InputError(f"`{path}` is a link to nothing, so rows may be missing. Restore it, or remove the link.")
        yield from files_in(path, (*above, folder.resolve())) if path.is_dir() else [path]


def path_columns(files: Sequence[Path], folder: Path, stored_as: Mapping[str, str]) -> list[dict[str, Any]]:
    """For each file, the values in its path. `stored_as` has the pandas type that each column had, if that is known."""
    pairs = [[part.split("=", 1) for part in file.relative_to(folder).parent.parts if "=" in part] for file in files]
    texts = [{unquote(name): unquote(text) for name, text in own} for own in pairs]
    values = {
        name: _typed({own[name] for own in texts if name in own} - {_NULL}, stored_as.get(name))
        for name in {name for own in texts for name in own}
    }
    return [{name: values[name].get(text) for name, text in own.items()} for own in texts]


def _typed(texts: set[str], stored_as: str | None) -> dict[str, Any]:
    """A code with a leading zero stays text."""
    if stored_as not in ("unicode", "string", "object"):
        if all(map(_WHOLE.fullmatch, texts)):
            return {text: int(text) for text in texts}
        if all(map(_NUMBER.fullmatch, texts - {"nan", "NaN"})):
            return {text: float(text) for text in texts}
        if {text.lower() for text in texts} <= {"true", "false"}:
            return {text: text.lower() == "true" for text in texts}
    return {text: text for text in texts}
