"""When even a corrected interval is too short: an estimate that rests on one arm's few and unequal clusters.

The degrees of freedom count clusters by their rows. Where the rows of a cluster move together it counts by the square
of that, so the largest matter more. An effect spreads its noise over two arms and suffers little; a mean may not.
"""

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.inference import student
from glate_nb.inference.sampling import Sampling

# By how much the critical value would have to grow, and the variance exceed that of independent rows.
_SHORTFALL, _DESIGN_EFFECT = 1.2, 2.0
_ONE_ARM = 0.75


def rests_on_unequal_clusters(influence: Floats, sampling: Sampling) -> bool:
    way, hat = sampling.ways[0], sampling.hat
    if hat is None or way.weights is None or not sampling.clusterings:
        return False
    piece, first = way.units.pieces(hat.arms)
    arms, scores = hat.arms[first], way.weights * influence
    by_row = np.bincount(hat.arms, scores**2 / sampling.row_counts)
    arm = int(by_row.argmax())
    totals, shares = (np.bincount(piece, values)[arms == arm] for values in (scores, hat.shares))
    if not (by_row[arm] > _ONE_ARM * by_row.sum() and totals @ totals > _DESIGN_EFFECT * by_row[arm]):
        return False
    lowest_df = max((shares**2).sum() ** 2 / (shares**4).sum() - 1, 1)
    return bool(student.from_normal(1.96, lowest_df) > _SHORTFALL * student.from_normal(1.96, sampling.df([influence])))
