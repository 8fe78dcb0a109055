"""Student's t as a change of scale, so that every normal critical value and p-value serves it too."""

from typing import Any

import numpy as np

from glate_nb.arrays import Floats


def from_normal(critical: Any, df: Any) -> Floats:
    """The value that t exceeds as often as a standard normal exceeds `critical`."""
    if np.isinf(df).all():
        return np.asarray(critical + np.zeros(np.shape(df)))
    from scipy.special import ndtr, stdtrit

    return np.where(np.isinf(df), critical, -np.sign(critical) * stdtrit(df, ndtr(-np.abs(critical))))


def to_normal(statistic: Any, df: Any) -> Floats:
    """The standard normal value with the same p-value as this t statistic."""
    if np.isinf(df).all():
        return np.asarray(statistic + np.zeros(np.shape(df)))
    from scipy.special import ndtri, stdtr

    return np.where(np.isinf(df), statistic, -np.sign(statistic) * ndtri(stdtr(df, -np.abs(statistic))))
