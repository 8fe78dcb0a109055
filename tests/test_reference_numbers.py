"""Numbers from R's packages and from DoubleML, on the bundled data."""

import doubleml
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import glate_nb as gl
from tests.helpers import fit_card, numbers

CONTROLS = ["inc", "age", "agesq", "marr", "fsize"]


def fit_401k(**options):
    return gl.fit(gl.datasets.k401(), outcome="nettfa", treatment="p401k", instrument="e401k", **options)


def test_late_equals_ivreg(card):
    assert numbers(fit_card(card).effect(1))[0] == pytest.approx([2.27373068, 0.55256726], abs=1e-8)


def test_weighted_and_clustered_late_equals_iv_robust(card):
    late = fit_card(card, weights="weight", cluster="region66", variance="plain").effect(1, 0)
    assert numbers(late)[0] == pytest.approx([1.94516645, 0.98495693], abs=1e-8)


def test_switchers_means_equal_iv_regressions(card):
    expected = [[5.52551130, 0.13902536], [6.92079738, 0.25344371], [6.71343373, 0.14005727]]
    np.testing.assert_allclose(numbers(fit_card(card, "college").mean()), expected, atol=1e-8)


@pytest.mark.parametrize("method", ["cep", "ipw", "aipw"])
@pytest.mark.parametrize(
    ("treatment", "among", "expected"),
    [
        ("some", "to_some", [0.037251, 0.018037, 6.792689, 0.332025, 6.745620, 0.281144]),
        ("some", "always_some", [0.203976, 0.015220, 6.207717, 0.030398, 6.207717, 0.030398]),
        ("four_year", "to_four_year", [0.030630, 0.019085, 6.680041, 0.325504, 6.660252, 0.298871]),
        ("four_year", "always_four_year", [0.247105, 0.016428, 6.405266, 0.028819, 6.405266, 0.028819]),
        ("none", ["to_some", "to_four_year"], [0.067881, 0.021611, 6.155937, 0.194325, 5.752999, 0.356795]),
        ("none", "never", [0.481037, 0.011347, 6.175305, 0.014396, 6.175305, 0.014396]),
    ],
)
def test_card_with_cells(card, method, treatment, among, expected):
    fit = fit_card(card, "college", covariates=["black", "south", "smsa"], method=method)
    found = gl.stack(fit.share(among), fit.mean(treatment, among), fit.mean(treatment, among, given=treatment))
    assert numbers(found).ravel() == pytest.approx(expected, abs=6e-7)


def test_weighting_equals_lateweight_and_larf():
    fit = fit_401k(covariates=CONTROLS, learner="linear", method="ipw", clip=0)
    found = gl.stack(fit.effect(1), fit.share(), fit.effect(1, given=1)).params
    assert found.tolist() == pytest.approx([3.99428926, 0.68695593, -5.29067470], abs=1e-5)
    coefficients = fit.regress("nettfa ~ p401k + " + " + ".join(CONTROLS), efficient=False).params
    assert coefficients[["p401k", "inc"]].tolist() == pytest.approx([9.55643717, 1.01152019], abs=1e-5)


def test_profile_equals_ivdesc():
    fit = fit_401k()
    assert float(fit.share()) == pytest.approx(0.70442673, abs=1e-8)
    assert float(fit.profile("inc")) == pytest.approx(38.397, abs=5e-4)
    assert float(fit.profile("inc", "never")) == pytest.approx(41.2983683, abs=1e-7)


def test_birth_weight_equals_multinom_and_rq():
    fit = gl.load_study("birthweight").fit(method="ipw")
    assert fit.mean().params.tolist() == pytest.approx([3403.613, 3216.909, 3166.637, 3164.995], abs=0.01)
    assert fit.quantile().params.tolist() == [3430, 3260, 3204, 3204]


def test_late_and_robust_set_equal_doubleml_given_our_predictions(card):
    covariates = ["age", "black", "south", "smsa"]
    fit = fit_card(card, covariates=covariates, learner="linear")
    nuisance, folds = fit.nuisance, fit.nuisance.folds.to_numpy()
    outcome = (nuisance.treatment * nuisance.outcome).T.groupby("instrument").sum().T
    predictions = {"ml_g0": outcome[0], "ml_g1": outcome[1], "ml_m": nuisance.propensity[1]}
    predictions |= {"ml_r0": nuisance.treatment[1, 0], "ml_r1": nuisance.treatment[1, 1]}
    wrapped = doubleml.DoubleMLData(card, "lwage", "ba", covariates, z_cols="nearc4")
    peer = doubleml.DoubleMLIIVM(wrapped, LinearRegression(), LogisticRegression(), LogisticRegression())
    peer.set_sample_splitting([(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)])
    peer.fit(external_predictions={"ba": {name: values.to_numpy()[:, None] for name, values in predictions.items()}})
    assert numbers(fit.effect(1))[0] == pytest.approx([peer.coef[0], peer.se[0]], abs=1e-8)
    np.testing.assert_allclose(fit.effect(1).robust_set().intervals, peer.robust_confset(), rtol=1e-7)


class OneSidedLogit(LogisticRegression):
    """DoubleML asks for a fit to the ineligible, who never take part. A weightless row supplies the other class."""

    def fit(self, x, y):
        return super().fit(
            np.vstack([x, x[:1]]), np.append(y, 1 - y[0]), sample_weight=np.append(np.ones(len(y)), 1e-9)
        )


def test_local_quantile_effects_agree_with_doubleml():
    data, quantiles = gl.datasets.k401(), [0.25, 0.5, 0.75]
    data["log_inc"] = np.log(data["inc"])
    covariates = ["log_inc", "age", "marr", "fsize"]
    data[covariates] = (data[covariates] - data[covariates].mean()) / data[covariates].std()
    fit = gl.fit(data, outcome="nettfa", treatment="p401k", instrument="e401k", covariates=covariates, learner="linear")
    ours = fit.quantile_effect(1, q=quantiles, inference="density")
    np.random.seed(0)  # noqa: NPY002  DoubleML draws its folds from the global state.
    wrapped = doubleml.DoubleMLData(data, "nettfa", "p401k", covariates, z_cols="e401k")
    peer = doubleml.DoubleMLQTE(wrapped, OneSidedLogit(), OneSidedLogit(), quantiles, n_folds=2, score="LPQ")
    assert (np.abs(ours.params - peer.fit().coef) < ours.std_errors).all()
