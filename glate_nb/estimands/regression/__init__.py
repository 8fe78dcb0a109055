"""Regression within a group of types (Hong and Nekipelov 2010; Nekipelov 2007, sections 3 and 4).

The model is `E[g(Y_t, r(t, X)'β) | group, X] = 0` for each treatment `t` that the group takes.
"""

from glate_nb.estimands.regression.model import Specification
from glate_nb.estimands.regression.result import Regression, regress

__all__ = ["Regression", "Specification", "regress"]
