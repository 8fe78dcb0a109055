"""The files in a folder, and the columns that their paths hold, such as `year=2020`."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from glate_nb.errors import InputError
from glate_nb.notes import Note, note

# Spark and Hive may write their files with no extension.
_SUFFIXES = (".parquet", ".pq", ".parq", "")
_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_NULL = "__HIVE_DEFAULT_PARTITION__"
# What other writers put for a missing value. The second set could also be names, so they count only among numbers.
_NULLS = {"", "NULL", "null", "__NULL__", r"\N", "<NA>", "nan", "NaN", "NaT"}
_NULLS_OR_NAMES = {"None", "NA", "N/A", "Null"}
_TEXT_TYPES = ("unicode", "string", "object")
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d\d?)?")
_PADDED = re.compile(r"[-+]?\d{1,15}(\.\d*)?([eE][-+]?\d\d?)?")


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
    for path in sorted(path for path in folder.iterdir() if not _is_hidden(path)):
        if not path.exists():
            raise InputError(f"`{path}` is a link to nothing, so rows may be missing. Restore it, or remove the link.")
        yield from files_in(path, (*above, folder.resolve())) if path.is_dir() else [path]


def current_files(rows: Mapping[Path, int], folder: Path) -> tuple[list[Path], list[Note]]:
    """Of files with these numbers of rows, those that no `_metadata` disowns. A rewrite can leave old files behind."""
    files, notes = list(rows), []
    for parent in sorted({parent for file in files for parent in file.parents if parent.is_relative_to(folder)}):
        listed, index = _listed_rows(parent), (parent / "_metadata").relative_to(folder)
        if any(rows.get(file) != count for file, count in listed.items()):
            notes.append(note("metadata_outdated", index=index))
        elif listed and (stale := {f for f in files if f.is_relative_to(parent) and rows[f] and f not in listed}):
            names = sorted(file.relative_to(folder) for file in stale)
            notes.append(note("files_not_listed", index=index, number=len(names), files=names))
            files = [file for file in files if file not in stale]
    return files, notes


def path_columns(
    files: Sequence[Path], folder: Path, stored_as: Mapping[str, str]
) -> tuple[list[dict[str, Any]], list[Note]]:
    """For each file, the values in its path. `stored_as` has the pandas type that each column had, if that is known."""
    pairs = [[part.split("=", 1) for part in file.relative_to(folder).parent.parts if "=" in part] for file in files]
    texts = [{unquote(name): unquote(text) for name, text in own} for own in pairs]
    values, notes = {}, []
    for name in dict.fromkeys(name for own in texts for name in own):
        found = {own[name] for own in texts if name in own} - {_NULL}
        values[name] = _typed(found, stored_as.get(name))
        if gaps := found - values[name].keys():
            notes.append(note("path_gaps", name=name, values=sorted(gaps)))
        kept = {text for text, value in values[name].items() if isinstance(value, str) and name not in stored_as}
        if doubtful := kept & _NULLS_OR_NAMES:
            notes.append(note("path_null_or_name", name=name, values=sorted(doubtful)))
        if alike := _equal_as_numbers(kept):
            notes.append(note("path_codes_apart", name=name, values=alike))
    return [{name: values[name].get(text) for name, text in own.items()} for own in texts], notes


def _is_hidden(path: Path) -> bool:
    """A column's name may start as a hidden name does."""
    return path.name.startswith((".", "_")) and not ("=" in path.name and path.is_dir())


def _listed_rows(folder: Path) -> Counter[Path]:
    """The files in the folder's `_metadata`, and their rows. It is only a summary, so a damaged one lists nothing."""
    rows: Counter[Path] = Counter()
    try:
        summary = pq.read_metadata(folder / "_metadata")
    except (OSError, pa.ArrowException):
        return rows
    for group in map(summary.row_group, range(summary.num_row_groups)):
        if group.num_columns and (file := group.column(0).file_path):
            rows[folder / file] += group.num_rows
    return rows


def _typed(texts: set[str], stored_as: str | None) -> dict[str, Any]:
    """The value of each text that is not a gap. Codes stay text if numbers would merge them or drop a leading zero."""
    if stored_as in _TEXT_TYPES:
        return {text: text for text in texts}
    # A categorical was written by pyarrow, which has one mark for a gap.
    words = texts if stored_as == "categorical" else texts - _NULLS
    if others := words if stored_as == "categorical" else words - _NULLS_OR_NAMES:
        if all(map(_WHOLE.fullmatch, others)):
            return {text: int(text) for text in others}
        if all(map(_NUMBER.fullmatch, others)) and not _equal_as_numbers(others):
            return {text: float(text) for text in others}
        if {text.lower() for text in others} <= {"true", "false"}:
            return {text: text.lower() == "true" for text in others}
    return {text: text for text in words}


def _equal_as_numbers(texts: set[str]) -> list[str]:
    """Some texts that are one number, if there are any."""
    spellings = defaultdict(list)
    for text in sorted(filter(_PADDED.fullmatch, texts)):
        spellings[float(text)].append(text)
    return next((alike for alike in spellings.values() if len(alike) > 1), [])
