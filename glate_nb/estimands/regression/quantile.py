"""Quantile regression with signed weights, where the objective is not convex and the moment is smoothed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import EstimationError, InferenceWarning, InputError, check_fraction, count, warn
from glate_nb.estimands.regression.equation import Equation, not_converged
from glate_nb.estimands.regression.families import Family

_MAX_STEPS = 500
_CENSORING_ROUNDS = 5
_MAX_EXACT_ROWS = 50_000
_CENSORED = "The quantile is censored for nearly everyone: choose one further from the limit."


@dataclass(frozen=True, eq=False)
class _SmoothedEquation(Equation):
    """The residuals are smoothed narrowly, for little bias. Their slopes need the wider `width`."""

    outcome: Any = None
    width: float = 1.0

    def slopes(self, index: Floats) -> Floats:
        return -np.exp(-(((self.outcome - index) / self.width) ** 2) / 2) / (self.width * np.sqrt(2 * np.pi))

    def solve(self, start: Floats) -> Floats:
        """Steps with the wide Jacobian, which glide over the bumps that signed weights make."""
        point, rate, previous = start, 1.0, np.zeros(len(start))
        for number in range(_MAX_STEPS):
            if number < 30:
                inverse = self.inverse_jacobian(point)
            step = -inverse @ self.value(point)
            size = np.linalg.norm(step) / self.width
            if size < 1e-7:
                break
            rate = rate * 0.6 if step @ previous < 0 else min(rate * 1.2, 1.5)
            point, previous = point + rate * step / max(1, size / 2), step
        if size > 1e-2:
            raise not_converged("the quantile's moment has no stable root")
        return point


@dataclass(frozen=True)
class QuantileFamily(Family):
    """With censoring, only rows whose fitted quantile is clear of the limits are used (Powell 1986)."""

    q: float = 0.5
    narrow: float = 1.0
    wide: float = 1.0

    @classmethod
    def of(cls, q: float | None, censor: Any) -> "QuantileFamily":
        q = 0.5 if q is None else q
        check_fraction("q", q)
        limits = tuple(censor) if isinstance(censor, tuple | list) else (censor, None)
        if len(limits) != 2 or not all(limit is None or isinstance(limit, Real) for limit in limits):
            raise InputError(f"`censor` must be the lower limit, or a (lower, upper) pair, not {censor!r}.")
        low, high = -np.inf if limits[0] is None else limits[0], np.inf if limits[1] is None else limits[1]
        return cls("quantile", np.subtract, lambda index: np.clip(index, low, high), support=(low, high), q=q)

    def check(self, outcome: Floats, name: object) -> None:
        beyond = int(((outcome < self.support[0]) | (outcome > self.support[1])).sum())
        if beyond:
            raise InputError(f"`{name}` is beyond its censoring limit in {count(beyond, 'row')}. Check `censor`.")
        super().check(outcome, name)

    def score(self, outcome: Floats, index: Floats) -> Floats:
        return self.residual(outcome, index) * self._uncensored(index)

    def first_step(self, outcome: Floats, regressors: Floats, kappa: Floats) -> tuple[Family, Equation, Floats]:
        root = np.sqrt(np.abs(kappa))
        point = np.linalg.lstsq(regressors * root[:, None], outcome * root)[0]
        used = np.ones(len(outcome), dtype=bool)
        family = self
        # The first pass ignores the weights' signs, and each later one re-measures the spread and the censoring.
        for number in range(_CENSORING_ROUNDS if np.isfinite(self.support).any() else 2):
            weights = (kappa if number else np.abs(kappa)) * used
            family = self._tuned(outcome - regressors @ point, weights, outcome.std())
            equation = family.equation(outcome, regressors, regressors * weights[:, None])
            point = equation.solve(point)
            used = family._uncensored(regressors @ point)
            if np.count_nonzero(kappa * used) < 10 * len(point):
                raise EstimationError(
                    f"Only {count(int(np.count_nonzero(kappa * used)), 'row')} can inform {len(point)} coefficients. "
                    + ("Use fewer regressors." if used.all() else _CENSORED)
                )
        self._check_ties(outcome, regressors @ point, weights, family.wide)
        if weights.min() >= 0 and len(outcome) <= _MAX_EXACT_ROWS:
            point = _ordinary_fit(outcome, regressors, weights, self.q, point)
        return family, equation, point

    def equation(self, outcome: Floats, regressors: Floats, instruments: Floats) -> Equation:
        residuals = super().equation(outcome, regressors, instruments).residuals
        # The mass at a limit is no part of the density.
        exact = np.where(np.isin(outcome, self.support), np.inf, outcome)
        return _SmoothedEquation(instruments, regressors, residuals, outcome=exact, width=self.wide)

    def sensitivity(self, outcome: Floats, own: Floats, index: Floats, variance: Callable[[Floats], Floats]) -> Floats:
        if np.isfinite(self.support).any():
            # Censoring distorts the residuals' spread, so the density is taken to be constant.
            return self._uncensored(index).astype(float)
        # The density at the quantile, as in a location-scale model.
        return 1 / np.sqrt(variance(outcome - own))

    def _tuned(self, residuals: Floats, weights: Floats, fallback: float) -> "QuantileFamily":
        """Bandwidths from the residuals' spread around this quantile, and the effective number of rows."""
        reach = min(self.q, 1 - self.q) / 2
        low, high = np.quantile(
            residuals, [self.q - reach, self.q + reach], weights=np.abs(weights), method="inverted_cdf"
        )
        spread = max((high - low) / (special.ndtri(self.q + reach) - special.ndtri(self.q - reach)), 1e-3 * fallback)
        rows = max(weights.sum() ** 2 / (weights**2).sum(), 10)
        narrow = 0.7 * spread * rows ** (-1 / 3)
        return replace(
            self,
            residual=lambda outcome, index: self.q - special.ndtr((index - outcome) / narrow),
            narrow=narrow,
            wide=0.8 * spread * rows**-0.2,
        )

    def _uncensored(self, index: Floats) -> Bools:
        # The margin keeps the mass at a limit out of the kernel's reach.
        return (index > self.support[0] + 2 * self.wide) & (index < self.support[1] - 2 * self.wide)

    def _check_ties(self, outcome: Floats, index: Floats, weights: Floats, width: float) -> None:
        near = outcome[(np.abs(outcome - index) < width) & (weights != 0)]
        values, ties = np.unique(near, return_counts=True)
        if len(near) and ties.max() > max(10, 0.25 * len(near)):
            warn(
                f"{ties.max() / len(near):.0%} of the outcomes near the fitted quantile equal "
                f"{values[ties.argmax()]:g}, so there is no density and the standard errors are unreliable. If that "
                "value is a limit, pass it as `censor`; otherwise use `fit.quantile_effect`.",
                InferenceWarning,
            )


def _ordinary_fit(outcome: Floats, regressors: Floats, weights: Floats, q: float, near: Floats) -> Floats:
    """With no negative weight the problem is the usual linear programme. This solves its dual."""
    from scipy.optimize import linprog

    residuals, weights = outcome - regressors @ near, weights / weights.mean()
    scale = np.abs(residuals).mean()
    bounds = np.outer(weights, [q - 1, q])
    found = linprog(-residuals / scale, A_eq=regressors.T, b_eq=np.zeros(len(near)), bounds=bounds)
    return near - scale * found.eqlin.marginals if found.success else near
