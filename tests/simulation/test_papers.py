import numpy as np
import pytest

import glate_nb as gl
from glate_nb.learners import LocalLinear
from glate_nb.simulation.studies import efficiency, restrictions, weak
from tests.helpers import assert_calibrated


def test_true_values_and_bounds_by_integration():
    continuous, discrete = (list(scenario.truth.values()) for scenario in efficiency.efficiency().scenarios)
    assert continuous == pytest.approx([0.99444, 1.00812, 0.60132, 2.6756, 4.0226, 2.5244], rel=2e-5)
    assert discrete == pytest.approx([0.99165, 1.01207, 0.60194, 2.7289, 4.0615, 2.5756], rel=2e-5)
    assert weak.true_value() == pytest.approx(2.20484, abs=5e-6)
    assert weak.world(2, 500).mean("t1", "s4") == pytest.approx(weak.true_value(), abs=1e-3)
    assert list(restrictions.efficiency_bounds().values()) == pytest.approx([0.111, 0.089, 0.078, 0.063], abs=5e-4)


def test_the_projection_estimator_reaches_the_bound():
    table = gl.simulate("efficiency", replications=100).tidy()
    means, spreads = (table[table["term"].str.startswith(name)] for name in ("beta", "sigma"))
    assert_calibrated(means)
    np.testing.assert_allclose(means["mean_se"] * 3000**0.5, spreads["true"], rtol=0.03)


def test_restrictions_gain_precision():
    table = gl.simulate("restrictions", replications=60, where={"estimator": "EIF"}).tidy()
    assert_calibrated(table)
    assert table["mean_se"].is_monotonic_decreasing


def test_robust_sets_cover_on_the_weak_design():
    assert len(weak.weak().scenarios) == len(weak.PRINTED) + 2 == 56
    row = gl.simulate("weak", replications=100, where={"n": 250, "c": 1, "folds": 2, "bandwidth": 0.7}).tidy().iloc[0]
    assert row["coverage"] > 0.95 - 4 * np.sqrt(0.0475 / 100)
    assert row["unbounded"] > 0.8


@pytest.mark.filterwarnings("ignore:Clipped the estimated instrument")
def test_the_weak_study_uses_the_papers_uncorrected_variance():
    scenario = weak.weak().scenarios[0]
    folds, bandwidth, c, n = scenario.settings.values()
    process = weak.world(c, n)
    data = process.draw(np.random.default_rng(0), n)
    plain, default = (
        process.fit(data, learner=LocalLinear(bandwidth), folds=folds, variance=variance).mean("t1", "s4").std_errors
        for variance in ("plain", "auto")
    )
    found = scenario.draw(np.random.default_rng(0))[weak.TERM]["std_error"]
    assert found == pytest.approx(plain.item())
    assert found != pytest.approx(default.item())
