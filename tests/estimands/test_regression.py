import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import QuantileRegressor
from statsmodels.api import families

import glate_nb as gl
from glate_nb.sample import frequency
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


def mostly_zero(seed, rows=3_000):
    return regression.world(lambda rng, x, index: np.maximum(rng.normal(index - 1.6), 0)).draw(
        np.random.default_rng(seed), rows
    )


@pytest.mark.parametrize("design", ["binary", "heteroskedastic ladder"])
def test_mostly_censored_outcomes_fit_and_cover(design):
    table = gl.simulate("censoring", replications=15, where={"design": design}).tidy()
    assert not table["failed"].any()
    assert (table["coverage"] > 0.95 - 4 * np.sqrt(0.0475 / 15)).all()
    # At this size the estimates are skewed, with a bias of up to 0.4 standard errors.
    assert (table["bias"].abs() < table["mean_se"] * (0.4 + 4 / np.sqrt(15))).all()


def test_censoring_from_above_mirrors_censoring_from_below():
    table = mostly_zero(0)
    below = WORLD.fit(table, learner="linear").regress("t + x1", family="quantile", q=0.9, censor=0)
    mirrored = WORLD.fit(table.assign(y=7 - 10 * table["y"]), learner="linear")
    assert_same(mirrored.regress("t + x1", family="quantile", q=0.1, censor=(None, 7))[1:] / -10, below[1:], 0.01)


def test_a_gap_above_the_limit_moves_only_the_constant():
    """Wages are zero, or at least a minimum."""
    table = mostly_zero(0)
    plain, gapped = (
        WORLD.fit(rows, learner="linear").regress("t + x1", family="quantile", q=0.9, censor=0, efficient=False)
        for rows in (table, table.assign(y=table["y"] + 5 * (table["y"] > 0)))
    )
    assert_same(gapped - [5, 0, 0], plain, 1e-5)
    assert "between the limit 0 and 5" in gapped.notes[0]
    assert [note.code for note in plain.notes] == ["regression_omits"]


def test_a_quantile_that_is_censored_under_one_treatment_is_never_given_in_silence():
    for seed in range(5):
        fitted = WORLD.fit(mostly_zero(seed), learner="linear", method="aipw")
        with warnings.catch_warnings():
            warnings.simplefilter("error", gl.InferenceWarning)
            with pytest.raises((gl.EstimationError, gl.InferenceWarning), match="censored for nearly"):
                fitted.regress("t", family="quantile", q=0.82, censor=0)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fitted: fitted.regress("t + x1"),
        lambda fitted: fitted.regress("t + x1", family="quantile", q=0.7),
        lambda fitted: fitted.regress("t + x1", family="quantile", q=0.7, censor=0, efficient=False),
        lambda fitted: fitted.regress("t + x1", family=lambda y, index: y * np.exp(-index) - 1),
        lambda fitted: fitted.regress("t + x1", family=lambda y, index: [y - index, (y - index) ** 3]),
        lambda fitted: fitted.gmm([gl.Moment.effect(1, 0), gl.Moment.mean(1, equals=lambda theta: 2 * theta[0])], 0),
    ],
)
def test_a_table_of_counts_equals_its_rows(counts, monkeypatch, ask):
    monkeypatch.setattr(frequency, "MOST_REPEATED", 0)
    table = counts.assign(y=counts["y"] * (2 + counts["x2"] / 2), people=1 + counts.index % 4)
    options = {"learner": "linear", "method": "aipw", "variance": "plain"}
    repeated = WORLD.fit(table.loc[table.index.repeat(table["people"])], **options)
    assert_same(ask(WORLD.fit(table, frequency="people", **options)), ask(repeated), 1e-4)


@pytest.mark.parametrize("options", [{"efficient": False}, {}, {"family": "quantile"}])
def test_blocks_with_unequal_shares_do_not_confound_a_regression(options):
    rng, block = np.random.default_rng(0), np.repeat(np.arange(300), 6)
    quota = 1 + block % 5
    table = pd.DataFrame({"block": block, "z": (np.arange(1_800) % 6 < quota) * 1, "x1": rng.normal(size=1_800)})
    table["t"] = table["z"] * (rng.random(1_800) < 0.8)
    table["y"] = 0.5 * table["t"] + table["x1"] + 0.5 * quota + rng.normal(size=1_800)
    found = WORLD.fit(table, blocks="block").regress("t + x1", **options)["t"]
    assert abs(float(found) - 0.5) < 3 * found.std_errors.item() < 0.4


def test_a_level_of_minus_zero_is_named_zero(counts):
    counts["x3"] = np.where(counts["x2"] > 0, 1.0, -0.0)
    fit = WORLD.fit(counts, learner="linear")
    assert "x3: 1 vs 0" in fit.regress("t + x3").marginal_effects()
    assert "C(x3)[0.0]" in fit.regress("0 + C(x3)")
    assert "x3=0" in fit.test_validity(draws=19).regions
    assert fit.cdf(fit.design.treatments[1], at=-0.0).names[0].endswith("at=0)")
