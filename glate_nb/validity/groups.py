"""The one place where the validity test's per-row scores become totals, variances and bootstrap draws.

Scores are summed into at most `GROUPS` groups of whole clusters, so memory does not grow with rows
times inequalities. Everything here is a total over rows, and not a mean.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.inference.sampling import Way
from glate_nb.inference.units import Units
from glate_nb.nuisance.expansions import distinct_values
from glate_nb.scores import Scores
from glate_nb.validity.sets import Partition

GROUPS = 4096
# A largest violation lies far in the tail, where Student's t still differs from the normal with this many clusters.
_FEW_CLUSTERS = 300


class _Grouping(NamedTuple):
    #: Each row's group, and the weight of its score in that group's total.
    codes: Ints
    weights: Floats
    copies: Floats

    @property
    def size(self) -> int:
        return len(self.copies)


class Groups:
    """Two-way clusters give a group to each cluster of either way. That adds the two variances, which is cautious."""

    def __init__(self, scores: Scores, splits: list[Partition], draws: int, rng: np.random.Generator) -> None:
        self.regions = [name for split in splits for name in split.names]
        self.sampling = sampling = scores.sample.sampling
        self._splits, self._arms = splits, scores.sample.instrument
        self._propensity = scores.nuisances[0].propensity
        self._inverse_propensity = scores.nuisances[0].inverse_propensity
        alike = _alike(scores)
        groupings = [_grouping(way, alike or way.units) for way in sampling.ways if way.sign > 0]
        self._copies = np.concatenate([grouping.copies for grouping in groupings])
        self.count, self.draws = len(self._copies), draws
        self._shares = np.concatenate([np.bincount(g.codes, g.weights) for g in groupings]) / sampling.rows
        self._slots = [(g, [s.codes * np.intp(g.size) + g.codes for s in splits]) for g in groupings]
        self._is_small = sampling.hat is not None or (sampling.clusters is not None and sampling.units < _FEW_CLUSTERS)
        if self._is_small or alike or sampling.counts is not None:
            # Signs on few groups, or on groups that each stand for many people, would have tails that are too thin.
            self._multipliers = rng.standard_normal((self.count, draws), dtype=np.float32)
        else:
            self._multipliers = 2 * rng.integers(0, 2, (self.count, draws), dtype=np.int8).astype(np.float32) - 1

    def sums(self, rows: Floats) -> Floats:
        """The weighted total in each region."""
        weighted = self.sampling.weigh(rows)
        return np.concatenate([np.bincount(s.codes, weighted, len(s.names)) for s in self._splits], dtype=float)

    def errors(self, rows: Floats, sums: Floats) -> Floats:
        """Regions by groups: each group's part in the sampling error of `sums`."""
        tables = []
        for grouping, slots in self._slots:
            weighted, pairs = rows * grouping.weights, zip(slots, self._splits, strict=True)
            flat = [np.bincount(codes, weighted, len(split.names) * grouping.size) for codes, split in pairs]
            tables.append(np.concatenate(flat, dtype=float).reshape(-1, grouping.size))
        return np.hstack(tables) - np.outer(sums, self._shares)

    @cached_property
    def sizes(self) -> Floats:
        """Each region's weighted number of rows."""
        return self.sums(np.ones(self.sampling.rows))

    def jumps(self, weights: Floats) -> Floats:
        """In each region, by how much one more person typically moves a total with these `weights`, none negative."""
        each = self.sampling.row_weights / self.sampling.row_counts
        return self.sums(each * ((weights**2).sum(axis=0) @ (1 / self._propensity))) / (
            self.sizes * (weights.sum() or 1)
        )

    @cached_property
    def df(self) -> Floats:
        """Each region's degrees of freedom, from the effective number of draws in each of its arms."""
        if not self._is_small:
            return np.full(len(self.regions), np.inf)
        return np.min([np.concatenate([self._df(units, s) for s in self._splits]) for units in self.sampling.draws], 0)

    def noise(self, errors: Floats) -> "Noise":
        """`errors` are parts by groups."""
        return Noise(errors, self._multipliers, self._copies)

    def _df(self, units: Units, split: Partition) -> Floats:
        arms = len(self._propensity)
        cells = split.codes * np.intp(arms) + self._arms
        piece, first = units.pieces(cells)
        copies = np.broadcast_to(units.row_copies, units.rows)[first]
        mass = np.bincount(piece, self.sampling.row_weights * self._inverse_propensity) / copies
        total, squares = (np.bincount(cells[first], copies * mass**k, len(split.names) * arms) for k in (1, 2))
        effective = np.divide(total**2, squares, out=np.ones(len(total)), where=squares > 0).reshape(-1, arms)
        return (1 / effective).sum(axis=1) ** 2 / (1 / effective**2 / np.maximum(effective - 1, 1)).sum(axis=1)


def _grouping(way: Way, units: Units) -> _Grouping:
    weights = (np.ones(units.rows) if way.weights is None else way.weights) / np.sqrt(units.row_copies)
    if units.distinct > GROUPS:
        # Without random signs, the groups of a sorted table would all be alike, and its variance would vanish.
        weights = weights * np.random.default_rng(GROUPS).choice([-1.0, 1.0], units.distinct)[units.row_codes]
        return _Grouping(units.row_codes % GROUPS, weights, np.ones(GROUPS))
    return _Grouping(units.row_codes, weights, np.ones(units.distinct) if units.copies is None else units.copies)


def _alike(scores: Scores) -> Units | None:
    """Where many people have few kinds of row, those kinds. They need no pooling, so their variance is exact."""
    sample, sampling = scores.sample, scores.sample.sampling
    if sampling.units <= GROUPS or sampling.clusters is not None or scores.nuisances[0].training.folds is not None:
        return None
    if (
        distinct_values(sample.outcome, 150) == 150
        or not sample.covariates.is_discrete
        or sample.propensity is not None
    ):
        return None
    each = sampling.row_weights / sampling.row_counts
    columns = [sample.outcome, sample.covariates.cells, np.round(np.log(each / each.max()), 9)]
    kinds = sample.pair
    for column in [*columns, *([sample.blocks.codes] if sample.blocks else [])]:
        codes, levels = pd.factorize(column, sort=True)
        kinds = pd.factorize(kinds * len(levels) + codes, sort=True)[0]
    return Units(sample.size, kinds, sampling.tallies(kinds).astype(float)) if kinds.max() < GROUPS else None


@dataclass(frozen=True)
class Noise:
    """Each method answers for every row of `mixes`, a linear combination of the parts."""

    _centred: Floats
    _multipliers: np.ndarray
    #: How many independent draws, all alike, each group stands for.
    _copies: Floats

    def variances(self, mixes: Floats) -> Floats:
        return np.maximum(((mixes @ (self._centred @ self._centred.T)) * mixes).sum(axis=1), 0)

    def degrees_of_freedom(self, mixes: Floats) -> Floats:
        """Satterthwaite's, for `variances`, from how unevenly the groups contribute to them."""
        squares, draws = (mixes @ self._centred) ** 2, self._copies.sum()
        total = squares.sum(axis=1)
        degrees = 2 * total**2 / np.maximum((squares**2 / self._copies).sum(axis=1) - total**2 / draws, 1e-200)
        return np.clip(degrees, 1, max(draws - 1, 1))

    def draws(self, mixes: Floats) -> Floats:
        """Mixes by draws. Every call uses the same multipliers, so the draws are joint."""
        return mixes.astype(np.float32) @ (self._centred.astype(np.float32) @ self._multipliers)
