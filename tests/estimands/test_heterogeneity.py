"""`fit.heterogeneity`: a reference, identities, a known truth, and what must not matter."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.grid import studies

ROLES = {"outcome": "nettfa", "treatment": "p401k", "instrument": "e401k"}
BY_WAY = pytest.mark.parametrize(
    "options", [{"covariates": ["site", "sex"]}, {"blocks": "site"}], ids=["cells", "blocks"]
)


def fit(data, study="lottery", **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", design=studies.design(study), **options)


def test_it_is_the_regression_of_cells_wald_ratios_weighted_by_their_compliers():
    data = gl.datasets.k401()
    data["band"] = np.digitize(data["inc"], [25, 50], right=True)
    found = gl.fit(data, **ROLES, covariates=["marr", "band"]).heterogeneity(1, on=["band", "marr"])
    assert found.names == ("Intercept", "band", "marr")
    assert found.params.tolist() == pytest.approx([3.18490076, 12.36757499, -3.22472394], abs=5e-9)


def test_on_an_indicator_it_is_the_difference_between_subgroups():
    fitted = fit(studies.table("lottery"), covariates=["site", "sex"], weights="w", cluster="home", variance="plain")
    found, groups = fitted.heterogeneity("c", on="sex"), fitted.by("sex")
    expected = gl.stack(groups[0].effect("c"), groups[1].effect("c") - groups[0].effect("c"))
    np.testing.assert_allclose([found.params, found.std_errors], [expected.params, expected.std_errors])
    assert found.joint_test.pvalue == pytest.approx(expected.pvalues.iloc[1])


def test_its_mean_among_the_switchers_is_the_effect():
    fitted = fit(studies.table("lottery"), covariates=["site", "sex"])
    intercept, slope = fitted.heterogeneity("c", on="sex").params
    women = float(fitted.profile("sex", ["from_a", "from_b"]))
    assert intercept + slope * women == pytest.approx(float(fitted.effect("c")))


@pytest.mark.parametrize("options", [{"blocks": "block"}, {"covariates": ["x", "level"], "learner": "linear"}])
def test_it_finds_a_known_slope_with_errors_that_match_the_spread(options):
    rng, draws, block = np.random.default_rng(0), 120, np.arange(400) // 4
    found = []
    for _ in range(draws):
        x, level, z = rng.normal(size=400), rng.normal(size=100)[block], np.arange(400) % 2
        t = z * (rng.random(400) < 0.7)
        data = pd.DataFrame({"y": level + x + t * (1 + x) + rng.normal(size=400), "t": t, "z": z})
        fitted = gl.fit(
            data.assign(x=x, level=level, block=block), outcome="y", treatment="t", instrument="z", **options
        )
        found.append(fitted.heterogeneity(1, on="x").tidy().iloc[1][["estimate", "std_error"]])
    slopes, errors = np.array(found, float).T
    assert abs(slopes.mean() - 1) < 3 * slopes.std() / draws**0.5
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.2)


@BY_WAY
def test_weights_are_repeated_rows_and_units_and_order_do_not_matter(options):
    data = studies.table("lottery")
    found = fit(data, weights="people", **options).heterogeneity("c", on="sex")
    repeated = data.loc[data.index.repeat(data["people"])].sample(frac=1, random_state=0)
    other = fit(repeated.assign(y=1e6 - 1e3 * repeated["y"], sex=1e4 * repeated["sex"]), **options)
    np.testing.assert_allclose(other.heterogeneity("c", on="sex").params, found.params * [-1e3, -0.1])


@BY_WAY
def test_a_category_gives_the_same_test_however_it_is_spelt(options):
    fitted = fit(studies.table("lottery"), **options)
    tests = [fitted.heterogeneity("c", on=on).joint_test for on in (["site"], "C(site, contr.sum())")]
    assert tests[0].df == 5
    assert tests[0].statistic == pytest.approx(tests[1].statistic)


def test_a_spline_follows_a_curved_effect_and_is_drawn_with_a_simultaneous_band():
    data = studies.table("trial", 20_000)
    data = data.assign(y=data["y"] + (data["t"] == "c") * np.cos(2 * data["x"]))
    found = fit(data, "trial", experiment=True).heterogeneity("c", on="bs(x, df=5) + sex")
    at = np.linspace(-1.4, 1.4, 9)
    band = found.curve(at=at).conf_int(simultaneous=True)
    assert (band["conf_high"] - band["conf_low"]).max() < 0.7
    assert ((band["conf_low"] < 1.5 + np.cos(2 * at)) & (1.5 + np.cos(2 * at) < band["conf_high"])).all()
    assert found.joint_test.pvalue < 1e-6
    ax = found.plot()
    assert ax.get_xlabel() == "x"
    assert "“sex” is held at" in ax.figure.caption
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() > found.curve().conf_int()["conf_high"].max()


def test_straight_terms_are_drawn_as_coefficients():
    ax = fit(studies.table("trial"), "trial", experiment=True).heterogeneity("c", on=["x", "sex"]).plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Intercept", "x", "sex"]


def test_a_spline_into_a_thin_tail_warns_and_groups_mend_it():
    fitted = gl.load_study("retirement").fit()
    with pytest.warns(gl.InferenceWarning, match="One row supplies 9"):
        fitted.heterogeneity("401k", on="bs(inc, df=4)")
    assert not fitted.heterogeneity("401k", on="I(inc > 50)").terms[1].warnings


def test_a_weak_share_warns():
    with pytest.warns(gl.WeakShareWarning, match="too weak to show who gains"):
        gl.load_study("card").fit().heterogeneity("none", on="south")


def test_terms_that_single_out_rows_with_few_switchers_warn():
    data = studies.table("trial")
    deaf = (data["site"] == "s0") & (data.index % 10 > 0)
    data = data.assign(t=data["t"].mask(deaf, "a"), deaf=data["site"] == "s0")
    with pytest.warns(gl.WeakShareWarning, match="combination of the terms"):
        fit(data, "trial", experiment=True).heterogeneity("c", on="deaf")
