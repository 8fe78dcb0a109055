"""Questions that must heed what the fit decided, or what else was asked."""

import warnings

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl

ROLES = {"outcome": "y", "treatment": "t", "instrument": "z"}


def respond(rng, z, level=0.0, effect=1.0):
    u = rng.normal(size=len(z))
    t = np.where(u > 1.2, 1, z * (u > -0.8))
    return pd.DataFrame({"z": z, "t": t, "y": effect * t + level + 0.5 * u + rng.normal(size=len(z))})


def test_two_stage_controls_for_a_known_propensity():
    rng = np.random.default_rng(0)
    site = rng.integers(2, size=4000)
    chance = np.array([0.2, 0.7])[site]
    data = respond(rng, rng.binomial(1, chance), 5.0 * site).assign(site=site, chance=chance)
    known = gl.fit(data, **ROLES, propensity="chance", variance="plain").two_stage()
    by_site = gl.fit(data, **ROLES, covariates=["site"], variance="plain").two_stage()
    pd.testing.assert_frame_equal(known.tidy(), by_site.tidy())
    assert abs(float(known) - 1) < 3 * known.std_errors.item()


@pytest.mark.filterwarnings("ignore::glate_nb.GlateWarning")
@pytest.mark.parametrize("method", ["ipw", "cep"])
def test_sensitivity_widens_from_the_estimate_of_the_fits_own_method(method):
    # Both linear models are wrong, so the methods' estimates lie far apart.
    rng = np.random.default_rng(0)
    x = rng.integers(5, size=4000)
    z = rng.binomial(1, np.array([0.1, 0.6, 0.7, 0.7, 0.7])[x])
    data = respond(rng, z, 14.0 * x + 3 * (x > 0), 0.1).assign(x=x)
    fits = [gl.fit(data, **ROLES, covariates=["x"], learner="linear", method=one) for one in (method, "aipw")]
    estimates = [float(fit.effect(1, 0)) for fit in fits]
    own, robust = (fit.sensitivity(1, 0, shares=[0, 0.02, 0.05]).tidy() for fit in fits)
    assert abs(estimates[0] - estimates[1]) > 0.1
    np.testing.assert_allclose(
        own[["lower", "upper"]] - estimates[0], robust[["lower", "upper"]] - estimates[1], atol=1e-9
    )
    assert (np.diff(own[["lower", "conf_low"]], axis=0) < 0).all()
    assert (np.diff(own[["upper", "conf_high"]], axis=0) > 0).all()


@pytest.mark.parametrize("cluster", [None, "village"])
def test_arithmetic_and_pooling_may_come_in_either_order(cluster):
    rng = np.random.default_rng(1)
    data = respond(rng, rng.integers(2, size=1500)).assign(village=np.arange(1500) % 30)
    stacks = []
    for _ in range(5):
        later = data.y + 0.2 * rng.normal(size=1500) + rng.normal(0, 0.02) * data.z
        fit = gl.fit(data.assign(later=later), **ROLES, experiment=True, cluster=cluster)
        stacks.append(gl.stack([fit.effect(1, 0), fit.with_outcome("later").effect(1, 0)]))
    pooled = gl.pool(stacks)
    after, before = pooled[1] - pooled[0], gl.pool([one[1] - one[0] for one in stacks])
    assert after.df.item() < pooled.df.min() / 2
    np.testing.assert_allclose([after.params, after.std_errors], [before.params, before.std_errors])
    np.testing.assert_allclose([after.df, [after.joint_df]], [before.df, before.df], rtol=1e-3)


def lost_both_ways(rng, rows=4000):
    """The offer does nothing, but it loses the lowest outcomes in one group and keeps the highest in the other."""
    data = respond(rng, rng.integers(2, size=rows), effect=0).assign(group=np.arange(rows) % 2)
    is_lost = np.where(data.group == 0, (data.z == 1) & (data.y < -0.6), (data.z == 0) & (data.y > 0.6))
    return data.assign(y=data.y.mask(is_lost), age=data.group + rng.random(rows))


@pytest.mark.filterwarnings("ignore::glate_nb.DataWarning")
@pytest.mark.parametrize("options", [{"blocks": "group"}, {"covariates": ["group"]}, {"covariates": ["age"]}])
def test_attrition_in_opposite_directions_warns_and_subgroups_mend_it(options):
    data = lost_both_ways(np.random.default_rng(0))
    fit = gl.fit(data, **ROLES, **options)
    with pytest.warns(gl.InferenceWarning, match="opposite directions"):
        assert fit.attrition().conf_int(level=0.999).conf_low > 0
    for group, part in fit.by("group").items():
        found, alone = part.attrition(), gl.fit(data[data.group == group], **ROLES, **options).attrition()
        pd.testing.assert_frame_equal(found.tidy(), alone.tidy())
        # The truth lies at an end of the bounds, so a 95% interval misses it now and then.
        low, high = found.conf_int(level=0.999)
        assert low < 0 < high


@pytest.mark.parametrize("size", [2, 6, 200])
@pytest.mark.parametrize("gap", [0, 0.15])
def test_attrition_in_one_direction_does_not_warn(size, gap):
    rng = np.random.default_rng(size)
    data = respond(rng, np.arange(2400) % 2).assign(block=np.arange(2400) // size, x=rng.normal(size=2400))
    data["y"] = data.y.mask(rng.random(2400) < 0.2 + gap * data.z)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.GlateWarning)
        found = gl.fit(data, **ROLES, blocks="block", covariates=["x"]).attrition()
    assert "attrition_both_ways" not in [note.code for note in found.notes]


def test_a_regression_says_which_covariates_its_formula_leaves_out():
    rng = np.random.default_rng(0)
    data = respond(rng, rng.integers(2, size=500)).assign(a=rng.normal(size=500), b=rng.normal(size=500))
    fit = gl.fit(data, **ROLES, covariates=["a", "b"], learner="linear")
    assert "leaves out the fit's `b`" in str(fit.regress("t + a")).replace("\n", " ")
    assert "leaves out" not in str(fit.regress("t + a", smooth=["b"])).replace("\n", " ")


def test_a_lasso_does_not_take_a_table_of_large_counts_for_a_small_sample():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=300_000)
    people = respond(rng, rng.binomial(1, 0.4 + 0.2 * x), 0.3 * x).assign(x=x, y=lambda d: (d.y > 0.5) * 1.0)
    table = people.value_counts().reset_index()
    lasso, cells = (
        gl.fit(table, **ROLES, covariates=["x"], frequency="count", learner=name, folds=folds).effect(1, 0)
        for name, folds in (("lasso", 2), ("cells", None))
    )
    assert abs(float(lasso) - float(cells)) < 0.1 * cells.std_errors.item()


def test_a_lasso_can_select_any_level_even_the_first_and_commonest():
    rng = np.random.default_rng(0)
    site = np.maximum(rng.integers(-1, 40, size=4000), 0)
    data = respond(rng, rng.binomial(1, np.where(site == 0, 0.85, 0.5)), 3.0 * (site == 0)).assign(
        site=site.astype(str)
    )
    propensity = gl.fit(data, **ROLES, covariates=["site"], learner="lasso", folds=2).nuisance.propensity[1]
    assert propensity[site == 0].mean() > 0.75
