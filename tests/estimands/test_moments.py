"""Moments that combine treatments, and regressions with several moments or quantiles."""

import numpy as np
import pytest
from linearmodels.iv import IVGMM

import glate_nb as gl
from glate_nb.simulation.studies import regression
from tests.helpers import assert_same, fit, numbers

WORLD = regression.world(lambda rng, x, index: rng.normal(index, np.exp(0.5 * x[0])))


def outcome(y, x, theta):
    return y


@pytest.fixture(scope="module")
def table():
    return WORLD.draw(np.random.default_rng(0), 1_500).astype({"t": int, "z": int})


@pytest.fixture(scope="module")
def fitted(table):
    return WORLD.fit(table, learner="linear", method="aipw", variance="plain")


@pytest.mark.parametrize("given", [None, 1])
def test_an_effect_and_a_ratio_are_those_of_the_means(fitted, given):
    treated, control = (fitted.mean(t, given=given) for t in (1, 0))
    assert_same(fitted.gmm(gl.Moment.effect(1, 0, given=given), 0), treated - control, 1e-7)
    assert_same(fitted.gmm(gl.Moment.ratio(1, 0, given=given), 0), treated / control, 1e-6)


def test_moments_add_and_scale_across_groups(fitted):
    parts = [gl.Moment(outcome, 1, "always"), -2 * gl.Moment(outcome, 0, "never"), gl.Moment.mean(1) * 0.5]
    expected = fitted.mean(1) + 2 * fitted.mean(1, "always") - 4 * fitted.mean(0, "never")
    assert_same(fitted.gmm(sum(parts), 0), expected, 1e-7)


def test_a_common_effect_is_the_restricted_one():
    design = gl.designs.assigned("none", {"offer_a": "a", "offer_b": "b"}, "control")
    data = gl.Population(
        design,
        shares=dict.fromkeys(design.types, 0.25),
        outcomes={
            name: {t: number + (t != "none") for t in path} for number, (name, path) in enumerate(design.types.items())
        },
    ).sample(3_000)
    found = gl.fit(data, outcome="y", treatment="t", instrument="z", design=design)
    common = found.gmm([gl.Moment.effect(t, "none") for t in "ab"], {"effect": 0})
    expected = gl.stack(found.effect(t, "none") for t in "ab").restrict()
    assert_same(common, expected, 1e-7)
    assert common.j_test.pvalue == pytest.approx(expected.j_test.pvalue)


def test_a_combined_moment_may_jump(fitted):
    def below(shift):
        return lambda y, x, theta: y <= theta["median"] + shift * theta["effect"]

    moments = [gl.Moment.quantile(0, equals="median"), gl.Moment(below(1), 1) - gl.Moment(below(0), 0)]
    found, expected = fitted.gmm(moments, {"median": 0, "effect": 0})["effect"], fitted.quantile_effect(1)
    assert abs(float(found - expected)) < 0.3 * expected.std_errors.item()
    assert found.std_errors.item() == pytest.approx(expected.std_errors.item(), rel=0.25)


def test_parts_that_name_no_group_must_share_one(data):
    with pytest.raises(gl.InputError, match="No type.*between `a`, `b`.*Pass `among`"):
        fit(data, learner="linear").gmm(gl.Moment.mean("a") - gl.Moment(outcome, "b"), 0)
    with pytest.raises(gl.NotIdentifiedError):
        fit(data, learner="linear").gmm(gl.Moment.effect("a", "none"), 0)


def test_a_list_of_quantiles_is_each_of_them_with_joint_inference(fitted):
    together = fitted.regress("t + x1", family="quantile", q=[0.25, 0.75])
    apart = [fitted.regress("t + x1", family="quantile", q=q) for q in (0.25, 0.75)]
    assert_same(together["x1, q=0.75"] - together["x1, q=0.25"], apart[1]["x1"] - apart[0]["x1"])
    assert together[["x1, q=0.25", "x1, q=0.75"]].pairwise().wald().pvalue < 0.01
    assert_same(together.marginal_effects()["x1, q=0.75"], apart[1]["x1"], 1e-6)
    assert [len(line.get_xdata()) for line in together.plot().lines[:3]] == [2, 2, 2]


