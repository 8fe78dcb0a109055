"""A just-identified estimating equation in a linear index, and Newton's method for it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.errors import EstimationError

MAX_STEPS = 100
SIMPLIFY = "Use fewer terms in the same covariates, since leaving one out can bias the other coefficients."


def slope(function: Callable[[Floats], Floats], index: Floats) -> Floats:
    """The derivative of a function that acts row by row."""
    step = 1e-5 * (np.abs(index) + (np.abs(index).mean() or 1))
    return (function(index + step) - function(index - step)) / (2 * step)


@dataclass(frozen=True, eq=False)
class Equation:
    """`instruments' residuals(regressors @ β) + offset = 0`. The instruments carry the rows' signed weights."""

    instruments: Floats
    regressors: Floats
    residuals: Callable[[Floats], Floats]
    offset: Floats | float = 0.0

    def value(self, coefficients: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.residuals(self.regressors @ coefficients) @ self.instruments + self.offset

    def slopes(self, index: Floats) -> Floats:
        return slope(self.residuals, index)

    def inverse_jacobian(self, coefficients: Floats) -> Floats:
        with np.errstate(all="ignore"):
            jacobian = (self.instruments.T * self.slopes(self.regressors @ coefficients)) @ self.regressors
        if not np.isfinite(jacobian).all() or not np.linalg.cond(jacobian) < 1e11:
            raise self.failure("its Jacobian is singular")
        return np.linalg.inv(jacobian)

    def solve(self, start: Floats) -> Floats:
        point = start
        for _ in range(MAX_STEPS):
            value = self.value(point)
            step = -self.inverse_jacobian(point) @ value
            size = np.linalg.norm(step) / (np.linalg.norm(point) + 1e-300)
            if size < 1e-9:
                return point + step
            with np.errstate(over="ignore"):
                for fraction in 0.5 ** np.arange(40):
                    if np.linalg.norm(self.value(point + fraction * step)) < np.linalg.norm(value):
                        break
                else:
                    if size < 1e-6 or np.linalg.norm(step) < 1e-12:
                        return point
                    raise self.failure("no step brings its equations nearer to zero")
            point = point + fraction * step
        raise self.failure("its coefficients keep growing")

    def failure(self, reason: str) -> EstimationError:
        return EstimationError(
            f"The regression did not converge: {reason}. Either a regressor predicts the outcome perfectly "
            f"(separation), or the group is too small for so many terms. {SIMPLIFY} Or use `fit.effect` or "
            "`family='gaussian'`."
        )
