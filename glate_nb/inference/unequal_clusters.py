"""Means and shares with few and unequal clusters.

The usual degrees of freedom count both arms alike, and each cluster by its rows. That suits an effect. A mean may rest
mostly on one arm, and where the rows of a cluster move together the largest clusters matter more.
"""

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.inference import student
from glate_nb.inference.sampling import Sampling

# By how much the critical value would have to grow, and the variance exceed that of independent rows.
_SHORTFALL, _DESIGN_EFFECT = 1.2, 2.0
_ONE_ARM = 0.75


def welch_df(influence: Floats, sampling: Sampling) -> float:
    """Each arm's degrees of freedom if its clusters' means vary alike, combined by Welch's rule."""
    hat, least = sampling.hat, np.inf
    if hat is None or not sampling.clusterings:
        return least
    for way in sampling.ways[:2]:
        # Where clusters hold several arms, the arms' variances do not add.
        arms = hat.arms if way.units.share(hat.arms) else np.zeros_like(hat.arms)
        first = way.units.pieces(arms)[1]
        totals, shares = way.totals(influence), way.units.totals(hat.shares)
        own = [arms[first] == arm for arm in range(arms.max() + 1)]
        variances = np.array([totals[clusters] @ totals[clusters] for clusters in own])
        if variances.sum() > 0:
            least = min(least, 1 / ((variances / variances.sum()) ** 2 @ [1 / _mean_df(shares[one]) for one in own]))
    return float(least)


def _mean_df(sizes: Floats) -> float:
    """Satterthwaite's, for the CR2 variance of a weighted mean. That is the quadratic form `diag(a) + u h' + h u'`."""
    h = sizes / sizes.sum()
    a = h**2 / np.maximum(1 - h, 1e-9)
    u = a.sum() * h / 2 - a
    squares = a @ a + 4 * (a * u) @ h + 2 * (u @ u) * (h @ h) + 2 * (u @ h) ** 2
    return max(float((a.sum() + 2 * u @ h) ** 2 / squares), 1.0) if h.max() < 1 - 1e-6 else 1.0


def rests_on_unequal_clusters(influence: Floats, sampling: Sampling) -> bool:
    """Whether an estimate that lacks `welch_df` needs it."""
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
