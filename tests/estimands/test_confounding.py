"""`fit.confounding`: outside references, a planted confounder, and what must not matter."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.referees import DESIGN, planted

pytestmark = pytest.mark.filterwarnings("ignore::glate_nb.WeakShareWarning")
INTO = ["a", "b"]


def fit(data, **options):
    return gl.fit(
        data, outcome="y", treatment="t", instrument="z", **{"design": DESIGN, "covariates": ["x1"]} | options
    )


def drawn(seed=0, rows=1_500):
    data, strength = planted(np.random.default_rng(seed), rows, 0.6)
    return data.assign(x2=data["z"] + np.random.default_rng(seed + 1).normal(0, 3, rows) + data["y"] / 4), strength


@pytest.fixture(scope="module")
def card():
    return gl.load_study("card").fit()


def test_card_has_doublemls_robustness_value_and_the_cell_formulas_bounds(card):
    found = card.confounding(into=["some", "four_year"])
    assert found.robustness_value == pytest.approx(0.039769, abs=5e-7)
    assert found.bounds(0.01, 0.01)[:2] == pytest.approx((0.431960, 0.769114), abs=5e-7)
    assert card.confounding("none").bounds(0.01, 0.01)[:2] == pytest.approx((-0.769114, -0.431960), abs=5e-7)


def test_a_binary_late_equals_doublemls_reduced_form_on_the_same_predictions():
    doubleml = pytest.importorskip("doubleml")
    from doubleml.utils import DMLDummyClassifier, DMLDummyRegressor

    data = gl.datasets.k401()
    ours = gl.fit(data, outcome="nettfa", treatment="p401k", instrument="e401k", covariates=["inc", "age"])
    known = ours.nuisance
    means = (known.treatment * known.outcome).T.groupby(level=1).sum().T
    given = {"ml_g0": means[0], "ml_g1": means[1], "ml_m": known.propensity[1]}
    table = doubleml.DoubleMLData(data[["nettfa", "e401k", "inc"]].astype(float), "nettfa", "e401k")
    model = doubleml.DoubleMLIRM(table, DMLDummyRegressor(), DMLDummyClassifier())
    model.fit(external_predictions={"e401k": {name: one.to_numpy()[:, None] for name, one in given.items()}})
    theirs, found = model.sensitivity_analysis().sensitivity_params, ours.confounding(1)
    # Its optimiser stops at 1e-5.
    assert found.robustness_value == pytest.approx(theirs["rv"][0], abs=1e-5)


def test_each_ends_error_is_the_jackknifes_where_the_two_differ():
    """With a skewed outcome the estimate and the residual variance err together, so one end is the more precise."""
    rng = np.random.default_rng(0)
    z = np.arange(2_000) % 2
    y = rng.exponential(size=2_000) * (1 + 2 * z)

    def ends(y, z):
        means = np.array([y[z == 0].mean(), y[z == 1].mean()])
        reach = np.sqrt(np.mean((y - means[z]) ** 2) / z.var() * 0.3 * 0.3 / 0.7)
        return means[1] - means[0] + reach * np.array([-1, 1])

    errors = np.std([ends(np.delete(y, row), np.delete(z, row)) for row in range(2_000)], axis=0) * 1_999**0.5
    found = gl.fit(pd.DataFrame({"y": y, "z": z}), outcome="y", treatment="z").confounding(1, 0).bounds(0.3, 0.3)
    assert errors[1] > 1.5 * errors[0]
    assert [found.lower - found.conf_low, found.conf_high - found.upper] == pytest.approx(1.96 * errors, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"learner": "absorbed", "variance": "corrected"}, {"cluster": "group"}])
def test_the_ends_meet_the_estimate_its_robust_set_and_the_robustness_values(options):
    fitted = fit(drawn()[0].assign(group=lambda rows: rows.index // 30), **options)
    found, effect = fitted.confounding(into=INTO), fitted.effect(into=INTO)
    assert found.bounds(0, 0) == pytest.approx((float(effect),) * 2 + effect.robust_set().intervals[0])
    assert found.bounds(*[found.robustness_value] * 2).lower == pytest.approx(0, abs=1e-9)
    assert found.bounds(*[found.interval_robustness_value(level=0.9)] * 2, level=0.9).conf_low == pytest.approx(
        0, abs=1e-9
    )


def test_the_worst_confounder_puts_the_truth_at_the_bound_and_its_error_matches_the_spread():
    ends, estimates = [], []
    for seed in range(150):
        data, strength = planted(np.random.default_rng(seed), 2_000, 0.6)
        found = fit(data, learner="absorbed").confounding(into=INTO)
        ends.append(found.bounds(**strength))
        estimates.append(found.estimate)
    lower, _, low, _ = np.transpose(ends)
    assert np.mean(estimates) > 1.2
    assert abs(lower.mean() - 1) < 3 * lower.std() / 150**0.5
    assert np.mean(low <= 1) >= 0.93
    assert np.mean(lower - low) / 1.96 == pytest.approx(lower.std(), rel=0.2)


@pytest.mark.parametrize("options", [{"covariates": []}, {"covariates": ["side"]}, {"learner": "absorbed"}])
def test_a_benchmark_measures_a_planted_confounder(options):
    """With the confounder among the covariates, its gains are the odds of the shares that it was planted with."""
    rng, rows = np.random.default_rng(0), 100_000
    u, side = rng.choice([-1, 1], (2, rows))
    z = (rng.random(rows) < 0.5 + 0.2 * u) * 1
    data = {"y": z + u + 2 * rng.normal(size=rows), "t": z, "z": z, "u": u, "side": side}
    covariates = ["u", *options.get("covariates", [])]
    fitted = fit(pd.DataFrame(data), design=None, **options | {"covariates": covariates})
    row = fitted.confounding(1, benchmark="u").tidy().iloc[1]
    assert (row["outcome"], row["instrument"]) == pytest.approx((0.84 / 4, 0.16 / 0.84), rel=0.06)


def test_a_benchmark_leaves_out_every_term_of_a_formula_that_uses_it():
    data = drawn()[0].assign(square=lambda rows: rows["x2"] ** 2, product=lambda rows: rows["x1"] * rows["x2"])
    by_formula = fit(data, covariates="x1 * x2 + I(x2^2)", learner="linear").confounding(into=INTO, benchmark="x2")
    by_columns = fit(data, covariates=["x1", "x2", "square", "product"], learner="linear")
    by_columns = by_columns.confounding(into=INTO, benchmark={"x2": ["x2", "square", "product"]})
    assert by_formula.tidy()["strength"].iloc[1] > 0.01
    np.testing.assert_allclose(*(one.tidy().iloc[:, 1:] for one in (by_formula, by_columns)), rtol=1e-4)


@pytest.mark.parametrize("learner", ["auto", "absorbed", "lasso"])
@pytest.mark.parametrize("covariates", [["x2"], "x2"])
def test_the_only_covariate_can_be_a_benchmark(learner, covariates):
    found = fit(drawn()[0], covariates=covariates, learner=learner).confounding(into=INTO, benchmark="x2")
    assert 0.005 < found.tidy()["strength"].iloc[1] < 0.1


def test_weights_are_repeated_rows_and_units_and_order_do_not_matter():
    data = drawn()[0].assign(x1=lambda rows: rows["x1"] > 0, w=lambda rows: 1 + rows.index % 3)
    found = fit(data, weights="w").confounding(into=INTO, benchmark="x1")
    repeated = data.loc[data.index.repeat(data["w"])].sample(frac=1, random_state=0)
    other = fit(repeated.assign(y=1e6 - 1e3 * repeated["y"])).confounding(into=INTO, benchmark="x1")
    assert other.robustness_value == pytest.approx(found.robustness_value)
    assert other.bounds(0.05, 0.02).upper == pytest.approx(-1e3 * found.bounds(0.05, 0.02).lower)
    np.testing.assert_allclose(other.tidy()["strength"], found.tidy()["strength"], atol=1e-12)


def test_without_an_instrument_it_bounds_the_average_effect():
    data = drawn()[0]
    found = gl.fit(data, outcome="y", treatment="z").confounding(1, 0)
    residuals, offered = data["y"] - data.groupby("z")["y"].transform("mean"), data["z"].mean()
    reach = np.sqrt(np.mean(residuals**2) / (offered * (1 - offered)) * 0.1 * 0.2 / 0.8)
    assert found.bounds(0.1, 0.2)[:2] == pytest.approx((found.estimate - reach, found.estimate + reach))


def test_a_confounder_that_could_make_the_whole_share_leaves_no_bounds(card):
    found = card.confounding("none")
    assert found.bounds(0.2, 0.2) == (-np.inf, np.inf, -np.inf, np.inf)
    assert "whole share" not in repr(found)
    data = card.data.assign(lwage=card.data["lwage"] + card.data["nearc4"])
    assert "whole share" in repr(gl.load_study("card").fit(data=data).confounding("none"))


def test_the_plot_draws_the_contour_that_the_robustness_value_lies_on(card):
    found = card.confounding("none", benchmark=["south"])
    ax = found.plot()
    lines = {line.get_label(): line for line in ax.lines}
    value = found.robustness_value
    assert np.interp(value, *lines["Effect is zero"].get_data()) == pytest.approx(value, rel=1e-3)
    assert f"{value:.1%}" in ax.figure.alt_text
