"""Which functions of the covariates to adjust for within blocks, chosen without splitting the sample."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.nuisance.expansions import distinct_values
from glate_nb.nuisance.within import Within, whitening
from glate_nb.sample import Sample

_UNITS_PER_TERM = 8
_MOST_TERMS = 150
_MOST_ENTRIES = 2e7
# Between Akaike's 2 and Schwarz's log n: a needless term costs a little noise, and a missing one costs bias.
_PRICE = 3


def arm_units(sample: Sample) -> float:
    """The effective number of assigned units in the smallest arm."""
    units, weights = sample.assigned, sample.sampling.row_weights
    if units.codes is None and sample.sampling.weights is None:
        return float(sample.counts.sum(axis=0).min())
    arms = sample.instrument[units.pieces(sample.instrument)[1]]
    shares = np.bincount(units.pieces(sample.instrument)[0], weights)
    squares = shares**2 / (1 if units.copies is None else units.copies)
    return float((np.bincount(arms, shares) ** 2 / np.bincount(arms, squares)).min())


def instrument_depends_on(columns: Floats, within: Within, sample: Sample, chance: float) -> bool:
    """Whether, within blocks, the `columns` predict the instrument better than they would with this `chance`."""
    from scipy.special import chdtrc

    arms = within.standardised(_arm_indicators(sample))
    left, right = (whitening(one, within.weights) @ one for one in (columns, arms))
    if not len(left) or not len(right):
        return False
    explained = (((left * within.weights) @ right.T) ** 2).sum()
    return bool(chdtrc(len(left) * len(right), explained * _free_units(sample, within)) < chance)


def curved_terms(linear: Floats, quantities: list[Floats], within: Within, sample: Sample) -> Floats:
    """`linear`, and as many steps of curvature as help to predict the instrument, the treatment or the outcome.

    A term that matters to any of them stays in (double selection).
    """
    room = min(arm_units(sample) / _UNITS_PER_TERM, _MOST_TERMS + len(linear), _MOST_ENTRIES / sample.size)
    steps = [linear]
    for terms, size in _steps(quantities, sample.sampling.weights):
        if size and sum(map(len, steps)) + size <= room:
            steps.append(within.standardised(list(terms)))
    if len(steps) == 1:
        return linear
    arms = within.standardised(_arm_indicators(sample))
    taken = [(sample.treatment == t) * 1.0 for t in range(len(sample.design.treatments))]
    responses = within.standardised([sample.outcome, *taken])
    columns = np.vstack([arms, responses, *steps])
    gram, first = (columns * within.weights) @ columns.T / within.weights.sum(), len(arms) + len(responses)
    ends, prices = first + np.cumsum([len(step) for step in steps]), []
    for end in ends:
        left = [_unexplained(gram, np.arange(len(arms)), np.arange(first, end))]
        left.append(_unexplained(gram, np.arange(len(arms), first), np.r_[: len(arms), first:end]))
        prices.append(_free_units(sample, within) * np.log(np.concatenate(left)) + _PRICE * end)
    return columns[first : ends[np.argmin(prices, axis=0).max()]]


def _unexplained(gram: Floats, targets: np.ndarray, regressors: np.ndarray) -> Floats:
    cross = gram[np.ix_(regressors, targets)]
    fitted = np.linalg.lstsq(gram[np.ix_(regressors, regressors)], cross, rcond=1e-10)[0]
    return np.maximum(np.diag(gram)[targets] - (cross * fitted).sum(axis=0), 1e-9)


def _steps(quantities: list[Floats], weights: Floats | None) -> Iterator[tuple[Iterator[Floats], int]]:
    """Squares, products, cubes, and then a spline's knots, each with its number of terms."""
    varying = [column for column in quantities if np.ptp(column)]
    centred = [column - np.average(column, weights=weights) for column in varying]
    # The cap keeps a far outlier from having a curve to itself.
    scores = [np.clip(column / np.average(column**2, weights=weights) ** 0.5, -4, 4) for column in centred]
    smooth = {least: [s for s in scores if distinct_values(s, least) == least] for least in (3, 4, 8)}
    yield (s * s for s in smooth[3]), len(smooth[3])
    yield (a * b for a, b in combinations(scores, 2)), len(scores) * (len(scores) - 1) // 2
    yield (s * s * s for s in smooth[4]), len(smooth[4])
    yield (_cube(np.maximum(s - knot, 0)) for s in smooth[8] for knot in (-1, 0, 1)), 3 * len(smooth[8])


def _cube(values: Floats) -> Floats:
    return values * values * values


def _arm_indicators(sample: Sample) -> list[Floats]:
    return [(sample.instrument == z) * 1.0 for z in range(len(sample.design.instrument))]


def _free_units(sample: Sample, within: Within) -> float:
    """The effective number of assigned units, less those that the blocks' means use up."""
    units = sample.assigned
    totals = units.totals(within.weights)
    return float(within.weights.sum() ** 2 / (totals @ totals) * max(1 - len(within.mass) / units.count, 0))
