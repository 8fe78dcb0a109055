"""Least squares on fixed effects and on a few columns beside them."""

from collections.abc import Sequence

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.learners.fixed_effects import FixedEffects
from glate_nb.linalg import whitening

# What the solver leaves of a column that the effects explain wholly.
_NEGLIGIBLE = 1e-8


class AdditiveFit:
    """The weighted fit `a[first] + b[second] + … + x'β`. `columns` are by rows, with a spread of order one.

    As in `FixedEffects`, a row of weight zero is predicted and takes no part in the fit.
    """

    def __init__(self, factors: Sequence[Ints], weights: Floats, columns: Floats) -> None:
        self.effects, self.weights = FixedEffects(factors, weights), weights
        left = self.effects.residuals(columns)
        sizes = np.sqrt(left**2 @ weights / weights.sum())
        left = left[sizes > _NEGLIGIBLE] / sizes[sizes > _NEGLIGIBLE, None]
        # A second pass removes the rounding error that nearly collinear columns leave.
        for _ in range(2):
            left = whitening(left, weights) @ left * np.sqrt(weights.sum())
        #: What the effects leave of the columns, orthonormal under the weights.
        self.regressors: Floats = left / np.sqrt(weights.sum())

    def fitted(self, values: Floats) -> Floats:
        return self.effects.fitted(values) + (values * self.weights) @ self.regressors.T @ self.regressors

    def residuals(self, values: Floats) -> Floats:
        return values - self.fitted(values)

    def loadings(self, amounts: Floats) -> Floats:
        """The `ω` for which `ω @ values` is `amounts @ fitted(values)`, whatever the values."""
        return self.weights * (self.effects.solve(amounts) + self.regressors @ amounts @ self.regressors)