def test_with_only_compliers_a_system_is_linear_gmm(table):
    rows = table.assign(z=table["t"], constant=1.0)
    ours = WORLD.fit(rows, learner="linear", variance="plain").regress(
        "t + x1 + x2",
        "complier",
        family=lambda y, x, theta: y - theta[0] - theta[1] * x["t"] - theta[2] * x["x1"],
        start=[0, 0, 0],
        efficient=False,
    )
    theirs = IVGMM(rows["y"], rows[["constant", "t", "x1"]], None, rows[["x2"]], center=True).fit()
    np.testing.assert_allclose(numbers(ours), np.column_stack([theirs.params, theirs.std_errors]), rtol=1e-3)
    assert (ours.j_test.df, ours.j_test.statistic) == (1, pytest.approx(theirs.j_stat.stat, rel=1e-2))


def test_a_system_that_repeats_one_residual_is_that_family(table):
    counts = WORLD.fit(table.assign(y=np.round(np.exp(table["y"] / 2))), learner="linear", variance="plain")

    def score(y, x, theta):
        """The Poisson score, as in Hong and Nekipelov's application."""
        terms = np.column_stack([np.ones(len(y)), x["t"]])
        return (y - np.exp(terms @ theta))[:, None] * terms

    expected = counts.regress("t", family="poisson", efficient=False)
    found = counts.regress("t", family=score, start={"Intercept": 0, "t": 0}, efficient=False)
    assert_same(found, expected, 1e-6)
    assert (found.names, found.j_test.df) == (expected.names, 0)


def test_one_column_gives_the_efficient_fit_of_one_residual(fitted):
    found, expected = fitted.regress("t + x1", family=lambda y, index: [y - index]), fitted.regress("t + x1")
    assert_same(found, expected, 1e-6)
    assert found.std_errors["t"] < 0.9 * fitted.regress("t + x1", efficient=False).std_errors["t"]


def test_a_wrong_moment_is_rejected_and_units_do_not_matter(table, fitted):
    def ask(found, unit, variance):
        return found.regress("t + x1", family=lambda y, index: [y - index, (y - index) ** 2 - variance * unit**2])

    assert ask(fitted, 1, 1).j_test.pvalue < 1e-4
    rescaled = WORLD.fit(table.assign(y=100 * table["y"]).iloc[::-1], learner="linear", method="aipw", variance="plain")
    assert_same(ask(rescaled, 100, 1) / 100, ask(fitted, 1, 1), 1e-4)


def test_a_mean_and_a_variance_are_recovered(fitted):
    def moments(y, x, theta):
        error = y - theta["constant"] - theta["t"] * x["t"] - theta["x1"] * x["x1"]
        return [error, error**2 - np.exp(theta["spreading"] * x["x1"])]

    truth = {"constant": 0.2, "t": regression.EFFECT, "x1": regression.SLOPE, "spreading": 1.0}
    found = fitted.regress("t + x1", family=moments, start=dict.fromkeys(truth, 0))
    assert (found.std_errors < 0.12).all()
    assert found.wald(value=truth).pvalue > 0.001
    assert found.j_test.df == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 0}, "`start` belongs to"),
        ({"family": lambda y, x, theta: y}, "together with `start`"),
        ({"family": lambda y, index: y, "start": 0}, "together with `start`"),
        ({"family": lambda y, index: [y - index, y[:5]]}, "one number for each"),
        ({"family": lambda y, x, theta: y - theta["b"], "start": {"a": 0}}, "asks for 'b'"),
        ({"family": lambda y, x, theta: y / theta[0], "start": 0}, "not finite"),
        ({"family": lambda y, x, theta: y - theta[0], "start": [0, 0, 0]}, "cannot determine so many"),
        ({"family": lambda y, index: [y - index], "form": "projection"}, "single"),
        ({"family": "quantile", "q": [0.5, 0.5]}, "repeats"),
        ({"family": "quantile", "q": [0.5, 1]}, "between 0 and 1"),
        ({"family": "quantile", "q": []}, "list of numbers"),
    ],
)
def test_bad_systems(fitted, options, message):
    with pytest.raises(gl.InputError, match=message):
        fitted.regress("t", **options)
