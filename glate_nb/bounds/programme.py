"""The linear programme over type shares and each type's outcome masses (Nekipelov 2007, appendix A.2)."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from glate_nb.arrays import Bools, Floats
from glate_nb.bounds.model import BoundsModel, Ranking
from glate_nb.bounds.unknowns import Unknowns
from glate_nb.design.spans import outcome_weights, share_weights
from glate_nb.errors import EstimationError, LimitError

_MOST_UNKNOWNS = 20_000
# Moving the whole sample's distribution costs this much more than moving mass between strata.
_POOLED_WEIGHT = 10
# Changing how many take a treatment costs this much more than moving them across the outcome's whole range.
_LEVEL_COST = 2


class LinearForm(NamedTuple):
    """One quantity, as coefficients on the unknowns and, if it is identified, on the observed masses."""

    unknowns: Floats
    observed: Floats | None


class _Product(NamedTuple):
    """A term of an inequality, in one layer: `observed` times the masses, times `unknowns` times the unknowns."""

    inequality: int
    layer: int
    observed: Floats
    unknowns: Floats


class Programme:
    """It solves many problems at once, so arrays are problems by layers by strata by entries or unknowns.

    An assumption about means has coefficients that depend on the masses. Those are read from `known`.
    """

    def __init__(self, model: BoundsModel, knots: Sequence[Floats], masses: Floats) -> None:
        self._model, self._knots, self._masses = model, knots, masses
        self._sizes = np.array([len(knots[t]) for t, _ in model.cells])
        self.unknowns = Unknowns(model, [len(points) for points in knots])
        if self.unknowns.width > _MOST_UNKNOWNS:
            raise LimitError(
                f"These bounds have {self.unknowns.width:,} unknowns, and the limit is {_MOST_UNKNOWNS:,}. Order fewer "
                "treatments, or merge some levels of the treatment or the instrument."
            )
        ranked = [(ranking, layer) for ranking in model.rankings for layer in range(len(masses))]
        self._inequalities = len(ranked) + len(model.caps)
        self._products = [
            _Product(number, layer, *term)
            for number, (ranking, layer) in enumerate(ranked)
            for term in self._linearised(ranking)
        ]

    def share(self, members: Bools) -> LinearForm:
        weights = share_weights(self._model.design, members)
        return LinearForm(self.unknowns.share(members), None if weights is None else self._by_entry(weights))

    def project(self, masses: Floats, known: Floats, is_pooled: bool = False) -> Floats:
        """The nearest masses that the model can produce. `is_pooled` spares their totals over the strata.

        Distance is between CDFs, so that noise in neighbouring bins cancels and is not clipped.
        """
        point = self._solve(0.0, masses, known, is_moved=True, is_pooled=is_pooled and masses.shape[2] > 1)[0]
        flat = np.maximum(point, 0).reshape(-1, self.unknowns.width)
        nearest = (self.unknowns.equations @ flat.T)[: self.unknowns.entries].T.reshape(masses.shape)
        totals = [values.sum(axis=(1, 2, 3), keepdims=True) for values in (masses, nearest)]
        return np.asarray(nearest * totals[0] / np.maximum(totals[1], 1e-12))

    def distance(self, masses: Floats, nearest: Floats) -> float:
        """The largest change to any cumulative probability."""
        moves = np.split((nearest - masses).sum(axis=-2), self._sizes.cumsum()[:-1], axis=-1)
        return max(float(np.abs(move.cumsum(axis=-1)).max()) for move in moves)

    def minimise(self, objective: Floats, masses: Floats, known: Floats) -> Floats:
        return self._solve(objective, masses, known)[0]

    def certificates(self, objective: Floats, masses: Floats, known: Floats, spreads: Floats) -> Floats:
        """Dual solutions: coefficients `y` such that `y · p` is at most the minimum at any masses `p`.

        Letting the masses move by a little of their `spreads` picks the flattest from among the many that tie.
        """
        return self._solve(objective, masses, known, spreads=spreads)[1]

    def refutations(self, masses: Floats, spreads: Floats) -> Floats:
        """Coefficients `y` such that `y · p` is positive only for masses `p` that the model cannot produce."""
        return self._solve(0.0, masses, masses, is_moved=True, spreads=spreads)[1]

    def _by_entry(self, table: Floats) -> Floats:
        return np.repeat(table[self._model.design.possible], self._sizes)

    def _linearised(self, ranking: Ranking) -> list[tuple[Floats, Floats]]:
        """The lower group's total times the higher one's share, less the reverse, is at most zero."""
        treatment, points = ranking.treatment, self._knots[ranking.treatment]
        values = (points - np.median(points)) / (np.ptp(points) or 1)
        by_entry = np.concatenate([values if t == treatment else 0 * self._knots[t] for t, _ in self._model.cells])
        totals, shares = [], []
        for group in ranking[1:]:
            weights = outcome_weights(self._model.design, treatment, group)
            observed = None if weights is None else self._by_entry(weights) * by_entry
            totals.append(LinearForm(self.unknowns.total(treatment, group, values), observed))
            shares.append(self.share(group))
        terms = []
        for sign, total, share in ((1, totals[1], shares[0]), (-1, totals[0], shares[1])):
            fixed, free = (total, share) if share.observed is None else (share, total)
            assert fixed.observed is not None
            terms.append((fixed.observed, sign * free.unknowns))
        return terms

    @cached_property
    def _moves(self) -> tuple[Any, Floats, Floats]:
        """The ways to change the masses, their costs, and the slack of each for one unit of noise.

        A cell's masses can move from each knot to the next, or grow in proportion.
        """
        pooled = np.split(np.maximum(self._masses.sum(axis=(0, 1)), 0), self._sizes.cumsum()[:-1])
        moves = np.zeros((self.unknowns.equations.shape[0], self.unknowns.entries))
        costs, slacks, start = [], [], 0
        for (t, _), masses, size in zip(self._model.cells, pooled, self._sizes, strict=True):
            shape, run = (masses + 1e-9) / (masses + 1e-9).sum(), slice(start, start + size)
            moves[run, run] = np.eye(size) - np.eye(size, k=-1)
            moves[run, start + size - 1] = np.where(shape > 1e-7, shape, 0)
            steps = (np.diff(self._knots[t]) / (np.ptp(self._knots[t]) or 1) + 1 / size) / 2
            # The last factor breaks ties by the data, and so not by the order of the labels.
            costs.append(np.append(steps * (1 + (shape[1:] + shape[:-1]) / 50), _LEVEL_COST) * (1 + masses.sum() / 50))
            slacks.append(np.append(np.full(size - 1, 0.05 / size), 0.01))
            start += size
        return sparse.coo_array(moves.round(10)), np.concatenate(costs).round(10), np.concatenate(slacks)

    def _solve(
        self,
        objective: Floats | float,
        masses: Floats,
        known: Floats,
        is_moved: bool = False,
        is_pooled: bool = False,
        spreads: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """The solutions, and their values' derivatives with respect to the masses."""
        (moves, costs, slacks), (height, width) = self._moves, self.unknowns.equations.shape
        blocks, entries = masses.shape[:-1], masses.shape[-1]
        # Scaled up so that the solver's absolute tolerances are small beside a typical mass.
        scale = masses[0].size
        pieces = [(self.unknowns.equations, objective, 0, np.inf)]
        if is_moved:
            pieces += [(moves, costs, 0, np.inf), (-moves, costs, 0, np.inf)]
        if spreads is not None:
            room: Any = np.maximum(scale * spreads * slacks, 1e-6).round(10)
            pieces.append((moves, 0.0, -room, room))
        goal, low, high = (
            np.concatenate([np.broadcast_to(p[part], (*blocks, p[0].shape[1])) for p in pieces], axis=-1).ravel()
            for part in (1, 2, 3)
        )
        block = sparse.hstack([piece[0] for piece in pieces])
        equations = sparse.kron(sparse.eye(int(np.prod(blocks))), block, format="coo")
        right = np.pad(masses * scale, [(0, 0)] * 3 + [(0, height - entries)]).ravel()
        limits = self._limits(known, block.shape[1])
        if is_pooled:
            net = sparse.eye(entries, block.shape[1], k=width) - sparse.eye(entries, block.shape[1], k=width + entries)
            totals = sparse.kron(sparse.eye(blocks[0] * blocks[1]), sparse.kron(np.ones((1, blocks[2])), net))
            unit = sparse.eye(totals.shape[0])
            equations = sparse.block_array([[equations, None, None], [totals, -unit, unit]])
            extra = np.tile(_POOLED_WEIGHT * costs, 2 * blocks[0] * blocks[1])
            goal, low, high = np.append(goal, extra), np.append(low, 0 * extra), np.append(high, np.inf * extra)
            right = np.pad(right, (0, totals.shape[0]))
            limits.resize(limits.shape[0], len(goal))
        found = _run(goal, equations, right, limits, np.column_stack([low, high]))
        point = found.x[: np.prod(blocks) * block.shape[1]].reshape(*blocks, -1)[..., :width] / scale
        duals = found.eqlin.marginals[: np.prod(blocks) * height].reshape(*blocks, -1)[..., :entries].copy()
        prices = found.ineqlin.marginals.reshape(blocks[0], self._inequalities)
        for number, layer, observed, unknowns in self._products:
            duals[:, layer] -= (prices[:, number] * (point[:, layer] @ unknowns).sum(axis=1))[:, None, None] * observed
        return point, duals

    def _limits(self, known: Floats, width: int) -> Any:
        """The rows that must be at most zero. They span the strata of one problem."""
        problems, layers, strata, _ = known.shape
        if not self._inequalities:
            return sparse.coo_array((0, problems * layers * strata * width))
        rows = np.zeros((problems, self._inequalities, layers, strata, width))
        own = rows[..., : self.unknowns.width]
        for number, layer, observed, unknowns in self._products:
            own[:, number, layer] += (known[:, layer] @ observed).sum(axis=1)[:, None, None] * unknowns
        for number, (type_code, cap) in enumerate(self._model.caps, 1):
            own[:, -number] = self.unknowns.share((np.arange(len(self._model.design.types)) == type_code) - cap)
        return sparse.block_diag([sparse.coo_array(one.reshape(len(one), -1)) for one in rows], format="coo")


def _run(goal: Floats, equations: Any, right: Floats, limits: Any, bounds: Floats) -> Any:
    for presolve in (False, True):
        found = linprog(
            goal, limits, np.zeros(limits.shape[0]), equations, right, bounds, options={"presolve": presolve}
        )
        if found.success:
            return found
    raise EstimationError(f"The linear programme for the bounds failed ({found.message}). Try fewer `strata`.")
