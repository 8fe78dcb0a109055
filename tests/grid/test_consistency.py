"""Each question agrees with the fit's own estimate. The models fit badly, so no other estimator's could pass for it."""

from functools import cache

import numpy as np
import pytest

import glate_nb as gl
from tests.grid import studies
from tests.grid.checks import EQUAL
from tests.grid.expected import cell
from tests.grid.questions import flat
from tests.grid.ways import KNOWN, Way, absorbed, modelled

FITS = {
    **{method: modelled("linear", method, ["x"]) for method in ("cep", "ipw", "aipw")},
    "dml": modelled("linear", "dml", ["x"], folds=2, repeats=2, weights="w"),
    "known, ipw": modelled("linear", "ipw", ["x"], propensity=KNOWN),
    "blocks": absorbed(blocks="site", covariates=["x"], weights="w"),
    "crossed effects": Way((), {"absorb": ["wave", "site"], "covariates": ["sex"], "weights": "w"}),
}
BACK = {"back": ["c", "a"]}


@cache
def _fit(way):
    data = studies.table("curved")
    return FITS[way].fit(data.assign(low=(data["y"] <= 3) * 1.0, square=data["y"] ** 2), studies.design("curved"))


def _ends(found):
    return flat(found.tidy()[["lower", "upper"]])


def _scores(fit):
    outcome, share = np.average(fit.scores("c"), axis=0, weights=fit.data.get("w"))
    return outcome / share, fit.mean("c")


def _std(fit):
    return (fit.with_outcome("square").mean("c") - fit.mean("c") ** 2) ** 0.5, fit.std("c")


def _unidentified_effect(fit):
    """The mean without the treatment is identified, so it is all that separates these two sets of bounds."""
    mean, effect = (fit.bounds("c", "from_a", versus=versus, strata=1) for versus in (None, "a"))
    if fit.method in ("cep", "ipw"):
        # These methods give no bounds of their own, and a note says so.
        assert "bounds_are_doubly_robust" in [note.code for note in effect.notes]
        known = None if fit.spec.request.roles.propensity is None else dict(enumerate(fit._sample.propensity))
        fit = gl.fit(fit.data, **fit.roles, design=fit.design, learner="linear", method="aipw", propensity=known)
    return _ends(mean) - _ends(effect), fit.mean("a", "from_a")


def _sensitivity(fit):
    """Noise gives a continuous outcome some negative masses, and removing them moves the bounds. A 0/1 one has none."""
    low = fit.with_outcome("low")
    return _ends(low.sensitivity("c", omitted=BACK, shares=[1e-8])), low.effect("c")


#: Each gives numbers, and the estimate that they must equal.
IDENTITIES = {
    "summary": lambda fit: (fit.summary()[fit.effect("c").names[0]], fit.effect("c")),
    "Wald ratio": lambda fit: (fit.itt() / fit.first_stage()[2], fit.effect("c")),
    "first_stage": lambda fit: (fit.first_stage()[2], fit.share(["from_a", "from_b"])),
    "causal_response": lambda fit: (fit.causal_response([0, 0, 1]), fit.effect("c")),
    "table": lambda fit: (fit.table().effects[-1], fit.effect("c")),
    "with_outcome": lambda fit: (fit.with_outcome("y").effect("c"), fit.effect("c")),
    "by": lambda fit: (fit.by("one")[1].effect("c"), fit.effect("c")),
    "scores": _scores,
    "strength": lambda fit: (fit.strength().tidy().set_index("group")["share"]["from_a"], fit.share("from_a")),
    "gmm": lambda fit: (fit.gmm(gl.Moment.mean("c"), 0.0), fit.mean("c")),
    "std": _std,
    "cdf": lambda fit: (fit.cdf("c", at=3), fit.with_outcome("low").mean("c")),
    "quantile_range": lambda fit: (np.diff(fit.quantile("c", q=[0.25, 0.75]).params), fit.quantile_range("c")),
    "profile": lambda fit: (fit.profile(["age"], "always_a"), fit.with_outcome("age").mean("a", "always_a")),
    "bounds": lambda fit: (_ends(fit.bounds("a", "from_a")), fit.mean("a", "from_a")),
    "bounds, unidentified": _unidentified_effect,
    "share_bounds": lambda fit: (_ends(fit.share_bounds("from_a")), fit.share("from_a")),
    "attrition": lambda fit: (_ends(fit.attrition()), fit.itt()),
    "sensitivity": _sensitivity,
}


@pytest.mark.parametrize(
    ("way", "identity"), [cell(way, identity, group="misfit") for way in FITS for identity in IDENTITIES]
)
def test_each_question_is_consistent_with_the_estimate(way, identity):
    found, expected = IDENTITIES[identity](_fit(way))
    tolerance = EQUAL * expected.std_errors.item()
    np.testing.assert_allclose(flat(getattr(found, "params", found)), float(expected), rtol=0, atol=tolerance)


@pytest.mark.parametrize("way", [cell(way, group="widening") for way in FITS])
def test_omitted_types_move_both_ends_away_from_the_estimate(way):
    fit = _fit(way).with_outcome("low")
    lower, upper = _ends(fit.sensitivity("c", omitted=BACK, shares=[0.002]))
    assert lower < float(fit.effect("c")) < upper


def test_the_models_fit_badly_enough_to_tell_the_methods_apart():
    effects = [_fit(method).effect("c") for method in ("cep", "ipw", "aipw")]
    assert np.diff(sorted(map(float, effects))).min() > 100 * EQUAL * effects[0].std_errors.item()
