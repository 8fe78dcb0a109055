"""Missing values: which rows they cost, and what to say about it."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import InputError
from glate_nb.notes import Note, Notes, note
from glate_nb.sample.combinations import names_in
from glate_nb.sample.roles import Roles


def gaps_in(column: pd.Series) -> Bools:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "f":
        # Arrow tells NaN from null, and both are gaps here.
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(column.array.isna())


@dataclass(frozen=True)
class Gaps:
    """The people in incomplete rows. The gaps of a table's parts add up to the table's."""

    people: int
    by_column: Counter[Hashable]
    #: By arm: those `people`, and how many of them are `missing` the outcome.
    by_arm: pd.DataFrame

    @classmethod
    def find(
        cls, frame: pd.DataFrame, needed: Iterable[Hashable], roles: Roles, counts: Floats | None
    ) -> "tuple[Bools, Gaps] | None":
        """The incomplete rows and their gaps, if there are any."""
        found = {name: gap for name in needed if (gap := gaps_in(frame[name])).any()}
        if not found:
            return None
        rows = np.logical_or.reduce(list(found.values()))
        people = np.ones(rows.sum()) if counts is None else counts[rows]
        by_column = Counter({name: int(people @ gap[rows]) for name, gap in found.items()})
        lacks_outcome = found[roles.outcome][rows] if roles.outcome in found else 0
        return rows, cls(int(people.sum()), by_column, _by_arm(frame[rows], roles, people, lacks_outcome))

    def __add__(self, other: "Gaps") -> "Gaps":
        return Gaps(self.people + other.people, self.by_column + other.by_column, _added(self.by_arm, other.by_arm))

    def report(self, complete: pd.DataFrame, counts: Floats | None, roles: Roles, missing: str, notes: Notes) -> None:
        """Warn or refuse. `complete` holds the other rows, which stand for `counts` people each."""
        people = np.ones(len(complete)) if counts is None else counts
        where = [note("gaps_in_column", people=n, name=name) for name, n in list(self.by_column.items())[:12]]
        total = self.people + int(people.sum())
        if complete.empty:
            raise InputError(f"Every row has a missing value ({', '.join(where)}). Leave out the emptiest columns.")
        if missing == "raise":
            raise InputError(
                f"{self.people:,} of {total:,} rows have missing values ({', '.join(where)}). Fill them in, or pass "
                "`missing='drop'`."
            )
        remedy = note("indicate_gaps") if self.by_column.keys() - set(roles.columns()) else None
        attrition = None
        if roles.outcome in self.by_column:
            attrition = _uneven(_added(self.by_arm, _by_arm(complete, roles, people, 0)), roles)
        notes.add("incomplete_rows", people=self.people, total=total, where=where, remedy=remedy, attrition=attrition)


def _by_arm(frame: pd.DataFrame, roles: Roles, people: Floats, lacks_outcome: Bools | int) -> pd.DataFrame:
    tallies = pd.DataFrame({"people": people, "missing": people * lacks_outcome}, index=frame.index)
    return tallies.groupby([frame[name] for name in names_in(roles.arms)], observed=True, sort=False).sum()


def _added(*tallies: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([one for one in tallies if len(one)] or tallies[:1])
    return both.groupby(level=list(range(both.index.nlevels)), observed=True, sort=False).sum()


def _uneven(arms: pd.DataFrame, roles: Roles) -> Note | None:
    """A note, if the outcome is missing more often in some arms than chance explains."""
    from scipy.special import chdtrc

    rates, overall = arms["missing"] / arms["people"], arms["missing"].sum() / max(arms["people"].sum(), 1)
    if len(arms) < 2 or not 0 < overall < 1:
        return None
    if chdtrc(len(arms) - 1, arms["people"] @ (rates - overall) ** 2 / (overall * (1 - overall))) >= 0.05:
        return None
    return note("uneven_attrition", least=rates.min(), most=rates.max(), columns=names_in(roles.arms))
