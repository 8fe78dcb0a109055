import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import QuantileRegressor
from statsmodels.api import families

import glate_nb as gl
from glate_nb.simulation.studies import regression
from tests.helpers import assert_calibrated, assert_same, numbers

WORLD = regression.world(lambda rng, x, index: rng.poisson(np.exp(index) * rng.gamma(2, 0.5, len(index))))


@pytest.fixture
def counts():
    return WORLD.draw(np.random.default_rng(0), 1_200).astype({"t": int, "z": int})


@pytest.mark.parametrize(
    ("family", "theirs"),
    [
        ("gaussian", families.Gaussian()),
        ("logit", families.Binomial()),
        ("probit", families.Binomial(families.links.Probit())),
        ("poisson", families.Poisson()),
    ],
)
def test_with_only_compliers_kappa_weighting_is_the_ordinary_weighted_fit(counts, family, theirs):
    table = counts.assign(z=counts["t"], weight=1 + counts["x2"] ** 2)
    if family in ("logit", "probit"):
        table["y"] = (table["y"] > 1).astype(float)
    ours = WORLD.fit(table, learner="linear").regress("y ~ t + x1", "complier", family=family, efficient=False)
    model = smf.glm("y ~ t + x1", table, family=theirs, var_weights=table["weight"])
    expected = model.fit(method="newton", cov_type="HC0", tol=1e-12)
    np.testing.assert_allclose(numbers(ours), np.column_stack([expected.params, expected.bse]), rtol=1e-6)


def test_with_only_compliers_quantile_and_negative_binomial_are_the_ordinary_fits(counts):
    table = counts.assign(z=counts["t"])
    ours = WORLD.fit(table, learner="linear").regress("t + x1", family="negative_binomial", efficient=False)
    expected = smf.negativebinomial("y ~ t + x1", table).fit(method="newton", disp=0).params
    np.testing.assert_allclose(ours.params, expected[:3], rtol=1e-6)
    table["y"] += table["x2"]
    ours = WORLD.fit(table, learner="linear").regress("t + x1", family="quantile", q=0.3, efficient=False)
    expected = QuantileRegressor(quantile=0.3, alpha=0).fit(table[["t", "x1"]], table["y"])
    np.testing.assert_allclose(ours.params, [expected.intercept_, *expected.coef_], atol=1e-7)


@pytest.mark.parametrize("options", [{"efficient": False}, {}, {"form": "projection"}])
def test_a_saturated_model_gives_the_late(counts, options):
    fitted = WORLD.fit(counts, covariates=None)
    assert_same(fitted.regress("t", **options)["t"], fitted.effect(1), 1e-7)
    margins = fitted.regress("C(t)", family="poisson", **options).marginal_effects()
    assert_same(margins, fitted.effect(1), 1e-6)


def test_kappas_standard_errors_allow_for_the_estimated_propensity(counts):
    def ask(weights):
        fitted = WORLD.fit(counts.assign(weight=weights), learner="linear", method="ipw")
        return fitted.regress("t * x1", family="poisson", efficient=False)

    step = 1e-3 * (np.arange(len(counts)) == 5)
    slope = (ask(1 + step).params - ask(1 - step).params) / 2e-3
    np.testing.assert_allclose(ask(1.0).influence.loc[5], slope * len(counts), rtol=1e-4)


@pytest.mark.parametrize("options", [{"efficient": False}, {}, {"form": "projection"}, {"family": "quantile"}])
def test_units_row_order_and_repeated_rows(counts, options):
    table = counts.assign(y=counts["y"] + counts["x2"], weight=1 + counts.index % 2, cluster=counts.index)
    repeated = table.loc[table.index.repeat(table["weight"])].drop(columns="weight").iloc[::-1]
    first, second = (
        WORLD.fit(rows, learner="linear", method="aipw").regress("t + x1", **options)[1:]
        for rows in (table, repeated.assign(y=3400 + 10 * repeated["y"]))
    )
    # Bandwidths and shrinkage depend a little on the number of rows.
    assert_same(second / 10, first, 1e-7 if options.get("efficient") is False else 0.03)


def test_marginal_effects_of_a_linear_model_are_its_coefficients(counts):
    counts["x3"] = np.where(counts["x2"] > 0, "high", "low")
    found = WORLD.fit(counts, learner="linear").regress("t + x1 + x3")
    assert_same(found.marginal_effects(), found[1:], 1e-6)


def test_marginal_effects_of_thresholds_are_differences(counts):
    counts["x3"] = np.ceil(counts["x2"]).clip(0, 2)
    found = WORLD.fit(counts, learner="linear").regress("t + I(x3 >= 2) + I(x1 > 0)")
    margins = found.marginal_effects()
    assert_same(margins["x3: 2 vs 0"], found[2], 1e-6)
    assert "jumps in `x1`" in margins.notes[0]


def test_a_machine_learner_serves_too(counts):
    found = [WORLD.fit(counts, learner=learner).regress("t + x1", family="poisson") for learner in ("lasso", "linear")]
    assert ((found[0] - found[1]).params.abs() < found[1].std_errors.to_numpy()).all()


@pytest.mark.parametrize(
    "family", ["gaussian, heteroskedastic", "partially linear", "probit", "censored quantile, ladder", "own residual"]
)
def test_families_recover_known_coefficients(family):
    table = gl.simulate("regression", replications=25, where={"family": family}).tidy().set_index("term")
    assert_calibrated(table.drop("naive: t"))
    assert table.loc["naive: t", "coverage"] == 0
    if "heteroskedastic" in family:
        assert table.loc["efficient: t", "sd"] < 0.8 * table.loc["kappa: t", "sd"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("t + z", {}, "`z` is not among the fit's covariates"),
        ("x2 ~ t", {}, "left side"),
        ("t + x1 + I(2 * x1)", {}, "collinear"),
        ("t", {"family": "logit"}, "outside \\[0, 1\\]"),
        ("t", {"family": "poison"}, "Did you mean `poisson`"),
        ("t", {"q": 0.5}, "belong to"),
        ("t", {"family": "quantile", "q": 0.02, "censor": 0}, "censored for nearly everyone|did not converge"),
        ("t", {"among": ["complier", "never"]}, "not identified"),
    ],
)
def test_bad_regressions(counts, formula, options, message):
    with pytest.raises(gl.GlateError, match=message):
        WORLD.fit(counts, learner="linear").regress(formula, **options)


def test_separation_and_an_empty_group(counts):
    with pytest.raises(gl.EstimationError, match="separation"):
        WORLD.fit(counts.assign(y=counts["x1"] > 0), learner="linear").regress("t + x1", family="logit")
    with pytest.raises(gl.EstimationError, match="no one to fit"):
        WORLD.fit(counts.assign(z=1 - counts["z"]), learner="linear").regress("t")
