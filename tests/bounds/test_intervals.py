"""Intervals for bounds: their length, and every way of sampling."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.sample import frequency
from tests.bounds.cases import AWAY, Latent, fit, numbers, people


def trimming_error(data, found):
    """The standard error of the lower bound on `mean(c | to_a)`, by the delta method."""
    share = data.groupby("z")["t"].agg(lambda t: (t == "a").mean()).diff().iloc[-1]
    # The cut is the median of a standard normal.
    worth = np.minimum(data["y"], 0) * (data["t"] == "c") + found.lower * (data["t"] == "a")
    return np.sqrt((worth.groupby(data["z"]).var() / data.groupby("z").size()).sum()) / share


def test_margins_at_a_regular_point():
    ratios = []
    for data in map(people, range(8)):
        found = fit(data).bounds("c", "to_a")
        lows = [found.conf_int(covers=covers).conf_low for covers in ("set", "parameter")]
        ratios.append((found.lower - np.array(lows)) / trimming_error(data, found) / [1.96, 1.645])
    assert (np.mean(ratios, axis=0) > 1).all()
    assert (np.mean(ratios, axis=0) < 1.15).all()


def test_seed_row_order_and_units_change_nothing():
    data = people(0).assign(x=lambda d: np.arange(len(d)) % 2).eval("y = y + x")

    def found(table, **options):
        return numbers(fit(table, covariates=["x"], **options).bounds("a", versus="c"))

    np.testing.assert_allclose(found(data.sample(frac=1, random_state=0), seed=5), found(data), atol=1e-8)
    np.testing.assert_allclose(found(data.eval("y = 1e6 + 50 * y")), 50 * found(data), rtol=1e-5)


def test_strata_never_widen_the_interval():
    for seed in range(3):
        fitted = fit(people(seed, 600).assign(x=np.arange(600) % 6), covariates=["x"], learner="cells")
        split, pooled = (fitted.bounds("c", "to_a", strata=strata).conf_int() for strata in (6, 1))
        assert pooled.conf_low <= split.conf_low < split.conf_high <= pooled.conf_high


ROWS = np.arange(2400)
SAMPLINGS = {
    "pairs": {"blocks": "pair"},
    "blocks and a covariate": {"blocks": "block", "covariates": ["x"]},
    "experiment": {"experiment": True, "covariates": ["x"], "weights": "w"},
    "few clusters": {"cluster": "village"},
    "two ways": {"cluster": ["village", "year"], "weights": "w"},
    "corrected": {"variance": "corrected"},
}


@pytest.fixture(scope="module")
def trial():
    data = people(1, len(ROWS), z=ROWS % 2)
    columns = {"pair": ROWS // 2, "block": ROWS // 6, "village": ROWS % 12, "year": ROWS // 120, "w": 1 + ROWS % 5}
    data = data.assign(x=np.random.default_rng(0).normal(size=len(ROWS)), **columns)
    return data.eval("y = y + x + sin(pair)")


@pytest.mark.parametrize("name", SAMPLINGS)
def test_the_programme_gives_an_identified_mean_its_own_interval(trial, name):
    """Ranking the unseen outcomes of one type against an identified mean makes that mean the bound."""
    fitted = fit(trial, **SAMPLINGS[name])
    assumption = gl.assume.dominance("a", "never", "to_a")
    found = fitted.bounds("a", "never", assume=assumption, outcome_range=(-9, 9), strata=1)
    point = fitted.mean("a", "to_a").tidy().iloc[0]
    assert found.lower == pytest.approx(point.estimate, abs=0.1 * point.std_error)
    assert found.lower - found.conf_int().conf_low == pytest.approx(point.estimate - point.conf_low, rel=0.1)


@pytest.mark.parametrize("name", SAMPLINGS)
def test_sensitivity_and_attrition_follow_the_sampling(trial, name):
    options = SAMPLINGS[name]
    fitted = fit(trial, **options)
    table = fitted.sensitivity("a", "c", omitted={"back": ["a", "c"]}, shares=[0, 1e-5], strata=1).tidy()
    np.testing.assert_allclose(table.iloc[0, 1:].to_numpy(float), numbers(fitted.bounds("a", versus="c", strata=1))[0])
    np.testing.assert_allclose(table.iloc[1, 1:], table.iloc[0, 1:], atol=0.15)
    seen = np.random.default_rng(1).random(len(trial)) < 0.8 + 0.1 * trial["z"]
    found = fit(trial.assign(y=trial["y"].where(seen)), **options).attrition(strata=1)
    rates = gl.fit(trial.assign(seen=seen), outcome="y", treatment="seen", instrument="z", **options).first_stage()
    assert found.pvalue == pytest.approx(rates.pvalues.iloc[0], rel=1e-6)
    assert found.conf_int().conf_low < found.lower < found.upper < found.conf_int().conf_high


def test_thousands_of_blocks():
    rows = np.arange(20_000)
    data = people(2, len(rows), z=rows % 2).assign(block=rows // 4)
    low, high = fit(data, blocks="block").bounds("c", "to_a").conf_int()
    assert -0.9 < low < -0.798 < 0.798 < high < 0.9


QUESTIONS = {
    "effect": lambda fitted: fitted.bounds("a", versus="c"),
    "given": lambda fitted: fitted.bounds("c", ["to_a", "never"], given="c"),
    "median": lambda fitted: fitted.bounds("c", "to_a", q=0.4, strata=1),
    "assumed": lambda fitted: fitted.bounds("c", "to_a", assume=gl.assume.dominance("c", "to_a", "to_b")),
    "sensitivity": lambda fitted: fitted.sensitivity("a", "c", omitted={"back": ["a", "c"]}, shares=0.02, strata=1),
    "attrition": lambda fitted: fitted.attrition(),
}


@pytest.mark.parametrize(
    "options",
    [{"covariates": ["x"]}, {"blocks": "x", "weights": "w", "variance": "corrected"}, {"cluster": "g"}],
    ids=["cells", "blocks", "clusters"],
)
def test_counts_give_what_their_rows_give(options, monkeypatch):
    rows = people(3, 1500).assign(x=np.arange(1500) % 2, w=1 + np.arange(1500) // 750, g=np.arange(1500) % 14)
    rows["y"] = ((rows["y"] + rows["x"]) * 4).round().mask(np.arange(1500) % (7 + 6 * rows["z"]) == 0)
    table = rows.groupby(["z", "t", "y", "x", "w", *["g"] * ("cluster" in options)], dropna=False).size()
    monkeypatch.setattr(frequency, "MOST_REPEATED", 0)
    counted, expanded = fit(table.reset_index(name="n"), frequency="n", **options), fit(rows, **options)
    assert counted._sample.sampling.counts is not None
    for name, ask in QUESTIONS.items():
        np.testing.assert_allclose(numbers(ask(counted)), numbers(ask(expanded)), atol=1e-7, err_msg=name)


def test_a_table_of_billions():
    table = Latent(AWAY, 0).table
    small, large = (fit(table.eval(f"n = n * {k}"), frequency="n").bounds("a", versus="c") for k in (1, 10_000))
    assert (large.lower, large.upper) == pytest.approx((small.lower, small.upper))
    assert small.lower - small.conf_int()[0] == pytest.approx(100 * (large.lower - large.conf_int()[0]), rel=0.02)


def test_data_that_violate_the_design_warn_and_keep_a_margin():
    table = pd.DataFrame({"z": [0, 0, 0, 0, 1, 1, 1, 1], "t": [0, 0, 1, 1] * 2, "y": [0, 1] * 4})
    table["n"] = [700, 100, 100, 100, 100, 700, 100, 100]
    fitted = fit(table, gl.designs.unrestricted([0, 1], [0, 1]), frequency="n")
    with pytest.warns(gl.InferenceWarning, match="Do not rely on these bounds"):
        found = fitted.bounds(1, "everyone", versus=0, outcome_range=(0, 1))
    assert found.conf_int().conf_low < found.lower <= found.upper < found.conf_int().conf_high


def test_a_violation_in_another_treatment_and_one_region_warns():
    data = people(0, 4000).assign(x=np.arange(4000) % 2)
    shifted = data.eval("y = y + 4 * z * x * (t == 'b')")
    with pytest.warns(gl.InferenceWarning, match="Do not rely on these bounds.*T=b"):
        fit(shifted, covariates=["x"]).bounds("c", "to_a")


def test_coverage_at_kinks():
    table = gl.simulate("bound_intervals", replications=50, where={"case": "kinks at both ends"}).tidy()
    assert not table["failed"].any()
    assert table["coverage"].min() > 0.95 - 4 * np.sqrt(0.0475 / 50)
