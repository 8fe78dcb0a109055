"""Quantile regression with signed weights, where the objective is not convex and the moment is smoothed."""

from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg, special

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import EstimationError, InputError, check_fraction, count
from glate_nb.estimands.regression.equation import SIMPLIFY, Equation
from glate_nb.estimands.regression.families import Family, Function
from glate_nb.inference import Sampling
from glate_nb.notes import Note, note, warning
from glate_nb.sample import Sample

_MAX_STEPS = 500
_CENSORING_ROUNDS = 3
_MAX_EXACT_ROWS = 50_000
_LEAST_SEEN = 0.1
_CENSORED = (
    "The quantile is censored for nearly everyone, or for all who have some value of a regressor. Choose a `q` "
    f"further from the limit. {SIMPLIFY}"
)


@dataclass(frozen=True, eq=False)
class _SmoothedEquation(Equation):
    """The residuals are smoothed narrowly, for little bias. Their slopes need the wider `width`."""

    outcome: Any = None
    width: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)

    def slopes(self, index: Floats) -> Floats:
        """Minus a kernel estimate of the density, scaled up for the part of the kernel that is past a limit."""
        index = np.clip(index, *self.limits)
        low, high = (special.ndtr((limit - index) / self.width) for limit in self.limits)
        return -_bell((self.outcome - index) / self.width) / (self.width * (high - low))

    def failure(self, reason: str) -> EstimationError:
        if np.isinf(self.outcome).any():
            return EstimationError(f"The regression did not converge: {reason}. {_CENSORED}")
        return super().failure(reason)

    def solve(self, start: Floats) -> Floats:
        """Steps with the wide Jacobian, which glide over the bumps that signed weights make."""
        point, rate, previous = start, 1.0, np.zeros(len(start))
        for number in range(_MAX_STEPS):
            if number < 30:
                inverse = _downhill(self.inverse_jacobian(point))
            step = -inverse @ self.value(point)
            size = np.linalg.norm(step) / self.width
            if size < 1e-7:
                break
            rate = rate * 0.6 if step @ previous < 0 else min(rate * 1.2, 1.5)
            point, previous = point + rate * step / max(1, size / 2), step
        if size > 1e-2:
            raise self.failure("the quantile's moment has no stable root")
        return point


