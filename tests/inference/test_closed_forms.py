"""Corrected variances and their degrees of freedom, on small tables where textbook formulas give them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glate_nb as gl
from glate_nb.design import Contrast
from tests.helpers import assert_same, numbers


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def fit(data, outcome="y", **options):
    return gl.fit(data, outcome=outcome, treatment="t", **options)


def means_of_one_arm(values):
    """The means of each column of `values`, which are the outcomes of the treated."""
    data = pd.DataFrame(np.vstack([values, values[::-1]])).rename(columns="y{}".format)
    names, data["t"] = list(data), np.repeat([1, 0], len(values))
    return gl.stack(fit(data, name, variance="corrected").mean(1) for name in names)


def test_an_experiment_with_covariates_gets_the_textbook_hc2():
    data = pd.DataFrame(noise(30, 3), columns=["y", "u", "v"]).assign(t=np.arange(30) % 3 // 2, one=1)
    x = data[["t", "one", "u", "v"]].to_numpy(float)
    weights = np.linalg.pinv(x)
    residuals = (data["y"] - x @ weights @ data["y"]) / np.sqrt(1 - np.diag(x @ weights))
    effect = fit(data, covariates=["u", "v"], experiment=True, variance="corrected").effect(1, 0)
    assert numbers(effect)[0] == pytest.approx([weights[0] @ data["y"], np.linalg.norm(weights[0] * residuals)])


def test_the_variance_with_blocks_is_unbiased_for_pure_noise():
    """A variance is a quadratic form, so its mean under noise is its sum over outcomes that are one in one row."""
    data = pd.DataFrame({"block": np.arange(16) // 4, "t": np.arange(16) % 2})
    effects = [fit(data.assign(y=y), blocks="block", variance="corrected").effect(1, 0) for y in np.eye(16)]
    true, estimated = (np.vstack(list(map(numbers, effects))) ** 2).sum(axis=0)
    assert (true, estimated) == pytest.approx((1 / 8 + 1 / 8,) * 2)


def test_a_contrast_of_three_arms_gets_welchs_degrees_of_freedom():
    data = pd.DataFrame({"t": np.repeat(list("abc"), 10), "y": noise(30) * np.repeat([4, 1, 1], 10)})
    a, b, c = fit(data, variance="corrected").mean()
    parts, contrast = data.groupby("t")["y"].var() / 10 * [1, 1, 4], a + b - 2 * c
    assert contrast.std_errors.item() ** 2 == pytest.approx(parts.sum())
    assert contrast.df.item() == pytest.approx(9 * parts.sum() ** 2 / (parts**2).sum())


def test_skewed_outcomes_cost_a_joint_test_degrees_of_freedom():
    values = np.exp(noise(40, 2))
    centred = values - values.mean(axis=0)
    products = centred @ np.linalg.solve(centred.T @ centred / 40, centred.T)
    # The two usual measures of multivariate skewness. With none, the degrees of freedom are Hotelling's 39.
    skewness = (products**3).mean() + np.diag(products) @ products @ np.diag(products) / 40**2
    assert means_of_one_arm(values).wald().covariance_df == pytest.approx(1 / (1 / 39 + skewness / (6 * 40)))


def test_a_restriction_pays_for_its_estimated_weights():
    """A common mean of three outcomes is the intercept in a regression of one on its two gaps from the others.

    Under normality that has variance `(n − 2) / (n − 4)` times `σ² / n`, with `σ²` the residual variance.
    """
    values = np.vstack([noise(8, 3), -noise(8, 3)]) + np.array([0.1, 0.3, 0.2])
    x = np.column_stack([np.ones(16), values[:, 1:] - values[:, :1]])
    slopes, squares, *_ = np.linalg.lstsq(x, values[:, 0])
    common = means_of_one_arm(values).restrict()
    assert numbers(common)[0] == pytest.approx([slopes[0], np.sqrt(squares[0] / 13 / 16 * 14 / 12)])
    assert common.df.item() == pytest.approx(13)


def test_the_corrected_robust_test_is_a_two_sample_test_of_the_outcome_less_its_null_effect():
    data = pd.DataFrame({"z": np.arange(40) % 2, "t": (np.arange(40) % 2 + noise(40) / 2 > 0.5) * 1})
    data["y"] = 2 * data["t"] + noise(40, seed=1)
    effect = fit(data, instrument="z", variance="corrected").effect(1)
    arms = [rows for _, rows in data.eval("y + t").groupby(data["z"])]
    expected = 2 * stats.t.sf(abs(stats.ttest_ind(*arms, equal_var=False).statistic), effect.df.item())
    assert effect.test(-1, robust=True)["p_value"].item() == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_corrected_two_way_variance_is_no_less_than_either_one_way_variance():
    data = pd.DataFrame(list(np.ndindex(6, 6, 2)), columns=["a", "b", "t"])
    data["y"] = data["a"] + (-1.0) ** (data["a"] + data["b"]) + 0.1 * noise(72)

    def error(cluster, variance):
        return fit(data, cluster=cluster, variance=variance).mean(1).std_errors.item()

    assert 0 < error(["a", "b"], "plain") < error("a", "plain")
    assert error(["a", "b"], "corrected") == pytest.approx(error("a", "corrected"))


def test_many_small_blocks_with_one_lone_arm_get_the_paired_t_test():
    data = pd.DataFrame({"block": np.arange(150) // 5, "t": list("aabbc") * 30, "y": noise(150)})
    means = data.pivot_table("y", "block", "t")
    effect, gaps = fit(data, blocks="block").effect("c", "a"), means["c"] - means["a"]
    assert [*numbers(effect)[0], effect.df.item()] == pytest.approx([gaps.mean(), gaps.sem(), 29])


def test_a_lone_row_in_a_large_block_is_measured_from_its_arms_mean():
    sizes = np.array([5, 9, 13, 21])
    arms = ["c" + "ab" * (size // 2) for size in sizes]
    data = pd.DataFrame({"block": np.repeat(range(4), sizes), "t": list("".join(arms)), "y": noise(48)})
    lone, shares = data.loc[data["t"] == "c", "y"], sizes / 48
    expected = [shares @ lone, np.linalg.norm(shares * (lone - shares @ lone))]
    assert numbers(fit(data, blocks="block", variance="plain").mean("c"))[0] == pytest.approx(expected)


def test_clusters_that_chain_the_pairs_together_stay_the_units():
    rows = np.arange(120)
    data = pd.DataFrame({"pair": rows // 2, "cluster": (rows + 1) // 4, "t": rows % 2, "y": noise(120)})
    options = {"cluster": "cluster", "variance": "plain"}
    assert_same(fit(data, blocks="pair", **options).effect(1, 0), fit(data, **options).effect(1, 0))


def test_controls_weigh_as_much_as_the_treated_in_each_level_when_chances_vary_within_it():
    data = pd.DataFrame(noise(1200, 3), columns=["x", "y", "luck"]).assign(school=(np.arange(1200) % 30).astype(str))
    data["t"] = (data["x"] / 2 + data["luck"] > 0) * 1
    scores = fit(data, covariates=["school", "x"], learner="absorbed")._scores
    assert np.ptp(scores.nuisances[0].propensity[1][data["school"] == "0"]) > 0.2
    controls = Contrast.of([(np.array([False, True]), np.array([[1.0, 0], [0, 0]]))])
    totals = data.assign(weight=1200 * scores.signed_weights(controls)).groupby("school")[["weight", "t"]].sum()
    np.testing.assert_allclose(totals["weight"], totals["t"])
