"""A table in parts, which is read again for every pass and never held whole."""

import operator
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from glate_nb.errors import GlateError
from glate_nb.estimators.partitioned import passes
from glate_nb.estimators.partitioned.folder import BATCH_ROWS, Folder, check_files
from glate_nb.estimators.partitioned.keys import concatenated
from glate_nb.notes import Notes
from glate_nb.sample.table import check_columns

T = TypeVar("T")
# Batches of rows, each with words for where it came from.
Frames = Iterable[tuple[str, pd.DataFrame]]


class PartitionedTable:
    def __init__(self, data: Any, progress: bool | None, n_jobs: int | None) -> None:
        self._progress, self._n_jobs = progress, n_jobs
        self._frame, self._folder = data, None
        if isinstance(data, str | os.PathLike):
            self._frame, self._folder = None, Folder(Path(os.path.abspath(os.path.expanduser(data))))
            self.names: list[Hashable] = list(self._folder.names)
        else:
            self.names = [*data.columns, *({data.index.name} - {None, *data.columns})]

    def note_files(self, covariates: Sequence[Hashable], notes: Notes) -> None:
        if self._folder is None:
            return
        if left_out := self._folder.left_out:
            notes.add("files_left_out", number=len(left_out), files=left_out)
        for name, value in self._folder.from_paths.items():
            if name in covariates:
                notes.add("path_as_category" if isinstance(value, str) else "path_as_number", name=name)

    def fold(
        self, job: Callable[[Frames, int], T], merge: Callable[[T, T], T], columns: Sequence[Hashable], label: str
    ) -> T:
        """`job(a part's batches, its number)` for every part, merged in order."""
        return self._fold(job, merge, columns, label, self._parts_with(columns))

    def first_rows(self, columns: Sequence[Hashable], most: int) -> pd.DataFrame:
        """At most `most` rows."""
        found, join = pd.DataFrame(columns=list(columns)), partial(_joined, most=most)
        for wave in _waves(self._parts_with(columns)):
            found = join(found, self._fold(partial(_first_rows, most=most), join, columns, "Reading", wave))
            if len(found) == most:
                break
        return found

    def all_rows(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        frames = self.fold(_all_frames, operator.add, columns, "Reading")
        return concatenated([pd.DataFrame(columns=list(columns)), *frames])

    def exceeds(self, rows: int, columns: Sequence[Hashable]) -> bool:
        """Whether there are more rows than this. Parts are counted only until that is clear."""
        if self._folder is not None:
            return self._folder.rows > rows
        total = 0
        for wave in _waves(self._parts_with(columns)):
            total += self._fold(_row_count, operator.add, columns, "Counting the rows", wave)
            if total > rows:
                return True
        return False

    def _parts_with(self, columns: Sequence[Hashable]) -> list[Any]:
        check_columns(columns, self.names)
        if self._folder is not None:
            self._folder.check_types(columns)
            return list(map(_Opaque, self._folder.parts()))
        frame = self._frame if set(columns) <= set(self._frame.columns) else self._frame.reset_index()
        return self._explained(lambda: list(frame[list(columns)].to_delayed()))

    def _fold(
        self,
        job: Callable[[Frames, int], T],
        merge: Callable[[T, T], T],
        columns: Sequence[Hashable],
        label: str,
        parts: list[Any],
    ) -> T:
        task = _Task(job, list(columns))
        return self._explained(lambda: passes.fold(task, merge, parts, label, self._progress, self._n_jobs))

    def _explained(self, work: Callable[[], T]) -> T:
        """Dask's own reader may not say which file failed, so on a failure its files are read through."""
        try:
            return work()
        except (GlateError, MemoryError):
            raise
        except Exception:
            check_files(_parquet_paths(self._frame))
            raise


class _Opaque:
    """Keeps Dask from searching a part's files for tasks."""

    def __init__(self, stretches: list[Any]) -> None:
        self.stretches = stretches


@dataclass(frozen=True, eq=False)
class _Task:
    job: Callable[[Frames, int], Any]
    columns: list[Hashable]

    def __call__(self, part: Any, number: int) -> Any:
        return self.job(self._frames(part, number), number)

    def _frames(self, part: Any, number: int) -> Iterator[tuple[str, pd.DataFrame]]:
        if isinstance(part, _Opaque):
            yield from _coalesced(batch for stretch in part.stretches for batch in stretch.frames(self.columns))
            return
        for start in range(0, len(part), BATCH_ROWS):
            yield f"partition {number}", part.iloc[start : start + BATCH_ROWS].reset_index(drop=True)


def _coalesced(frames: Frames) -> Iterator[tuple[str, pd.DataFrame]]:
    """Small files joined, since each batch has a fixed cost."""
    waiting: list[tuple[str, pd.DataFrame]] = []
    rows = 0
    for where, frame in frames:
        waiting.append((where, frame))
        rows += len(frame)
        if rows >= BATCH_ROWS // 4:
            yield _as_one(waiting)
            waiting, rows = [], 0
    if waiting:
        yield _as_one(waiting)


def _as_one(batches: list[tuple[str, pd.DataFrame]]) -> tuple[str, pd.DataFrame]:
    (first, frame), last = batches[0], batches[-1][0]
    where = first if first == last else f"the files from {first} to {last}"
    return where, frame if len(batches) == 1 else concatenated([frame for _, frame in batches])


def _waves(parts: list[Any]) -> Iterator[list[Any]]:
    """Ever more parts at a time, for work that may not need them all."""
    start, length = 0, 1
    while start < len(parts):
        yield parts[start : start + length]
        start, length = start + length, 4 * length


def _all_frames(frames: Frames, number: int) -> list[pd.DataFrame]:
    return [frame for _, frame in frames]


def _row_count(frames: Frames, number: int) -> int:
    return sum(len(frame) for _, frame in frames)


def _first_rows(frames: Frames, number: int, most: int) -> pd.DataFrame:
    found = pd.DataFrame()
    for _, frame in frames:
        found = _joined(found, frame, most)
        if len(found) == most:
            break
    return found


def _joined(first: pd.DataFrame, second: pd.DataFrame, most: int) -> pd.DataFrame:
    return concatenated([first, second.iloc[: most - len(first)]])


def _parquet_paths(frame: Any) -> list[str]:
    steps = [] if frame is None else [step for step in frame.expr.walk() if "Parquet" in type(step).__name__]
    paths = [getattr(step, "path", []) for step in steps]
    return [str(one) for path in paths for one in (path if isinstance(path, list | tuple) else [path])]
