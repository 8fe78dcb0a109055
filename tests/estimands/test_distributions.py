import numpy as np
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD
from tests.helpers import assert_calibrated, assert_same, fit

LEARNERS = [("cep", "series"), ("ipw", "linear"), ("aipw", "local_linear"), ("dml", "lasso")]


@pytest.mark.parametrize(("method", "learner"), LEARNERS)
def test_quantiles_invert_the_cdf(data, method, learner):
    fitted = fit(data, method=method, learner=learner, folds=2)
    quantiles = fitted.quantile("a", q=[0.25, 0.5, 0.75], given="a")
    np.testing.assert_allclose(fitted.cdf("a", at=quantiles.params, given="a").params, [0.25, 0.5, 0.75], atol=0.03)


def test_the_cdf_and_std_are_means_of_functions_of_the_outcome(data):
    def mean(values):
        return fit(data.assign(y=values), learner="linear").mean("b")

    fitted = fit(data, learner="linear")
    assert_same(fitted.cdf("b", at=1), mean(data["y"] <= 1))
    assert_same(fitted.std("b"), (mean(data["y"] ** 2) - mean(data["y"]) ** 2) ** 0.5, 1e-6)


def test_without_an_instrument_or_covariates_they_are_sample_quantiles(data):
    fitted = gl.fit(data, outcome="y", treatment="t")
    expected = np.quantile(data["y"][data["t"] == "a"], [0.1, 0.5], method="inverted_cdf")
    assert fitted.quantile("a", q=[0.1, 0.5]).params.tolist() == expected.tolist()
    assert_same(fitted.quantile_effect("a", "b", q=0.3), fitted.quantile("a", q=0.3) - fitted.quantile("b", q=0.3))
    assert_same(fitted.quantile_range("a"), fitted.quantile("a", q=0.75) - fitted.quantile("a", q=0.25))


def test_a_discrete_outcome_has_intervals_and_no_density(data):
    fitted = fit(data.assign(y=np.ceil(data["y"])), learner="linear")
    with pytest.warns(gl.InferenceWarning, match="mass point"):
        effect = fitted.quantile_effect("none", q=[0.25, 0.5])
    tidy = effect.tidy()
    assert tidy["std_error"].isna().all()
    assert (tidy[["conf_low", "conf_high"]] % 1 == 0).all(axis=None)
    assert ((tidy["p_value"] < 0.05) == ((tidy["conf_high"] < 0) | (tidy["conf_low"] > 0))).all()
    np.testing.assert_allclose((2 * effect).conf_int(), 2 * effect.conf_int())
    with pytest.raises(gl.EstimationError, match="mass point"):
        effect.wald()


def test_quantiles_cover():
    table = gl.simulate("quantiles", replications=40).tidy()
    assert_calibrated(table.dropna(subset="mean_se"))
    assert table["coverage"].min() > 0.95 - 4 * np.sqrt(0.0475 / 40)


@pytest.mark.parametrize(("method", "learner"), LEARNERS)
def test_gmm_with_a_mean_moment_is_the_mean(data, method, learner):
    fitted = fit(data.assign(weight=1 + data["x3"]), method=method, learner=learner, folds=2)
    assert_same(fitted.gmm([gl.Moment.mean("none", given="none")], start=50), fitted.mean("none", given="none"), 1e-7)


def test_gmm_with_the_users_moments(data):
    fitted = fit(data, learner="linear")
    moments = [
        gl.Moment(lambda y, x, theta: y - np.exp(theta["log mean"]), "b"),
        gl.Moment(lambda y, x, theta: x["x2"] - theta["x2"], "b"),
        gl.Moment.quantile("b", equals="median"),
    ]
    found = fitted.gmm(moments, {"log mean": 0, "x2": 0, "median": -100})
    assert_same(found[0], fitted.mean("b").transform(np.log), 1e-2)
    assert abs(float(found[2] - fitted.quantile("b"))) < 0.3 * found.std_errors["median"]
    assert found.std_errors["median"] == pytest.approx(fitted.quantile("b").std_errors.item(), rel=0.25)


def test_gmm_does_not_depend_on_the_outcomes_units(data):
    moments = [kind(t) for t in "ab" for kind in (gl.Moment.mean, gl.Moment.quantile)]
    first = fit(data, learner="linear").gmm(moments, 1)
    second = fit(data.assign(y=1000 * data["y"]), learner="linear").gmm(moments, 1000)
    assert_same(second / 1000, first, 1e-6)
    assert second.j_test.df == 3


def test_the_j_test_holds_its_size_and_has_power():
    rates = gl.simulate("gmm", replications=25, where={"model": "one mean and median"}).tidy()["rejection"]
    assert rates[0] <= 0.2 < 0.5 <= rates[2]


@pytest.mark.parametrize(
    ("moments", "start", "message"),
    [
        ([gl.Moment.mean("a")] * 2, 0, "singular"),
        ([gl.Moment.mean("a"), gl.Moment.mean("b")], [0, 0], "do not determine"),
        ([gl.Moment(lambda y, x, theta: y**2 + 1 + theta[0] ** 2, "a")], 1, "did not converge"),
        ([gl.Moment.mean("a")], [0, 0], "no more parameters"),
        ([gl.Moment.mean("a", equals="mu")], {"nu": 0}, "no parameter `mu`"),
        ([gl.Moment(lambda y, x, theta: 1.0, "a")], 0, "one value for each"),
    ],
)
def test_gmm_failures_are_clear(data, moments, start, message):
    with pytest.raises(gl.GlateError, match=message):
        fit(data, learner="linear").gmm(moments, start)


@pytest.mark.parametrize("seed", range(6))
def test_gmm_finds_a_median_from_either_tail(seed):
    data = STANDARD.draw(np.random.default_rng(seed), 2_000)
    fitted = fit(data, learner="linear")
    median = fitted.quantile("b")
    for start in data["y"][data["t"] == "b"].quantile([0.002, 0.01, 0.03, 0.99, 0.998]):
        found = fitted.gmm(gl.Moment.quantile("b"), start)
        assert float(found) == pytest.approx(float(median), abs=median.std_errors.item())
