"""The observable probabilities that bounds start from, and how they vary from sample to sample."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import idct

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.design import Contrast
from glate_nb.estimators import Scores

# Perturbations come in opposite pairs. There are as many pairs as keep their masses to about this number.
_BUDGET, _FEWEST_PAIRS, _MOST_PAIRS = 400, 4, 16


class CellRows(NamedTuple):
    """`weights @ f[rows]` estimates the mean of `f·1{T=t}` were everyone given one instrument value."""

    contrast: Contrast
    rows: Any
    weights: Floats


class CellWeights:
    """Each cell's weights, found once."""

    def __init__(self, scores: Scores) -> None:
        self.scores, self.sample = scores.for_many_functions(), scores.sample
        self._codes: tuple[Sequence[int], ...] = tuple(map(range, self.sample.counts.shape))
        self._found: dict[bytes, CellRows] = {}

    def with_codes(self, treatments: Sequence[int], values: Sequence[int]) -> "CellWeights":
        """For a model whose treatments and instrument values have these codes in the sample."""
        other = copy(self)
        other._codes = treatments, values
        return other

    def people_at(self, within: Bools) -> Floats:
        """For each row, whether its instrument value is `within`."""
        return np.ones(self.sample.size) if within.all() else within[self.sample.instrument].astype(float)

    def get(self, within: Bools, treatment: int, value: int) -> CellRows:
        sample, t, z = self.sample, self._codes[0][treatment], self._codes[1][value]
        table = np.zeros(sample.counts.shape)
        table[t, z] = 1
        contrast = Contrast.unconditional(table) if within.all() else Contrast.of([(within, table)])
        if contrast.key not in self._found:
            weights = self.scores.signed_weights(contrast) if sample.counts[t, z] else np.zeros(sample.size)
            rows: Any = np.flatnonzero((weights != 0) | (sample.pair == z * len(table) + t))
            if self.scores.pools_cells and len(rows):
                rows = slice(None)
            self._found[contrast.key] = CellRows(contrast, rows, weights[rows])
        return self._found[contrast.key]


class _KnotSplit(NamedTuple):
    """Each row of a cell puts `upper` of its weight on the entry after `slot`, and the rest on `slot`."""

    cell: CellRows
    slot: Ints
    upper: Floats


