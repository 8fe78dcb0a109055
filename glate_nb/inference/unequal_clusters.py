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
    """Each arm's degrees of freedom, combined by Welch's rule with the arms' estimated variances.

    An arm's are the fewer of two: those if rows are independent, and those if its clusters' means vary alike.
    """
    hat, found = sampling.hat, []
    if hat is None or not sampling.clusterings:
        return sampling.df([influence])
    for way, by_rows in zip(sampling.ways, sampling.satterthwaites, strict=False):
        totals, shares = way.totals(influence), way.units.totals(hat.shares)
        if not (way.units.share(hat.arms) and totals.any()):
            # Where clusters hold several arms, the arms' variances do not add.
            found.append(min(by_rows.of(influence), _mean_df(shares)))
            continue
        arms = hat.arms[way.units.pieces(hat.arms)[1]]
        parts = np.bincount(arms, totals**2) / (totals @ totals)
        each = np.eye(len(parts))
        dfs = [min(by_rows.for_loadings(each[arm]), _mean_df(shares[arms == arm])) for arm in range(len(parts))]
        found.append(1 / (parts**2 / dfs).sum())
    return float(min(found))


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
