"""Satterthwaite's degrees of freedom (Imbens and Kolesár 2016), and their joint form (Pustejovsky and Tipton 2018).

Under independent errors, the covariance of the units' corrected totals is a sum over arms, `Σ λ_z P_z`. The traces of
the `P_z` and of their products are found once. An estimate then needs only its `λ`: how much it leans on each arm.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.inference.leverage import Leverage
from glate_nb.inference.wald import whitener

# With covariates every arm's scores vary a little. Below this share of the largest variance, an arm counts for less.
_MINOR = 1 / 30
_ABSENT = 1e-18
_ROUNDING = 1e-8


class Satterthwaite:
    """`has_covariates` says whether an estimate's scores can vary in an arm that it does not use."""

    def __init__(self, leverage: Leverage, has_covariates: bool) -> None:
        hat = leverage.hat
        self._leverage, self._minor = leverage, _MINOR if has_covariates else _ABSENT
        self._order = np.argsort(hat.arms, kind="stable")
        # Singleton pieces are measured against their whole arm, so they share one cell for each arm.
        self._cells = np.where(leverage.singleton[leverage.piece], hat.arms, hat.cells + hat.arm_count)
        self._cell_mass = np.maximum(np.bincount(self._cells, hat.shares), 1e-300)
        self.traces, self._products = _moments(leverage, self._cells)

    def of(self, influence: Floats) -> float:
        """Arms that an estimate uses count alike, as in `estimatr`. With over two, their own variances count too."""
        variances = self._loadings([influence])[:, 0, 0]
        if not variances.max() > 0:
            return self.for_loadings(np.ones(len(variances)))
        alike = np.minimum(variances / (self._minor * variances.max()), 1) ** 2
        if np.count_nonzero(alike > 0.5) <= 2:
            return self.for_loadings(alike)
        return min(self.for_loadings(alike), self.for_loadings(variances / variances.max()))

    def for_loadings(self, loadings: Floats) -> float:
        spread = loadings @ self._products @ loadings
        return max(float((loadings @ self.traces) ** 2 / spread), 1.0) if spread > 0 else 1.0

    def joint(self, influences: Sequence[Floats]) -> float:
        """The degrees of freedom of the Wishart matrix that varies as much as these estimates' covariance does."""
        loadings = self._loadings(influences)
        root = whitener(np.tensordot(self.traces, loadings, 1))
        if len(root) <= 1:
            return min(self.of(influence) for influence in influences)
        loadings = root @ loadings @ root.T
        flat, traces = loadings.reshape(len(loadings), -1), np.trace(loadings, axis1=1, axis2=2)
        spread = (self._products * (flat @ flat.T + np.outer(traces, traces))).sum()
        return float(len(root) * (len(root) + 1) / (spread + self._skewness(influences)))

    def _skewness(self, influences: Sequence[Floats]) -> float:
        """What skewed scores add to a Wald statistic's mean, since its variance then errs along with its estimate."""
        leverage = self._leverage
        units, weights = leverage.units, leverage.factors * leverage.hat.sampling_weights
        totals = np.nan_to_num([units.totals(weights * influence) for influence in influences])
        totals = whitener(totals @ totals.T) @ totals
        lengths, scale = (totals**2).sum(axis=0), 1 if units.copies is None else units.copies**-0.5
        cubes = sum((((totals * (scale * one)) @ totals.T) ** 2).sum() for one in totals)
        return float(cubes + ((totals @ (scale * lengths)) ** 2).sum())

    def _loadings(self, influences: Sequence[Floats]) -> Floats:
        """For each arm, the covariance of its rows' residual scores, relative to that of errors of variance one."""
        leverage, hat = self._leverage, self._leverage.hat
        scale = leverage.factors * hat.sampling_weights / np.sqrt(leverage.counts)
        residuals = np.array([(scale * self._within_cells(influence))[self._order] for influence in influences])
        by_arm = np.split(residuals, np.cumsum(np.bincount(hat.arms))[:-1], axis=1)
        rates = np.divide(1, self.traces, out=np.zeros_like(self.traces), where=self.traces > 0)
        return np.nan_to_num([rate * rows @ rows.T for rate, rows in zip(rates, by_arm, strict=True)])

    def _within_cells(self, values: Floats) -> Floats:
        means = np.bincount(self._cells, self._leverage.hat.shares * values) / self._cell_mass
        residuals = values - means[self._cells]
        # Rounding error must not say which arms an estimate leans on.
        return residuals * (np.abs(residuals).max() > _ROUNDING * np.abs(values).max())