class Masses:
    """`values` are layers by strata by entries, and the entries run over `pairs` and then that treatment's knots.

    A layer is the people whose instrument value is in some set. In each layer and stratum, every arm is rescaled to
    add up to the share of people there.
    """

    def __init__(
        self, cells: CellWeights, pairs: Ints, layers: Sequence[Bools], knots: Sequence[Floats], strata: Ints | None
    ) -> None:
        self._cells, self._layers, self._strata = cells, layers, strata
        self.sampling = sampling = cells.sample.sampling
        self._sizes = [len(knots[t]) for t, _ in pairs]
        self._starts = np.cumsum([0, *self._sizes])
        self._arms = np.repeat(pairs[:, 1], self._sizes)
        self._same_arm = (self._arms[:, None] == np.arange(self._arms.max() + 1)).astype(float)
        self._shape = len(layers), 1 if strata is None else int(strata.max()) + 1, len(self._arms)
        self._splits = list(self._split(pairs, knots))
        raw = self._totals([split.cell.weights for split in self._splits])
        codes = np.zeros(sampling.rows, dtype=np.intp) if strata is None else strata
        people = np.array([np.bincount(codes, sampling.weigh(cells.people_at(within))) for within in layers])
        self._people = people[..., None] / sampling.rows
        found = self._by_arm(raw)
        #: Whether the weights come anywhere near reproducing each stratum in each arm.
        self.is_balanced = bool((found > self._people / 5).all())
        self._scales = self._people / np.where(found > 0, found, np.inf)
        self.values: Floats = raw * self._scales

    def scores(self, coefficients: Floats) -> Floats:
        """Each row's influence on the sum of `coefficients * values`."""
        sample = self._cells.sample
        means = (coefficients * self.values) @ self._same_arm / self._people
        rows = np.zeros(sample.size)
        for within, by_stratum in zip(self._layers, means.sum(axis=2), strict=True):
            rows += self._cells.people_at(within) * by_stratum[0 if self._strata is None else self._strata]
        for cell, own in self._by_row(coefficients):
            if own.any():
                values = np.zeros(sample.size)
                values[cell.rows] = own
                rows += self._cells.scores.average(cell.contrast, values).rows
        return rows - self.sampling.mean(rows)

    def working_variance(self, coefficients: Floats) -> Floats:
        """The variance that `noise` gives the sum of `coefficients * values`, for each set of them."""
        return np.asarray((self._centred(coefficients) ** 2 * self._variances).sum(axis=(-3, -2, -1)))

    def shortfall(self, directions: Floats) -> float:
        """How many times larger the sampling variance is than the working one, along these sets of coefficients."""
        return self._ratio(directions, self._variances)

    @property
    def spreads(self) -> Floats:
        """The typical noise in the masses of each layer and stratum."""
        return np.sqrt(self._variances.sum(axis=2, keepdims=True))

    @cached_property
    def noise(self) -> Floats:
        """Fixed perturbations with the working covariance. The second half is minus the first.

        They are orthogonal within each run of smooth shapes, so that a few have nearly the right variance.
        """
        # Strata are perturbed independently, so with many of them each needs fewer.
        fewest = int(np.clip(3 * _FEWEST_PAIRS // self._shape[1], 2, _FEWEST_PAIRS))
        pairs = int(np.clip(_BUDGET // self.values.size, fewest, _MOST_PAIRS))
        runs = -(-self._shape[2] // pairs)
        normals = np.random.default_rng(0).standard_normal((*self._shape[:2], runs, pairs, pairs))
        units, triangles = np.linalg.qr(normals)
        units *= np.sign(np.diagonal(triangles, axis1=-2, axis2=-1))[..., None, :] * pairs**0.5
        draws = np.moveaxis(units, -2, 0).reshape(pairs, *self._shape[:2], -1)
        roughness = np.concatenate([np.arange(size) for size in self._sizes])
        shapes = draws[..., np.argsort(np.argsort(roughness, kind="stable"))]
        noise = np.concatenate([idct(part, norm="ortho") for part in np.split(shapes, self._starts[1:-1], -1)], -1)
        noise *= np.sqrt(self._variances)
        noise -= self.values * self._by_arm(noise) / self._people
        return np.concatenate([noise, -noise])

    @cached_property
    def _variances(self) -> Floats:
        """As if people were independent and only weighted, times a design effect if they are clustered."""
        counts = self.sampling.row_counts
        variances = self._totals([s.cell.weights**2 / counts[s.cell.rows] for s in self._splits]) * self._scales**2
        if self.sampling.clusters is None:
            return variances
        ramp = np.concatenate([np.linspace(-1, 1, size) * (size > 1) for size in self._sizes])
        steps = np.repeat(np.linspace(-1, 1, len(self._sizes)), self._sizes)
        return variances * self._ratio(np.array([np.broadcast_to(p, self._shape) for p in (ramp, steps)]), variances)

    def _ratio(self, directions: Floats, variances: Floats) -> float:
        sampling, actual = self.sampling, 0.0
        working = float((self._centred(directions) ** 2 * variances).sum())
        if not working > 1e-24:
            return 1.0
        for direction in directions:
            rows = np.zeros(sampling.rows)
            for cell, own in self._by_row(direction):
                rows[cell.rows] += cell.weights * own
            actual += sampling.variance(rows * sampling.rows / sampling.row_weights)
        return actual / working

    def _split(self, pairs: Ints, knots: Sequence[Floats]) -> Iterator[_KnotSplit]:
        outcome, (_, strata, entries) = self._cells.sample.outcome, self._shape
        for layer, within in enumerate(self._layers):
            for (t, z), start in zip(pairs, self._starts, strict=False):
                cell, points = self._cells.get(within, t, z), knots[t]
                values = np.clip(outcome[cell.rows], points[0], points[-1])
                below = np.searchsorted(points, values, side="right") - 1
                upper = (values - points[below]) / np.append(np.diff(points), 1)[below]
                stratum = layer * strata + (0 if self._strata is None else self._strata[cell.rows])
                yield _KnotSplit(cell, (stratum * entries + start + below).astype(np.int32), upper)

    def _totals(self, weights: Sequence[Floats]) -> Floats:
        totals = np.zeros(int(np.prod(self._shape)))
        for (_, slot, upper), own in zip(self._splits, weights, strict=True):
            totals += np.bincount(slot, own * (1 - upper), len(totals))
            totals[1:] += np.bincount(slot, own * upper, len(totals))[:-1]
        return totals.reshape(self._shape)

    def _by_arm(self, values: Floats) -> Floats:
        """For each entry, the total of its arm."""
        return (values @ self._same_arm)[..., self._arms]

    def _centred(self, coefficients: Floats) -> Floats:
        return coefficients - self._by_arm(coefficients * self.values) / self._people

    def _by_row(self, coefficients: Floats) -> Iterator[tuple[CellRows, Floats]]:
        """For each cell, what its rows' outcomes are worth, measured from their arm's mean."""
        flat = (self._centred(coefficients) * self._scales).ravel()
        rises = np.diff(flat, append=0)
        for cell, slot, upper in self._splits:
            yield cell, flat[slot] + upper * rises[slot]
