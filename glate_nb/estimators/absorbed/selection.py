"""Which functions of the covariates to adjust for within blocks, chosen without splitting the sample.

Curvature comes in steps, of which an information criterion takes as many as help to predict the instrument, the
treatment or the outcome (double selection). Single products may follow, screened as for a series.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Floats, Ints
from glate_nb.codes import distinct_values
from glate_nb.learners.cross_products import gram
from glate_nb.learners.expansions import Product, write_products
from glate_nb.learners.products import SCREENINGS, Residuals, Screen
from glate_nb.learners.within import Within
from glate_nb.linalg import least_squares_residuals, whitener
from glate_nb.sample import Sample
from glate_nb.spec.dependence import free_units

_MOST_TERMS = 150
_MOST_ENTRIES = 2e7
_STEPS = ("squares", "products", "cubes", "knots")


class Selection(NamedTuple):
    """Which of the steps were taken, and which single products."""

    steps: tuple[str, ...] = ()
    products: tuple[Product, ...] = ()


def effective_arm_units(sample: Sample) -> float:
    """The effective number of assigned units in the smallest arm."""
    units, weights = sample.assigned, sample.sampling.row_weights
    if units.codes is None and sample.sampling.weights is None:
        return float(sample.counts.sum(axis=0).min())
    arms = sample.instrument[units.pieces(sample.instrument)[1]]
    shares = np.bincount(units.pieces(sample.instrument)[0], weights)
    squares = shares**2 / (1 if units.copies is None else units.copies)
    return float((np.bincount(arms, shares) ** 2 / np.bincount(arms, squares)).min())


def select_terms(linear: Floats, quantities: list[Floats], within: Within, sample: Sample) -> tuple[Floats, Selection]:
    """`linear`, and the curves and products of `quantities` that matter, all standardised within blocks."""
    room = min(
        effective_arm_units(sample) / thresholds.UNITS_PER_TERM, _MOST_TERMS + len(linear), _MOST_ENTRIES / sample.size
    )
    steps, ends = [linear], {}
    for name, (columns, size) in zip(_STEPS, _steps(quantities, sample.sampling.weights), strict=True):
        if size and sum(map(len, steps)) + size <= room:
            steps.append(within.standardised(list(columns)))
            ends[name] = sum(map(len, steps))
    terms = linear if len(steps) == 1 else _helpful_steps(steps, within, sample)
    taken = tuple(name for name, end in ends.items() if end <= len(terms))
    if "products" in taken or len(quantities) < 2:
        return terms, Selection(taken)
    terms, products = _with_products(terms, quantities, within, sample, room - len(terms))
    return terms, Selection(taken, tuple(products))


def _helpful_steps(steps: list[Floats], within: Within, sample: Sample) -> Floats:
    """The most terms that any variable asks for: an arm's indicator or, given the arm, a treatment's or the outcome."""
    arms, treatments = _indicators(sample)
    responses = within.standardised([*arms, *treatments, sample.outcome])
    columns, first = np.vstack([responses, *steps]), len(responses)
    moments = gram(columns, within.weights / within.weights.sum())
    ends, unexplained = np.cumsum([len(step) for step in steps]), []
    for end in ends:
        of_arms = _residual_variances(moments, np.r_[: len(arms)], np.r_[first : first + end])
        of_others = _residual_variances(moments, np.r_[len(arms) : first], np.r_[: len(arms), first : first + end])
        unexplained.append(np.r_[of_arms, of_others])
    criteria = (
        free_units(sample, within) * np.log(np.maximum(unexplained, 1e-9)) + thresholds.TERM_PRICE * ends[:, None]
    )
    return columns[first : first + ends[criteria.argmin(axis=0).max()]]


def _residual_variances(moments: Floats, responses: Ints, regressors: Ints) -> Floats:
    explained = whitener(moments[np.ix_(regressors, regressors)]) @ moments[np.ix_(regressors, responses)]
    return moments[responses, responses] - (explained**2).sum(axis=0)


def _with_products(
    curves: Floats, quantities: list[Floats], within: Within, sample: Sample, spare: float
) -> tuple[Floats, list[Product]]:
    """`curves`, and the single products that stand out in the residuals of the same variables."""
    sampling, shares = sample.sampling, within.weights / within.weights.sum()
    screen = Screen(quantities, within.weights, sampling.counts, sampling.clusters, within.residuals)
    # Of two levels, one says it all.
    indicators = [one for own in _indicators(sample) for one in own[int(len(own) == 2) :]]
    responses, terms = within.standardised([*indicators, sample.outcome]), curves
    products: list[Product] = []
    for _ in range(SCREENINGS):
        errors = least_squares_residuals(responses, terms, shares)
        spreads = np.sqrt(errors**2 @ shares)[:, None]
        errors = np.divide(errors, spreads, out=np.zeros_like(errors), where=spreads > 1e-5)
        residuals = Residuals(slice(None), errors, np.broadcast_to(1.0, errors.shape))
        found = screen.standing_out(partial(np.vstack, [np.ones(sample.size), terms]), residuals, len(products), spare)
        if not found:
            break
        products = sorted({*products, *found})
        columns = np.empty((len(products), sample.size))
        write_products(quantities, sampling.weights, products, columns)
        terms = np.vstack([curves, within.standardised(list(columns))])
    return terms, products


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


def _indicators(sample: Sample) -> tuple[list[Floats], list[Floats]]:
    """One for each arm, and one for each treatment."""
    arms = [(sample.instrument == z) * 1.0 for z in range(len(sample.design.instrument))]
    return arms, [(sample.treatment == t) * 1.0 for t in range(len(sample.design.treatments))]
