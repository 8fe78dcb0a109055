"""The equalities that an overidentified design forces (Xie 2020, eq. 8): their test, and the gain from them."""

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.design import Contrast, identification
from glate_nb.errors import DesignError
from glate_nb.estimators import Scores
from glate_nb.inference import ChiSquareTest, Estimates, stack
from glate_nb.inference.wald import whitener


def overidentification_test(scores: Scores) -> ChiSquareTest:
    return _test(_gaps(scores))


def _test(gaps: Estimates) -> ChiSquareTest:
    standardised = whitener(gaps.cov.to_numpy()) @ gaps.params.to_numpy()
    return ChiSquareTest(
        "Overidentification test", float(standardised @ standardised), len(standardised), gaps.joint_df
    )


def efficient(scores: Scores, estimates: Estimates) -> Estimates:
    """Each estimate, less its regression on the gaps that the design says are zero."""
    gaps = _gaps(scores)
    joint, terms = stack(estimates, gaps), len(estimates)
    covariance = joint.sampling.covariance([term.gradient_rows for term in joint.terms])
    root = whitener(covariance[terms:, terms:])
    slopes = np.hstack([np.eye(terms), -covariance[:terms, terms:] @ root.T @ root])
    values = slopes @ joint.params.to_numpy()
    if gaps.sampling.hat is not None:
        values += _own_weight_bias(joint, slopes, root)
    test = _test(gaps)
    return joint.linear(estimates.term_names, values, slopes).efficiently_weighted(test, test.covariance_df)


def _own_weight_bias(joint: Estimates, slopes: Floats, root: Floats) -> Floats:
    """What changes if each unit's gaps are weighted by a regression that leaves the unit out.

    With skewed scores, weights and gaps that come from the same rows err together, which biases a small sample.
    """
    way = joint.sampling.ways[0]
    totals = np.array([way.totals(term.gradient_rows) for term in joint.terms]) / joint.sampling.rows
    copies = 1 if way.units.copies is None else way.units.copies
    leverage = ((root @ totals[len(slopes) :]) ** 2).sum(axis=0) / copies
    return (slopes @ totals) @ (np.sqrt(copies) * leverage / np.maximum(1 - leverage, 0.5))


def _gaps(scores: Scores) -> Estimates:
    """Equalities between treatment probabilities, and between the outcome's means."""
    sample = scores.sample
    if not sample.design.is_overidentified:
        raise DesignError(
            "This design is exactly identified, so it forces no equalities and its estimates are already efficient. "
            "Use `fit.test_validity()` to test its inequalities."
        )
    gaps = [scores.share(Contrast.unconditional(b)) for b in identification.share_equalities(sample.design)]
    gaps += [scores.outcome(Contrast.unconditional(b)) for b in identification.outcome_equalities(sample.design)]
    return Estimates(tuple(gap.term("gap") for gap in gaps), sample.sampling)
