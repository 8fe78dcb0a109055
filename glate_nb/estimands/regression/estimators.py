"""Kappa weighting, and the efficient second step."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Contrast
from glate_nb.estimands.regression.equation import Equation
from glate_nb.estimands.regression.families import Family, Function
from glate_nb.estimands.regression.instruments import optimal_instruments
from glate_nb.estimands.regression.model import RegressionModel
from glate_nb.estimators.nuisance import Fitted
from glate_nb.notes import warning


@dataclass(frozen=True)
class Solution:
    """Coefficients on the model's orthonormal regressors, and their influence functions (coefficients by rows)."""

    family: Family
    coefficients: Floats
    influence: Floats


class Kappa:
    """Abadie's (2003) weights `κ = Σ b_tz 1{T=t, Z=z} π_Wt / π_z`."""

    def __init__(self, model: RegressionModel) -> None:
        self.model, sample = model, model.sample
        self.contrast: Contrast = reduce(
            add, (replace(model.group, given=t).under(t).contrast for t in model.treatments)
        )
        #: For each `π_W` that is a share of the whole sample: the rows in `W`, and the weights `b` that it multiplies.
        self._shared: list[tuple[Floats, Floats]] = []
        if model.scores.spec.has_blocks:
            # The formula need not hold the blocks, so `π_W` must not vary with them.
            self._shared = [(within[sample.instrument] * 1.0, b) for within, b in self.contrast.parts]
            weights = [sample.sampling.mean(inside) * b for inside, b in self._shared]
            self.contrast = Contrast.unconditional(np.sum(weights, axis=0))
        self.scores = model.scores.with_method("aipw")
        #: `weights @ f` estimates the group's mean of `f`, times its share.
        self.weights = self.scores.kappa(self.contrast)

    def rows(self, values: Floats) -> Floats:
        """The scores of `weights @ values`, which allow for the estimated propensity."""
        rows = self.scores.kappa_scores(self.contrast, values)
        for inside, b in self._shared:
            noise = inside - self.model.sample.sampling.mean(inside)
            rows = rows + noise * (self.scores.kappa(Contrast.unconditional(b)) @ values)
        return rows

    def warn_if_fragile(self) -> None:
        if not self.scores.is_linear and not self.scores.nuisances[0].has_parametric_propensity:
            warning("kappa_with_machine")


class KappaWeighting:
    """The family's ordinary fit, weighted by κ."""

    def __init__(self, kappa: Kappa, family: Family) -> None:
        self.kappa, self.model = kappa, kappa.model
        found = family.first_step(self.model.sample.outcome, self.model.own, kappa.weights)
        self.family, self.equation, self.coefficients = found

    def solution(self) -> Solution:
        self.kappa.warn_if_fragile()
        moments = self.model.own.T * self.family.score(self.model.sample.outcome, self.model.own @ self.coefficients)
        return _solution(self.family, self.equation, self.coefficients, np.array([self.kappa.rows(f) for f in moments]))


def efficient_solution(first: KappaWeighting, form: str) -> Solution:
    """Solves `mean D(X)' Ω(X)⁻¹ ψ = 0` (Hong and Nekipelov 2010, theorem 1; Nekipelov 2007, eq. 5 and 6)."""
    model, family, sample = first.model, first.family, first.model.sample
    scores = model.scores.with_method("aipw" if form == "weighting" else "cep")
    cells = first.kappa.contrast.cells

    def residuals(coefficients: Floats) -> Floats:
        return family.residual(sample.outcome, model.own @ coefficients)

    def moment_rows(coefficients: Floats, fitted: list[Fitted]) -> Floats:
        values = residuals(coefficients)
        by_treatment = [
            [scores.average_times(model.targets[t].contrast, values, factor, fitted).rows for factor in factors]
            for t, factors in instruments.items()
        ]
        return np.sum(by_treatment, axis=0)

    def slopes(t: int, inside: Bools, variance: Function) -> Floats:
        regressors, weights = model.regressors(t), sample.sampling.row_weights
        indexes = model.own @ first.coefficients, regressors @ first.coefficients
        return (regressors * family.sensitivity(sample.outcome, *indexes, weights, variance)[:, None])[:, None]

    errors = residuals(first.coefficients)
    fitted = scores.regress(cells, errors)
    learned = optimal_instruments(model, errors[None], fitted[:1], slopes, first.coefficients)
    instruments = {t: by_moment[0] for t, by_moment in learned.items()}
    if form == "projection":
        if not scores.is_linear:
            warning("projection_with_machine")
        # The projection sees the residual only through its regressions, so they must span the instruments.
        scores = scores.spanning(fitted, instruments)
    signed = [
        [scores.weights_times(model.targets[t].contrast, f) for f in factors] for t, factors in instruments.items()
    ]
    equation = family.equation(sample.outcome, model.own, np.sum(signed, axis=0).T)
    if not scores.is_linear:
        exact = [sample.sampling.mean(rows) for rows in moment_rows(first.coefficients, fitted)]
        equation = replace(equation, offset=exact - equation.value(first.coefficients))
    coefficients = equation.solve(first.coefficients)
    rows = moment_rows(coefficients, scores.regress(cells, residuals(coefficients)))
    return _solution(family, equation, coefficients, rows)


def _solution(family: Family, equation: Equation, coefficients: Floats, moment_rows: Floats) -> Solution:
    """The sandwich, so that poor instruments cost precision and nothing else."""
    return Solution(family, coefficients, -equation.inverse_jacobian(coefficients) @ moment_rows)
