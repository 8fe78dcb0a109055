"""Learners with their settings, for `gl.fit(..., learner=...)`."""

from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Linear
from glate_nb.learners.local_linear import LocalLinear
from glate_nb.learners.machine import Boosting, Forest, Lasso
from glate_nb.learners.series import Series

__all__ = ["Boosting", "Cells", "Forest", "Lasso", "Linear", "LocalLinear", "Series"]
