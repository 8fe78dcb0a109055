import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import glate_nb as gl
from glate_nb.notes import for_report
from tests.helpers import assert_same, fit_card, numbers


@pytest.fixture
def means(card_fit):
    return card_fit.mean()


def test_tidy_and_its_parts_agree(means):
    tidy = means.tidy()
    assert list(tidy) == ["term", "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"]
    np.testing.assert_allclose(tidy["std_error"] ** 2, np.diag(means.cov))
    np.testing.assert_allclose(means.cov, means.influence.T @ means.influence / 3010**2, atol=1e-15)
    np.testing.assert_allclose(means.conf_int(level=0.9)["conf_high"], means.params + 1.6448536 * means.std_errors)


def test_estimates_cannot_be_changed(means):
    params = means.params
    params.iloc[0] = 0
    assert means.params.iloc[0] != 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        means.terms = ()
    assert_same(pickle.loads(pickle.dumps(means)), means)


def test_selection(means):
    assert_same(means[[False, True, True]], means[1:])
    assert_same(means["mean(some | to_some)"], means[-2])
    with pytest.raises(gl.InputError, match="Did you mean `mean\\(some \\| to_some\\)`"):
        means["mean(some|to_some)"]
    assert len(set(gl.stack(means, means).names)) == 6


def test_arithmetic_equals_the_delta_method(means):
    a, b, c = means
    assert_same((2 - a * b / c + 1 / a) ** 2, means.transform(lambda p: (2 - p[0] * p[1] / p[2] + 1 / p[0]) ** 2), 1e-7)
    contrast = np.array([1, -1, 0])
    assert (a - b).std_errors.item() ** 2 == pytest.approx(contrast @ means.cov @ contrast)
    assert (np.float64(3) * means - means[0]).names[1] == "3 * mean(some | to_some) - mean(none | to_some+to_four_year)"
    assert means.transform(lambda p: {"gap": p["mean(some | to_some)"] - p.iloc[0]}).names == ("gap",)


def test_equation_20_by_hand(card_fit):
    shares, means = (card_fit.share("to_some"), card_fit.share("to_four_year")), card_fit.mean()
    by_hand = means[0] - (means[1] * shares[0] + means[2] * shares[1]) / (shares[0] + shares[1])
    assert_same(card_fit.effect("none"), by_hand)


def test_estimates_from_other_rows_do_not_combine(card):
    with pytest.raises(gl.InputError, match="different rows"):
        fit_card(card).effect(1) - fit_card(card.sample(frac=1, random_state=0)).effect(1)
    for change in ({"outcome": "age"}, {"instrument": None}):
        assert (fit_card(card).effect(1) - fit_card(card, **change).effect(1)).std_errors.item() > 0


def test_one_sided_and_wald_tests(means):
    gap = means[1] - means[0]
    greater, less = (gap.test(alternative=side)["p_value"].item() for side in ("greater", "less"))
    assert (2 * greater, less) == pytest.approx((gap.pvalues.item(), 1 - greater))
    assert means.wald([-1, 1, 0]).pvalue == pytest.approx(gap.pvalues.item())
    redundant, minimal = means.pairwise().wald(), means.wald([[1, -1, 0], [0, 1, -1]])
    assert (redundant.df, redundant.statistic) == (2, pytest.approx(minimal.statistic))
    with pytest.raises(gl.EstimationError, match="contradict"):
        gl.stack(gap, gap).wald(value=[0, 1])


def test_nulls_and_restrictions_go_by_name(means):
    assert means.wald(value=means.params[::-1].to_dict()).statistic == 0
    assert means.wald({means.names[1]: 1, means.names[0]: -1}) == means.wald([-1, 1, 0])
    for bad in ("a = b", {"nothing": 1}, [1, 2]):
        with pytest.raises(gl.InputError):
            means.wald(bad)


def test_rounding_error_is_not_significant(card):
    fit = fit_card(card.assign(lwage=card["lwage"] * card["ba"]), covariates=["south"], weights="weight")
    assert fit.mean(0).tidy().loc[0, ["estimate", "std_error", "p_value"]].tolist() == [0, 0, 1]
    binary = fit_card(card, outcome="smsa", covariates=["age"], learner="linear")
    assert (binary.cdf(1) - binary.cdf(0)).wald().df == 1
    with pytest.warns(gl.DataWarning, match="same in every row"):
        assert fit_card(card.assign(lwage=0.1), weights="weight").effect(1).pvalues.item() == 1


