"""A folder of Parquet files, as parts that a worker reads a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq

from glate_nb.errors import GlateError, InputError, listing
from glate_nb.files.parquet import read_decimals

BATCH_ROWS = 2**19
# Spark and Hive may write their files with no extension.
_SUFFIXES = (".parquet", ".pq", ".parq", "")
_PART_BYTES, _LEAST_PARTS = 2**27, 8


@dataclass(frozen=True)
class Stretch:
    """A file, or some of its row groups. `constants` are the columns in its path, such as `year=2020`."""

    path: str
    constants: dict[str, Any]
    row_groups: Sequence[int] | None = None

    def frames(self, columns: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        with naming(self.path), pq.ParquetFile(self.path, page_checksum_verification=True) as file:
            stored = [name for name in columns if name in file.schema_arrow.names]
            if lacking := [name for name in columns if name not in stored and name not in self.constants]:
                raise InputError(
                    f"`{self.path}` lacks {listing(lacking)}, which the folder's first file has. Write it again, or "
                    "move it out of the folder."
                )
            for batch in file.iter_batches(BATCH_ROWS, self.row_groups, stored, use_threads=False):
                found = {name: _column(batch[name]) if name in stored else self.constants[name] for name in columns}
                yield f"`{self.path}`", pd.DataFrame(found, pd.RangeIndex(batch.num_rows), copy=False)


class Folder:
    """Every Parquet file in a folder or below it, in the order of their paths."""

    def __init__(self, path: Path) -> None:
        found = sorted(p for p in path.rglob("*") if p.is_file() and not _is_hidden(p.relative_to(path)))
        files = [file for file in found if file.suffix.lower() in _SUFFIXES]
        #: The files that are not Parquet.
        self.left_out = [file.relative_to(path) for file in found if file.suffix.lower() not in _SUFFIXES]
        if not files:
            raise InputError(f"`{path}` is a folder with no Parquet files. Give the path of a data file in it.")
        with naming(files[0]):
            dataset = ds.dataset(list(map(str, files)), partitioning="hive", partition_base_dir=str(path))
        self.names: list[str] = dataset.schema.names
        self._files = [
            Stretch(file.path, ds.get_partition_keys(file.partition_expression)) for file in dataset.get_fragments()
        ]

    def parts(self) -> list[list[Stretch]]:
        """Small files joined and large ones split, so that parts are of about one size."""
        sizes = [Path(file.path).stat().st_size for file in self._files]
        most = min(_PART_BYTES, max(sum(sizes) // _LEAST_PARTS, 1))
        parts: list[list[Stretch]] = []
        filled = most
        for file, size in zip(self._files, sizes, strict=True):
            pieces = _split(file, size // most) if size >= 2 * most else [file]
            for piece in pieces:
                if filled + size / len(pieces) > most or not parts:
                    parts.append([])
                    filled = 0
                parts[-1].append(piece)
                filled += size // len(pieces)
        return parts


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    try:
        yield
    except (GlateError, MemoryError):
        raise
    except (OSError, pa.ArrowException) as error:
        cause = " ".join(str(error).split())[-160:]
        raise InputError(
            f"`{path}` cannot be read ({cause}). It may be damaged, cut short or not a Parquet file. Write or copy "
            "it again, or move it out of the folder."
        ) from error


def check_files(paths: Sequence[str]) -> None:
    """Read these files and folders through, to name any file that is damaged."""
    for path in map(Path, paths):
        files = [path] if path.is_file() else sorted(path.rglob("*") if path.is_dir() else path.parent.glob(path.name))
        for file in files:
            if file.is_file() and file.suffix.lower() in _SUFFIXES and not _is_hidden(Path(file.name)):
                with naming(file), pq.ParquetFile(file) as opened:
                    for _ in opened.iter_batches(BATCH_ROWS):
                        pass


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "_")) for part in path.parts)


def _split(file: Stretch, pieces: int) -> list[Stretch]:
    with naming(file.path):
        groups = pq.read_metadata(file.path).num_row_groups
    length = max(-(-groups // pieces), 1)
    runs = [range(start, min(start + length, groups)) for start in range(0, groups, length)]
    return [Stretch(file.path, file.constants, list(run)) for run in runs] or [file]


def _column(values: pa.Array) -> pd.Series:
    kind = values.type
    if pa.types.is_decimal(kind):
        return read_decimals(values)
    if values.null_count and (pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        # As floats, long ids would merge.
        dtype = (
            pd.BooleanDtype() if kind == pa.bool_() else pd.UInt64Dtype() if kind == pa.uint64() else pd.Int64Dtype()
        )
        return values.to_pandas(types_mapper={kind: dtype}.get)
    return values.to_pandas()
