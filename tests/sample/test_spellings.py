"""How a value is stored, or a call is spelt, must not change the answer."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.helpers import assert_same


def offers(z, level, rng):
    """Take-up and an outcome, with an effect of 1."""
    t = np.where(rng.random(len(z)) < 0.8, z, 0)
    return pd.DataFrame({"z": z, "t": t, "y": t + level + rng.normal(size=len(z))})


def fit(data, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", **options)


def effect(data, **options):
    return fit(data, **options).effect(1, 0)


def codes(data, **options):
    return [note.code for note in fit(data, **options).notes]


@pytest.fixture
def towns():
    rng, town = np.random.default_rng(0), np.arange(1_200) % 40
    data = offers(town % 2, rng.normal(size=40)[town], rng).assign(town=town, region=town // 8)
    return data.assign(**dict(zip("abc", rng.normal(size=(3, 1_200)), strict=True)))


@pytest.mark.parametrize("role", ["cluster", "blocks", "covariates"])
@pytest.mark.parametrize("other", [str, lambda value: str(value).encode(), float], ids=["text", "bytes", "float"])
@pytest.mark.parametrize("kind", [object, "category"])
def test_an_id_in_two_forms_is_one_id(towns, role, other, kind):
    name = "town" if role == "cluster" else "region"
    mixed = pd.Series([other(v) if row > 500 else str(v) for row, v in enumerate(towns[name])], dtype=object)
    data = towns.assign(**{name: mixed.astype(kind)})
    assert_same(effect(data, **{role: name}), effect(towns.astype({name: str}), **{role: name}))
    assert ("ids_merged" in codes(data, **{role: name})) == (other is not str)


def test_levels_stored_as_bytes_are_text(towns):
    named = towns.assign(t=towns.t.map({0: "none", 1: "école"}))
    design = gl.designs.binary(["none", "école"])
    stored = named.assign(t=named.t.astype(object).map(str.encode))
    assert_same(*(fit(one, design=design).effect("école") for one in (stored, named)))


def test_times_with_and_without_a_zone_are_refused(towns):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(towns.town, "D")
    mixed = pd.concat([days[:600].astype(object), days[600:].dt.tz_localize("UTC").astype(object)])
    with pytest.raises(gl.InputError, match="`town` holds times with a time zone and times without"):
        fit(towns.assign(town=mixed), cluster="town")
    assert_same(
        effect(towns.assign(town=pd.to_datetime(mixed, utc=True)), cluster="town"), effect(towns, cluster="town")
    )


def test_long_ids_held_as_decimals_get_a_warning(towns):
    assert "ids_rounded" in codes(towns.assign(town=1e17 + towns.town), cluster="town")
    assert "ids_rounded" not in codes(towns.assign(town=10**17 + towns.town), cluster="town")


@pytest.mark.parametrize("options", [{"blocks": "region"}, {"covariates": "C(region) + a"}], ids=str)
def test_cluster_numbers_that_restart_get_a_warning(towns, options):
    rng = np.random.default_rng(0)
    renumbered = np.concatenate([rng.permutation(8) for _ in range(5)])[towns.town]
    assert "restarting_clusters" in codes(towns.assign(town=renumbered), cluster="town", **options)
    assert "restarting_clusters" not in codes(towns, cluster="town", **options)


def test_households_numbered_within_blocks_get_a_warning_and_shared_waves_do_not(towns):
    data = towns.assign(z=np.random.default_rng(0).integers(2, size=1_200), wave=towns.index % 7)
    home = data.groupby("region").cumcount() // (2 + data.region)
    assert "restarting_clusters" in codes(data.assign(home=home), blocks="region", cluster="home")
    assert "restarting_clusters" not in codes(data, blocks="region", cluster="wave")


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I((a > 0) + (b > 0) + (c > 0))", lambda d: 1 * (d.a > 0) + (d.b > 0) + (d.c > 0)),
        ("I((a > 0) - (b > 0))", lambda d: 1 * (d.a > 0) - (d.b > 0)),
        ("I(((a > 0) & (b > 0)) + ~(c > 0))", lambda d: 1 * ((d.a > 0) & (d.b > 0)) + (d.c <= 0)),
        ("I(((a + b) > 0) + (c > 0))", lambda d: 1 * (d.a + d.b > 0) + (d.c > 0)),
        ("I(-(a > 0))", lambda d: -1 * (d.a > 0)),
        ("np.maximum(a, b, c)", lambda d: d[["a", "b", "c"]].max(axis=1)),
        ("I(np.minimum(a, b, 0) + (c > 0))", lambda d: d[["a", "b"]].min(axis=1).clip(upper=0) + (d.c > 0)),
    ],
)
def test_a_formula_does_arithmetic_as_r_does(towns, term, expected):
    options = {"learner": "linear", "method": "aipw"}
    found = fit(towns, covariates=term, **options)
    assert_same(found.effect(1, 0), effect(towns.assign(k=expected(towns)), covariates=["k"], **options))
    assert "_" not in found.balance().tidy()["covariate"].item()
    assert found.regress(f"t + {term}").names[2] == found.balance().tidy()["covariate"].item()


@pytest.mark.parametrize("term", ["log(a, b)", "np.exp(a, b)", "np.sqrt(a, out=b)", "np.clip(a, 0, 1, b)"])
def test_an_argument_that_numpy_would_overwrite_is_refused(towns, term):
    with pytest.raises(gl.InputError, match="would ignore or overwrite"):
        fit(towns.assign(a=towns.a.abs()), covariates=term)


def test_any_number_of_folds_asks_for_cross_fitting(towns):
    small = towns.head(300)
    assert [fit(small, covariates=["a"], folds=folds).method for folds in (None, 4, 5)] == ["aipw", "dml", "dml"]


@pytest.mark.parametrize("counties", [12, 30])
def test_a_combination_is_found_whichever_covariate_is_first_or_largest(counties):
    rng = np.random.default_rng(0)
    school, county, year = (rng.integers(size, size=4_000) for size in (12, counties, 3))
    odd = (school + year) % 2
    data = offers((rng.random(4_000) < 0.3 + 0.4 * odd) * 1, 2 * odd, rng)
    data = data.assign(school=school.astype(str), county=county.astype(str), year=year.astype(str))
    first, second = (fit(data, covariates=[*order, "year"]) for order in (["school", "county"], ["county", "school"]))
    assert first.spec.absorbed.name == "school:year"
    assert_same(first.effect(1, 0), second.effect(1, 0))
    for found in (first.effect(1, 0), first.two_stage()):
        assert abs(float(found) - 1) < 3 * found.std_errors.item()


def test_a_category_s_indicators_are_found_in_any_order(towns):
    indicators = pd.get_dummies(towns.index % 12, prefix="s", drop_first=True, dtype=int)
    data = towns.assign(z=np.random.default_rng(1).integers(2, size=1_200), sex=(towns.b > 0) * 1).join(indicators)
    names = ["a", "sex", *indicators]
    first, second = (
        fit(data, covariates=order) for order in (names, list(np.random.default_rng(0).permutation(names)))
    )
    assert first.spec.absorbed.size == second.spec.absorbed.size == 12
    assert_same(first.effect(1, 0), second.effect(1, 0))
