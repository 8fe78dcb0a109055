"""Which of the table's rows are used."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import DataWarning, InputError, count, listing
from glate_nb.sample import frequency
from glate_nb.sample.columns import as_numbers
from glate_nb.sample.combinations import names_in
from glate_nb.sample.remarks import Remarks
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
    #: `gl.fit`'s argument, by which the rows were chosen.
    missing: str = "drop"

    def keep(self, mask: Bools) -> "Rows":
        return self.take(np.flatnonzero(mask), None if self.counts is None else self.counts[mask])

    def take(self, rows: Ints, counts: Floats | None) -> "Rows":
        frame = self.frame.take(rows).reset_index(drop=True)
        return replace(self, frame=frame, positions=self.positions[rows], counts=counts)

    def tally(self, chosen: Bools) -> int:
        return int(chosen.sum() if self.counts is None else self.counts[chosen].sum())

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
        frame = self.table.load(names)
        if len(frame) != self.total:
            raise InputError("The file has changed since it was fitted. Fit it again.")
        return frame.iloc[self.positions].reset_index(drop=True)


def select_rows(table: Table, roles: Roles, covariates: Sequence[Hashable], missing: str, remarks: Remarks) -> Rows:
    """The rows that are complete in the columns used, and that have some weight."""
    frame = table.load([*roles.columns(), *covariates])
    if frame.empty:
        raise InputError("The table has 0 rows. Check the file, and any filter on the rows.")
    if table.is_file:
        for note in frame.attrs.get("notes", ()):
            remarks.note(note)
    rows = Rows(table, frame, np.arange(len(frame)), len(frame), missing=missing)
    if roles.frequency is not None:
        rows = _with_counts(rows, frequency.read_counts(frame[roles.frequency], roles.frequency))
    needed = roles.columns() if missing == "indicate" else rows.frame.columns
    gaps = {name: gap for name in needed if (gap := gaps_in(rows.frame[name])).any()}
    if gaps:
        incomplete = np.logical_or.reduce(list(gaps.values()))
        where = ", ".join(f"{rows.tally(gap):,} in `{name}`" for name, gap in list(gaps.items())[:12])
        fact = f"{rows.tally(incomplete):,} of {rows.tally(np.ones_like(incomplete)):,} rows"
        if incomplete.all():
            raise InputError(f"Every row has a missing value ({where}). Leave out the emptiest columns.")
        if missing == "raise":
            raise InputError(f"{fact} have missing values ({where}). Fill them in, or pass `missing='drop'`.")
        remedy = "" if gaps.keys() <= set(roles.columns()) else " For gaps in covariates, pass `missing='indicate'`."
        remarks.warn(
            f"Dropped {fact} for missing values ({where}), so results describe the complete rows. "
            f"Fill the gaps to keep them.{remedy}{_uneven_gaps(rows, roles, gaps)}",
            DataWarning,
        )
        rows = rows.keep(~incomplete)
    return rows if roles.weights is None else _with_weight(rows, roles.weights, remarks)


def _with_counts(rows: Rows, counts: Floats) -> Rows:
    if counts.sum() <= max(frequency.MOST_REPEATED, np.count_nonzero(counts)):
        return rows.take(np.repeat(np.arange(len(counts)), counts.astype(np.intp)), None)
    return replace(rows, counts=counts).keep(counts > 0)


def gaps_in(column: pd.Series) -> Bools:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "f":
        # Arrow tells NaN from null, and both are gaps here.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(column.array.isna())


def _uneven_gaps(rows: Rows, roles: Roles, gaps: Mapping[Hashable, Bools]) -> str:
    """A sentence, if the outcome is missing more often in some arms than chance explains."""
    if roles.outcome not in gaps:
        return ""
    from scipy.special import chdtrc

    columns = list(names_in(roles.treatment if roles.instrument is None else roles.instrument))
    people = np.ones(len(rows.frame)) if rows.counts is None else rows.counts
    tallies = pd.DataFrame({"people": people, "missing": people * gaps[roles.outcome]})
    arms = tallies.groupby([rows.frame[name] for name in columns], observed=True, sort=False).sum()
    rates, overall = arms["missing"] / arms["people"], arms["missing"].sum() / max(arms["people"].sum(), 1)
    if len(arms) < 2 or not 0 < overall < 1:
        return ""
    if chdtrc(len(arms) - 1, arms["people"] @ (rates - overall) ** 2 / (overall * (1 - overall))) >= 0.05:
        return ""
    return (
        f" Gaps in the outcome differ by arm, from {rates.min():.1%} to {rates.max():.1%} of rows across "
        f"{listing(columns)}, which can bias every estimate. See `fit.attrition()`."
    )


def _with_weight(rows: Rows, name: Hashable, remarks: Remarks) -> Rows:
    weights = as_numbers(rows.frame[name], "weight")
    if (weights < 0).any():
        raise InputError(
            f"The weight `{name}` is negative in {count(int((weights < 0).sum()), 'row')}. Sampling weights must be "
            "zero or more: correct those values, or set them to missing."
        )
    if not weights.any():
        raise InputError(f"The weight `{name}` is zero in all {count(len(weights), 'row')}. Check the column.")
    if weights.all():
        return rows
    remarks.note(f"Set aside {count(rows.tally(weights == 0), 'row')} whose weight `{name}` is zero.")
    return rows.keep(weights > 0)
