"""The residual `g` of each family, and how its estimating equations are solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from glate_nb.arrays import Floats
from glate_nb.errors import EstimationError, InputError, count
from glate_nb.estimands.regression.equation import Equation, slope
from glate_nb.notes import Note, note

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Family:
    """A model in which `residual(y, index)` has mean zero."""

    name: str
    residual: Callable[[Floats, Floats], Floats]
    #: The outcome's mean at an index, and its inverse, if the family has them.
    mean: Function | None = None
    link: Function | None = None
    #: The factor that turns the residual into the likelihood's score, at an index and a dispersion.
    likelihood_factor: Callable[[Floats, float], Floats] | None = None
    support: tuple[float, float] = (-np.inf, np.inf)
    dispersion: float = 0.0

    @property
    def notes(self) -> list[Note]:
        """What a reader should know about the family as it was tuned."""
        return [note("dispersion", dispersion=self.dispersion)] if self.name == "negative_binomial" else []

    def check(self, outcome: Floats, name: object) -> None:
        outside = int(((outcome < self.support[0]) | (outcome > self.support[1])).sum())
        if outside:
            raise InputError(
                f"`{name}` is outside [{self.support[0]:g}, {self.support[1]:g}] in {count(outside, 'row')}, so the "
                f"{self.name} family does not fit it. Choose another family."
            )
        if outcome.min() == outcome.max():
            raise EstimationError(
                f"`{name}` is the same in every row, so there is nothing to regress. Check the column."
            )

    def score(self, outcome: Floats, index: Floats) -> Floats:
        """The residual as the ordinary fit of this family weights it."""
        factor = 1 if self.likelihood_factor is None else self.likelihood_factor(index, self.dispersion)
        return factor * self.residual(outcome, index)

    def first_step(self, outcome: Floats, regressors: Floats, kappa: Floats) -> tuple["Family", Equation, Floats]:
        """The ordinary fit with weights `kappa`, which may be negative. Returns the family as it was tuned."""
        level = 0.0 if self.link is None else self.link(np.array(np.average(outcome, weights=np.abs(kappa))))
        start = np.linalg.lstsq(regressors, np.full(len(outcome), level))[0]
        start = self._equation(outcome, regressors, np.abs(kappa)).solve(start)
        family = self
        for _ in range(50):
            equation = family._equation(outcome, regressors, kappa)
            start = equation.solve(start)
            if self.name != "negative_binomial":
                break
            dispersion = _dispersion(outcome, np.exp(regressors @ start), kappa)
            if abs(dispersion - family.dispersion) < 1e-6 * (dispersion + 1e-3):
                break
            family = replace(family, dispersion=dispersion)
        return family, equation, start

    def equation(self, outcome: Floats, regressors: Floats, instruments: Floats) -> Equation:
        """`instruments' g = 0`."""
        return Equation(instruments, regressors, lambda index: self.residual(outcome, index))

    def sensitivity(self, outcome: Floats, own: Floats, index: Floats, weights: Floats, variance: Function) -> Floats:
        """`−E[∂g/∂index | X]` at `index`, up to a constant. `own` is each row's index at its own treatment."""
        if self.mean is not None:
            return slope(self.mean, index)
        slopes = -slope(lambda at: self.residual(outcome, at), own)
        deciles = np.quantile(own, np.arange(1, 10) / 10 - 1e-9, weights=weights, method="inverted_cdf")
        groups = np.unique(np.searchsorted(deciles + 1e-9 * np.ptp(own), own), return_inverse=True)[1]
        centres, means = (np.bincount(groups, weights * v) / np.bincount(groups, weights) for v in (own, slopes))
        return np.interp(index, centres, means)

    def _equation(self, outcome: Floats, regressors: Floats, weights: Floats) -> Equation:
        return Equation(regressors * weights[:, None], regressors, lambda index: self.score(outcome, index))


def _for_mean(name: str, mean: Function, link: Function, **options: Any) -> Family:
    return Family(name, lambda outcome, index: outcome - mean(index), mean, link, **options)


def _probit_factor(index: Floats, dispersion: float) -> Floats:
    return np.exp(-(index**2) / 2 - special.log_ndtr(index) - special.log_ndtr(-index)) / np.sqrt(2 * np.pi)


def _dispersion(outcome: Floats, mean: Floats, weights: Floats) -> float:
    """The negative binomial's α in `variance = mean + α · mean²`, by weighted maximum likelihood."""
    from scipy.optimize import brentq

    def score(log_size: float) -> float:
        size = np.exp(log_size)
        terms = special.digamma(outcome + size) - special.digamma(size) - np.log1p(mean / size)
        return float(weights @ (terms + (mean - outcome) / (size + mean)))

    if score(9) >= 0:
        return 0.0
    if score(-9) <= 0:
        raise EstimationError("The negative binomial's dispersion did not converge. Use `family='poisson'`.")
    return float(np.exp(-brentq(score, -9, 9, xtol=1e-10)))


MEAN_FAMILIES = {
    family.name: family
    for family in (
        _for_mean("gaussian", lambda index: index, lambda mean: mean),
        _for_mean("logit", special.expit, special.logit, support=(0, 1)),
        _for_mean("probit", special.ndtr, special.ndtri, support=(0, 1), likelihood_factor=_probit_factor),
        _for_mean("poisson", np.exp, np.log, support=(0, np.inf)),
        _for_mean(
            "negative_binomial",
            np.exp,
            np.log,
            support=(0, np.inf),
            likelihood_factor=lambda index, dispersion: 1 / (1 + dispersion * np.exp(index)),
        ),
    )
}


def custom_family(function: Callable[[Floats, Floats], Any]) -> Family:
    def residual(outcome: Floats, index: Floats) -> Floats:
        values = np.asarray(function(outcome, index), dtype=float)
        if values.shape != outcome.shape:
            raise InputError(
                f"The residual function returned shape {values.shape}. It must return one value for each row."
            )
        return values

    return Family("custom", residual)
