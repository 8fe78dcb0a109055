import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD
from tests.helpers import assert_calibrated, assert_same, fit

EXACT = (
    make_pipeline(StandardScaler(), LinearRegression()),
    LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12),
)
QUICK = ["cells", "linear", "series", "local_linear", "lasso", gl.learners.Forest(3), gl.learners.Boosting(3)]


@pytest.mark.parametrize("method", ["aipw", "dml"])
@pytest.mark.parametrize("rows", [900, 70_000])
def test_linear_equals_scikit_learn(method, rows):
    data = STANDARD.draw_weighted(np.random.default_rng(0), rows)
    ours, theirs = (fit(data, learner=learner, method=method).nuisance for learner in ("linear", EXACT))
    for name in ("propensity", "treatment", "outcome"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-7)


@pytest.mark.parametrize("learner", [*QUICK[:3], gl.learners.LocalLinear(1.0), "lasso"], ids=str)
def test_a_row_is_predicted_without_its_fold(data, learner):
    learner = gl.learners.Series(size=4) if learner == "series" else learner
    options = {"learner": learner, "method": "dml", "covariates": ["x3"] if learner == "cells" else ["x1", "x2"]}
    options["folds"] = folds = np.arange(len(data)) % 3
    changed = data.copy()
    changed.loc[folds == 0, ["y", "t", "z"]] = (
        data.loc[folds == 0, ["y", "t", "z"]]
        .iloc[:100]
        .sample(300, replace=True, random_state=0)
        .set_axis(data.index[folds == 0])
    )
    before, after = fit(data, **options).nuisance, fit(changed, **options).nuisance
    for name in ("propensity", "treatment", "outcome"):
        np.testing.assert_allclose(getattr(before, name)[folds == 0], getattr(after, name)[folds == 0], atol=1e-6)


@pytest.mark.parametrize("classifies", [False, True])
@pytest.mark.parametrize("kind", ["uneven", "whole numbers", "a few heavy"])
def test_weighted_boosting_equals_scikit_learn(classifies, kind):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2_040, 3))
    x[:, 1], x[:, 2] = np.maximum(x[:, 1], 0), x[:, 2] > 2
    y = x.sum(axis=1) + rng.standard_normal(len(x))
    weights = {"uneven": rng.random(1_020), "whole numbers": np.tile([1.0, 3.0], 510)}.get(kind, rng.pareto(1, 1_020))
    ours = gl.learners.Boosting(30).estimator(classifies, 1_020)
    theirs = (HistGradientBoostingClassifier if classifies else HistGradientBoostingRegressor)(**ours.get_params())
    fitted = [clone(model).fit(x[:1_020], (y > 0 if classifies else y)[:1_020], weights) for model in (ours, theirs)]
    predicted = [model.predict_proba(x) if classifies else model.predict(x) for model in fitted]
    np.testing.assert_allclose(*predicted, atol=1e-12)


@pytest.mark.parametrize("method", ["cep", "ipw", "dml"])
def test_segments_leave_no_trace(data, method, monkeypatch):
    def results():
        fitted = fit(data, learner="linear", method=method)
        return gl.stack(fitted.summary(), fitted.quantile("a"), fitted.cdf("b", at=1, given="b"))

    whole = results()
    monkeypatch.setattr("glate_nb.learners.layout.SEGMENT", 37)
    assert_same(results(), whole)


def test_folds_are_stratified_and_keep_clusters_whole(data):
    counts = pd.crosstab([data["t"], data["z"]], fit(data, learner="linear").nuisance.folds)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() <= 1
    data["cluster"] = np.arange(len(data)) // 7
    assert fit(data, learner="linear").nuisance.folds.groupby(data["cluster"]).nunique().max() == 1


def test_auto(data):
    assert [(f.learner, f.method) for f in (fit(data, covariates=["x3"]), fit(data))] == [
        ("cells", "cep"),
        ("series", "dml"),
    ]


def test_a_learner_for_each_function(data):
    mixed = fit(data, learner={"propensity": "linear", "treatment": "series", "outcome": KNeighborsRegressor()})
    pd.testing.assert_frame_equal(mixed.nuisance.propensity, fit(data, learner="linear").nuisance.propensity)
    pd.testing.assert_frame_equal(mixed.nuisance.treatment, fit(data, learner="series").nuisance.treatment)


@pytest.mark.parametrize("basis", ["spline", "polynomial"])
def test_series_finds_curvature_and_interactions(basis):
    data = STANDARD.draw(np.random.default_rng(0), 4_000)
    truth = np.sin(4 * data["x2"]) + data["x1"] * data["x2"]
    data["y"] = truth + np.random.default_rng(1).normal(0, 0.3, len(data))
    predicted = fit(data, learner=gl.learners.Series(basis)).nuisance.outcome["none", 0]
    assert np.sqrt(np.mean((predicted - truth) ** 2)) < 0.1


