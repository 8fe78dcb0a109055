import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD
from tests.helpers import fit, fit_card, numbers


@pytest.mark.parametrize("trim", [0.07, 0.3, 1])
def test_kitagawas_verdicts_on_card(card, trim):
    options = {"recipe": "kitagawa", "trim": trim, "draws": 299}
    assert fit_card(card).test_validity(**options).pvalue < 0.01
    adjusted = fit_card(card, covariates=["smsa", "smsa66", "black", "south", "south66"])
    assert adjusted.test_validity(**options).pvalue > 0.5


def test_the_worst_violation_is_the_implied_probability_of_its_set(card):
    test = fit_card(card).test_validity()
    worst = test.violations.iloc[0]
    inside = card["lwage"].between(worst["outcome_low"], worst["outcome_high"]) & (card["ba"] == 0)
    assert worst["estimate"] == pytest.approx(-inside.groupby(card["nearc4"]).mean().diff()[1])
    assert (worst["treatment"], worst["statistic"], worst["p_value"]) == ("0", test.statistic, test.pvalue)
    assert test.pvalue < 0.01


def test_densities_add_up_to_the_shares(card_fit):
    test = card_fit.test_validity()
    table = test.densities().eval("mass = density * (high - low)")
    masses = table.groupby("series", sort=False)["mass"].sum()
    np.testing.assert_allclose(masses, numbers(gl.stack(map(card_fit.share, (None, "to_some", "to_four_year"))))[:, 0])
    assert "does not prove validity" in " ".join(repr(test).split())


def test_a_violation_in_one_region_is_found_there():
    data = STANDARD.draw(np.random.default_rng(0), 6_000)
    data["y"] += 2.5 * ((data["z"] == 1) & (data["x2"] > 0.4) & (data["t"] == "none"))
    worst = fit(data, learner="linear").test_validity(draws=199).violations.iloc[0]
    assert worst["treatment"] == "none"
    assert worst["p_value"] < 0.05
    assert worst["region"].startswith("x2 from 0.3")


def test_the_test_ignores_units_and_copies_within_a_cluster(data):
    data["cluster"] = range(len(data))
    options = {"covariates": ["x3"], "learner": "cells"}
    first, second = (fit(table, **options).test_validity() for table in (data, data.assign(y=np.exp(data["y"]))))
    assert (first.statistic, first.pvalue) == pytest.approx((second.statistic, second.pvalue))
    doubled = fit(data.loc[data.index.repeat(2)], **options).test_validity()
    pd.testing.assert_frame_equal(doubled.densities(), first.densities())
    # The variance is padded by one row's worth, and a copy is a smaller row.
    assert first.statistic <= doubled.statistic < 1.25 * first.statistic


@pytest.mark.parametrize("case", ["all inequalities bind", "all bind, lopsided cells", "all bind, clustered"])
def test_size(case):
    table = gl.simulate("validity", replications=40, where={"case": case}).tidy()
    assert table["draws"].item() == 40
    assert table["rejection"].item() < 0.05 + 4 * np.sqrt(0.0475 / 40)


@pytest.mark.parametrize(
    ("case", "size"), [("direct effect", 1.2), ("defiers", 0.15), ("omitted type", 0.15), ("negative share", 0.2)]
)
def test_power(case, size):
    table = gl.simulate("validity", replications=8, where={"case": case, "violation": size}).tidy()
    assert table["draws"].item() == 8
    assert table["rejection"].item() > 0.7


def test_nothing_to_test_and_wrong_recipes(card):
    test = gl.fit(card, outcome="lwage", treatment="ba").test_validity()
    assert "no testable implication" in repr(test)
    assert (test.statistic, test.pvalue, len(test.violations)) == (0, 1, 0)
    with pytest.raises(gl.InputError, match="no weights or clusters"):
        fit_card(card, weights="weight").test_validity(recipe="kitagawa")
