"""Which functions of the covariates to adjust for within blocks, chosen without splitting the sample."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from glate_nb.arrays import Floats, Ints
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


class Curves:
    """`linear`, and the steps of curvature that there are rows for."""

    def __init__(self, linear: Floats, quantities: list[Floats], within: Within, sample: Sample) -> None:
        room = min(arm_units(sample) / _UNITS_PER_TERM, _MOST_TERMS + len(linear), _MOST_ENTRIES / sample.size)
        steps = [linear]
        for terms, size in _steps(quantities, sample.sampling.weights):
            if size and sum(map(len, steps)) + size <= room:
                steps.append(within.standardised(list(terms)))
        self._within, self._terms, self._least, self._ends = within, linear, len(linear), [len(linear)]
        if len(steps) == 1:
            return
        arms = within.standardised(_arm_indicators(sample))
        taken = within.standardised([(sample.treatment == t) * 1.0 for t in range(len(sample.design.treatments))])
        self._columns, self._arms, self._first = np.vstack([arms, taken, *steps]), len(arms), len(arms) + len(taken)
        self._terms, self._ends = self._columns[self._first :], np.cumsum([len(step) for step in steps]).tolist()
        self._units = _free_units(sample, within)
        gram = (self._columns * within.weights) @ self._columns.T / within.weights.sum()
        terms_only = [self._first + np.arange(end) for end in self._ends]
        self._given_arms = [np.r_[: self._arms, terms] for terms in terms_only]
        self._inverses = [_inverse(gram, regressors) for regressors in self._given_arms]
        variances, cross = np.diag(gram)[: self._arms], gram[:, : self._arms]
        self._least = max(
            self._best([_unexplained(variances, cross, terms, _inverse(gram, terms)) for terms in terms_only]),
            self._best_given_arms(np.diag(gram)[self._arms : self._first], gram[:, self._arms : self._first]),
        )

    def chosen(self, outcome: Floats) -> Floats:
        """As many steps as help to predict the instrument, the treatment or the outcome.

        A term that matters to any of them stays in (double selection).
        """
        if self._least == self._ends[-1]:
            return self._terms
        values, weights = self._within.standardised([outcome]), self._within.weights
        weighted = (values * weights / weights.sum()).T
        return self._terms[: max(self._least, self._best_given_arms((values @ weighted)[0], self._columns @ weighted))]

    def _best_given_arms(self, variances: Floats, cross: Floats) -> int:
        fits = zip(self._given_arms, self._inverses, strict=True)
        return self._best([_unexplained(variances, cross, regressors, inverse) for regressors, inverse in fits])

    def _best(self, unexplained: list[Floats]) -> int:
        """The most terms that any variable asks for, from each one's variance after each step."""
        prices = self._units * np.log(unexplained) + _PRICE * np.array(self._ends)[:, None]
        return self._ends[int(np.argmin(prices, axis=0).max())]


def _inverse(gram: Floats, regressors: Ints) -> Floats:
    return np.linalg.pinv(gram[np.ix_(regressors, regressors)], rcond=1e-10, hermitian=True)


def _unexplained(variances: Floats, cross: Floats, regressors: Ints, inverse: Floats) -> Floats:
    return np.maximum(variances - (cross[regressors] * (inverse @ cross[regressors])).sum(axis=0), 1e-9)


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
