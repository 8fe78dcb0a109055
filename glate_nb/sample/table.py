"""A pandas, polars or pyarrow table, or a file, as named columns in a fixed row order."""

import inspect
import os
import uuid
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Ints
from glate_nb.errors import InputError, did_you_mean
from glate_nb.sample.cleaning import cleaned

# How R stores a missing integer. reticulate and rpy2 can hand it over as this number.
_R_INTEGER_NA = -(2**31)


class Table:
    """Loads only the columns that are asked for, and never changes the caller's data.

    A file can be saved again, and a lazy frame can come out in another order. So the columns that were loaded first
    are kept as a fingerprint, and a later load must find them as they were.
    """

    #: Which part of the user's table this is, such as `female=1`.
    subgroup = ""
    _fingerprint: pd.DataFrame | None = None

    def __init__(self, data: Any, read: Mapping[str, Any] | None = None) -> None:
        self.is_file = isinstance(data, str | os.PathLike)
        self.read_options = _checked_options(read, self.is_file)
        if self.is_file:
            self._source: Any = os.path.abspath(os.path.expanduser(data))
        elif isinstance(data, pd.DataFrame):
            self._source = _with_index_levels(data)
        else:
            self._source = _foreign_table(data)

    @cached_property
    def names(self) -> list[Hashable]:
        if self.is_file:
            from glate_nb.files import column_names

            return list(column_names(self._source, **self.read_options))
        return list(self._source.columns)

    @cached_property
    def token(self) -> str:
        """Shared by the fits that `by` and `with_outcome` make from one."""
        return uuid.uuid4().hex

    def places(self, positions: Ints) -> Ints:
        """Where these rows are in the user's table."""
        return positions

    def load_all(self) -> pd.DataFrame:
        """A file's columns, without objecting to words among numbers."""
        from glate_nb.files import read_table

        return read_table(self._source, **self.read_options)

    def load(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        """These columns, indexed by position. `attrs` may hold `value_labels`, `notes`, `merged` and `r_gaps`."""
        columns, version = list(dict.fromkeys(columns)), self._version()
        if self._fingerprint is None:
            self._fingerprint, self._first_version = self._read(columns), version
            return self._fingerprint.copy(deep=False)
        if version is not None and version == self._first_version:
            return self._read(columns)
        frame = self._read(list(dict.fromkeys([*columns, *self._fingerprint])))
        for name, first in self._fingerprint.items():
            if not first.equals(frame[name]):
                raise InputError(
                    f"The table has changed since it was fitted, or its rows come in another order (`{name}` differs), "
                    "so its other columns would be matched to the wrong rows. Fit it again. If it is computed lazily, "
                    "collect it first."
                )
        return frame.drop(columns=[name for name in self._fingerprint if name not in columns])

    def _version(self) -> Hashable | None:
        """Stays the same for as long as the source does, or is `None` if there is no telling."""
        if self.is_file and os.path.isfile(self._source):
            status = os.stat(self._source)
            return status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return "snapshot" if isinstance(self._source, pd.DataFrame) else None

    def _read(self, columns: list[Hashable]) -> pd.DataFrame:
        if self.is_file:
            from glate_nb.files import read_table

            frame = read_table(self._source, columns=[str(name) for name in columns], **self.read_options)
        else:
            frame = self.as_given(columns)
        for name, given in list(frame.items()):
            column, merged = cleaned(given)
            if given.dtype.kind == "i" and (is_gap := given == _R_INTEGER_NA).any():
                column = given.astype("Int64").mask(is_gap.fillna(False))
                frame.attrs["r_gaps"] = {**frame.attrs.get("r_gaps", {}), name: int(is_gap.sum())}
            if column is not given:
                frame = frame.copy(deep=False)
                frame[name] = column
            if merged:
                frame.attrs["merged"] = {**frame.attrs.get("merged", {}), name: merged[:12]}
        return frame

    def as_given(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        """Columns of a table in memory, with blank text left as it is."""
        check_columns(columns := list(columns), self.names)
        if isinstance(self._source, pd.DataFrame):
            return self._source[columns]
        selected = self._source.select(columns)
        return _as_pandas(selected.collect() if hasattr(selected, "collect") else selected)


def check_columns(wanted: Sequence[Hashable], names: list[Hashable]) -> None:
    for name in wanted:
        if name not in names:
            raise InputError(f"The table has no column `{name}`. {did_you_mean(name, names)}")
        if names.count(name) > 1:
            raise InputError(f"The table has {names.count(name)} columns named `{name}`. Rename all but one.")


def _with_index_levels(data: pd.DataFrame) -> pd.DataFrame:
    """A snapshot, which copy-on-write makes free. A column hides an index level of the same name."""
    frame = data.reset_index(drop=True)
    for level, name in enumerate(data.index.names):
        if name is not None and name not in data.columns:
            frame.insert(frame.shape[1], name, data.index.get_level_values(level), allow_duplicates=True)
    return frame


def _as_pandas(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, kind in table.schema.items():
        # Beside a null, integers arrive as floats, which merge long ids.
        if kind.is_integer() and frame[name].dtype.kind == "f" and (frame[name].abs() >= 2**53).any():
            exact, gaps = table[name].fill_null(0).to_numpy(), table[name].is_null().to_numpy()
            frame[name] = pd.arrays.IntegerArray(np.array(exact), np.array(gaps, dtype=bool))
    return frame


def _foreign_table(data: Any) -> Any:
    import narwhals

    try:
        return narwhals.from_native(data)
    except TypeError as error:
        raise InputError(
            f"`data` is a {type(data).__name__}. Pass a pandas, polars or pyarrow table, a Dask DataFrame, or the "
            "path of a file or of a folder of Parquet files."
        ) from error


def _checked_options(read: Mapping[str, Any] | None, is_file: bool) -> dict[str, Any]:
    if not read:
        return {}
    if not is_file or not isinstance(read, Mapping):
        raise InputError("`read` is a dict of options for reading a file, so `data` must be a file's path.")
    from glate_nb.files import read_table

    known = [name for name in inspect.signature(read_table).parameters if name not in ("path", "columns")]
    for option in read:
        if option not in known:
            raise InputError(f"`read` has no option `{option}`. {did_you_mean(option, known)}")
    return dict(read)
