"""Formulas as people type them."""

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.sample.formula import SafeFormula
from tests.brought import effect, fit, same, table

DATA = table().assign(year=lambda d: 2017 + np.round(2 * d.x).clip(-4, 4), side=lambda d: d.index // 12 % 2)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("x + I(2*x^2 + group)", "x + I(2*x**2 + group)"),
        ("(x + group)^2", "x + group + x:group"),
        ("x + factor(group) + sqrt(abs(x))", "x + C(group) + np.sqrt(abs(x))"),
        ("poly(x, 2, raw=TRUE)", "x + I(x**2)"),
        ("x i.group", "x + C(group)"),
        ("c.x##c.x + i.group", "x + I(x**2) + C(group)"),
        ("side##c.x year", "C(side)*x + year"),
        ("x + side#group", "x + C(side)*C(group)"),
        ("I((x > 0) ^ (side > 0))", "I((x > 0) != (side > 0))"),
    ],
)
def test_r_and_stata_spellings(typed, meant):
    same(effect(DATA, typed), effect(DATA, meant))


@pytest.mark.parametrize("name", ["C", "I", "Intercept", "np", "scale", "class", "age.years", "i.q", "`a_b `", "`x^2`"])
def test_any_name_serves(name):
    data = DATA.rename(columns={"x": name.strip("`")})
    typed = f"{name} + I({name}^2) + C(side) + scale(np.sqrt(group))"
    same(effect(data, typed), effect(DATA, "x + I(x**2) + C(side) + scale(np.sqrt(group))"))


def test_names_that_differ_only_in_punctuation():
    data = DATA.assign(**{"a b": DATA.x, "a_b": DATA.group, "a-b": DATA.side})
    same(effect(data, "I(`a b` - a_b + `a-b`)"), effect(data, "I(x - group + side)"))
    found = fit(data.assign(Intercept=DATA.group), ["a b", "Intercept"]).regress("t + `a b` + I(`a b`^2) + Intercept")
    assert found.names == ("Intercept", "t", "a b", "I(`a b` ** 2)", "`Intercept`")


@pytest.mark.parametrize("typed", ["x + x^2", "x + x**2", "x*x", "x + x:x"])
def test_a_bare_square_gets_a_warning(typed):
    with pytest.warns(gl.DataWarning, match=r"I\(x\^2\)"):
        fit(DATA, typed)


def test_a_formula_may_have_many_terms():
    names = [f"c{k}" for k in range(1200)]
    assert SafeFormula(" + ".join(names)).columns == names


@pytest.mark.parametrize("options", [{}, {"learner": "absorbed"}, {"blocks": "group"}], ids=str)
@pytest.mark.parametrize("degree", [3, 5])
def test_powers_of_a_year_lose_nothing(options, degree):
    data = DATA.assign(since=DATA.year - 2017, **{f"year{k}": DATA.year**k / 10**k for k in range(2, 6)})
    powers = range(2, degree + 1)
    year, since = (" + ".join([name, *(f"I({name}^{k})" for k in powers)]) for name in ("year", "since"))
    centred = effect(data, since, **options)
    same(effect(data, year, **options), centred, 1e-6)
    same(effect(data, ["year", *(f"year{k}" for k in powers)], **options), centred, 1e-6)
    if "learner" not in options:
        same(effect(data, f"side*({year})", **options), effect(data, f"side*({since})", **options), 1e-5)


def test_skipped_powers_of_a_year_lose_nothing():
    # With u = year - 2017, these are year³ and year⁴ less the multiples of lower columns that cancel exactly.
    u = DATA.year - 2017
    data = DATA.assign(a=3 * 2017 * u**2 + u**3, b=2 * 2017 * u**3 + u**4)
    same(effect(data, "year + I(year^3) + I(year^4)"), effect(data, ["year", "a", "b"]))
