"""`with_outcome` equals a fresh fit, and reads a source again only if it is as it was."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import glate_nb as gl
from glate_nb.sample import frequency
from tests.helpers import numbers

OUTCOMES = ["curved", "by_site", "gappy", "flat", "flat_where_kept", "binary", "y"]


def table(n=1200):
    rng = np.random.default_rng(0)
    x, v, u = rng.normal(size=(3, n))
    site = np.arange(n) % 15
    z = (rng.random(n) < 1 / (1 + np.exp(-1.6 * x))).astype(int)
    group = np.where((z == 1) & (np.arange(n) < 40), "group", np.where(v > 0, "a", "b"))
    t = (2 * z - 1 + u > 0).astype(int)
    y = 2 * t + x + 0.5 * u + rng.normal(size=n)
    columns = {"y": y, "t": t, "z": z, "x": x, "v": v, "twice": 2 * v, "site": site, "group": group}
    columns |= {"w": rng.uniform(0.5, 2, n), "count": rng.integers(1, 4, n)}
    columns |= {"curved": y + 3 * x * x + 2 * x * v, "by_site": y + 3 * rng.normal(size=15)[site], "flat": 1.0}
    columns |= {"gappy": np.where(rng.random(n) < 0.1, np.nan, y), "flat_where_kept": (group == "group") * 1.0}
    columns |= {"binary": y > 1, "village": np.arange(n) // 30}
    return pd.DataFrame(columns).assign(probability=1 / (1 + np.exp(-1.6 * x)))


def fit(data, outcome, **options):
    return gl.fit(data, outcome=outcome, treatment="t", instrument="z", **options)


def observed(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        found = call(*arguments, **options)
    return found, [(one.category, str(one.message)) for one in given]


def check(first, data, outcomes, options):
    for outcome in outcomes:
        ours, our_warnings = observed(first.with_outcome, outcome)
        fresh, warned = observed(fit, data, outcome, **{**options, "design": first.design})
        assert (ours.notes, our_warnings, str(ours), ours.roles) == (fresh.notes, warned, str(fresh), fresh.roles)
        pd.testing.assert_frame_equal(ours.data, fresh.data)
        mine, theirs = (observed(one.summary)[0] for one in (ours, fresh))
        np.testing.assert_allclose(numbers(mine), numbers(theirs), rtol=1e-11, atol=1e-13)
        np.testing.assert_allclose(mine.df, theirs.df, rtol=1e-9)
        assert mine.sampling.source.outcome == outcome


CASES = {
    "dropped rows": {"covariates": ["x", "v", "twice", "group"], "repeats": 2, "weights": "w"},
    "ids": {"covariates": ["x", "site"]},
    "known": {"covariates": ["v", "twice"], "propensity": "probability", "learner": "series"},
    "cells": {"covariates": ["group"], "overlap": "drop"},
    "blocks": {"covariates": ["x"], "blocks": ["site", "group"], "cluster": "village"},
    "counts": {"covariates": ["x", "v"], "frequency": "count"},
}


@pytest.mark.parametrize("name", CASES)
def test_it_equals_a_fresh_fit(name, monkeypatch):
    monkeypatch.setattr(frequency, "MOST_REPEATED", 1000)
    data = table()
    check(observed(fit, data, "y", **CASES[name])[0], data, OUTCOMES, CASES[name])


def test_a_reversed_instrument_a_pickle_and_a_subgroup():
    data, options = table().assign(z=lambda data: 1 - data.z), {"covariates": ["x", "group"], "learner": "series"}
    first = observed(fit, data, "y", **options)[0]
    for source in (first, pickle.loads(pickle.dumps(first))):
        check(source, data, ["curved"], options)
    part = observed(first.by, "binary")[0][True]
    fresh = observed(fit, data[data.binary], "curved", design=first.design, **options)[0]
    assert observed(part.with_outcome, "curved")[0].notes == fresh.notes


LATER = [
    lambda f: f.with_outcome("curved"),
    lambda f: f.by("group"),
    lambda f: f.profile("x"),
    lambda f: f.balance("x"),
]


def test_a_file_may_gain_a_column(tmp_path):
    data, path, options = table(), tmp_path / "table.csv", {"covariates": ["v"], "learner": "linear"}
    data.drop(columns="curved").to_csv(path, index=False)
    first = fit(path, "y", **options)
    check(first, path, ["by_site"], options)
    data.to_csv(path, index=False)
    check(first, path, ["curved"], options)


@pytest.mark.parametrize("change", [lambda d: d[::-1], lambda d: d.assign(y=d.w), lambda d: d[1:]])
def test_a_source_that_has_changed_is_refused(tmp_path, change):
    path = tmp_path / "table.csv"
    table().to_csv(path, index=False)
    fits = [fit(source, "y") for source in (path, pl.scan_csv(path))]
    change(table()).to_csv(path, index=False)
    for first, ask in itertools.product(fits, LATER):
        with pytest.raises(gl.InputError, match="changed since it was fitted"):
            ask(first)


def test_the_caller_may_change_a_data_frame():
    data = table()
    first, expected = fit(data, "y"), numbers(fit(data, "curved").summary())
    data.loc[:, "z"] = 1 - data["z"]
    data.loc[:, "curved"] = 0.0
    np.testing.assert_allclose(numbers(first.with_outcome("curved").summary()), expected)


def test_rare_cells_share_one_warning():
    data = table(400)
    data["t"] = np.where(np.arange(400) < 8, 1 - data.z, data.z)
    rare = [message for _, message in observed(fit, data, "y", covariates=["v"], learner="linear")[1]]
    assert len(rare) == 1
    assert "rows with `1` at the instrument value `0` and " in rare[0]
    assert "with `0` at the instrument value `1`, too few for the `linear` learner" in rare[0]
