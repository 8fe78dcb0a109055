"""The one place where the validity test's per-row scores become totals, variances and bootstrap draws.

Scores are summed into at most `GROUPS` groups of whole clusters, so memory does not grow with rows
times inequalities. Everything here is a total over rows, and not a mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.scores import Scores
from glate_nb.validity.sets import Partition

GROUPS = 4096


class Groups:
    def __init__(self, scores: Scores, splits: list[Partition], draws: int, rng: np.random.Generator) -> None:
        self.regions = [name for split in splits for name in split.names]
        self.sampling = sampling = scores.sample.sampling
        self.count, self.draws = min(sampling.units, GROUPS), draws
        groups = (np.arange(sampling.rows) if sampling.clusters is None else sampling.clusters) % GROUPS
        self._propensity = scores.nuisances[0].propensity
        self._shares = np.bincount(groups, sampling.row_weights) / sampling.rows
        self._slots = [(s.codes * np.intp(self.count) + groups, len(s.names)) for s in splits]
        self._multipliers = 2 * rng.integers(0, 2, (self.count, draws), dtype=np.int8).astype(np.float32) - 1

    def totals(self, rows: Floats) -> Floats:
        """Regions by groups."""
        weighted = self.sampling.weigh(rows)
        tables = [np.bincount(slots, weighted, regions * self.count) for slots, regions in self._slots]
        return np.concatenate(tables, dtype=float).reshape(-1, self.count)

    @cached_property
    def sizes(self) -> Floats:
        """Each region's weighted number of rows."""
        return self.totals(np.ones(self.sampling.rows)).sum(axis=1)

    def jumps(self, weights: Floats) -> Floats:
        """In each region, by how much one more row typically moves a total with these `weights`, none negative."""
        squares = self.sampling.row_weights * ((weights**2).sum(axis=0) @ (1 / self._propensity))
        return self.totals(squares).sum(axis=1) / (self.sizes * (weights.sum() or 1))

    def noise(self, totals: Floats) -> "Noise":
        """The sampling error in the sums of `totals`, which are parts by groups."""
        return Noise(totals - np.outer(totals.sum(axis=1), self._shares), self._multipliers)


@dataclass(frozen=True)
class Noise:
    """Each method answers for every row of `mixes`, a linear combination of the parts."""

    _centred: Floats
    _multipliers: np.ndarray

    def variances(self, mixes: Floats) -> Floats:
        return np.maximum(((mixes @ (self._centred @ self._centred.T)) * mixes).sum(axis=1), 0)

    def degrees_of_freedom(self, mixes: Floats) -> Floats:
        """Satterthwaite's, for `variances`, from how unevenly the groups contribute to them."""
        squares, groups = (mixes @ self._centred) ** 2, self._centred.shape[1]
        degrees = 2 * squares.sum(axis=1) ** 2 / np.maximum(groups * squares.var(axis=1), 1e-200)
        return np.clip(degrees, 1, max(groups - 1, 1))

    def draws(self, mixes: Floats) -> Floats:
        """Mixes by draws. Every call uses the same multipliers, so the draws are joint."""
        return mixes.astype(np.float32) @ (self._centred.astype(np.float32) @ self._multipliers)
