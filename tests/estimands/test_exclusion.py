"""`fit.exclusion` is the fit to an outcome from which the direct effect has been taken."""

import numpy as np
import pytest

import glate_nb as gl
from tests.grid import studies

pytestmark = pytest.mark.filterwarnings("ignore::glate_nb.WeakShareWarning")


def fit(data, study, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", design=studies.design(study), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": ["site"], "weights": "w"},
        {"blocks": "site", "covariates": ["x"], "cluster": "home"},
        {"covariates": ["p0", "x"], "learner": "linear", "method": "dml"},
        {"covariates": ["p0", "x"], "learner": "linear", "method": "ipw"},
        {"absorb": ["site", "people"]},
    ],
)
@pytest.mark.parametrize("study", ["lottery", "one-sided"])
def test_it_equals_a_fit_to_the_shifted_outcome(study, options):
    data = studies.table(study)
    found = fit(data, study, **options).exclusion("c", direct=[0, 0.3]).tidy()
    for row in found.itertuples():
        expected = fit(data.assign(y=data["y"] - row.direct * data["z"]), study, **options).effect("c").tidy().iloc[0]
        assert row[2:] == pytest.approx(tuple(expected[["estimate", "std_error", "conf_low", "conf_high"]]))


def test_each_of_several_arms_has_its_own_amount():
    data, direct = studies.table("three arms"), {1: 0.1, 2: -0.4}
    found = fit(data, "three arms", blocks="site").exclusion("c", direct=direct)
    for amount, expected in ((-0.4, float(found.effects)), (found.breakdown, 0)):
        shifted = data["y"] - data["z"].map({0: 0, **direct}) * amount / -0.4
        effect = fit(data.assign(y=shifted), "three arms", blocks="site").effect("c")
        assert float(effect) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_breakdown_points_are_the_itt_and_where_the_robust_set_reaches_zero(sign):
    data = studies.table("lottery")
    fitted = fit(data.assign(y=sign * data["y"]), "lottery", blocks="site")
    found = fitted.exclusion("c")
    assert found.breakdown == pytest.approx(float(fitted.itt()))
    there = fitted.exclusion("c", direct=found.interval_breakdown(level=0.9)).effects
    assert there.test(robust=True)["p_value"].item() == pytest.approx(0.1)
    assert found.direct[0] == 0
    assert abs(found.direct[-2]) < abs(found.breakdown) <= abs(found.direct[-1])
    assert np.allclose(found.plot().lines[-1].get_xdata(), found.breakdown)


def test_an_effect_that_is_not_significant_breaks_down_at_once():
    found = fit(studies.table("trial").assign(y=lambda rows: rows["x"]), "trial").exclusion("c")
    assert found.interval_breakdown() == 0
    assert "not significant" in repr(found)


def test_card_without_covariates_has_the_wald_ratio_of_the_shifted_outcome():
    data = gl.datasets.card()
    gaps = data.groupby("nearc4")[["lwage", "ba"]].mean().diff().iloc[1]
    found = gl.fit(data, outcome="lwage", treatment="ba", instrument="nearc4").exclusion(1, direct=0.01)
    assert float(found.effects) == pytest.approx((gaps["lwage"] - 0.01) / gaps["ba"])


def test_a_weak_share_is_printed_with_its_robust_sets():
    assert "robust_set" in repr(gl.load_study("card").fit().exclusion("none"))
