"""Learners with their settings, for `gl.fit(..., learner=...)`."""

from glate_nb.nuisance.cells import Cells
from glate_nb.nuisance.linear import Linear
from glate_nb.nuisance.local_linear import LocalLinear
from glate_nb.nuisance.machine import Boosting, Forest, Lasso
from glate_nb.nuisance.series import Series

__all__ = ["Boosting", "Cells", "Forest", "Lasso", "Linear", "LocalLinear", "Series"]