def test_minimum_distance(means):
    common, inverse = means.restrict(), np.linalg.inv(means.cov)
    assert numbers(common)[0] == pytest.approx([(inverse @ means.params).sum() / inverse.sum(), inverse.sum() ** -0.5])
    assert common.j_test.statistic == pytest.approx(means.pairwise().wald().statistic)
    nonlinear = means.restrict(lambda p: [np.exp(p["log"])] * 3, start={"log": 1})
    assert_same(nonlinear.transform(np.exp), common, 1e-6)
    assert means.restrict(["none", "college", "college"]).j_test.df == 1
    with pytest.raises(gl.EstimationError, match="singular"):
        gl.stack(means, means).restrict()


def test_simultaneous_band_matches_an_explicit_multiplier_bootstrap(card):
    card["group"] = card["id"] // 20
    estimates = fit_card(card, "college", cluster="group", variance="plain").summary()[:8]
    totals = estimates.influence.groupby(card["group"]).sum().to_numpy()
    draws = np.random.default_rng(0).standard_normal((50_000, len(totals))) @ totals / 3010
    critical = np.quantile(np.abs(draws / estimates.std_errors.to_numpy()).max(axis=1), 0.95)
    band = estimates.conf_int(simultaneous=True, draws=200_000)
    np.testing.assert_allclose((band["conf_high"] - estimates.params) / estimates.std_errors, critical, rtol=0.01)


def test_step_down_lies_between_raw_and_holm(means):
    gaps = means.pairwise()
    raw, adjusted = gaps.pvalues.sort_values(), gaps.adjusted_pvalues()
    holm = np.maximum.accumulate(raw * [3, 2, 1])
    assert (adjusted[raw.index] >= raw).all()
    assert (adjusted[raw.index] <= holm + 0.01).all()
    assert adjusted.min() > 1.5 * raw.min()


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_robust_sets_invert_the_test(card_fit, alternative):
    for term in card_fit.summary()[11:]:
        found = term.robust_set(alternative=alternative)
        for value in float(term) + np.sinh(np.linspace(-6, 6, 24)):
            accepted = term.test(value, alternative=alternative, robust=True)["p_value"].item() > 0.05
            assert (value in found) == accepted


def test_robust_sets_take_all_three_shapes(card_fit):
    assert card_fit.mean("none").robust_set().is_bounded
    assert card_fit.mean("four_year").robust_set().intervals == ((-np.inf, np.inf),)
    assert len(card_fit.mean("some", given="none").robust_set().intervals) == 2
    with pytest.raises(gl.InputError, match="not a ratio"):
        (card_fit.mean("some") - card_fit.mean("four_year")).robust_set()


def test_the_robust_test_honours_weights_and_clusters(card):
    fit = fit_card(card, weights="weight", cluster="region66", variance="plain")
    scores = (fit.scores(1) - fit.scores(0))["outcome"] - 0.7 * fit.scores(1)["share"]
    totals = (scores * card["weight"]).groupby(card["region66"]).sum()
    expected = 2 * stats.norm.sf(abs(totals.sum()) / np.linalg.norm(totals))
    assert fit.effect(1).test(0.7, robust=True)["p_value"].item() == pytest.approx(expected)
    np.testing.assert_allclose(
        (fit.mean(1) - fit.mean(0)).robust_set(level=0.5).intervals, fit.effect(1).robust_set(level=0.5).intervals
    )


def test_a_weak_share_warns_and_shows_the_robust_set(card_fit):
    with pytest.warns(gl.WeakShareWarning, match=r"Only 3.1% \(standard error 1.9%\) of rows are `to_four_year`"):
        mean = card_fit.mean("four_year")
    assert "(-∞, ∞)" in repr(mean)
    assert "robust_set" not in card_fit.mean("none", "never").table()


def test_robust_sets_cover_as_a_share_vanishes_and_have_power_when_it_is_large():
    weak, strong = (gl.simulate("robust", replications=40, where={"share": share}).tidy() for share in (0.001, 0.3))
    assert (weak["coverage"] > 0.95 - 4 * np.sqrt(0.0475 / 40)).all()
    assert (weak["unbounded"] > 0.8).all()
    assert (strong["power"] > 0.7).all()


def test_a_weak_share_advises_each_result_in_its_own_terms(card):
    fitted = fit_card(card, "college", covariates=["black", "south", "smsa"])
    with pytest.warns(gl.WeakShareWarning, match=r"their mean is unreliable\. Use `\.robust_set\(\)`\.$"):
        mean = fitted.mean("four_year")
    with pytest.warns(gl.WeakShareWarning, match=r"^Only 3.1% .* their distribution are unreliable.*`fit.cdf`\.$"):
        quantile = fitted.quantile("four_year")
    (warning,) = pickle.loads(pickle.dumps(mean)).terms[0].warnings
    assert warning == mean.terms[0].warnings[0]
    assert (warning.code, warning.figures["fact"].code) == ("weak_mean", "small_share")
    assert warning.figures["fact"] == quantile.terms[0].warnings[0].figures["fact"]
    assert for_report(warning).endswith("the usual intervals for them are unreliable.")
