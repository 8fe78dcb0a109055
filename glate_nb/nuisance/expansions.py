"""Polynomial and B-spline terms of the covariates. Every term lies between -1 and 1."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from glate_nb.arrays import Floats


def smooth_terms(column: Floats, size: int, basis: str, weights: Floats | None = None) -> list[Floats]:
    """Polynomials, or cubic splines with knots at quantiles, that add up to `size` dimensions to a constant."""
    low, high = column.min(), column.max()
    if low == high:
        return []
    size = min(size, distinct_values(column, size + 1) - 1)
    unit = (column - low) / (high - low)
    if basis == "polynomial" or size <= 3:
        return list(np.polynomial.legendre.legvander(2 * unit - 1, size).T[1:])
    from scipy.interpolate import BSpline

    # The offset keeps a knot off the exact boundary between two rows, where rounding would choose.
    chances = np.arange(1, size - 2) / (size - 2) - 1e-9
    inner = np.unique(np.quantile(unit, chances, weights=weights, method="inverted_cdf"))
    knots = np.concatenate([np.zeros(4), inner[(inner > 0) & (inner < 1)], np.ones(4)])
    return list(BSpline.design_matrix(unit, knots, 3).toarray().T)


def distinct_values(column: Floats, most: int) -> int:
    """How many values the column takes, counting no further than `most`."""
    return most if len(np.unique(column[:200])) >= most else min(most, len(np.unique(column)))


def interaction_terms(columns: Sequence[Floats], order: int, weights: Floats | None) -> list[Floats]:
    """Products of different covariates up to total degree `order`."""
    centred = [column - np.average(column, weights=weights) for column in columns] if order >= 2 else []
    terms = [a * b for a, b in combinations(centred, 2)]
    if order >= 3:
        terms += [a * a * b for a, b in permutations(centred, 2)]
        terms += [a * b * c for a, b, c in combinations(centred, 3)]
    return [term / (np.abs(term).max() or 1) for term in terms]


def interaction_count(columns: int, order: int) -> int:
    pairs = columns * (columns - 1) // 2
    return pairs * (order >= 2) + (2 * pairs + pairs * (columns - 2) // 3) * (order >= 3)
