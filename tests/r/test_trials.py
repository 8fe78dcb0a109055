"""Blocks, corrected variances, two-way clusters and counts: each is compared with its like in R, or says why not."""

from dataclasses import replace

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.inference import Sampling
from glate_nb.inference.leverage import Leverage
from glate_nb.r import blocked, compare, formulas, session
from glate_nb.r.comparison import PACKAGE, Comparison
from glate_nb.sample import frequency, options
from tests.r.cases import DESIGNS, assert_passes, draw, fit, trial

pytestmark = pytest.mark.usefixtures("live_r")

EFFECT = "effect(1 vs 0 | complier)"
ONE_SIDED = gl.designs.binary(always_takers=False)
SETTINGS = {
    "rows": (1, {}),
    "weighted rows": (1, {"weights": "w"}),
    "weighted villages": (5, {"cluster": "village", "weights": "w"}),
    "clusters across arms": (1, {"cluster": "c"}),
    "two ways": (1, {"cluster": ["c", "year"], "weights": "w", "covariates": ["g"]}),
    "an experiment with slopes": (1, {"experiment": True, "covariates": ["x", "g"], "weights": "w"}),
    "blocks of two columns": (1, {"blocks": ["site", "g"], "weights": "w"}),
    "blocks with slopes": (5, {"blocks": "site", "covariates": ["x", "site"], "cluster": "village"}),
    "paired villages": (5, {"blocks": "pair", "cluster": "village", "covariates": ["x"]}),
    "small and large blocks": (2, {"blocks": "mixed", "cluster": "village", "covariates": ["x"], "weights": "w"}),
    "known probabilities": (1, {"blocks": "site", "covariates": ["x"], "propensity": "equal"}),
    "small counts in blocks": (1, {"frequency": "few", "blocks": "site"}),
}


def compared(check, function):
    """The fit's own numbers that passed against this function."""
    table = check.tidy()
    return set(table.quantity[(table.function == function) & (table.status == "pass")])


@pytest.mark.parametrize(("design", "variance"), [(ONE_SIDED, "plain"), (DESIGNS["assigned"], "corrected")])
@pytest.mark.parametrize("setting", SETTINGS)
def test_each_setting_agrees_on_the_fits_own_estimates(setting, design, variance):
    village, arguments = SETTINGS[setting]
    if "propensity" in arguments:
        first, others = 0.4 + 0.1 * np.tanh(trial(design).x.to_numpy()), design.instrument[1:]
        arguments = arguments | {"propensity": {0: first} | dict.fromkeys(others, (1 - first) / len(others))}
    fitted = fit(trial(design, village), design=design, variance=variance, **arguments)
    check = gl.r.crosscheck(fitted)
    assert_passes(check)
    own = compared(check, formulas.MAIN)
    assert own >= set(fitted.summary().names)
    assert own >= {f"s.e. of {name}" for name in fitted.summary().names}
    assert any(name.startswith("d.f. of") for name in own) == (variance == "corrected")


@pytest.mark.parametrize("arguments", [{}, {"cluster": "c", "weights": "w"}, {"experiment": True, "cluster": "c"}])
def test_corrected_errors_and_their_degrees_of_freedom_are_estimatrs(arguments):
    check = gl.r.crosscheck(fit(trial(), variance="corrected", **arguments))
    assert_passes(check)
    assert compared(check, "estimatr::iv_robust") >= {EFFECT, f"s.e. of {EFFECT}", f"d.f. of {EFFECT}"}
    assert "d.f. of two_stage(1 vs 0)" in compared(check, "estimatr::iv_robust")
    assert f"s.e. of {EFFECT}" not in compared(check, "AER::ivreg, sandwich::vcovCL")
    assert "not compared" not in check.verdict


def test_weighted_rows_have_estimatrs_errors_and_other_degrees_of_freedom():
    check = gl.r.crosscheck(fit(trial(), variance="corrected", weights="w"))
    rows = check.tidy().query("function == 'estimatr::iv_robust'").set_index("quantity")
    assert rows.status[[f"s.e. of {EFFECT}", f"d.f. of {EFFECT}"]].tolist() == ["pass", "context"]
    assert "rows less the coefficients" in rows.note[EFFECT]


def test_matched_pairs_are_estimatrs_in_full():
    check = gl.r.crosscheck(fit(trial(rows=120), blocks="pair", variance="corrected"))
    assert_passes(check)
    assert compared(check, blocked.FUNCTION) >= {EFFECT, f"s.e. of {EFFECT}", f"d.f. of {EFFECT}", "share(complier)"}


