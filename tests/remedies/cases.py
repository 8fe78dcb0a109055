"""Small tables whose effect is known to be 1, and `Case`, which follows an error's remedies to their answers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.remedies.refusals import refused

ROLES = {"outcome": "y", "treatment": "t", "instrument": "z"}
#: In place of an exact answer: within three standard errors of the true effect.
NEAR = object()


def responses(rng, z, level=0.0, **columns):
    """A fifth never take the treatment, and the rest take it when offered. It adds 1 to the outcome."""
    z = np.asarray(z).astype(int)
    reluctance = rng.random(len(z))
    t = (z > 0) * (reluctance < 0.8) * 1
    return pd.DataFrame({"y": t + level + reluctance + 0.3 * rng.normal(size=len(z)), "t": t, "z": z, **columns})


def _lottery(rows=600):
    rng = np.random.default_rng(0)
    x, place = rng.normal(size=rows), np.arange(rows)
    return responses(rng, rng.random(rows) < 0.5, 0.3 * x, x=x, site=np.array(list("abc"))[place % 3], room=place // 5)


def _sites(rows=1_200):
    rng, site = np.random.default_rng(1), np.arange(rows) % 6
    odds, x = np.array([0.2, 0.8, 0.5])[site % 3], rng.normal(size=rows)
    named = {"site": np.array(list("abcdef"))[site], "region": np.array(list("ABC"))[site % 3]}
    return responses(rng, rng.random(rows) < odds, 3 * odds + 0.3 * x, x=x, odds=odds, **named)


#: Everyone has the same odds of an offer.
LOTTERY = _lottery()
#: The odds of an offer, and outcomes, differ between regions, each of which has two sites.
SITES = _sites()


def wald(data):
    means = data.groupby("z")[["y", "t"]].mean().diff().iloc[-1]
    return means["y"] / means["t"]


WALD = wald(LOTTERY)


def fit(data=LOTTERY, **options):
    return gl.fit(data, **ROLES | options)


def fitting(data=LOTTERY, **options):
    """A fit that is yet to be made."""
    return partial(fit, data, **options)


def spoilt(column, value, data=LOTTERY, rows=1):
    """The table with `value` in the first rows of a column."""
    return data.assign(**{column: [value] * rows + data[column].tolist()[rows:]})


def effect(result):
    """The effect that a table or a fit gives. Anything else is its own answer."""
    if isinstance(result, pd.DataFrame):
        result = fit(result)
    return result.effect(*result.design.treatments[::-1][:2]) if isinstance(result, gl.Fit) else result


def errors_from_one(result):
    """How many standard errors lie between the estimate and the truth."""
    found = effect(result)
    assert found.std_errors.item() < 0.25, "so wide an interval would hold a wrong answer too"
    return abs(float(found) - 1) / found.std_errors.item()


def assert_right(result, expected=WALD):
    """`expected` is a value, `NEAR`, or a function that gives the same answer by another way."""
    found = effect(result)
    if expected is NEAR or (callable(expected) and isinstance(result, gl.Fit)):
        assert errors_from_one(found) < 3, found
    if expected is NEAR:
        return
    expected = effect(expected()) if callable(expected) else expected
    if isinstance(expected, gl.Estimates):
        np.testing.assert_allclose([found.params, found.std_errors], [expected.params, expected.std_errors], rtol=1e-6)
    elif isinstance(expected, float):
        assert float(found) == pytest.approx(expected, rel=1e-6)
    else:
        assert found == expected


class Case:
    """`provoke` raises an error with these `words`, which also `says` more. Each remedy then `gives` the answer."""

    def __init__(self, words, provoke, *remedies, gives=WALD, says=""):
        assert remedies
        self.words, self.provoke, self.remedies, self.gives, self.says = words, provoke, remedies, gives, says

    def follow(self):
        with refused(self.words) as caught:
            self.provoke()
        assert self.says in str(caught.value)
        for remedy in self.remedies:
            assert_right(remedy(), self.gives)


def each(*cases):
    """Runs a test for each case."""
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.words.strip("`., "))
