"""Parquet files."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glate_nb.files.reading import Reading
from glate_nb.files.stored import stored_column, whole_numbers

# pandas tells Arrow of its periods and intervals only on first use. Until then they are read as integers and structs.
pa.array(pd.PeriodIndex([], freq="D").array)


class ParquetFile:
    """A Parquet file, of which only the footer has been read."""

    uses = ()

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        with reading.path.open("rb") as file:
            footer = pq.ParquetFile(file)
            schema, rows = footer.schema_arrow, footer.metadata.num_rows
        self._ranges, self._types = index_ranges(schema, rows), pandas_types(schema)
        self.header: list[str] = [*schema.names, *self._ranges]

    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        stored = [self.header[at] for at in wanted if self.header[at] not in self._ranges]
        with self.reading.path.open("rb") as file:
            table = pq.ParquetFile(file, page_checksum_verification=True).read(stored)
        return {name: self._column(name, self.header[at], table) for at, name in wanted.items()}

    def _column(self, name: str, field: str, table: pa.Table) -> pd.Series:
        values = pa.array(self._ranges[field], pa.int64()) if field in self._ranges else table[field]
        stored = values.type
        if pa.types.is_decimal(stored):
            column = read_decimals(values)
        elif pa.types.is_integer(stored):
            dtype = pd.UInt64Dtype() if stored == pa.uint64() else pd.Int64Dtype()
            column = whole_numbers(name, values.to_pandas(types_mapper={stored: dtype}.get), self.reading)
        elif pa.types.is_boolean(stored) and values.null_count:
            column = values.to_pandas().astype("boolean")
        else:
            column = values.to_pandas()
        return as_written(stored_column(name, column.copy(), self.reading), self._types.get(field))


def pandas_types(schema: pa.Schema) -> dict[str, str]:
    """The type of each column of the pandas table that was written, if one was."""
    return {column.get("field_name", column["name"]): column["pandas_type"] for column in _described(schema, "columns")}


def index_ranges(schema: pa.Schema, rows: int) -> dict[str, range]:
    """A named `RangeIndex`, which pandas keeps in the metadata alone. A file with only some of its rows has lost it."""
    named = [one for one in _described(schema, "index_columns") if isinstance(one, dict) and one["name"] is not None]
    ranges = {str(one["name"]): range(one["start"], one["stop"], one["step"]) for one in named}
    return {name: values for name, values in ranges.items() if len(values) == rows and name not in schema.names}


def as_written(column: pd.Series, pandas_type: str | None) -> pd.Series:
    """Arrow restores a categorical of text, but gives one of numbers as plain numbers."""
    return column.astype("category") if pandas_type == "categorical" else column


def _described(schema: pa.Schema, key: str) -> list[Any]:
    return list((schema.pandas_metadata or {}).get(key, ()))


def read_decimals(values: pa.Array | pa.ChunkedArray) -> pd.Series:
    """By way of text, which rounds correctly and keeps long identifiers whole."""
    texts = values.cast(pa.string())
    column = texts.cast(pa.float64()).to_pandas()
    return texts.to_pandas() if values.type.scale == 0 and (column.abs() >= 2**53).any() else column
