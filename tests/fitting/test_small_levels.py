import numpy as np
import pandas as pd
import pytest

import glate_nb as gl

ROLES = {"outcome": "y", "treatment": "t", "instrument": "z"}


def schools(count, rows):
    """Lotteries with each school's own odds, in schools whose outcomes differ. The effect is 1."""
    rng = np.random.default_rng(0)
    school = rng.integers(0, count, rows)
    odds, x = np.linspace(0.2, 0.8, count)[school], rng.normal(size=rows)
    z = rng.random(rows) < odds
    t = np.where(rng.random(rows) < 0.7, z, rng.random(rows) < 0.5)
    y = t + 5 * odds + x + rng.normal(size=rows)
    return pd.DataFrame({"school": school.astype(str), "odds": odds, "x": x, "z": z, "t": t, "y": y})


def assert_near_one(fit):
    effect = fit.effect(1)
    assert abs(float(effect) - 1) < 3 * effect.std_errors.item() < 0.4


@pytest.mark.parametrize("covariates", [["school", "x"], "C(school) + x"])
def test_fixed_effects_for_the_clusters_are_not_lost(covariates):
    options = {**ROLES, "covariates": covariates, "cluster": "school"}
    assert_near_one(gl.fit(schools(40, 4_000), **options))
    with pytest.raises(gl.InputError, match="within single clusters"):
        gl.fit(schools(40, 4_000), **options, method="dml")


def test_many_small_strata_are_not_cross_fitted():
    assert_near_one(gl.fit(schools(150, 1_500), **ROLES, covariates=["school"]))
    with pytest.warns(gl.InferenceWarning, match="Merge small levels"):
        assert gl.fit(schools(150, 1_500), **ROLES, covariates=["school"], learner="series").method == "aipw"


def test_a_machine_learner_keeps_its_cross_fitting():
    assert gl.fit(schools(40, 400), **ROLES, covariates=["school"], learner="lasso", folds=2).method == "dml"


def test_a_known_propensity_is_used_without_covariates():
    assert_near_one(gl.fit(schools(40, 4_000), **ROLES, propensity="odds"))
    with pytest.warns(gl.InferenceWarning, match="does not weight"):
        gl.fit(schools(40, 4_000), **ROLES, propensity="odds", method="cep")
