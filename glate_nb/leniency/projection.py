"""Weighted least squares on fixed effects and covariates, and the part of it that each unit owes to itself."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from glate_nb.arrays import Floats, Ints
from glate_nb.codes import combine, representatives
from glate_nb.errors import EstimationError, LimitError
from glate_nb.inference.units import Units
from glate_nb.learners.fixed_effects import FixedEffects
from glate_nb.leniency.inverse import inverse_entries
from glate_nb.linalg import whitening

#: The most pairs of levels that may meet within clusters. Each takes about 60 bytes for a moment.
MOST_PAIRS = 30_000_000
_NEGLIGIBLE = 1e-9
_TOLERANCE = 1e-12
_MOST_STEPS = 2_000


class LeastSquaresFit:
    """The hat matrix `H` of a regression on `factors` and `columns`."""

    def __init__(self, factors: Sequence[Ints], columns: Sequence[Floats], weights: Floats) -> None:
        self.effects, self.weights = FixedEffects(factors, weights), weights
        basis = np.zeros((len(columns), len(weights)))
        for row, column in zip(basis, columns, strict=True):
            left = self.effects.residuals(column - column[0])
            size = np.sqrt(weights @ left**2 / weights.sum())
            row[:] = left / size if size > _NEGLIGIBLE * np.ptp(column) else 0
        # A second pass removes the rounding error that nearly collinear columns leave.
        for _ in range(2):
            basis = whitening(basis, weights) @ basis * np.sqrt(weights.sum())
        #: What the columns add to the fixed effects, orthonormal.
        self.basis = basis / np.sqrt(weights.sum())

    def residuals(self, values: Floats) -> Floats:
        left = self.effects.residuals(values)
        return left - (left * self.weights) @ self.basis.T @ self.basis


class OwnPart:
    """The blocks of a hat matrix that tie each unit's rows to one another. With no clusters, its diagonal."""

    def __init__(self, projection: LeastSquaresFit, units: Units) -> None:
        effects, self._units, self._codes = projection.effects, units, units.row_codes
        self._weights, self._basis = projection.weights, projection.basis
        # Single rows with the same levels have the same entries, so one of them serves.
        cells = combine(*effects.factors) if units.codes is None else None
        examples = slice(None) if cells is None else representatives(cells)
        levels = (np.column_stack(effects.factors) + np.cumsum([0, *effects.sizes[:-1]]))[examples]
        owners = self._codes if cells is None else np.arange(len(levels))
        # A slot is one level within one unit.
        keys, slots = np.unique((owners[:, None] * sum(effects.sizes) + levels).ravel(), return_inverse=True)
        owner, level = np.divmod(keys, sum(effects.sizes))
        self._slots = slots.reshape(levels.shape).T
        rows, columns = _pairs(owner) if len(effects.sizes) > 1 else (np.arange(len(keys)),) * 2
        entries, rank = inverse_entries(effects, level[rows], level[columns])
        self.rank = rank + len(self._basis)
        self._inverse = sparse.csr_array((entries, (rows, columns)))
        self._diagonal = None
        if cells is not None:
            shared = np.bincount(owner[rows], entries)[cells]
            self._diagonal = self._weights * (shared + (self._basis**2).sum(axis=0))

    def fitted(self, values: Floats) -> Floats:
        if self._diagonal is not None:
            return self._diagonal * values
        totals = sum(np.bincount(slots, self._weights * values, self._inverse.shape[0]) for slots in self._slots)
        found = (self._inverse @ totals)[self._slots].sum(axis=0)
        return sum((column * self.products(column, values) for column in self._basis), found)

    def products(self, first: Floats, second: Floats) -> Floats:
        """For each row, its unit's weighted sum of `first · second`."""
        return self._units.totals(self._weights * first * second)[self._codes]

    def left_out(self, residuals: Floats) -> Floats:
        """`(I − H_cc)⁺ residuals`: the residuals that each unit would have in a fit without it.

        Conjugate gradients run in all units at once, each with its own steps. A single row needs one.
        """
        found, gap, direction = np.zeros(len(residuals)), residuals, residuals
        error = self.products(gap, gap)
        enough = _TOLERANCE**2 * np.maximum(error, error.mean())
        for _ in range(_MOST_STEPS):
            change = direction - self.fitted(direction)
            curvature = self.products(direction, change)
            active = (error > enough) & (curvature > _NEGLIGIBLE * self.products(direction, direction))
            if not active.any():
                return found
            step = np.divide(error, curvature, out=np.zeros(len(error)), where=active)
            found, gap = found + step * direction, gap - step * change
            previous, error = error, self.products(gap, gap)
            direction = active * (gap + error / np.where(active, previous, 1) * direction)
        raise EstimationError("Leaving clusters out did not converge, as when weights differ by many powers of ten.")


def _pairs(owner: Ints) -> tuple[Ints, Ints]:
    """Every pair of slots with the same owner."""
    pairs = int((np.bincount(owner) ** 2).sum())
    if pairs > MOST_PAIRS:
        raise LimitError(
            f"The clusters each span so many judges and fixed effects that {pairs:,} pairs of them meet, and the limit "
            f"is {MOST_PAIRS:,}. Cluster by the smaller groups that were assigned together, or absorb one combination "
            "of columns in place of several columns."
        )
    member = sparse.csr_array((np.ones(len(owner), dtype=bool), (np.arange(len(owner)), owner)))
    found = (member @ member.T).tocoo()
    return found.row.astype(np.intp), found.col.astype(np.intp)