def test_a_blocked_error_that_r_defines_otherwise_is_context_with_its_reason():
    check = gl.r.crosscheck(fit(trial(), blocks="site", variance="corrected"))
    rows = check.tidy().query("function == @blocked.FUNCTION").set_index("quantity")
    assert rows.loc[EFFECT, ["status", "kind"]].tolist() == ["pass", PACKAGE]
    assert rows.status[f"s.e. of {EFFECT}"] == "context"
    assert "holds the blocks fixed" in rows.note[EFFECT]
    assert f"s.e. of {EFFECT}" in compared(check, formulas.MAIN)


def test_two_stage_least_squares_has_club_sandwichs_cr2():
    if session.version("clubSandwich") is None:
        pytest.skip("R lacks clubSandwich, whose recorded values are checked instead")
    check = gl.r.crosscheck(fit(trial(), blocks="site", covariates=["x"], cluster="c", variance="corrected"))
    assert compared(check, "clubSandwich::coef_test") >= {"s.e. of two_stage(1 vs 0)", "d.f. of two_stage(1 vs 0)"}


def test_r_is_not_asked_for_cr2_on_many_thousands_of_clusters():
    fitted = fit(trial(village=2, rows=12_000), blocks="site", cluster="village", variance="corrected")
    comparisons = [check for check in compare.checks(fitted) if isinstance(check, Comparison)]
    assert {check.arguments.get("extras", 0) for check in comparisons} == {0}
    assert {check.arguments.get("corrected", False) for check in comparisons} == {False}


def test_two_way_errors_are_sandwichs():
    check = gl.r.crosscheck(fit(trial(), cluster=["c", "year"], weights="w", variance="plain"))
    assert_passes(check)
    assert f"s.e. of {EFFECT}" in compared(check, "AER::ivreg, sandwich::vcovCL")


def test_clusters_that_cross_small_blocks():
    assert_passes(gl.r.crosscheck(fit(trial(rows=120), blocks="pair", cluster="c")))


def test_large_counts_agree_with_rows_that_r_expands():
    fitted = fit(
        trial(), frequency="many", weights="w", covariates=["x"], learner="linear", method="aipw", variance="plain"
    )
    assert len(fitted.scores(1)) < 400 < 30_000 < fitted.n
    check = gl.r.crosscheck(fitted)
    assert_passes(check)
    assert f"s.e. of {EFFECT}" in compared(check, formulas.MAIN)
    huge = gl.r.crosscheck(fit(trial().assign(many=10**6), frequency="many"))
    assert (huge.passed, huge.failed) == (False, False)
    assert "360,000,000 people" in repr(huge)


def test_a_treatment_and_an_instrument_of_several_columns():
    pairs = [(0, 0), (0, 1), (1, 0), (1, 1)]
    design = gl.Design(pairs, {"both": pairs, "first": [(a, 0) for a, _ in pairs], "none": [(0, 0)] * 4})
    data = draw(gl.Design(range(4), {"both": range(4), "first": [0, 0, 2, 2], "none": [0] * 4}))
    data = data.assign(t1=data.t // 2, t2=data.t % 2 == 1, z1=data.z // 2 * 1.0, z2=data.z % 2)
    check = gl.r.crosscheck(fit(data, treatment=["t1", "t2"], instrument=["z1", "z2"], design=design, covariates=["g"]))
    assert_passes(check)
    assert "not compared" not in check.verdict


def merged(blocks):
    return replace(blocks, codes=blocks.codes // 2)


def one_way(sampling):
    return replace(sampling, clusterings=sampling.clusterings[:1])


@pytest.mark.parametrize(
    ("owner", "name", "change", "arguments"),
    [
        (options, "read_blocks", lambda blocks: blocks and merged(blocks), {"blocks": "site"}),
        (options, "read_sampling", one_way, {"cluster": ["c", "year"]}),
        (frequency, "read_counts", lambda counts: np.minimum(counts, 2), {"frequency": "few"}),
        (Sampling, "df", lambda df: df + 1, {"cluster": "c", "variance": "corrected"}),
        (Leverage, "_cluster_factors", np.ones_like, {"cluster": "c", "variance": "corrected"}),
    ],
    ids=["merged blocks", "one way of two", "capped counts", "wrong degrees of freedom", "no correction"],
)
def test_a_planted_fault_fails(monkeypatch, owner, name, change, arguments):
    right = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: change(right(*given)))
    assert gl.r.crosscheck(fit(trial(), **arguments)).failed
