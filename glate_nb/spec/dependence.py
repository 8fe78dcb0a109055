"""Tests of whether the instrument depends on the covariates."""

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Floats
from glate_nb.learners.within import Within
from glate_nb.linalg import whitening
from glate_nb.sample import Sample
from glate_nb.sample.factor import Factor


def prediction_pvalue(columns: Floats, within: Within, sample: Sample) -> float:
    """The p-value of the test that, within blocks, the standardised `columns` do not predict the instrument."""
    from scipy.special import chdtrc

    arms = within.standardised([(sample.instrument == z) * 1.0 for z in range(len(sample.design.instrument))])
    left, right = (whitening(one, within.weights) @ one for one in (columns, arms))
    if not len(left) or not len(right):
        return 1.0
    explained = (((left * within.weights) @ right.T) ** 2).sum()
    return float(chdtrc(len(left) * len(right), explained * free_units(sample, within)))


def free_units(sample: Sample, within: Within) -> float:
    """The effective number of assigned units, less those that the blocks' means use up."""
    units = sample.assigned
    totals = units.totals(within.weights)
    return float(within.weights.sum() ** 2 / (totals @ totals) * max(1 - len(within.mass) / units.count, 0))


def pearson(sample: Sample, factor: Factor) -> Floats:
    """Pearson's statistic for the arms' shares by level, and its degrees of freedom."""
    table = sample.by_arm(factor.codes, sample.assigned)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return np.array([((table - expected) ** 2 / expected).sum(), (factor.size - 1) * (table.shape[1] - 1)])


def evidence(statistic: float, df: float) -> float:
    """Minus the log of the p-value that the arms' shares vary so much between levels or, as with quotas, so little."""
    from scipy.special import chdtr, chdtrc

    if statistic > 4 * df + 100:
        return (statistic - df) / 2
    too_even = chdtr(df, statistic) if df >= thresholds.SEVERAL_LEVELS else 1
    return float(-np.log(max(min(too_even, chdtrc(df, statistic)), 1e-40)))
