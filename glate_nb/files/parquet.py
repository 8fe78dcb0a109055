"""Parquet files."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glate_nb.files.reading import Reading
from glate_nb.files.stored import stored_column, whole_numbers


class ParquetFile:
    """A Parquet file, of which only the footer has been read."""

    uses = ()

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        with reading.path.open("rb") as file:
            self.header: list[str] = pq.read_schema(file).names

    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        with self.reading.path.open("rb") as file:
            table = pq.ParquetFile(file).read([self.header[at] for at in wanted])
        return {name: self._column(name, table[self.header[at]]) for at, name in wanted.items()}

    def _column(self, name: str, values: pa.ChunkedArray) -> pd.Series:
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
        return stored_column(name, column.copy(), self.reading)


def read_decimals(values: pa.Array | pa.ChunkedArray) -> pd.Series:
    """By way of text, which rounds correctly and keeps long identifiers whole."""
    texts = values.cast(pa.string())
    column = texts.cast(pa.float64()).to_pandas()
    return texts.to_pandas() if values.type.scale == 0 and (column.abs() >= 2**53).any() else column