def test_local_linear_equals_weighted_least_squares(data):
    fitted = fit(data, covariates=["x2"], learner=gl.learners.LocalLinear(0.5), method="aipw")
    cell = data[(data["t"] == "none") & (data["z"] == 0)]
    gap = cell["x2"] - data.loc[3, "x2"]
    expected = np.polyfit(gap, cell["y"], 1, w=np.sqrt(np.maximum(1 - (gap / 0.5) ** 2, 0)))[1]
    assert fitted.nuisance.outcome.loc[3, ("none", 0)] == pytest.approx(expected, abs=1e-5)


def test_sparse_windows_are_widened(data):
    data["y"] = 2 * data["x1"]
    outcome = fit(data, covariates=["x1", "x2"], learner=gl.learners.LocalLinear(1e-4)).nuisance.outcome
    np.testing.assert_allclose(outcome["a", 1], data["y"], atol=0.01)


def test_local_linear_keeps_sparse_tails_from_swamping_the_estimate():
    for seed in range(4):
        data = STANDARD.draw(np.random.default_rng(seed), 1_000)
        local, series = (fit(data, learner=learner) for learner in ("local_linear", "series"))
        # The true probabilities are all above 0.05.
        assert local.nuisance.propensity.min(axis=None) > 0.02
        assert local.effect("none").std_errors.item() < 1.3 * series.effect("none").std_errors.item()


def test_local_linear_gives_each_column_its_own_bandwidth(data):
    data["y"] = data["x1"] + np.sin(5 * data["x2"]) + np.random.default_rng(1).normal(0, 0.3, len(data))
    nuisance = fit(data, learner="local_linear", covariates=["x1", "x2"])._scores.nuisances[0]
    straight, wavy = map(float, re.findall(r"[\d.]+", nuisance.responses.regressions[0, 0].description))
    assert straight > 2 * wavy


def test_lasso_covers_with_more_covariates_than_rows():
    assert_calibrated(gl.simulate("lasso", replications=25).tidy())


@pytest.mark.parametrize("learner", QUICK, ids=str)
def test_a_cell_with_one_row(data, learner):
    data = data.drop(data.index[(data["t"] == "b") & (data["z"] == 0)][1:])
    with pytest.warns(gl.DataWarning, match="only 1 row with `b`"):
        fitted = fit(data, learner=learner, method="dml", folds=2, covariates=["x3"] if learner == "cells" else ["x1"])
    assert np.isfinite(fitted.summary().std_errors).all()


def test_a_failing_learner_is_explained(data):
    with pytest.raises(gl.EstimationError, match="KNeighborsRegressor failed on a training set"):
        fit(data, learner=(KNeighborsRegressor(500), LogisticRegression()))
    with pytest.raises(gl.InputError, match="takes no `sample_weight`"):
        fit(data.assign(weight=2), learner=(KNeighborsRegressor(), LogisticRegression()))
    with pytest.raises(gl.InputError, match="in the order"):
        fit(data, learner=(LogisticRegression(), LinearRegression()))


def test_collinear_and_constant_covariates_change_nothing(data):
    padded = fit(data.assign(x4=0.1, x5=data["x1"] - 3 * data["x2"]), learner="linear")
    assert_same(padded.summary(), fit(data, learner="linear").summary(), 1e-7)
    assert any("collinear" in note for note in padded.notes)


def test_separation_is_noted_and_propensities_are_clipped_once(data):
    data["x4"] = data["x1"] * ((data["z"] == 1) & (data["x1"] > 1))
    with pytest.warns(gl.OverlapWarning, match=f"Clipped .* 0.02 in {(data['x4'] > 0).sum()} rows"):
        fitted = fit(data, learner="linear", clip=0.02)
    assert any("separation" in note for note in fitted.notes)
    assert fitted.nuisance.propensity.min().min() == pytest.approx(0.02)
    np.testing.assert_allclose(fitted.nuisance.propensity.sum(axis=1), 1)


def test_a_rare_instrument_value_keeps_its_exact_standard_error():
    table = pd.DataFrame({"t": np.arange(10_000) < 50, "y": np.random.default_rng(0).normal(size=10_000)})
    roles = {"outcome": "y", "treatment": "t", "variance": "plain"}
    assert gl.fit(table, **roles).mean(1).std_errors.item() == pytest.approx(table["y"][:50].std(ddof=0) / 50**0.5)
    table["x"] = np.random.default_rng(1).normal(size=10_000)
    clipped, free = (gl.fit(table, **roles, covariates=["x"], learner="linear", clip=clip) for clip in (0.01, 0))
    assert_same(clipped.mean(1), free.mean(1))
    assert not clipped.notes


def test_machine_learners_without_cross_fitting_warn(data):
    with pytest.warns(gl.InferenceWarning, match="not justified"):
        fit(data, learner="lasso", method="cep")
