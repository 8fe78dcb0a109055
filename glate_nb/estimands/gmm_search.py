"""Minimising and differentiating weighted means of functions that may jump."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import EstimationError
from glate_nb.inference.smooth import left_inverse

_MAX_STEPS = 100
_FRACTIONS = 0.5 ** np.arange(12)


class MomentPart(NamedTuple):
    """It adds `weights @ values(point)[function]` to a moment."""

    moment: int
    function: int
    weights: Floats


class MomentProblem:
    """Each moment is the sum of its parts, plus its offset. `values` gives functions by rows."""

    def __init__(self, values: Callable[[Floats], Floats], parts: Sequence[MomentPart], units: int) -> None:
        self._values, self._parts = values, parts
        self._moments, self._functions = np.array([part[:2] for part in parts]).T
        self._importance = np.zeros((self._functions.max() + 1, len(parts[0].weights)))
        for part in parts:
            self._importance[part.function] += np.abs(part.weights)
        self._importance /= np.maximum(self._importance.sum(axis=1, keepdims=True), 1e-300)
        self.offsets = np.zeros(self._moments.max() + 1)
        # How far a difference moves the moments, in their own spread. It shrinks more slowly than 1/√n (eq. 36).
        self._reach = 1.5 * units**-0.25
        self._steps: Floats | None = None

    def search(self, start: Floats) -> Floats:
        """GMM's first step, from any start. It weights the moments equally, each in units of its own spread."""
        point = self._leave_plateaus(start)
        # The spread is measured again once the start has been left behind.
        for _ in range(2):
            spreads = np.sqrt(np.bincount(self._moments, self._spreads(point)[self._functions] ** 2))
            # A step from one tail can overshoot the other.
            point = self._leave_plateaus(self.minimise(point, np.diag(1 / spreads), polish=False))
        return point

    def means(self, point: Floats) -> Floats:
        return self._total(self._values(point)) + self.offsets

    def _spreads(self, point: Floats) -> Floats:
        """Each function's standard deviation over the rows, or its size if it is constant."""
        values = self._values(point)
        centres = (self._importance * values).sum(axis=1)
        spreads = self._size(values - centres[:, None])
        return np.where(spreads > 1e-12 * np.abs(centres), spreads, np.where(centres != 0, np.abs(centres), 1))

    def _leave_plateaus(self, point: Floats) -> Floats:
        """Move each parameter until it splits the rows, if it is beyond all that have weight and so has no slope."""
        point = point.copy()
        for position, unit in enumerate(np.eye(len(point))):
            values = self._values(point)
            flat = np.flatnonzero(
                [used.any() and np.ptp(row[used > 0]) == 0 for row, used in zip(values, self._importance, strict=True)]
            )

            def changed(move: float, unit: Floats = unit, values: Floats = values, flat: Ints = flat) -> float:
                differs = self._values(point + move * unit)[flat] != values[flat]
                return float((self._importance[flat] * differs).sum(axis=1).max())

            reaches = (abs(point[position]) or 1e-9) * 4.0 ** np.arange(-2, 36) if len(flat) else []
            far = next((move for reach in reaches for move in (reach, -reach) if changed(move) > 0.3), 0.0)
            near = 0.0
            for _ in range(60 if far else 0):
                middle = (near + far) / 2
                near, far = (near, middle) if changed(middle) > 0.3 else (middle, far)
            point[position] += far
        return point

    def jacobian(self, point: Floats) -> Floats:
        return np.column_stack([self._total(slopes) for slopes in self.slopes(point)])

    def slopes(self, point: Floats) -> Iterator[Floats]:
        """For each parameter, functions by rows: exact for a smooth function, and a wide difference if it jumps."""
        for move in np.diag(self._find_steps(point)):
            step = move.sum()
            wide = (self._values(point + move) - self._values(point - move)) / (2 * step)
            left, middle, right = (
                (self._values(point + (at + 1e-4) * move) - self._values(point + (at - 1e-4) * move)) / (2e-4 * step)
                for at in (-1, 0, 1)
            )
            # Simpson's rule recovers the wide difference from local slopes only if no row jumps.
            smooth = self._size(wide - (left + 4 * middle + right) / 6) <= 0.05 * self._size(wide)
            yield np.where(smooth[:, None], middle, wide)

    def minimise(self, point: Floats, root: Floats, polish: bool) -> Floats:
        """Minimise `|root @ means|²` by Gauss-Newton steps, and then by a search that needs no slopes."""

        def criterion(trial: Floats) -> float:
            distance = root @ self.means(trial)
            return float(distance @ distance) if np.isfinite(distance).all() else np.inf

        best = criterion(point)
        for _ in range(_MAX_STEPS):
            solver = self.solver(point, root)
            step = -solver @ root @ self.means(point)
            assert self._steps is not None
            size = np.abs(step / self._steps).max()
            # In a tail, signed weights can give the slope the wrong sign, so a long step is also tried in reverse.
            fractions = [*_FRACTIONS, *(-_FRACTIONS if size > 2 else ())]
            fraction = next((f for f in fractions if criterion(point + f * step) < best), 0.0)
            point = point + fraction * step
            best = criterion(point)
            if abs(fraction) * size < (1e-9 if polish else 1e-3):
                break
        else:
            raise EstimationError(
                f"GMM did not converge in {_MAX_STEPS} steps. Check that the moments can be zero, and try a `start` "
                "nearer the solution."
            )
        return self._polish(point, criterion, solver) if polish and size > 1e-6 else point

    def solver(self, point: Floats, root: Floats) -> Floats:
        """From a change in the weighted moments to the change in the parameters that explains it best."""
        return left_inverse(
            root @ self.jacobian(point),
            "GMM did not converge, because the moments do not determine every parameter here (their Jacobian is "
            "singular). Check that each parameter enters some moment in its own way, and try another `start`.",
        )

    @staticmethod
    def _polish(point: Floats, criterion: Callable[[Floats], float], solver: Floats) -> Floats:
        from scipy.optimize import minimize

        # These axes are one standard error long.
        lengths = np.linalg.norm(solver, axis=1)
        axes = lengths[:, None] * np.linalg.cholesky(solver @ solver.T / np.outer(lengths, lengths))
        simplex = np.vstack([np.zeros(len(point)), np.eye(len(point)) / 2])
        options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": np.inf, "adaptive": len(point) > 2}
        found = minimize(lambda move: criterion(point + axes @ move), simplex[0], method="Nelder-Mead", options=options)
        return point + axes @ found.x

    def _find_steps(self, point: Floats) -> Floats:
        """For each parameter, the step at which the most sensitive moment moves by `reach`."""
        steps = np.where(point != 0, 0.1 * np.abs(point), 1.0) if self._steps is None else self._steps.copy()
        spreads = self._spreads(point)
        for position, unit in enumerate(np.eye(len(point))):
            low, high, step = 0.0, np.inf, steps[position]
            for _ in range(80):
                change = np.abs(self._values(point + step * unit) - self._values(point - step * unit))
                excess = ((self._importance * change).sum(axis=1) / (2 * spreads * self._reach)).max()
                low, high = (step, high) if excess < 1 else (low, step)
                if 0.9 < excess < 1.1 or high < 1.05 * low:
                    step = step if excess > 0 else high
                    break
                guess = step / np.clip(np.nan_to_num(excess, nan=4), 0.25, 4)
                step = guess if low < guess < high and (low == 0 or high == np.inf) else np.sqrt(low * high)
            steps[position] = step
        self._steps = steps
        return steps

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._moments, [part.weights @ values[part.function] for part in self._parts]).astype(float)

    def _size(self, values: Floats) -> Floats:
        return np.sqrt((self._importance * values**2).sum(axis=1))
