"""What must not change the results, for every learner and method."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import glate_nb as gl
from tests.helpers import assert_same, fit, numbers

SMOOTH = ["linear", "series", "local_linear"]
LEARNERS = [
    *SMOOTH,
    "lasso",
    gl.learners.Forest(trees=5),
    gl.learners.Boosting(rounds=5),
    (KNeighborsRegressor(), LogisticRegression()),
]
METHODS = ["cep", "ipw", "aipw", "dml"]


def everything(fitted):
    quantiles = fitted.quantile("a", q=[0.3, 0.6], inference="density")
    return gl.stack(fitted.summary(), quantiles, fitted.cdf("b", at=1.5), fitted.std("none"))


@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: str(learner)[:12])
def test_outcome_units(data, learner):
    before, after = (fit(table, learner=learner, folds=2) for table in (data, data.assign(y=3400 + 50 * data["y"])))
    for ask, shift in (
        (lambda f: f.mean("a"), 3400),
        (lambda f: f.mean("none", given="none"), 3400),
        (lambda f: f.effect("none"), 0),
        (lambda f: f.quantile("b"), 3400),
    ):
        np.testing.assert_allclose(numbers(ask(after)), numbers(ask(before)) * 50 + [shift, 0], rtol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("learner", SMOOTH)
def test_row_order(data, learner, method):
    data["fold"] = np.arange(len(data)) % 3
    options = {"learner": learner, "method": method, "folds": "fold"}
    shuffled = data.sample(frac=1, random_state=1)
    assert_same(everything(fit(data, **options)), everything(fit(shuffled, **options)), 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("learner", SMOOTH)
def test_relabelling(data, learner, method):
    renamed = data.assign(t=data["t"].map({"none": 9, "a": 5, "b": 1}), z=data["z"].map({0: "far", 1: "close"}))
    design = gl.Design(["close", "far"], {"b": [1, 9], "a": [5, 9], "n": [9, 9], "aa": [5, 5], "bb": [1, 1]})
    first = fit(data, learner=learner, method=method)
    second = fit(renamed, learner=learner, method=method, design=design)
    assert_same(
        gl.stack(first.share("to_b"), first.mean("a", given="none"), first.effect("none", given="none")),
        gl.stack(second.share("b"), second.mean(5, given=9), second.effect(9, given=9)),
        1e-6,
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("learner", ["cells", "linear", gl.learners.Series(size=4)], ids=str)
def test_weights_equal_repeated_rows(data, learner, method):
    data = data.assign(weight=1 + np.arange(len(data)) % 3, cluster=range(len(data)), fold=np.arange(len(data)) % 4)
    options = {"learner": learner, "method": method, "folds": "fold"}
    options["covariates"] = ["x3"] if learner == "cells" else ["x2", "x3"]
    repeated = data.loc[data.index.repeat(data["weight"])].drop(columns="weight")
    assert_same(everything(fit(data, **options)), everything(fit(repeated, **options)), 1e-6)


@pytest.mark.parametrize("learner", [*SMOOTH, "lasso"])
def test_covariate_units(data, learner):
    rescaled = data.assign(x1=1e9 * data["x1"] + 1e10, x2=1e-9 * data["x2"])
    assert_same(fit(data, learner=learner).summary(), fit(rescaled, learner=learner).summary(), 1e-6)


def test_a_seed_fixes_everything_and_global_state_is_untouched(data):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    learner = gl.learners.Forest(trees=3)
    first, again, other = (fit(data, learner=learner, folds=2, seed=s, n_jobs=j) for s, j in ((1, 1), (1, 2), (2, 1)))
    pd.testing.assert_frame_equal(first.summary().tidy(), again.summary().tidy(), check_exact=True)
    assert first.test_validity(draws=99).pvalue == again.test_validity(draws=99).pvalue
    assert float(first.mean("a")) != float(other.mean("a"))
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
