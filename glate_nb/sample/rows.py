"""Which of the table's rows are used."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import InputError, count
from glate_nb.notes import Notes
from glate_nb.sample import frequency
from glate_nb.sample.columns import as_numbers
from glate_nb.sample.combinations import names_in
from glate_nb.sample.gaps import Gaps
from glate_nb.sample.roles import Roles
from glate_nb.sample.table import Table


@dataclass(frozen=True)
class Rows:
    """`frame` holds the used columns, at `positions` of a table that has `total` rows."""

    table: Table
    frame: pd.DataFrame
    positions: Ints
    total: int
    #: How many people each row stands for.
    counts: Floats | None = None

    def keep(self, mask: Bools) -> "Rows":
        return self.take(np.flatnonzero(mask), None if self.counts is None else self.counts[mask])

    def tally(self, mask: Bools) -> int:
        return int(mask.sum() if self.counts is None else self.counts[mask].sum())

    def take(self, rows: Ints, counts: Floats | None) -> "Rows":
        frame = self.frame.take(rows).reset_index(drop=True)
        return replace(self, frame=frame, positions=self.positions[rows], counts=counts)

    def align(self, values: Any, argument: str) -> np.ndarray:
        """An array with one value for each row of the table, cut to the rows in use."""
        array = np.asarray(values)
        if array.shape != (self.total,):
            raise InputError(
                f"`{argument}` has {array.size:,} values, but the table has {self.total:,} rows. Give one for each."
            )
        return array[self.positions]

    def other_columns(self, names: Sequence[Hashable]) -> pd.DataFrame:
        """Any of the table's columns at the rows in use, gaps included."""
        return self.table.load(names).iloc[self.positions].reset_index(drop=True)


def load_rows(table: Table, roles: Roles, covariates: Sequence[Hashable], notes: Notes) -> Rows:
    """Every row that stands for someone, in the columns used."""
    frame = table.load([*roles.columns(), *covariates])
    if frame.empty:
        raise InputError("The table has 0 rows. Check the file, and any filter on the rows.")
    if table.is_file:
        for text in frame.attrs.get("notes", ()):
            notes.add("from_file", text=text)
    for name, values in frame.attrs.get("merged", {}).items():
        notes.add("ids_merged", column=name, values=values)
    for name, rows_hit in frame.attrs.get("r_gaps", {}).items():
        notes.add("r_integer_gaps", column=name, rows=rows_hit)
    for name in names_in(roles.cluster, roles.blocks, *roles.effects):
        if frame[name].dtype.kind == "f" and frame[name].abs().max() >= 2**53:
            notes.add("ids_rounded", column=name)
    rows = Rows(table, frame, np.arange(len(frame)), len(frame))
    if roles.frequency is not None:
        rows = _with_counts(rows, frequency.read_counts(frame[roles.frequency], roles.frequency))
    return rows


def usable_rows(rows: Rows, roles: Roles, missing: str, notes: Notes) -> Rows:
    """The rows that are complete in the columns used, and that have some weight."""
    needed = roles.columns() if missing == "indicate" else rows.frame.columns
    if found := Gaps.find(rows.frame, needed, roles, rows.counts):
        rows = rows.keep(~found[0])
        found[1].report(rows.frame, rows.counts, roles, missing, notes)
    return rows if roles.weights is None else _with_weight(rows, roles.weights, notes)


def _with_counts(rows: Rows, counts: Floats) -> Rows:
    if counts.sum() <= max(frequency.MOST_REPEATED, np.count_nonzero(counts)):
        return rows.take(np.repeat(np.arange(len(counts)), counts.astype(np.intp)), None)
    return replace(rows, counts=counts).keep(counts > 0)


def read_weights(column: pd.Series) -> Floats:
    weights = as_numbers(column, "weight")
    if (weights < 0).any():
        raise InputError(
            f"The weight `{column.name}` is negative in {count(int((weights < 0).sum()), 'row')}. Sampling weights "
            "must be zero or more: correct those values, or set them to missing."
        )
    return weights


def report_weightless(name: Hashable, people: int, any_left: bool, notes: Notes) -> None:
    if not any_left:
        raise InputError(f"The weight `{name}` is zero in all {count(people, 'row')}. Check the column.")
    notes.add("zero_weights", people=people, column=name)


def _with_weight(rows: Rows, name: Hashable, notes: Notes) -> Rows:
    kept = read_weights(rows.frame[name]) > 0
    if kept.all():
        return rows
    report_weightless(
        name, int((~kept).sum() if rows.counts is None else rows.counts[~kept].sum()), bool(kept.any()), notes
    )
    return rows.keep(kept)
