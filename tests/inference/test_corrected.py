"""HC2, CR2 and their degrees of freedom, two-way clusters, and pooling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glate_nb as gl
from glate_nb.simulation.studies.trials import EFFECT, THREE, TWO, lottery, trial, villages
from tests.helpers import assert_same, fit_card, numbers


def drawn(layout, world=TWO, seed=0):
    return world.draw(layout, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"variance": "corrected"}, [0.55279958]),
        ({"cluster": "region66"}, [0.87111301, 5.75671254]),
        ({"cluster": "region66", "weights": "weight"}, [1.07318902, 6.44475394]),
        ({"cluster": ["region66", "age"], "variance": "plain"}, [0.63809111, np.inf]),
    ],
)
def test_card_equals_estimatr_and_sandwich(card, options, expected):
    late = fit_card(card, **options).effect(1)
    assert [late.std_errors.item(), late.df.item()][: len(expected)] == pytest.approx(expected, abs=1e-8)


def test_village_covariates_give_the_textbook_cr2():
    data = drawn(villages([6, 7], covariates=2)).assign(t=lambda d: d["z"])
    x, y = np.column_stack([data["z"], np.ones(len(data)), data["x1"], data["x2"]]), data["y"].to_numpy()
    weights, left = np.linalg.pinv(x)[0], np.eye(len(x)) - x @ np.linalg.pinv(x)
    columns = []
    for rows in data.groupby("cluster").indices.values():
        values, vectors = np.linalg.eigh(left[np.ix_(rows, rows)])
        columns.append(left[:, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ weights[rows])
    gram = np.array(columns) @ np.transpose(columns)
    effect = gl.fit(data, outcome="y", treatment="t", covariates=["x1", "x2"], cluster="cluster", experiment=True)
    effect = effect.effect(1, 0)
    assert effect.std_errors.item() == pytest.approx(np.linalg.norm(np.array(columns) @ y))
    # With slopes, the degrees of freedom are an approximation.
    assert effect.df.item() == pytest.approx(np.trace(gram) ** 2 / (gram**2).sum(), rel=0.25)


def test_auto_corrects_only_where_plain_would_mislead(card):
    assert fit_card(card).variance == fit_card(card, covariates=["black", "south", "smsa"]).variance == "plain"
    assert np.isinf(fit_card(card).effect(1).df.item())
    for layout in (trial(60), villages([25, 25]), lottery([4] * 2_000)):
        fit = TWO.fit(drawn(layout))
        assert fit.variance == "corrected"
        assert "Variance `corrected`" in str(fit.summary())
    with pytest.warns(gl.InferenceWarning, match="plain standard errors are likely to be too small"):
        TWO.fit(drawn(villages([45, 5])), variance="plain")


def test_every_kind_of_inference_uses_the_degrees_of_freedom():
    effect = TWO.fit(drawn(villages([5, 5]))).effect(1)
    (value, error), df = numbers(effect)[0], effect.df.item()
    assert 3 < df < 8
    np.testing.assert_allclose(effect.conf_int().iloc[0], stats.t.interval(0.95, df, value, error))
    p_value = 2 * stats.t.sf(abs(value - 1) / error, df)
    assert [effect.test(1)["p_value"].item(), effect.wald(value=1).pvalue] == pytest.approx([p_value] * 2)
    assert (3 * effect - 3).pvalues.item() == pytest.approx(p_value)
    assert (effect - 1).adjusted_pvalues(draws=200_000).item() == pytest.approx(p_value, abs=0.003)
    np.testing.assert_allclose(effect.conf_int(simultaneous=True, draws=200_000), effect.conf_int(), atol=0.03 * error)
    for end in effect.robust_set().intervals[0]:
        assert effect.test(end, robust=True)["p_value"].item() == pytest.approx(0.05)


def test_a_joint_test_of_one_arm_is_hotellings():
    # Each row has its mirror image, so nothing is skewed.
    half = np.random.default_rng(0).normal(size=(8, 2))
    data = pd.DataFrame(np.vstack([half, -half] * 2) + 0.4, columns=["u", "v"]).assign(t=np.repeat([0, 1], 16))
    data["z"] = data["t"]
    fits = [gl.fit(data, outcome=name, treatment="t") for name in ("u", "v")]
    own = data.loc[data["t"] == 1, ["u", "v"]]
    squared = 16 * own.mean() @ np.linalg.inv(own.cov()) @ own.mean()
    assert gl.stack([fit.mean(1) for fit in fits]).wald().pvalue == pytest.approx(stats.f.sf(squared * 14 / 30, 2, 14))


def test_fits_that_are_corrected_differently_still_combine():
    data = drawn(lottery([2, 8] * 40, covariates=2))
    effects = [TWO.fit(data).effect(1), TWO.fit(data, covariates=None).effect(1)]
    both = gl.stack(effects)
    np.testing.assert_allclose(both.conf_int(), np.vstack([effect.conf_int() for effect in effects]))
    assert 0 < (effects[0] - effects[1]).std_errors.item() < effects[1].std_errors.item()


def test_what_no_correction_can_help_is_said():
    with pytest.warns(gl.InferenceWarning, match="`1` occurs in only 3 clusters"):
        TWO.fit(drawn(villages([200, 3])))
    data = drawn(trial(4_000)).assign(cluster=lambda d: np.maximum(d.index // 10, 180))
    with pytest.warns(gl.InferenceWarning, match="One cluster carries 45%"):
        TWO.fit(data)
    with pytest.warns(gl.InferenceWarning, match="too few independent observations to test"):
        assert THREE.fit(drawn(villages([3, 3]), THREE)).cdf("none", at=[-1, 0, 0.5, 1]).wald().pvalue == 1
    with pytest.warns(gl.WeakShareWarning, match="rests on few people"):
        TWO.fit(drawn(trial(60))).share("never")
    data = drawn(villages([8, 8]))
    data["y"] += np.random.default_rng(1).normal(size=16)[data["cluster"]]
    with pytest.warns(gl.InferenceWarning, match="few and unequal"):
        TWO.fit(data).gmm(gl.Moment.mean(0), 0.0)
    assert not TWO.fit(data).effect(1).notes
    assert not TWO.fit(data).mean().notes


def test_tests_hold_their_size_with_ten_clusters_and_ten_arms():
    for sample in ("10 clusters", "ten arms, 400 rows"):
        table = gl.simulate("sizes", replications=60, where={"sample": sample}).tidy().set_index("term")
        assert table["rejection"].max() < 0.05 + 4 * np.sqrt(0.0475 / 60)
        assert table["rejection"].mean() < 0.1
    assert abs(table.loc["efficient", "bias"]) < 3 * table.loc["efficient", "bias_mcse"]


def test_two_way_clusters_are_repaired_and_checked():
    data = drawn(trial(36)).assign(a=lambda d: d.index // 6, b=lambda d: d.index // 2 % 3, t=lambda d: d["z"])
    data["y"] = (-1.0) ** (data["a"] + (data["b"] > 0)) * np.where(data["b"] == 0, 2, 1) + 0.1 * data["y"]
    roles = {"outcome": "y", "treatment": "t", "variance": "plain"}
    with pytest.warns(gl.InferenceWarning, match="not positive semi-definite"):
        error = gl.fit(data, **roles, cluster=["a", "b"]).mean(1).std_errors.item()
    assert error == pytest.approx(max(gl.fit(data, **roles, cluster=way).mean(1).std_errors.item() for way in "ab"))
    with pytest.raises(gl.InputError, match=r"two-way clustering.*\['a', 'b'\].*each combination"):
        gl.fit(data, **roles, cluster="a:b")
    with pytest.raises(gl.InputError, match="one way or two"):
        gl.fit(data, **roles, cluster=["a", "b", "z"])


def test_pooling_follows_rubins_rules():
    parts = [TWO.fit(drawn(trial(80), seed=seed)).mean() for seed in range(4)]
    pooled = gl.pool([parts[0], parts[1][::-1], *parts[2:]])
    total = sum(part.cov for part in parts) / 4 + 1.25 * np.cov([part.params for part in parts], rowvar=False)
    np.testing.assert_allclose(pooled.cov, total)
    assert_same(pooled[1] - pooled[0], gl.pool([part[1] - part[0] for part in parts]))
    assert abs(float(pooled[1] - pooled[0]) - EFFECT) < 1
    assert (pooled.df < parts[0].df).all()
    with pytest.raises(gl.InputError, match=r"imputation 2 lacks `mean\(1 \| complier\)`"):
        gl.pool([parts[0], parts[1][0]])
    with pytest.raises(gl.InputError, match="two or more"):
        gl.pool(parts[0])
    with pytest.raises(gl.InputError, match="pooled separately"):
        pooled - gl.pool(parts)


def test_degrees_of_freedom_do_not_follow_rounding_error():
    # With no instrument, a treatment's share has scores that are constant within each arm, but for rounding.
    study = gl.load_study("birthweight")
    data = study.fit().data
    found = [study.fit(data=data.sample(frac=1, random_state=seed)).summary().df[:4] for seed in (0, 1)]
    np.testing.assert_allclose(*found)
    np.testing.assert_allclose(found[0], found[0].iloc[0])
