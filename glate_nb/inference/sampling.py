"""How the rows were sampled: the one place where weights and clusters become variances."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from glate_nb.arrays import Floats, Ints

_CHUNK = 32_768


@dataclass(frozen=True, eq=False)
class Sampling:
    """`weights` have mean one. `clusters` are codes from zero. `positions` are the rows' places in the table."""

    positions: Ints
    weights: Floats | None = None
    clusters: Ints | None = None
    #: The outcome, treatment and instrument. Two fits describe the same people if two of these agree.
    identity: tuple[Any, ...] = field(default=(), repr=False)

    @property
    def rows(self) -> int:
        return len(self.positions)

    @cached_property
    def units(self) -> int:
        """The number of independent draws: clusters, or else rows."""
        return self.rows if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def row_weights(self) -> Floats:
        return np.broadcast_to(1.0, self.rows) if self.weights is None else self.weights

    def weigh(self, values: Floats) -> Floats:
        return values if self.weights is None else (values.T * self.weights).T

    def mean(self, values: Floats) -> float:
        return float(values.mean() if self.weights is None else self.weights @ values / self.rows)

    def unit_totals(self, values: Floats) -> Floats:
        """Weighted sums within each independent draw, of one column or several."""
        weighted = self.weigh(values)
        if self.clusters is None:
            return weighted
        if values.ndim == 1:
            return np.bincount(self.clusters, weighted).astype(float, copy=False)
        return np.column_stack([np.bincount(self.clusters, column) for column in weighted.T])

    def variance(self, influence: Floats) -> float:
        totals = self.unit_totals(influence)
        return float(totals @ totals) / self.rows**2

    def covariance(self, influences: Sequence[Floats]) -> Floats:
        """The covariance of the means of these columns, with no small-sample correction (HC0, CR0)."""
        totals = [self.unit_totals(influence) for influence in influences]
        products = np.zeros((len(totals), len(totals)))
        for start in range(0, self.units, _CHUNK):
            block = np.array([column[start : start + _CHUNK] for column in totals])
            products += block @ block.T
        return products / self.rows**2

    def same_rows(self, other: "Sampling") -> bool:
        mine: tuple[Any, ...] = (self.positions, self.weights, self.clusters)
        theirs: tuple[Any, ...] = (other.positions, other.weights, other.clusters)
        return self is other or (
            all(map(np.array_equal, mine, theirs)) and sum(map(np.array_equal, self.identity, other.identity)) >= 2
        )
