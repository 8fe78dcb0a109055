"""The degrees of freedom that fixed effects use up, counted as HC1 and CR1 count them."""

import numpy as np

from glate_nb.arrays import Ints
from glate_nb.codes import combine
from glate_nb.inference import Sampling
from glate_nb.inference.units import Units
from glate_nb.learners.additive import AdditiveFit
from glate_nb.learners.fixed_effects import FixedEffects

_MOST = 0.9


def lost_share(fit: AdditiveFit, sampling: Sampling, arms: Ints) -> float:
    """The share of an estimate's variance that the fit takes out of its residuals, apart from the constant's.

    Effects that lie within clusters take none, since a cluster's total does not see them. The others are counted
    against the cells in which a cluster meets their levels and an arm.
    """
    used, factors = fit.weights > 0, fit.effects.factors
    people = sampling.tally(used)
    cells, inner, constant = people, 0, 1 / people
    if clusterings := sampling.clusterings:
        nested = [f for f in factors if all(Units(len(f), f).share(units.row_codes) for units in clusterings)]
        inner = FixedEffects(nested, fit.weights).rank if nested else 0
        pieces = combine(arms, *factors, *(units.row_codes for units in clusterings))
        cells = int(np.count_nonzero(np.bincount(pieces[used])))
        constant = 0 if nested else 1 / cells
    effects = (fit.effects.rank - inner) / max(cells - inner, 1) - constant
    return float(np.clip(effects + len(fit.regressors) / max(people - inner, 1), 0, _MOST))