def _moments(leverage: Leverage, cells: Ints) -> tuple[Floats, Floats]:
    """`tr(P_z)` and `tr(P_z P_y)`, where `P_z = diag(d_z) + S_z R_z' + R_z S_z'` for sparse `S` and `R`."""
    from scipy import sparse

    hat, units, first, arms = leverage.hat, leverage.units, leverage.first, leverage.hat.arm_count
    adjusted, each = leverage.factors * (hat.shares + hat.tilt), hat.shares / leverage.counts
    mass, squares = (np.bincount(cells, values, arms) for values in (hat.shares, hat.shares * each))
    mass[:arms], squares[:arms] = 1, np.bincount(hat.arms, hat.shares * each)
    cell, unit, arm = cells[first], units.row_codes[first], hat.arms[first]
    d, s = leverage.sums(adjusted**2 / leverage.counts), leverage.sums(adjusted)
    r = s * squares[cell] / (2 * mass[cell] ** 2) - leverage.sums(adjusted * each) / mass[cell]

    def table(values: Floats, columns: Ints, width: int) -> Any:
        return sparse.csr_array((values, (unit, columns)), (units.distinct, width))

    def repeated(matrix: Any) -> Any:
        return matrix if units.copies is None else sparse.diags_array(units.copies) @ matrix

    cell_arms = sparse.csr_array((np.ones(len(mass)), (np.arange(len(mass)), np.arange(len(mass)) % arms)))
    own, left, right = table(d, arm, arms), table(s, cell, len(mass)), table(r, cell, len(mass))
    shared = 2 * left.multiply(right) @ cell_arms
    diagonal = (own.T @ repeated(own + 2 * shared)).toarray()
    products = (diagonal + diagonal.T) / 2 + _off_diagonal(left, right, repeated, cell_arms, units.copies is None)
    traces = np.asarray(repeated(own + shared).sum(axis=0))
    d = d * np.broadcast_to(units.row_copies, units.rows)[first]
    # An arm in one unit has no residuals, and its traces are rounding error.
    varies = traces > 1e-9 * np.bincount(arm, d)
    # Slopes use up degrees of freedom in proportion to their leverage.
    lost = np.bincount(arm, d * leverage.of_slopes) / np.maximum(np.bincount(arm, d * (1 - leverage.of_means)), 1e-300)
    scale = varies / np.sqrt(np.maximum(1 - lost, 0.05))
    return traces * varies, products * np.outer(scale, scale)


def _off_diagonal(left: Any, right: Any, repeated: Any, cell_arms: Any, may_pair_units: bool) -> Floats:
    """`tr(O_z O_y)` for `O = S R' + R S'`, through pairs of cells or pairs of units, whichever are fewer."""
    by_unit, by_cell = np.diff(left.indptr).astype(float), np.bincount(left.indices).astype(float)
    if not may_pair_units or by_unit @ by_unit <= by_cell @ by_cell:
        mixed = left.T @ repeated(right)
        paired = (left.T @ repeated(left)).multiply(right.T @ repeated(right)) + mixed.multiply(mixed.T)
        return np.asarray(2 * (cell_arms.T @ paired @ cell_arms).toarray())
    arms = cell_arms.shape[1]
    halves = [left[:, arm::arms] @ right[:, arm::arms].T for arm in range(arms)]
    wholes = [half + half.T for half in halves]
    return np.array([[one.multiply(other).sum() for other in wholes] for one in wholes])
