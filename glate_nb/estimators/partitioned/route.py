"""Whether a table in parts is read whole, or fitted from sums."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from glate_nb import thresholds
from glate_nb.errors import LimitError
from glate_nb.estimators.partitioned import is_partitioned
from glate_nb.estimators.partitioned.table import PartitionedTable
from glate_nb.notes import Notes
from glate_nb.sample.sample import checked_covariates
from glate_nb.sample.table import Table
from glate_nb.spec import Request


def open_parts(data: Any, read: Mapping[str, Any] | None, request: Request, notes: Notes) -> Table | PartitionedTable:
    """A `Table` if the rows are to be held in memory."""
    if not is_partitioned(data):
        data, read = _in_parts(Table(data, read), request), None
    if read:
        raise LimitError(
            "`read` holds options for reading one file, and `data` is a Dask DataFrame or a folder. Recode its columns "
            "with Dask first."
        )
    parts = PartitionedTable(data, request.progress, request.n_jobs)
    columns = _columns_used(request, parts.names)
    parts.note_files(columns[len(set(request.roles.columns())) :], notes)
    most = min(thresholds.COLLECTED_ROWS, thresholds.COLLECTED_VALUES // len(columns))
    is_small = request.route == "memory" or (request.route == "auto" and not parts.exceeds(most, columns))
    return CollectedTable(parts) if is_small else parts


class CollectedTable(Table):
    """A table in parts, whose columns are read whole when they are asked for."""

    def __init__(self, parts: PartitionedTable) -> None:
        self.is_file, self.names, self._source = False, parts.names, parts

    def as_given(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        return self._source.all_rows(columns)


def _columns_used(request: Request, names: Sequence[Hashable]) -> list[Hashable]:
    covariates = checked_covariates(request.roles, names, request.design, request.missing)[0]
    return list(dict.fromkeys([*request.roles.columns(), *covariates]))


def _in_parts(table: Table, request: Request) -> Any:
    import dask.dataframe as dd

    return dd.from_pandas(table.load(_columns_used(request, table.names)), chunksize=1_000_000)
