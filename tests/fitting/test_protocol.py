"""An estimator that writes only the protocol's two methods answers every question."""

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.estimators import Scores, run
from glate_nb.estimators.nuisance import Nuisance, training_for
from glate_nb.inference import Average
from tests.helpers import fit, numbers


class ArmMeans(Scores):
    """Plain means within each arm, for an instrument that was randomised."""

    def average(self, contrast, values):
        sample, rows = self.sample, np.zeros(self.sample.size)
        for within, weights in contrast.parts:
            for arm, (probability,) in enumerate(self.nuisances[0].propensity):
                own, observed = sample.instrument == arm, weights[sample.treatment, arm] * values
                mean, share = observed[own].mean(), within[sample.instrument]
                rows += share.mean() * own / probability * (observed - mean) + share * mean
        return Average(rows.mean(), rows)

    def signed_weights(self, contrast):
        sample = self.sample
        parts = (
            within[sample.instrument].mean() * b[sample.treatment, sample.instrument] for within, b in contrast.parts
        )
        return sum(parts) * self.nuisances[0].inverse_propensity / sample.size


def fit_arm_means(sample, spec, notes):
    propensity = np.bincount(sample.instrument)[:, None] / sample.size
    return ArmMeans(sample, spec, (Nuisance(sample, training_for(sample, spec, notes), propensity),))


def ends(found):
    return found.tidy()[["lower", "upper", "conf_low", "conf_high"]].to_numpy()


QUESTIONS = {
    "summary": lambda f: numbers(f.summary()),
    "itt": lambda f: numbers(f.itt()),
    "two_stage": lambda f: f.two_stage("a").type_weights["weight"].to_numpy(),
    "quantile": lambda f: numbers(f.quantile("a")),
    "std": lambda f: numbers(f.std("a")),
    "gmm": lambda f: numbers(f.gmm(gl.Moment.mean("a"), 0.0)),
    "regress": lambda f: numbers(f.regress("1", "always_a")),
    "profile": lambda f: numbers(f.profile("x1")),
    "balance": lambda f: numbers(f.balance("x1").differences),
    "by": lambda f: numbers(f.by("x3")[1].mean("a")),
    "bounds": lambda f: ends(f.bounds("none", "to_a")),
    "validity": lambda f: f.test_validity(draws=99).statistic,
    "nuisance_fit": lambda f: f.nuisance_fit().tidy()["r_squared"].to_numpy(),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_new_estimator_needs_no_change_to_a_question(data, question, monkeypatch):
    expected = QUESTIONS[question](fit(data, covariates=None))
    monkeypatch.setitem(run.ESTIMATORS, "modelled", fit_arm_means)
    found = fit(data, covariates=None)
    assert isinstance(found._scores, ArmMeans)
    np.testing.assert_allclose(QUESTIONS[question](found), expected, rtol=1e-7, atol=1e-9)
