"""`fit.spec`: each rule of `auto` is reached, gives its reason, and turns at its threshold."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb import thresholds
from tests.helpers import assert_same


def table(rows=2_000, levels=20):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, rows))
    group = np.arange(rows) % levels
    level = np.random.default_rng(1).normal(size=levels)[group]
    z = (rng.random(rows) < 1 / (1 + np.exp(-0.6 * x - 0.5 * level))) * 1
    t = np.where(rng.random(rows) < 0.7, z, rng.integers(2, size=rows))
    columns = {"y": t + x + 2 * level + noise, "t": t, "z": z, "x": x, "id": group, "site": group.astype(str)}
    idle = {f"v{k}": rng.normal(size=rows) for k in range(6)}
    return pd.DataFrame(columns | idle | {"sex": rng.integers(2, size=rows), "home": np.arange(rows) // 200})


def fit(data, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", **options)


IDLE = [f"v{k}" for k in range(6)]
RULES = [
    ({}, {}, "cells", "no_covariates"),
    ({}, {"covariates": ["sex"]}, "cells", "full_cells"),
    ({}, {"covariates": ["x"], "learner": "linear"}, "linear", "as_asked"),
    ({}, {"covariates": ["x"], "experiment": True}, "absorbed", "learner_randomised"),
    ({}, {"covariates": ["x"], "experiment": True, "learner": "series"}, "series", "learner_predicts"),
    ({}, {"covariates": ["x"], "propensity": 0.5}, "series", "series_known_propensity"),
    ({}, {"covariates": ["x", "id"]}, "absorbed", "absorbs_ids"),
    ({"levels": 120}, {"covariates": ["x", "site"]}, "absorbed", "many_levels"),
    ({}, {"covariates": ["x", "site"]}, "absorbed", "several_levels"),
    ({"rows": 300}, {"covariates": ["x"], "folds": 3}, "series", "series_as_split"),
    ({"rows": 300}, {"covariates": ["x"]}, "absorbed", "small_arm"),
    ({"levels": 4}, {"covariates": ["x", "site"], "cluster": "site"}, "absorbed", "absorbs_small_levels"),
    ({}, {"covariates": ["x"]}, "series", "large_arms"),
    ({}, {"covariates": ["x", *IDLE]}, "series", "instrument_predicted"),
    ({}, {"covariates": IDLE}, "absorbed", "instrument_not_predicted"),
]


@pytest.mark.parametrize(("shape", "options", "learner", "code"), RULES, ids=[rule[-1] for rule in RULES])
def test_each_rule_gives_its_learner_and_its_reason(shape, options, learner, code):
    found = fit(table(**shape), **options)
    assert (found.learner, found.spec.reasons["learner"].code) == (learner, code)
    shown = found.spec.tidy().set_index("decision")
    assert list(shown.index) == [
        "rows",
        "categories",
        "estimator",
        "absorbed",
        "learner",
        "method",
        "folds",
        "variance",
    ]
    assert shown["value"][["learner", "method", "variance"]].tolist() == [learner, found.method, found.variance]
    assert all(reason.endswith(".") for reason in shown["reason"])
    assert (found.spec.folds is None) == (found.nuisance.folds is None) or code == "learner_predicts"


def test_a_rule_turns_at_the_threshold_in_the_table(monkeypatch):
    data = table(600)
    smallest = data.z.value_counts().min()
    for needed, learner in ((smallest, "series"), (smallest + 1, "absorbed")):
        monkeypatch.setattr(thresholds, "SERIES_UNITS", needed)
        spec = fit(data, covariates=["x"]).spec
        assert str(spec.learner) == learner
    assert (
        f"has {smallest} independently assigned units. A cross-fitted series needs {needed}" in spec.reasons["learner"]
    )


def test_it_accounts_for_the_rows_and_the_absorbed_levels():
    data = table().assign(y=lambda d: d.y.mask(d.index < 7), z=lambda d: d.z.mask(d.id == 19, 1))
    spec = fit(data, covariates=["x", "site"], labels={"site": "school"}).spec
    shown = " ".join(str(spec).split())
    assert "Rows: 1,893. Dropped 7 of 2,000 rows" in shown
    assert "Dropped 100 rows in 1 level of school" in shown
    assert "Absorbed: school (19 levels). With this many levels, school may" in shown


@pytest.mark.parametrize(
    ("rows", "options", "variance", "code"),
    [
        (50_000, {}, "plain", "plenty_of_rows"),
        (2_000, {}, "plain", "plain_is_adequate"),
        (2_000, {"cluster": "home"}, "corrected", "plain_is_inadequate"),
        (600, {"blocks": "site"}, "corrected", "many_means"),
        (2_000, {"variance": "corrected"}, "corrected", "as_asked"),
    ],
)
def test_the_variance_has_its_reason(rows, options, variance, code):
    found = fit(table(rows), **options)
    assert (found.spec.variance, found.spec.reasons["variance"].code) == (variance, code)
    assert np.isfinite(found.effect(1).df.item()) == (variance == "corrected")


def test_it_is_frozen_and_pickles():
    found = fit(table(), covariates=["x", "id"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.spec.method = "ipw"
    copy = pickle.loads(pickle.dumps(found))
    assert copy.spec.tidy().equals(found.spec.tidy())
    assert [note.code for note in copy.notes] == ["numbered_ids", "levels_absorbed", "design_oriented"]


@pytest.mark.parametrize("others", [[], ["x"]], ids=["cells", "absorbed"])
def test_two_stage_takes_for_categories_what_the_fit_did(others):
    numbered, named = (fit(table(), covariates=[*others, column]).two_stage() for column in ("id", "site"))
    assert_same(numbered, named)


def test_the_spec_says_which_covariates_are_categories_and_how_they_are_adjusted_for():
    card = gl.datasets.card().head(1500)
    roles = {"outcome": "lwage", "treatment": "ba", "instrument": "nearc4", "covariates": ["exper", "south"]}
    numbered, named = (gl.fit(one, **roles, learner="absorbed").spec for one in (card, card.astype({"south": str})))
    assert [spec.tidy().set_index("decision")["value"]["categories"] for spec in (numbered, named)] == [
        "none",
        "`south`",
    ]
    assert numbered.reasons["estimator"].figures["how"].code == "slopes_by_arm"
