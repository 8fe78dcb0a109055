"""The linear programme over type shares and each type's outcome masses (Nekipelov 2007, appendix A.2)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Design
from glate_nb.errors import EstimationError

# Moving the whole sample's distribution costs this much more than moving mass between strata.
_POOLED_WEIGHT = 10


class Programme:
    """In each stratum the unknowns are the types' shares, and for each treatment a mass at each knot.

    Types that take a treatment at the same instrument values share their masses, unless one is a member
    and the other is not. Arrays of `masses` are strata by entries, ordered as in `Masses`.
    """

    def __init__(self, design: Design, members: Bools, knots: list[Floats], strata: int) -> None:
        self._members, self._knots, self._strata = members, knots, strata
        self._takers = design.ever
        observes, classes, sums, steps, costs = [], [], [], [], []
        self._is_member_class = []
        for takes, takers, points in zip(design.response, self._takers, knots, strict=True):
            patterns = np.unique(np.vstack([takes, members])[:, takers], axis=1)
            self._is_member_class.append(patterns[-1])
            values, size = patterns[:-1][takes.any(axis=1)], len(points)
            observes.append(sparse.kron(values.astype(float), sparse.eye(size)))
            classes.append((np.vstack([takes, members]).T[None] == patterns.T[:, None]).all(axis=2))
            sums.append(sparse.kron(sparse.eye(patterns.shape[1]), np.ones((1, size))))
            steps += [sparse.eye(size) - sparse.eye(size, k=-1)] * len(values)
            costs += [np.append(np.full(size - 1, 1 / size), 2)] * len(values)
        observed = sparse.block_diag(observes)
        self._observe = self._repeat(sparse.hstack([sparse.csr_array((observed.shape[0], len(members))), observed]))
        self._link = self._repeat(sparse.hstack([-np.vstack(classes).astype(float), sparse.block_diag(sums)]))
        self._steps, self._costs = self._repeat(sparse.block_diag(steps)), np.concatenate(costs)
        self.share = np.tile(np.concatenate([members, np.zeros(observed.shape[1])]), strata)

    def total(self, signs: Mapping[int, int], unseen: tuple[float, float]) -> Floats:
        """The members' signed total outcome. An outcome that they never show is the end of `unseen` that lowers it."""
        shares = np.zeros(len(self._members))
        for t, sign in signs.items():
            shares += (self._members & ~self._takers[t]) * min(sign * end for end in unseen)
        masses = [signs.get(t, 0) * np.kron(inside, self._knots[t]) for t, inside in enumerate(self._is_member_class)]
        return np.tile(np.concatenate([shares, *masses]), self._strata)

    def project(self, masses: Floats) -> tuple[Floats, float]:
        """The nearest masses that the design can produce, and the largest change to any cumulative probability.

        Distance is between CDFs, so that noise in neighbouring bins cancels and is not clipped.
        """
        unknowns, entries = self._observe.shape[1], len(self._costs)
        pool, unit = sparse.kron(np.ones((1, self._strata)), sparse.eye(entries)), sparse.eye(entries)
        constraints = sparse.block_array(
            [
                [self._observe, self._steps, -self._steps, None, None],
                [self._link, None, None, None, None],
                [None, pool, -pool, -unit, unit],
            ]
        )
        costs = np.concatenate(
            [np.zeros(unknowns), np.tile(self._costs, 2 * self._strata), _POOLED_WEIGHT * np.tile(self._costs, 2)]
        )
        solution = self._solve(costs, constraints, masses).x
        up, down = solution[unknowns : unknowns + 2 * masses.size].reshape(2, *masses.shape)
        nearest = self._observe @ np.maximum(solution[:unknowns], 0)
        return nearest.reshape(masses.shape) / masses.size, float(np.abs(up - down).sum(axis=0).max()) / masses.size

    def minimise(self, objective: Floats, masses: Floats) -> Floats:
        return self._solve(objective, sparse.vstack([self._observe, self._link]), masses).x / masses.size

    def certificate(self, objective: Floats, masses: Floats, slack: Floats) -> Floats:
        """Coefficients `y` such that `y · p` is at most the minimum at any masses `p`: a dual solution.

        Letting each stratum's masses move by its `slack` picks a small `y` from among the many that tie.
        """
        constraints = sparse.block_array([[self._observe, sparse.eye(masses.size)], [self._link, None]])
        room = np.repeat(slack, masses.shape[1]) * masses.size
        bounds = np.vstack([np.tile([0, np.inf], (len(objective), 1)), np.column_stack([-room, room])])
        found = self._solve(np.concatenate([objective, np.zeros(masses.size)]), constraints, masses, bounds)
        return found.eqlin.marginals[: masses.size].reshape(masses.shape)

    def _repeat(self, block: Any) -> Any:
        return sparse.csr_array(sparse.kron(sparse.eye(self._strata), block))

    @staticmethod
    def _solve(objective: Floats, constraints: Any, masses: Floats, bounds: Any = (0, None)) -> Any:
        # Scaled up so that the solver's absolute tolerances are small beside a typical mass.
        right = np.pad(masses.ravel() * masses.size, (0, constraints.shape[0] - masses.size))
        for presolve in (True, False):
            found = linprog(
                objective, A_eq=constraints, b_eq=right, bounds=bounds, method="highs", options={"presolve": presolve}
            )
            if found.success:
                return found
        raise EstimationError(f"The linear programme for the bounds failed ({found.message}). Try fewer `strata`.")
