"""Lotteries and trials: declared, among the covariates, or as numbered ids."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from sklearn.dummy import DummyClassifier, DummyRegressor

import glate_nb as gl
from glate_nb.simulation.studies.trials import EFFECT, THREE, TWO, Trial, lottery, trial, villages
from glate_nb.simulation.studies.worlds import STANDARD
from tests.helpers import assert_calibrated, assert_same

ROLES = {"outcome": "y", "treatment": "t", "instrument": "z"}
ONE_SIDED = Trial(gl.designs.binary(always_takers=False), (0.3, 0.7))


def drawn(layout, world=TWO, seed=0):
    return world.draw(layout, np.random.default_rng(seed))


def assert_near_the_effect(fit):
    effect = fit.effect(1)
    assert abs(float(effect) - EFFECT) < 3 * effect.std_errors.item() < 0.6


def test_the_estimate_is_the_formula_with_dummies():
    data = drawn(lottery([6, 9, 14] * 12, covariates=2))
    data = data[data.groupby(["blocks", "z"])["y"].transform("size").groupby(data["blocks"]).transform("min") > 1]
    x, cells = data[["x1", "x2"]], pd.get_dummies(data["blocks"].astype(str) + "," + data["z"].astype(str))

    def shift(values):
        adjusted = values - x @ np.linalg.lstsq(np.column_stack([x, cells]), values)[0][:2]
        means = adjusted.groupby([data["blocks"], data["z"]]).mean().unstack()
        return np.average(means[1] - means[0], weights=data.groupby("blocks").size())

    assert float(TWO.fit(data).effect(1)) == pytest.approx(shift(data["y"]) / shift(data["t"].astype(float)))


def test_an_experiment_is_two_stage_least_squares():
    data = drawn(trial(150, 4)).assign(one=1.0, w=np.random.default_rng(1).uniform(0.5, 2, 150))
    peer = IV2SLS(data["y"], data.filter(regex="x|one"), data["t"].astype(float), data["z"], weights=data["w"]).fit()
    ours = TWO.fit(data, weights="w", variance="plain").effect(1)
    assert [float(ours), ours.std_errors.item()] == pytest.approx([peer.params["t"], peer.std_errors["t"]])


def test_large_blocks_are_cells():
    data = drawn(lottery([60, 90, 150]), THREE)
    cells = THREE.fit(data, False, learner="cells", variance="plain")
    assert_same(THREE.fit(data, variance="plain").summary(), cells.summary())


def test_pairs_get_the_paired_t_test():
    data = drawn(lottery([2] * 15)).assign(t=lambda d: d["z"])
    differences = data.pivot(index="blocks", columns="z", values="y").diff(axis=1)[1]
    effect = gl.fit(data, outcome="y", treatment="t", blocks="blocks").effect(1, 0)
    assert [float(effect), effect.std_errors.item(), effect.df.item()] == pytest.approx(
        [differences.mean(), differences.sem(), 14]
    )


@pytest.mark.parametrize("world", [TWO, ONE_SIDED])
@pytest.mark.parametrize("sizes", [[2] * 60, [2, 5, 30] * 8])
def test_adjusted_estimates_stay_coherent(world, sizes):
    data = drawn(lottery(sizes, covariates=2), world)
    fit = world.fit(data)
    assert sum(float(fit.share(kind)) for kind in world.design.types) == pytest.approx(1)
    assert_same(fit.effect(1), fit.mean(1) - fit.mean(0))
    assert_same(fit.share("complier"), fit.share("complier", given=0) + fit.share("complier", given=1))
    assert_same(
        world.fit(data.assign(y=7 + 3 * data["y"] + 5 * data["t"].astype(int))).effect(1), 3 * fit.effect(1) + 5
    )
    # Quantiles and GMM read the signed weights, and means read the scores.
    assert_same(fit.gmm(gl.Moment.mean(0), 0.0), fit.mean(0), 1e-6)


def test_order_labels_and_repeated_rows_do_not_matter():
    data = drawn(lottery([7, 12] * 15, covariates=2), THREE).assign(w=lambda d: 1 + d.index % 3)
    fit = THREE.fit(data, weights="w")
    shuffled = data.sample(frac=1, random_state=0).assign(a=lambda d: d["blocks"] % 4, b=lambda d: -(d["blocks"] // 4))
    assert_same(THREE.fit(shuffled, weights="w", blocks=["a", "b"]).summary(), fit.summary())
    full = data[data.groupby(["blocks", "z"])["y"].transform("size").groupby(data["blocks"]).transform("min") > 1]
    repeated = THREE.fit(full.loc[full.index.repeat(full["w"])]).summary().params
    np.testing.assert_allclose(THREE.fit(full, weights="w").summary().params, repeated)


@pytest.mark.parametrize("setting", ["150 blocks of 6", "200 pairs, 3 controls", "20 villages, 3 controls"])
def test_the_default_is_calibrated_and_as_precise_as_two_stage(setting):
    table = gl.simulate("lotteries", replications=100, where={"setting": setting, "treatments": 3}).tidy()
    assert_calibrated(table[table["term"] != "2SLS"])
    assert (table["sd"] < 1.15 * table["sd"].iloc[-1]).all()


@pytest.mark.parametrize("form", ["text", "numbers", "formula", "indicators"])
def test_blocks_among_the_covariates_are_absorbed(form):
    data = drawn(lottery([6] * 150))
    covariates = {"formula": "C(blocks)"}.get(form, ["blocks"])
    table = data.assign(blocks=data["blocks"].astype(str)) if form == "text" else data
    if form == "indicators":
        table = pd.get_dummies(data, columns=["blocks"], drop_first=True)
        covariates = list(table.columns[3:])
    fit = gl.fit(table, **ROLES, covariates=covariates, seed=3)
    assert_same(fit.effect(1), TWO.fit(data).effect(1))
    assert any("behave like ids" in note for note in fit.notes) == (form == "numbers")


@pytest.mark.parametrize("kind", [str, int])
def test_blocks_that_are_combinations_of_covariates_are_absorbed(kind):
    data = drawn(lottery([20] * 100))
    data = data.assign(school=(data["blocks"] // 5).astype(str), year=(data["blocks"] % 5).astype(kind))
    fit = gl.fit(data, **ROLES, covariates=["school", "year"])
    assert_same(fit.effect(1), TWO.fit(data).effect(1))
    assert_same(pickle.loads(pickle.dumps(fit)).effect(1), fit.effect(1))


@pytest.mark.parametrize("efficient", [True, False])
def test_a_regression_may_leave_out_absorbed_levels(efficient):
    fit = TWO.fit(drawn(lottery([6] * 500, covariates=1)), False)
    slope = fit.regress("t + x1", efficient=efficient)["t"]
    assert abs(float(slope) - EFFECT) < 3 * slope.std_errors.item() < 0.25


def test_clustering_by_pair_changes_nothing():
    data = drawn(lottery([2] * 80, covariates=2))
    assert_same(TWO.fit(data, cluster="blocks").summary(), TWO.fit(data).summary())


def test_a_forgotten_cluster_is_pointed_out():
    with pytest.warns(gl.InferenceWarning, match="same `x1`.* assigned to 20 groups"):
        TWO.fit(drawn(villages([10, 10], covariates=1)), False, cluster=None)


def test_quantities_are_not_taken_for_ids(card):
    roles = {"outcome": "lwage", "treatment": "ba", "instrument": "nearc4"}
    assert gl.fit(card, **roles, covariates=["age", "exper"]).learner == "series"
    data = drawn(villages([10, 10]))
    data["x_size"] = data.groupby("cluster")["y"].transform("size")
    assert not any("ids" in note for note in TWO.fit(data, False).notes)
    numbered = drawn(lottery([25] * 80))
    assert gl.fit(numbered, **ROLES, covariates=["blocks"], learner="linear").learner == "linear"
    assert not any("behave like" in note for note in gl.fit(numbered, **ROLES, covariates="I(blocks)").notes)


def test_confounding_within_levels_is_adjusted_for():
    rng = np.random.default_rng(0)
    school, x = rng.integers(0, 120, 6_000), rng.normal(size=6_000)
    level = rng.normal(size=120)[school]
    z = rng.random(6_000) < 1 / (1 + np.exp(-0.5 * level - 0.5 * x - 0.3 * x**2 + 0.5))
    t = np.where(rng.random(6_000) < 0.8, z, rng.random(6_000) < 0.5)
    y = (EFFECT + x) * t + level + x**2 + rng.normal(size=6_000)
    data = pd.DataFrame({"y": y, "t": t, "z": z, "x": x, "school": school.astype(str)})
    assert_near_the_effect(gl.fit(data, **ROLES, covariates=["school", "x"]))


def test_a_named_learner_adds_precision_within_blocks():
    data = drawn(lottery([10] * 60, covariates=1))
    data["y"] += 2 * data["x1"] ** 2
    curved, linear = TWO.fit(data, learner="series"), TWO.fit(data)
    assert_near_the_effect(curved)
    assert curved.learner == "series"
    assert curved.effect(1).std_errors.item() < 0.6 * linear.effect(1).std_errors.item()


@pytest.mark.parametrize("options", [{"blocks": "blocks"}, {}, {"learner": "series"}, {"learner": "lasso"}])
def test_blocks_that_lack_an_arm_are_dropped(options):
    data = drawn(lottery([40] * 12, one_arm=0.25)).astype({"blocks": "category"})
    options = {**ROLES, "covariates": None if "blocks" in options else ["blocks"], **options}
    with pytest.warns(gl.OverlapWarning, match="Dropped 120 rows in 3 .* remaining 360 rows"):
        assert gl.fit(data, **options).n == 360
    with pytest.raises(gl.OverlapError, match="120 rows"):
        gl.fit(data, **options, overlap="raise")
    with pytest.raises(gl.OverlapError, match="120 rows"):
        gl.fit(data, **ROLES, covariates=["blocks"], learner="cells")


@pytest.mark.parametrize("learner", ["auto", "linear", "lasso"])
@pytest.mark.parametrize(
    ("rule", "names"),
    [("a ^ b", "`a`, `b`"), ("site % 2", "`site`"), ("x > 0.3", "`x`"), ("(a & b) | c", "`a`, `b`, `c`")],
)
def test_an_instrument_that_covariates_determine_is_refused(rule, names, learner):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((600, 3)) < 0.5, columns=list("abc"))
    data = data.assign(site=rng.integers(0, 30, 600), x=rng.normal(size=600), y=rng.normal(size=600))
    data["z"] = data["a"] ^ data["b"] if "^" in rule else data.eval(rule).astype(bool)
    data = data.assign(t=data["z"] ^ (rng.random(600) < 0.1), site=data["site"].astype(str))
    with pytest.raises(gl.OverlapError, match=f"covariates? {names} determine"):
        gl.fit(data, **ROLES, covariates=["a", "b", "c", "site", "x"], learner=learner)


def test_blocks_that_were_assigned_whole_are_refused():
    data = drawn(villages([10, 10]))
    with pytest.raises(gl.OverlapError, match="No block of `cluster`.*pass them as `cluster`"):
        gl.fit(data, **ROLES, blocks="cluster")
    with pytest.raises(gl.OverlapError, match="`cluster` determines"):
        gl.fit(data, **ROLES, covariates=["cluster"], cluster="cluster")


def test_lasting_imbalance_is_named_and_sound_fits_are_quiet():
    blind = DummyRegressor(), DummyClassifier()
    with pytest.warns(gl.InferenceWarning, match=r"still differ .* `blocks` \("):
        TWO.fit(drawn(lottery([6] * 150, covariates=1)), False, learner=blind)
    data = STANDARD.draw(np.random.default_rng(0), 2_000)
    with pytest.warns(gl.InferenceWarning, match=r"still differ .* `x1` \("):
        STANDARD.fit(data, learner="linear")
    sound = [STANDARD.fit(data), *(TWO.fit(drawn(trial(300, 8), seed=s), False, learner=blind) for s in range(5))]
    assert not any("still differ" in note for fit in sound for note in fit.notes)


def test_every_question_works_on_pairs():
    fit = THREE.fit(drawn(lottery([2] * 1_500, covariates=1), THREE))
    answers = {
        -EFFECT: fit.quantile_effect("none"),
        EFFECT: fit.gmm([gl.Moment.mean("a"), gl.Moment.mean("b")], 0.0),
        0.0: fit.profile(["x1"]),
    }
    for truth, found in answers.items():
        assert abs(float(found) - truth) < 3.5 * found.std_errors.item() < 0.6
    low, high = fit.bounds("a", "to_a", versus="none").conf_int()
    assert low < EFFECT < high
    assert fit.test_validity().pvalue > 0.01
    assert fit.overlap().tidy()["effective_rows"].tolist() == [1_500, 1_500]
    assert fit.nuisance_fit().tidy()["r_squared"].max() > 0.1


def test_tuning_rows_do_not_follow_a_table_simulated_from_the_same_seed():
    fit = STANDARD.fit(data := STANDARD.draw(np.random.default_rng(0), 3_000), learner="linear")
    rows = fit._scores.nuisances[0].training.for_tuning(500)[1]
    assert abs(data["x1"].iloc[rows].mean()) < 0.15
