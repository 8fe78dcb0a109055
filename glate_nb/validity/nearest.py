"""The nearest outcome masses that a design can produce, and the inequality that separates them from the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.design.entanglement import patterns

# The links are equalities, imposed as rows that weigh this much more than any mass.
_LINK_WEIGHT = 1e3
_ROUNDS = 2


@dataclass(frozen=True)
class Nearest:
    masses: Floats
    #: The dual solution: `inequality @ p` is not negative for any masses `p` that the design can produce.
    inequality: Floats
    #: The number of independent restrictions that bind at `masses`.
    binding: int


class Cone:
    """All masses that a design can produce, by treatment, possible instrument value and bin.

    The unknowns are each type's share, and for each treatment and each way of taking it, a mass in each
    bin. The links make those masses add up to the shares of the types that take it in that way.
    """

    def __init__(self, design: Design, bins: Sequence[int]) -> None:
        observes, members, sums = [], [], []
        for takes, size in zip(design.response, bins, strict=True):
            ways = patterns(takes)
            observes.append(np.kron(ways[takes.any(axis=1)], np.eye(size)))
            members.append((takes.T[None] == ways.T[:, None]).all(axis=2))
            sums.append(np.kron(np.eye(ways.shape[1]), np.ones(size)))
        self._observe = np.pad(linalg.block_diag(*observes), ((0, 0), (len(design.types), 0)))
        self._link = np.hstack([-np.vstack(members).astype(float), linalg.block_diag(*sums)])
        self._arms = len(design.instrument)

    def nearest(self, masses: Floats, jumps: Floats) -> Nearest | None:
        """By Pearson's distance, in which one row adds `jumps` to a mass. `None` if the design produces `masses`."""
        fitted = np.maximum(masses, 0)
        for _ in range(_ROUNDS):
            spreads = np.sqrt(jumps * (fitted + jumps))
            matrix = np.vstack([self._observe / spreads[:, None], self._link * _LINK_WEIGHT / spreads.min()])
            target = np.pad(masses / spreads, (0, len(self._link)))
            unknowns, distance = optimize.nnls(matrix, target, maxiter=50 * matrix.shape[1])
            if distance < 1e-3:
                return None
            fitted = self._observe @ unknowns
        used = unknowns > 1e-9 * jumps.min()
        # The columns in use are independent, so this is the dimension of the face that `fitted` lies on.
        free = used.sum() - (np.linalg.matrix_rank(self._link[:, used]) if used.any() else 0)
        # Empty bins, and that the masses of every arm add up alike, are no restrictions.
        filled = (np.maximum(np.abs(masses), fitted) > 1e-6 * jumps).sum()
        return Nearest(fitted, (fitted - masses) / spreads**2, max(int(filled - free) - (self._arms - 1), 1))
