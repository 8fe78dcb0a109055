"""The effect of moving into any of several treatments."""

import numpy as np
import pytest

import glate_nb as gl
from tests.estimands.test_means import population
from tests.helpers import assert_same, fit_card

BETWEEN = gl.designs.between(["car", "taxi"], ["bus", "train"])
JOIN = ["bus", "train"]
PLAN = gl.Population(
    BETWEEN,
    dict.fromkeys(BETWEEN.types, 1 / 8),
    {name: {t: k / 4 + len(t) for t in path} for k, (name, path) in enumerate(BETWEEN.types.items())},
)
ROLES = {"outcome": "y", "treatment": "t", "instrument": "z", "design": BETWEEN}


@pytest.fixture(scope="module")
def commuters():
    rng = np.random.default_rng(0)
    return PLAN.sample(1_200).assign(x=rng.normal(size=1_200), w=rng.uniform(1, 3, 1_200), site=np.arange(1_200) % 30)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "site"}, {"blocks": "site", "covariates": ["x"]}])
def test_it_is_the_binary_effect_of_joining(commuters, options):
    fit = gl.fit(commuters, **ROLES, **options)
    binary = gl.fit(commuters.assign(t=commuters["t"].isin(JOIN)), **ROLES | {"design": None}, **options)
    assert_same(fit.effect(into=JOIN), binary.effect(True))
    assert_same(fit.effect(into=JOIN), -fit.effect(into=["car", "taxi"]))
    np.testing.assert_allclose(*(one.robust_set().intervals for one in (fit.effect(into=JOIN), binary.effect(True))))


@pytest.mark.parametrize("given", [None, "car"])
def test_on_a_population_it_is_the_movers_mean_gain(given):
    design = gl.designs.away_from("car", JOIN) if given else BETWEEN
    table = population(design)
    movers = table[table["type"].isin(design.switchers()) & ((table["t"] == given) if given else True)]
    gains = [
        row[f"y{design.types[row['type']][1]}"] - row[f"y{design.types[row['type']][0]}"]
        for _, row in movers.iterrows()
    ]
    fit = gl.fit(table, **ROLES | {"design": design}, covariates=["x"], weights="w", learner="cells")
    assert float(fit.effect(into=JOIN, given=given)) == pytest.approx(np.average(gains, weights=movers["w"]))


def test_the_summary_and_a_plans_truth_have_it(commuters):
    fit = gl.fit(commuters, **ROLES, labels={"bus": "Bus"})
    found = fit.effect(into=JOIN)
    assert_same(fit.summary()[found.names[0]], found)
    assert found.table()["term"].item().startswith("effect(Bus or train vs others | ")
    assert list(PLAN.truth()) == list(fit.summary().names)
    assert PLAN.truth()[found.names[0]] == pytest.approx((3 + 5) / 2 - (3 + 4) / 2)


def test_with_one_treatment_on_a_side_it_is_an_ordinary_effect(card):
    fit = fit_card(card, "college")
    assert_same(fit.effect(into=["some", "four_year"]), -fit.effect("none"))
    assert fit.effect(into="none").names == fit.effect("none").names
    with pytest.raises(gl.NotIdentifiedError, match="outcome under `none` is not identified"):
        fit.effect(into=["some"])
    with pytest.raises(gl.NotIdentifiedError, match="ever takes `four_year`"):
        fit.effect(into=["some"], given="four_year")
