"""What it means for two answers to agree."""

from functools import cache

import numpy as np
import pytest

from tests.grid.expected import FEWER_TERMS, may_differ, refusal
from tests.grid.questions import Asking, flat
from tests.grid.ways import EVERY

#: In standard errors. Logits, root finders and linear programmes stop at about this accuracy.
EQUAL = 1e-4
#: By Bonferroni, 10,000 normal differences all lie within this many standard errors with probability 0.99.
CRITICAL = 4.9
_ROUNDING = 1e-9


@cache
def asking(study, way):
    return Asking(EVERY[way].on(study))


@cache
def answer(study, way, question):
    return asking(study, way).answer(question)


def check_cell(study, way, question, reference="cells"):
    """The cell is refused as listed, or equals that of the same estimator, or is within noise of the reference's."""
    if listed := refusal(study, way, question):
        with pytest.raises(listed.error, match=listed.says.format(member=question if "," not in question else ".*")):
            answer(study, way, question)
        return
    reference = way if refusal(study, reference, question) else reference
    found, fit, same = answer(study, way, question), asking(study, way).fit, EVERY[way].equals
    assert (fit.spec.estimator, fit.learner, fit.method) == EVERY[way].runs
    assert all(len(part.values) and np.isfinite(part.values).all() for part in found)
    if same and not may_differ(way, question) and not refusal(study, same, question):
        first, second = (EVERY[one].options | {"route": None} for one in (way, same))
        assert_equal(found, answer(study, same, question), is_same_fit=first == second)
        return
    if f"{way}: {question}" in FEWER_TERMS:
        return
    if refusal(study, reference, question):
        # Only tests of a way's own assumptions have no reference, and the studies meet those.
        for part in found:
            _assert_within(part.values, 0 * part.values, CRITICAL * part.errors, "estimates")
        return
    for part, other in zip(found, answer(study, reference, question), strict=True):
        if part.errors is not None:
            _assert_near(part, other, study, way, reference)


def assert_equal(found, expected, is_same_fit=True):
    for part, other in zip(found, expected, strict=True):
        if part.errors is not None:
            _assert_within(part.values, other.values, EQUAL * other.errors, "estimates")
            _assert_within(part.errors, other.errors, EQUAL * other.errors, "standard errors")
        elif is_same_fit:
            np.testing.assert_allclose(part.values, other.values, rtol=EQUAL, atol=_ROUNDING)


def _assert_near(part, other, study, way, reference):
    """Two estimators differ by the mean of the difference of their influence functions, and by a remainder.

    Against a standard error, the remainder is of order m^(-1/4) for a quantile (Bahadur) or a learned nuisance
    function, where m counts the rows of the smallest treatment and arm. A standard error's own error is no larger.
    """
    counts = asking(study, reference).fit.crosstab().to_numpy()
    remainder = counts[counts > 0].min() ** -0.25 * np.maximum(part.errors, other.errors)
    noise = other.errors * _relative_noise(study, way, reference) if part.influence is None else _noise(part, other)
    _assert_within(part.values, other.values, CRITICAL * noise + remainder, "estimates")
    # An inefficient estimator may have a larger error, but none can beat the bound.
    errors = part.errors if EVERY[way].is_efficient else np.minimum(part.errors, other.errors)
    _assert_within(errors, other.errors, remainder, "standard errors")


@cache
def _relative_noise(study, way, reference):
    """Bounds and tests offer no influence function. They rest on the arms' means, whose worst stands in."""
    own, others = (answer(study, one, "itt") + answer(study, one, "first_stage") for one in (way, reference))
    noise, errors = flat(*map(_noise, own, others)), flat(*(part.errors for part in others))
    varies = errors > _ROUNDING
    return (noise[varies] / errors[varies]).max()


def _noise(part, other):
    """The standard error of the difference. The studies' rows are independent, whatever a way says of clusters."""
    return np.linalg.norm(part.influence - other.influence, axis=0) / len(part.influence)


def _assert_within(found, expected, tolerance, what):
    assert found.shape == expected.shape
    is_near = np.abs(found - expected) <= tolerance + _ROUNDING
    assert is_near.all(), f"The {what} are {found[~is_near]}, not {expected[~is_near]} ± {tolerance[~is_near]}."
