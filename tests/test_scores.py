import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.estimands.target import targets
from tests.helpers import assert_calibrated, assert_same, fit


@pytest.mark.parametrize("method", ["cep", "ipw"])
@pytest.mark.parametrize(
    "options",
    [
        {"learner": "linear"},
        {"learner": "linear", "clip": 0.4},
        {"learner": "cells", "covariates": ["x3"]},
        {"learner": {"propensity": "cells", "treatment": "cells", "outcome": "linear"}, "covariates": "I(x2 // 0.7)"},
        {"learner": "cells", "covariates": ["x3"], "propensity": 0.5},
    ],
    ids=str,
)
def test_influence_is_the_derivative_with_respect_to_a_rows_weight(data, method, options):
    def ask(weights):
        fitted = fit(data.assign(weight=weights), method=method, **options)
        return gl.stack(fitted.mean("a"), fitted.effect("none", given="none"), fitted.share("to_b", given="b"))

    weights = np.random.default_rng(0).uniform(0.5, 2, len(data))
    influence = ask(weights).influence
    for row in (0, 7, 100):
        step = 1e-3 * weights * (np.arange(len(data)) == row)
        slope = (ask(weights + step).params - ask(weights - step).params) / 2e-3
        np.testing.assert_allclose(influence.loc[row], slope * len(data), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("method", ["cep", "ipw", "aipw", "dml"])
@pytest.mark.parametrize("learner", ["cells", "linear", "series", "local_linear"])
def test_signed_weights_and_the_averager_give_the_estimate_for_any_function(data, method, learner):
    covariates = ["x3"] if learner == "cells" else ["x1", "x3"]
    data["weight"] = 1 + data["x2"] ** 2
    scores = fit(data, method=method, learner=learner, covariates=covariates, repeats=2)._scores
    contrast = targets(scores.sample, "none", None, "none")[0].contrast
    values = np.sin(scores.sample.outcome)
    assert scores.signed_weights(contrast) @ values == pytest.approx(scores.average(contrast, values).value)
    np.testing.assert_allclose(
        scores.averager(contrast)(values).rows, scores.average(contrast, values).rows, atol=1e-12
    )


def test_scores_follow_the_formula_from_the_public_predictions(data):
    fitted = fit(data, learner="linear")
    nuisance, takes = fitted.nuisance, data["t"] == "a"
    mu = nuisance.treatment["a"] * nuisance.outcome["a"]
    expected = sum(
        b * ((data["z"] == z) / nuisance.propensity[z] * (data["y"] * takes - mu[z]) * nuisance.propensity[1])
        + b * mu[z] * (data["z"] == 1)
        for z, b in ((0, -1), (1, 1))
    )
    scores = fitted.scores("a", given="a")
    np.testing.assert_allclose(scores["outcome"], expected, atol=1e-10)
    assert scores["outcome"].mean() / scores["share"].mean() == pytest.approx(float(fitted.mean("a", given="a")))


def test_repeats_average_the_scores(data):
    repeated = fit(data, learner="linear", repeats=3)
    singles = [fit(data, learner="linear", folds=nuisance.folds) for nuisance in repeated.nuisances]
    np.testing.assert_allclose(repeated.scores("a"), np.mean([one.scores("a") for one in singles], axis=0), atol=1e-9)
    given = fit(data, learner="linear", folds=[nuisance.folds for nuisance in repeated.nuisances])
    assert_same(given.mean("a"), repeated.mean("a"))


@pytest.mark.parametrize("method", ["cep", "aipw"])
def test_a_known_propensity_lowers_the_variance_on_the_treated_only(method):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 20_000)
    chance = 0.3 + 0.4 * x
    t = rng.random(len(x)) < chance
    table = pd.DataFrame({"x": x, "t": t, "chance": chance, "y": 6 * t * x + rng.normal(size=len(x))})
    options = {"outcome": "y", "treatment": "t", "covariates": "x", "method": method}
    learned, known = (gl.fit(table, **options, propensity=p) for p in (None, "chance"))
    assert known.effect(1, given=1).std_errors.item() < 0.85 * learned.effect(1, given=1).std_errors.item()
    assert known.effect(1).std_errors.item() == pytest.approx(learned.effect(1).std_errors.item(), rel=0.02)


def test_a_tuned_series_projects_with_residuals_that_leave_their_row_out():
    """With one binary covariate the series is a table of means, in which each row's leverage is one over its cell's."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": np.arange(120) % 2, "t": np.arange(120) // 2 % 2})
    table["y"] = 5 * table["x"] + rng.normal(size=120)
    options = {"outcome": "y", "treatment": "t", "covariates": "x", "method": "cep", "variance": "plain"}
    tuned, cells = (gl.fit(table, **options, learner=name).mean(1).influence.iloc[:, 0] for name in ("series", "cells"))
    tuned, cells = (rows - rows.groupby(table["x"]).transform("mean") for rows in (tuned, cells))
    np.testing.assert_allclose(tuned @ cells / (cells @ cells), 30 / 29, rtol=5e-3)


@pytest.mark.parametrize("sample", ["simple", "clustered", "weighted"])
def test_defaults_cover_under_nonlinear_confounding(sample):
    assert_calibrated(gl.simulate("coverage", replications=50, where={"sample": sample}).tidy())


def test_ignoring_the_covariates_is_visibly_biased():
    table = gl.simulate("coverage", replications=20, where={"sample": "simple, covariates ignored"}).tidy()
    assert table.set_index("term").loc["effect(none vs others)", "coverage"] == 0


def test_double_robustness():
    table = gl.simulate("double_robustness", replications=25).tidy().query("term == 'effect(none vs others)'")
    robust = table["method"].isin(["aipw", "dml"])
    assert (table["bias"].abs() < 4 * table["bias_mcse"])[robust].all()
    assert (table["bias"].abs() > 10 * table["bias_mcse"])[~robust].all()


@pytest.mark.parametrize("estimator", ["ipw, logit", "ipw, known propensity", "cep, series"])
def test_standard_errors_of_plug_in_methods_match_their_spread(estimator):
    assert_calibrated(gl.simulate("methods", replications=60, where={"estimator": estimator}).tidy())
