"""The independent draws that a variance is summed over: rows, clusters, or small blocks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.codes import crosstab, representatives


@dataclass(frozen=True, eq=False)
class Units:
    """`codes` run from zero. With none, each row is a unit."""

    rows: int
    codes: Ints | None = None
    #: How many independent copies each unit stands for, in a table of counts.
    copies: Floats | None = None

    @cached_property
    def distinct(self) -> int:
        return self.rows if self.codes is None else int(self.codes.max()) + 1

    @cached_property
    def count(self) -> int:
        return self.distinct if self.copies is None else int(self.copies.sum())

    @property
    def row_codes(self) -> Ints:
        return np.arange(self.rows) if self.codes is None else self.codes

    @property
    def row_copies(self) -> Floats | float:
        if self.copies is None:
            return 1.0
        return self.copies if self.codes is None else self.copies[self.codes]

    def totals(self, weighted: Floats) -> Floats:
        """Sums within each unit, scaled so that their squares add up to those of all the copies."""
        totals = weighted if self.codes is None else np.asarray(np.bincount(self.codes, weighted), float)
        return totals if self.copies is None else totals / np.sqrt(self.copies)

    def pieces(self, groups: Ints) -> tuple[Ints, Ints]:
        """Each row's code for its unit and group together, and one row of each such piece."""
        if self.codes is None:
            return np.arange(self.rows), np.arange(self.rows)
        # Most units lie in one group, so only the rows that stray from their unit's need new codes.
        strays = np.flatnonzero(groups != groups[self._examples][self.codes])
        if not len(strays):
            return self.codes, self._examples
        others = pd.factorize(self.codes[strays] * (int(groups.max()) + 1) + groups[strays])[0]
        codes = self.codes.copy()
        codes[strays] = self.distinct + others
        return codes, np.concatenate([self._examples, strays[representatives(others)]])

    @cached_property
    def _examples(self) -> Ints:
        return representatives(self.row_codes)

    def count_in(self, groups: Ints) -> Floats:
        """The number of units with some row in each group."""
        rows, copies = self._one_row_each(groups)
        return np.bincount(groups[rows], copies).astype(float)

    def crosstab(self, levels: Ints, arms: Ints, arm_count: int) -> Floats:
        """Levels by arms: the number of units with some row in each."""
        rows, copies = self._one_row_each(levels if self.codes is None else levels * arm_count + arms)
        return crosstab(levels[rows], arms[rows], arm_count, copies)

    def _one_row_each(self, groups: Ints) -> tuple[Ints | slice, Floats | None]:
        rows = slice(None) if self.codes is None else self.pieces(groups)[1]
        return rows, None if self.copies is None else np.asarray(self.row_copies)[rows]

    def share(self, values: Ints) -> bool:
        """Whether the rows of each unit all have one value."""
        return self.codes is None or bool((values == values[self._examples][self.codes]).all())

    def joined(self, groups: Ints, chosen: Bools) -> "Units":
        """Larger units, in which the `chosen` rows of each group are together."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        own, nodes = self.row_codes, self.distinct + int(groups.max()) + 1
        links = sparse.coo_array((np.ones(chosen.sum()), (own[chosen], self.distinct + groups[chosen])), (nodes, nodes))
        components = connected_components(links, directed=False)[1][: self.distinct]
        codes = (np.cumsum(np.bincount(components) > 0) - 1)[components][own]
        if self.copies is None:
            return replace(self, codes=codes)
        return Units(self.rows, codes, np.where(chosen, 1.0, self.row_copies)[representatives(codes)])

    def crossed_with(self, other: "Units") -> "Units":
        return Units(self.rows, self.pieces(other.row_codes)[0])

    def equals(self, other: "Units") -> bool:
        mine, theirs = np.asarray(self.codes), np.asarray(other.codes)
        return np.array_equal(mine, theirs) and np.array_equal(self.row_copies, other.row_copies)
