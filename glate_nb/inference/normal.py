"""Normal critical values and p-values, one at a time and for a whole family."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.errors import check_choice, check_fraction
from glate_nb.inference.wald import correlation_axes

ALTERNATIVES = ("two-sided", "greater", "less")


def critical_value(level: float, alternative: str = "two-sided") -> float:
    check_fraction("level", level)
    check_choice("alternative", alternative, ALTERNATIVES)
    return NormalDist().inv_cdf((1 + level) / 2 if alternative == "two-sided" else level)


def pvalue(statistic: float, alternative: str = "two-sided") -> float:
    check_choice("alternative", alternative, ALTERNATIVES)
    if alternative == "two-sided":
        return math.erfc(abs(statistic) / math.sqrt(2))
    return math.erfc((statistic if alternative == "greater" else -statistic) / math.sqrt(2)) / 2


def inverted_pvalue(interval: Callable[[float], tuple[float, float]], value: float, alternative: str) -> float:
    """One less the highest confidence level at which the interval excludes `value`."""
    excluded, covered = 0.0, 1.0
    for _ in range(12):
        level = (excluded + covered) / 2
        low, high = interval(level)
        if (value < low and alternative != "less") or (value > high and alternative != "greater"):
            excluded = level
        else:
            covered = level
    return 1 - excluded


def multiplier_draws(covariance: Floats, draws: int, seed: int) -> Floats:
    """Absolute t statistics under the multiplier bootstrap, draws by terms.

    With one standard normal multiplier for each cluster, the bootstrapped sums are exactly normal
    with the clustered covariance. Drawing from that is the same bootstrap without the pass over rows.
    """
    _, values, vectors = correlation_axes(covariance)
    # The symmetric root is unique, so rounding cannot flip a vector and change the draws.
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    return np.abs(np.random.default_rng(seed).standard_normal((draws, len(values))) @ root)


def step_down(statistics: Floats, draws: Floats) -> Floats:
    """Romano and Wolf's step-down p-values, from absolute statistics and their bootstrap draws."""
    order = np.argsort(statistics)
    largest_so_far = np.maximum.accumulate(draws[:, order], axis=1)
    exceed = (1 + (largest_so_far >= statistics[order]).sum(axis=0)) / (1 + len(draws))
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(exceed[::-1])[::-1]
    return adjusted
