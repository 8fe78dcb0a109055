"""Bounds on quantiles, by inverting those on the CDF, and on differences between quantiles."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.bounds.model import BoundsModel
from glate_nb.bounds.ranges import SIGNS, Range
from glate_nb.bounds.solver import Solver

_ROUNDING = 1e-9
# A margin that spans fewer of the outcome's values than this is not a multiple of a standard error.
_FEW_VALUES = 5


def quantile_range(solver: Solver, model: BoundsModel, q: float) -> Range:
    treated, control = (np.maximum(sign * model.signs, 0) for sign in SIGNS)
    first = _Quantile(solver, replace(model, signs=treated), q)
    if not control.any():
        return first.range
    (t,), (u,) = (np.flatnonzero(signs.any(axis=1)) for signs in (treated, control))
    least, most = 0 if model.is_below[u, t] else -np.inf, 0 if model.is_below[t, u] else np.inf
    return _difference(first, _Quantile(solver, replace(model, signs=control), q), least, most)


class _Quantile:
    """Its lower bound is where the CDF's upper bound first reaches `q`, and the reverse."""

    def __init__(self, solver: Solver, model: BoundsModel, q: float) -> None:
        sample, treatment = solver.scores.sample, model.compared
        self.sampling, self._q = sample.sampling, q
        related = model.is_ordered if (model.is_ordered & treatment).any() else treatment
        self.support: Floats = np.union1d(sample.outcome[related[sample.treatment]], list(model.ends))
        self._solver, self._model = solver, model
        self._found: dict[int, Range] = {}
        last = len(self.support) - 1
        self._places = sorted(
            bisect_left(range(last), True, key=lambda place: self._cdf(place).ends[1 - side] >= q - _ROUNDING)
            for side in (0, 1)
        )
        self._there = there = [self._cdf(min(place, max(last - 1, 0))) for place in self._places]
        ends = float(self.support[self._places[0]]), float(self.support[self._places[1]])
        distance, may_be_empty = max(one.distance for one in there), there[0].may_be_empty
        self.range = Range(ends, self._limit, distance=distance, strata=there[0].strata, may_be_empty=may_be_empty)

    def _cdf(self, place: int) -> Range:
        if place not in self._found:
            self._found[place] = self._solver.range(replace(self._model, at=float(self.support[place])))
        return self._found[place]

    def influence(self, side: int) -> Floats:
        influence = self._there[side].influence
        assert influence is not None
        return -influence(1 - side)

    def _limit(self, side: int, level: float) -> float:
        """The search spreads out from the estimate, where the test of the CDF is at its most reliable."""

        def is_reached(place: int) -> bool:
            return self._cdf(place).interval_end(1 - side, level) >= self._q - _ROUNDING

        last, near, reach = len(self.support) - 1, self._places[side], max(1, int(len(self.support) ** 0.5))
        while 0 < (far := near - SIGNS[side] * reach) < last and is_reached(far) != bool(side):
            near, reach = far, 2 * reach
        low, high = sorted((near, int(np.clip(far, 0, last))))
        return float(self.support[bisect_left(range(last), True, low, high, key=is_reached)])


def _difference(first: _Quantile, second: _Quantile, least: float, most: float) -> Range:
    """Margins add in quadrature, allowing for their correlation, or outright where the outcome has few values."""

    def end(side: int) -> float:
        return first.range.ends[side] - second.range.ends[1 - side]

    def limit(side: int, level: float) -> float:
        margins, spans = [], []
        for one, own in ((first, side), (second, 1 - side)):
            pair = one.range.ends[own], one.range.interval_end(own, level)
            margins.append(abs(pair[0] - pair[1]))
            spans.append(np.ptp(np.searchsorted(one.support, pair)))
        correlation = -1.0
        if min(spans) >= _FEW_VALUES:
            covariance = first.sampling.covariance([first.influence(side), second.influence(1 - side)])
            correlation = covariance[0, 1] / max(np.sqrt(covariance[0, 0] * covariance[1, 1]), 1e-300)
        margin = np.sqrt(max(margins[0] ** 2 + margins[1] ** 2 - 2 * correlation * margins[0] * margins[1], 0))
        return float(np.clip(ends[side] - SIGNS[side] * margin, least, most))

    ends = float(np.clip(end(0), least, most)), float(np.clip(end(1), least, most))
    return replace(first.range, ends=ends, limit=limit, distance=max(first.range.distance, second.range.distance))