@dataclass(frozen=True)
class QuantileFamily(Family):
    """With censoring, rows count only while their fitted quantile is inside the limits, as in Powell's estimator.

    Dropping them abruptly lets noise in the fit choose the rows, which feeds back into it. So a row fades
    out over one bandwidth past the limit, and `_residual` keeps its moment near zero there.
    """

    sampling: Sampling = field(kw_only=True)
    q: float = 0.5
    #: Outcomes are seen only between these. With a gap next to a limit, such as a minimum wage, they are its far side.
    visible: tuple[float, float] = (-np.inf, np.inf)
    narrow: float = 1.0
    wide: float = 1.0

    @classmethod
    def of(cls, q: float, censor: Any, sample: Sample) -> "QuantileFamily":
        check_fraction("q", q)
        limits = tuple(censor) if isinstance(censor, tuple | list) else (censor, None)
        if len(limits) != 2 or not all(limit is None or isinstance(limit, Real) for limit in limits):
            raise InputError(f"`censor` must be the lower limit, or a (lower, upper) pair, not {censor!r}.")
        low, high = -np.inf if limits[0] is None else limits[0], np.inf if limits[1] is None else limits[1]
        outcome, visible = sample.outcome, [low, high]
        inside = outcome[(outcome > low) & (outcome < high)]
        if len(inside) and (outcome == low).any():
            visible[0] = np.nextafter(inside.min(), low)
        if len(inside) and (outcome == high).any():
            visible[1] = np.nextafter(inside.max(), high)
        options: dict[str, Any] = {"support": (low, high), "sampling": sample.sampling, "visible": tuple(visible)}
        return cls("quantile", np.subtract, lambda index: np.clip(index, low, high), q=q, **options)

    @property
    def notes(self) -> list[Note]:
        return [
            note("gap_at_limit", limit=limit, edge=edge)
            for limit, edge in zip(self.support, self.visible, strict=True)
            if np.isfinite(limit) and abs(edge - limit) > self.wide
        ]

    def check(self, outcome: Floats, name: object) -> None:
        beyond = int(((outcome < self.support[0]) | (outcome > self.support[1])).sum())
        if beyond:
            raise InputError(f"`{name}` is beyond its censoring limit in {count(beyond, 'row')}. Check `censor`.")
        super().check(outcome, name)

    def score(self, outcome: Floats, index: Floats) -> Floats:
        return self.residual(outcome, index) * self._relevance(index)

    def first_step(self, outcome: Floats, regressors: Floats, kappa: Floats) -> tuple[Family, Equation, Floats]:
        is_censored, outcome = bool(self._is_censored(outcome).any()), np.clip(outcome, *self.visible)
        root = np.sqrt(np.abs(kappa))
        fit = partial(np.linalg.lstsq, regressors * root[:, None])
        point: Floats = fit(outcome * root)[0]
        if is_censored:
            # The mean may lie in the mass at the limit, where there is no slope to follow.
            shift = np.quantile(outcome - regressors @ point, self.q, weights=root**2, method="inverted_cdf")
            point += fit(shift * root)[0]
        family, choosing = self, point
        weights: Floats = np.abs(kappa)
        # The first pass ignores the weights' signs, and the second the censoring. Each re-measures the spread.
        for number in range(2 + _CENSORING_ROUNDS * is_censored):
            if number:
                # Half a step keeps the choice of rows from swinging back and forth.
                choosing = point if number < 3 else (choosing + point) / 2
                weights = kappa * (family._relevance(regressors @ choosing) if number > 1 else 1)
            rows = self.sampling.tally(weights != 0)
            if rows < 10 * len(point):
                raise EstimationError(
                    f"Only {count(rows, 'row')} can inform {len(point)} coefficients. "
                    + (_CENSORED if number > 1 else f"{SIMPLIFY} Or use `fit.quantile_effect`.")
                )
            family = self._tuned(outcome, regressors @ point, weights)
            equation = family.equation(outcome, regressors, regressors * weights[:, None])
            point = equation.solve(point)
        self._check_ties(outcome, regressors @ point, weights, family.wide)
        if is_censored:
            self._check_support(regressors, regressors @ point, weights)
        elif weights.min() >= 0 and self.sampling.size <= _MAX_EXACT_ROWS:
            point = _ordinary_fit(outcome, regressors, weights, self.q, point)
        return family, equation, point

    def equation(self, outcome: Floats, regressors: Floats, instruments: Floats) -> Equation:
        residuals = super().equation(outcome, regressors, instruments).residuals
        # The mass at a limit is no part of the density.
        exact = np.where(self._is_censored(outcome), np.inf, outcome)
        return _SmoothedEquation(
            instruments, regressors, residuals, outcome=exact, width=self.wide, limits=self.visible
        )

    def sensitivity(self, outcome: Floats, own: Floats, index: Floats, weights: Floats, variance: Function) -> Floats:
        if np.isfinite(self.visible).any():
            # Censoring distorts the residuals' spread, so the density is taken to be constant.
            # Past a limit the residual varies little only because it says little, which must earn no weight.
            return self._relevance(index) * variance(self.residual(outcome, own))
        # The density at the quantile, as in a location-scale model.
        return 1 / np.sqrt(variance(outcome - own))

    def _tuned(self, outcome: Floats, index: Floats, weights: Floats) -> "QuantileFamily":
        """Bandwidths from the residuals' spread around this quantile, and the effective number of rows."""
        overall = np.sqrt(self.sampling.mean((outcome - self.sampling.mean(outcome)) ** 2))
        spread = max(self._spread(outcome, index, np.abs(weights)), 1e-3 * overall)
        rows = max(self.sampling.effective_size(weights), 10)
        narrow = 0.7 * spread * rows ** (-1 / 3)
        return replace(
            self,
            residual=partial(self._residual, narrow, spread),
            narrow=narrow,
            wide=0.8 * spread * rows**-0.2,
        )

    def _spread(self, outcome: Floats, index: Floats, weights: Floats) -> float:
        """The standard deviation of the normal distribution that the residuals resemble near this quantile."""
        reach, spreads = min(self.q, 1 - self.q) / 2, []
        # Next to a limit, only the outcomes on the far side of the quantile can be measured.
        for side, limit, tail in zip((1, -1), self.visible, (self.q, 1 - self.q), strict=True):
            excess = side * (outcome - np.clip(index, *self.visible))
            beyond = (excess > 0) & (weights > 0)
            if (outcome == limit).any() and beyond.any():
                typical = np.quantile(
                    excess[beyond], reach / (1 - tail), weights=weights[beyond], method="inverted_cdf"
                )
                spreads.append(typical / (special.ndtri(tail + reach) - special.ndtri(tail)))
        if spreads:
            return float(max(spreads))
        levels = [self.q - reach, self.q + reach]
        ends = np.quantile(outcome - index, levels, weights=weights, method="inverted_cdf")
        return float(np.ptp(ends) / np.ptp(special.ndtri(levels)))

    def _residual(self, narrow: float, spread: float, outcome: Floats, index: Floats) -> Floats:
        """`q` less the smoothed probability that the uncensored outcome is below `index`."""
        below = special.ndtr((index - outcome) / narrow)
        for side, limit, tail in zip((1, -1), self.visible, (self.q, 1 - self.q), strict=True):
            censored = side * (outcome - limit) <= 0
            # How far the index is past the limit, smoothed by the same kernel.
            depth = side * (limit - index[censored]) / narrow
            depth = narrow * (_bell(depth) + depth * special.ndtr(depth))
            # A censored outcome is further out than the index for certain or, past the limit, with a normal tail.
            further = tail / special.ndtr(special.ndtri(tail) + depth / spread)
            below[censored] = further if side > 0 else 1 - further
        return self.q - below

    def _is_censored(self, outcome: Floats) -> Bools:
        return (outcome <= self.visible[0]) | (outcome >= self.visible[1])

    def _relevance(self, index: Floats) -> Floats:
        return np.clip(1 + np.minimum(index - self.visible[0], self.visible[1] - index) / self.wide, 0, 1)

    def _check_support(self, regressors: Floats, index: Floats, weights: Floats) -> None:
        """Every combination of the coefficients must be informed by rows whose quantile can be seen."""
        seen = (index > self.visible[0]) & (index < self.visible[1])
        grams = [(regressors.T * np.abs(weights * rows)) @ regressors for rows in (seen, 1)]
        if linalg.eigvalsh(grams[0], grams[1])[0] < _LEAST_SEEN:
            warning("quantile_censored", q=self.q)

    def _check_ties(self, outcome: Floats, index: Floats, weights: Floats, width: float) -> None:
        near = (np.abs(outcome - index) < width) & (weights != 0) & ~self._is_censored(outcome)
        values, codes = np.unique(outcome[near], return_inverse=True)
        ties = np.bincount(codes, self.sampling.row_counts[near])
        if near.any() and ties.max() > max(10, 0.25 * ties.sum()):
            warning("fitted_quantile_ties", share=ties.max() / ties.sum(), value=values[ties.argmax()])


def _ordinary_fit(outcome: Floats, regressors: Floats, weights: Floats, q: float, near: Floats) -> Floats:
    """With no negative weight the problem is the usual linear programme. This solves its dual."""
    from scipy.optimize import linprog

    residuals, weights = outcome - regressors @ near, weights / weights.mean()
    scale = np.abs(residuals).mean()
    bounds = np.outer(weights, [q - 1, q])
    found = linprog(-residuals / scale, A_eq=regressors.T, b_eq=np.zeros(len(near)), bounds=bounds)
    return near - scale * found.eqlin.marginals if found.success else near


def _downhill(inverse: Floats) -> Floats:
    """Far from the root, signed weights can give a negative density. Steps by that Jacobian would lead away."""
    jacobian = np.linalg.inv(inverse)
    lowest, highest = np.linalg.eigvalsh(jacobian + jacobian.T)[[0, -1]] / 2
    if highest < 0:
        return inverse
    return np.linalg.inv(jacobian - (highest + 0.2 * max(-lowest, highest)) * np.eye(len(jacobian)))


def _bell(values: Floats) -> Floats:
    return np.exp(-(values**2) / 2) / np.sqrt(2 * np.pi)
