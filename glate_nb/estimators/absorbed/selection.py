"""Which functions of the covariates to adjust for within blocks, chosen without splitting the sample."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.codes import distinct_values
from glate_nb.learners.basis import gram as weighted_gram
from glate_nb.learners.candidates import Residuals
from glate_nb.learners.expansions import Product, write_products
from glate_nb.learners.products import FEW_PRODUCTS, SCREENINGS, Screen
from glate_nb.learners.within import Within
from glate_nb.sample import Sample
from glate_nb.spec.dependence import free_units

_UNITS_PER_TERM = 8
_MOST_TERMS = 150
_MOST_ENTRIES = 2e7
# Between Akaike's 2 and Schwarz's log n: a needless term costs a little noise, and a missing one costs bias.
_PRICE = 3
_PRODUCTS_STEP = 1


def effective_arm_units(sample: Sample) -> float:
    """The effective number of assigned units in the smallest arm."""
    units, weights = sample.assigned, sample.sampling.row_weights
    if units.codes is None and sample.sampling.weights is None:
        return float(sample.counts.sum(axis=0).min())
    arms = sample.instrument[units.pieces(sample.instrument)[1]]
    shares = np.bincount(units.pieces(sample.instrument)[0], weights)
    squares = shares**2 / (1 if units.copies is None else units.copies)
    return float((np.bincount(arms, shares) ** 2 / np.bincount(arms, squares)).min())


class Curves:
    """`linear`, and the steps of curvature that there are rows for."""

    def __init__(self, linear: Floats, quantities: list[Floats], within: Within, sample: Sample) -> None:
        room = min(
            effective_arm_units(sample) / _UNITS_PER_TERM, _MOST_TERMS + len(linear), _MOST_ENTRIES / sample.size
        )
        steps, self._all_products_from = [linear], np.inf
        for step, (terms, size) in enumerate(_steps(quantities, sample.sampling.weights)):
            if size and sum(map(len, steps)) + size <= room:
                steps.append(within.standardised(list(terms)))
                if step == _PRODUCTS_STEP:
                    self._all_products_from = sum(map(len, steps))
        self._quantities, self._sample, self._room = quantities, sample, int(room)
        self._within, self._terms, self._least, self._ends = within, linear, len(linear), [len(linear)]
        if len(steps) == 1:
            return
        arms, taken = (within.standardised(one) for one in (_arm_indicators(sample), _treatment_indicators(sample)))
        self._columns, self._arms, self._first = np.vstack([arms, taken, *steps]), len(arms), len(arms) + len(taken)
        self._terms, self._ends = self._columns[self._first :], np.cumsum([len(step) for step in steps]).tolist()
        self._units = free_units(sample, within)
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
        """The terms that help to predict the instrument, the treatment or the outcome, with any single products.

        A term that matters to any of them stays in (double selection).
        """
        steps = terms = self._chosen_steps(outcome)
        products: tuple[Product, ...] = ()
        if len(steps) >= self._all_products_from or len(self._quantities) < 2:
            return terms
        responses = np.vstack([self._indicators, self._within.standardised([outcome])])
        for _ in range(SCREENINGS):
            room = max(self._room - len(steps), 0) + FEW_PRODUCTS - len(products)
            if not (found := self._standing_out(terms, responses, len(products), room)):
                break
            products = tuple(sorted({*products, *found}))
            columns = np.empty((len(products), len(outcome)))
            write_products(self._quantities, self._sample.sampling.weights, products, columns)
            terms = np.vstack([steps, self._within.standardised(list(columns))])
        return terms

    def _standing_out(self, terms: Floats, responses: Floats, held: int, room: int) -> tuple[Product, ...]:
        weights = self._within.weights / self._within.weights.sum()
        inverse = _inverse(weighted_gram(terms, weights), np.arange(len(terms)))
        errors = responses - (responses * weights) @ terms.T @ inverse @ terms
        spreads = np.sqrt(errors**2 @ weights)[:, None]
        errors = np.divide(errors, spreads, out=np.zeros_like(errors), where=spreads > 1e-5)
        residuals = Residuals(slice(None), errors, np.broadcast_to(1.0, errors.shape))
        return self._screen.standing_out(lambda: np.vstack([np.ones(len(weights)), terms]), residuals, held, room)

    @cached_property
    def _screen(self) -> Screen:
        sampling, within = self._sample.sampling, self._within
        return Screen(self._quantities, within.weights, sampling.counts, sampling.clusters, within.residuals)

    @cached_property
    def _indicators(self) -> Floats:
        """Of two levels, one says it all."""
        both = _arm_indicators(self._sample), _treatment_indicators(self._sample)
        return self._within.standardised([one for own in both for one in own[int(len(own) == 2) :]])

    def _chosen_steps(self, outcome: Floats) -> Floats:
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


def _treatment_indicators(sample: Sample) -> list[Floats]:
    return [(sample.treatment == t) * 1.0 for t in range(len(sample.design.treatments))]
