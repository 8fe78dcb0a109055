"""Confidence limits for bounds, against closed forms and the intervals of identified quantities."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glate_nb as gl
from tests.bounds.cases import fit, people

ORDERED = gl.designs.ordered(list("lmh"))


def steps(counts):
    """`counts` are the rows that take `l`, `m` and `h`, at each instrument value."""
    rows = [(z, "lmh"[t], row % 2) for (z, t), size in np.ndenumerate(counts) for row in range(size)]
    return pd.DataFrame(rows, columns=["z", "t", "y"])


def test_a_share_among_the_treated_allows_for_the_estimated_size_of_its_arm():
    """At most all who leave `l` go to `m`, so the upper bound is `P(Z=1) · (P(l | Z=0) − P(l | Z=1))`."""
    fitted = fit(steps([[1600, 200, 200], [100, 1600, 300]]), ORDERED, variance="plain")
    found = fitted.share_bounds("l_to_m", given="m")
    variance = 0.5**2 * (0.8 * 0.2 + 0.05 * 0.95) / 2000 + 0.75**2 * 0.5 * 0.5 / 4000
    assert found.upper == pytest.approx(0.5 * 0.75)
    assert found.conf_int().conf_high - found.upper == pytest.approx(1.96 * np.sqrt(variance), rel=0.03)


def test_at_a_kink_the_limit_gives_back_the_luck_of_taking_the_smaller():
    """The upper bound is the smaller of those who leave `l` and those at `m`, and here the two tie at 0.3."""
    found = fit(steps([[1200, 400, 400], [600, 600, 800]]), ORDERED, variance="plain").share_bounds("l_to_m")
    leave, at, both = np.array([0.6 * 0.4 + 0.3 * 0.7, 0.3 * 0.7, 0.3 * 0.3]) / 2000
    luck = np.sqrt((leave + at - 2 * both) / (2 * np.pi))
    assert found.upper == pytest.approx(0.3)
    assert found.conf_int().conf_high - 0.3 == pytest.approx(luck + 1.96 * np.sqrt((leave + at) / 2), rel=0.05)


def test_the_interval_for_the_parameter_solves_imbens_and_manskis_equation():
    """The bounds are narrow beside their errors, so the critical value lies well between 1.645 and 1.96."""
    found = fit(steps([[1000, 900, 100], [600, 1288, 112]]), ORDERED, variance="plain").share_bounds("l_to_m")
    ends = np.array([found.lower, found.upper])
    errors = np.abs(np.subtract(found.conf_int(), ends)) / stats.norm.ppf(0.975)
    critical = np.abs(np.subtract(found.conf_int(covers="parameter"), ends)) / errors
    covered = stats.norm.cdf(critical + np.ptp(ends) / errors.max()) - stats.norm.cdf(-critical)
    np.testing.assert_allclose(covered, 0.95, atol=1e-3)
    assert (critical > 1.7).all()


def test_a_quantile_effect_pairs_opposite_ends_and_allows_for_their_correlation():
    """A village's shock moves both treatments' outcomes, and so cancels from their difference."""
    data = people(0, 3000, shares=(0.05, 0.05, 0.05, 0.8, 0.05)).assign(village=np.arange(3000) % 60)
    shocks = np.random.default_rng(1).normal(size=60)
    villages = fit(data.assign(y=data["y"] + 2 * shocks[data["village"]] + (data["t"] == "a")), cluster="village")
    effect, control = villages.bounds("a", versus="c", q=0.5), villages.bounds("c", "to_a", q=0.5)
    treated = float(villages.quantile("a", q=0.5))
    assert (effect.lower, effect.upper) == pytest.approx((treated - control.upper, treated - control.lower), abs=0.02)
    medians = villages.quantile(["a", "c"], q=0.5, inference="density")
    expected = 2 * (medians[0] - medians[1]).std_errors.item()
    margins = np.abs(np.subtract(effect.conf_int(), [effect.lower, effect.upper]))
    np.testing.assert_allclose(margins, expected, rtol=0.25)


def test_a_negative_effect_breaks_down_where_its_mirror_image_does():
    table = pd.DataFrame({"z": [0] * 4 + [1] * 4, "t": [0, 0, 1, 1] * 2, "y": [1, 0] * 4})
    table["n"] = [390, 310, 150, 150, 150, 150, 270, 430]
    found = fit(table, gl.designs.binary(), frequency="n").sensitivity(1, shares=[0, 0.1])
    assert found.tidy()["upper"].tolist() == pytest.approx([-0.12 / 0.4, -0.02 / 0.5])
    assert found.breakdown == pytest.approx(0.12, abs=1e-5)
