"""A folder of Parquet files, as parts that a worker reads a batch at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glate_nb.errors import GlateError, InputError, listing
from glate_nb.estimators.partitioned.listing import files_in, is_parquet, path_columns
from glate_nb.files.parquet import read_decimals

BATCH_ROWS = 2**18
_PART_BYTES, _LEAST_PARTS = 2**27, 8
_FOOTER_THREADS = 8


@dataclass(frozen=True)
class Stretch:
    """A file, or some of its row groups. `constants` are the columns in its path."""

    path: str
    constants: dict[str, Any]
    #: The type that other files have, for each column that is all null here.
    types: dict[str, pa.DataType]
    row_groups: Sequence[int] | None = None

    def frames(self, columns: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
        with naming(self.path), pq.ParquetFile(self.path, page_checksum_verification=True) as file:
            stored = [name for name in columns if name in file.schema_arrow.names]
            if not file.metadata.num_rows:
                return
            if lacking := [name for name in columns if name not in stored and name not in self.constants]:
                raise InputError(
                    f"`{self.path}` lacks {listing(lacking)}, which other files have. Write it again, or move it out "
                    "of the folder."
                )
            for batch in file.iter_batches(BATCH_ROWS, self.row_groups, stored, use_threads=False):
                found = {name: self._column(name, batch) for name in columns}
                yield f"`{self.path}`", pd.DataFrame(found, pd.RangeIndex(batch.num_rows), copy=False)

    def _column(self, name: str, batch: pa.RecordBatch) -> Any:
        if name in self.types:
            return _series(pa.nulls(batch.num_rows, self.types[name]))
        return _series(batch[name]) if name in batch.schema.names else self.constants[name]


class Folder:
    """Every Parquet file in a folder or below it, of which only the footers have been read."""

    def __init__(self, path: Path) -> None:
        found = list(files_in(path))
        files = list(filter(is_parquet, found))
        self.left_out = [file.relative_to(path) for file in found if not is_parquet(file)]
        if not files:
            raise InputError(f"`{path}` is a folder with no Parquet files. Give the path of a data file in it.")
        with ThreadPoolExecutor(_FOOTER_THREADS) as pool:
            footers = list(pool.map(_footer, files))
        described = (footers[0].schema.pandas_metadata or {}).get("columns", ())
        constants = path_columns(files, path, {column["name"]: column["pandas_type"] for column in described})
        #: The columns that only the paths hold, each with one of its values.
        self.from_paths = {
            name: value
            for own, footer in zip(constants, footers, strict=True)
            for name, value in own.items()
            if name not in footer.schema.names and value is not None
        }
        #: For each column and each sort of value in it, the type and the first file that has it.
        self._sorts: dict[str, dict[str, tuple[pa.DataType, Path]]] = defaultdict(dict)
        for file, footer, own in zip(files, footers, constants, strict=True):
            types = {name: pa.scalar(value).type for name, value in own.items()} | {
                f.name: f.type for f in footer.schema
            }
            for name, kind in types.items():
                sorts = self._sorts[name]
                if footer.rows and not pa.types.is_null(kind):
                    sorts.setdefault(_sort(kind), (kind, file))
        self.names, self.rows = list(self._sorts), sum(footer.rows for footer in footers)
        self._files = [
            Stretch(str(file), own, self._types_for_nulls(footer.schema, own))
            for file, footer, own in zip(files, footers, constants, strict=True)
        ]

    def check_types(self, columns: Sequence[Any]) -> None:
        for name in columns:
            if len(self._sorts[name]) > 1:
                found = " and ".join(f"{sort} in `{file}`" for sort, (_, file) in list(self._sorts[name].items())[:2])
                raise InputError(f"`{name}` holds {found}, so equal values would not match. Write the files alike.")

    def _types_for_nulls(self, schema: pa.Schema, constants: dict[str, Any]) -> dict[str, pa.DataType]:
        empty = [field.name for field in schema if pa.types.is_null(field.type)]
        empty += [name for name, value in constants.items() if value is None and name not in schema.names]
        return {name: next((kind for kind, _ in self._sorts[name].values()), pa.null()) for name in empty}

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
        for file in files_in(path) if path.is_dir() else sorted(path.parent.glob(path.name)):
            if file.is_file() and is_parquet(file):
                with naming(file), pq.ParquetFile(file) as opened:
                    for _ in opened.iter_batches(BATCH_ROWS):
                        pass


class _Footer(NamedTuple):
    schema: pa.Schema
    rows: int


def _footer(file: Path) -> _Footer:
    with naming(file), pq.ParquetFile(file) as opened:
        return _Footer(opened.schema_arrow, opened.metadata.num_rows)


def _sort(kind: pa.DataType) -> str:
    if pa.types.is_dictionary(kind):
        return _sort(kind.value_type)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "numbers"
    return "text" if "string" in str(kind) else str(kind).partition("[")[0]


def _split(file: Stretch, pieces: int) -> list[Stretch]:
    with naming(file.path):
        groups = pq.read_metadata(file.path).num_row_groups
    length = max(-(-groups // pieces), 1)
    runs = [range(start, min(start + length, groups)) for start in range(0, groups, length)]
    return [replace(file, row_groups=list(run)) for run in runs] or [file]


def _series(values: pa.Array) -> pd.Series:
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
