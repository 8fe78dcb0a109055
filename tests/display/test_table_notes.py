"""What a table says: its headings, digits, stars and notes, alone or beside other fits."""

import re
import warnings

import docx
import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS

import glate_nb as gl

FORMATS = ("to_latex", "to_markdown", "to_html")


def villages(count=73, offered=None, take_up=0.6):
    rng, village = np.random.default_rng(0), np.arange(30 * count) // 30
    z = (village % 2 if offered is None else village < offered).astype(int)
    t = np.where(rng.random(len(z)) < 0.1, 1, z * (rng.random(len(z)) < take_up))
    y = 0.3 * t + rng.normal(size=count)[village] + rng.normal(size=len(z))
    x = rng.integers(2, size=len(z))
    return pd.DataFrame({"village": village, "region": np.arange(len(z)) % 41, "z": z, "t": t, "y": y, "x": x})


def fit(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.GlateWarning)
        return gl.fit(data, outcome="y", treatment="t", instrument="z", experiment=True, **options)


def shapes(found):
    """The three kinds of table."""
    return [found.table(), found.effect(1, 0), gl.compare({"A": found.effect(1, 0)})]


@pytest.fixture(scope="module")
def clustered():
    return fit(villages(), cluster="village", variance="plain")


def test_the_notes_give_the_clusters_and_the_first_stage_of_a_regression(clustered):
    data = villages().astype({"t": float, "z": float})
    first = IV2SLS.from_formula("t ~ 1 + z", data).fit(cov_type="clustered", clusters=data["village"], debiased=False)
    value, strength = f"{first.params['z']:.3f}", f"{first.tstats['z'] ** 2:,.1f}"
    for result in (clustered.table(), clustered.effect(1, 0), -2 * clustered.effect(1, 0)):
        for format in FORMATS:
            text = getattr(result, format)()
            assert "clustered by village (CR0). There are 73 clusters." in text
            assert f"First stage: {value} (F = {strength})." in text
    foot = gl.compare({"Ours": clustered, "2SLS": clustered.two_stage()}).table().set_index("")
    assert foot.loc["First-stage F"].tolist() == [strength] * 2
    assert foot.loc[["First stage", "Clusters", "N"], "Ours"].tolist() == [value, "73", "2,190"]


def test_two_ways_of_clustering_are_each_counted():
    text = fit(villages(), cluster=["village", "region"]).table().to_markdown()
    assert "41 clusters of region and 73 clusters of village" in text


def test_the_notes_name_the_fixed_effects():
    data = villages().assign(half=lambda d: d["region"] % 2, third=lambda d: d.index % 3)
    found = gl.fit(data, outcome="y", treatment="t", instrument="z", absorb=[("half", "x"), "third"])
    for table in (found.table(), gl.compare({"A": found.effect(1, 0)})):
        assert "There are fixed effects for half × x and third." in table.notes


def test_a_panels_table_states_its_assumption():
    data = villages().assign(year=lambda d: d.index % 3, z=lambda d: d["z"] * (d["year"] == 2))
    found = gl.fit(
        data.assign(t=data["t"] * data["z"]), outcome="y", treatment="t", instrument="z", panel=["village", "year"]
    )
    for table in (found.table(), gl.compare({"A": found})):
        assert re.search("parallel trends, with fixed effects for village and year", " ".join(table.notes))


def test_only_an_effect_has_a_first_stage(clustered):
    for result in (clustered.itt(), clustered.mean(0, "never"), clustered.balance(["x"]).differences):
        assert "First stage" not in result.to_markdown()


def test_every_export_repeats_the_fits_warnings(tmp_path):
    found = fit(villages(30, offered=1), cluster="village")
    (warning,) = (one.replace("`", "") for one in found.notes if one.code == "arm_with_few_units")
    for result in shapes(found):
        result.to_docx(tmp_path / "a.docx")
        texts = [getattr(result, format)() for format in FORMATS]
        for text in [*texts, docx.Document(tmp_path / "a.docx").paragraphs[-1].text]:
            assert text.count(f"Warning: {warning[:60]}") == 1
        assert "Warning" not in result.to_latex(notes=False)


def test_a_warning_names_the_only_outcome_or_column_that_it_is_about():
    data = villages().assign(cost=lambda d: d["y"].mask(d.index == 5, 1e7))
    found = fit(data)
    with pytest.warns(gl.GlateWarning):
        table, costly = found.table(["y", "cost"]), found.with_outcome("cost")
    assert [one[:9] for one in table.warnings] == ["For cost:"]
    assert [one[:6] for one in gl.compare({"A": found, "B": costly.effect(1, 0)}).warnings] == ["For B:"]


def test_two_outcomes_with_one_label_stay_apart():
    found = fit(villages(), labels={"y": "earnings", "x": "earnings"})
    assert found.table(["y", "x"]).table()["Outcome"].tolist()[::2] == ["earnings (y)", "earnings (x)"]
    beside = gl.compare({"A": found, "B": found.with_outcome("x")}).table().set_index("")
    assert beside.loc["Outcome"].tolist() == ["earnings (y)", "earnings (x)"]


@pytest.mark.parametrize("digits", [None, 2])
@pytest.mark.parametrize("unit", [1e-12, 1e-5, 1, 1e11])
def test_numbers_keep_their_digits_in_any_unit(unit, digits):
    found = fit(villages().assign(y=lambda d: d["y"] * unit))
    effect = found.effect(1, 0)
    for result in shapes(found):
        text = result.to_markdown(digits=digits, notes=False)
        printed = np.array(re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text), dtype=float)
        for number in (float(effect), effect.std_errors.iloc[0]):
            assert np.abs(printed - number).min() < 0.1 * effect.std_errors.iloc[0]


def test_columns_are_named_for_what_they_compare(large_table):
    headings = large_table.table().columns.tolist()
    assert "a merit scholarship of up to $5,000 a year vs none" in headings
    assert not any(re.match(r"Effect \d", heading) for heading in headings)


def test_stars_follow_the_p_value(clustered):
    pvalue = clustered.effect(1, 0).pvalues.iloc[0]
    for result in shapes(clustered):
        assert "*" not in result.to_html()
        for levels, stars in [([pvalue * 1.01, pvalue * 1.02], "**"), ([pvalue * 0.99, pvalue * 1.01], "*")]:
            assert re.findall(r"\d(\*+)<", result.to_html(stars=levels))[-1] == stars
        assert "* p &lt; 0.1, ** p &lt; 0.05, *** p &lt; 0.01" in result.to_html(stars=True)


def test_a_weak_effect_has_its_anderson_rubin_set_and_that_tests_stars():
    weak = gl.load_study("card").fit()
    table = weak.table()
    (low, high), usual = table.effects.robust_set().intervals[0], table.effects.pvalues.iloc[0]
    assert table.table()["Effect"][2] == f"[{low:.3f}, {high:.3f}]"
    assert usual > 0.04
    assert table.effects.robust_set(level=0.96).intervals[0][0] > 0
    assert "*†" in table.to_html(stars=[0.04])


def test_subgroups_have_a_test_of_equal_effects(clustered):
    first, second = (part.effect(1, 0) for part in clustered.by("x").values())
    last = clustered.table(by="x").table().iloc[-1]
    assert last[["Subgroup", "Effect"]].tolist() == ["Equal (p)", f"{(first - second).pvalues.iloc[0]:.3f}"]


def test_joined_subgroups_keep_their_first_stages_and_say_what_n_counts(clustered):
    parts = [part.effect(1, 0) for part in clustered.by("x").values()]
    alone, joined = (gl.compare({"A": one}) for one in (parts[0], gl.stack(parts)[0]))
    assert joined.table()["A"].tolist()[:4] == alone.table()["A"].tolist()[:4]
    assert ["table_joined" in [one.code for one in table.notes] for table in (alone, joined)] == [False, True]


def test_a_comparison_holds_each_columns_own_numbers_and_says_how_each_was_made(clustered):
    adjusted = fit(villages(40), covariates=["x"], variance="plain")
    columns = {"Raw": clustered.effect(1, 0), "Adjusted": adjusted.effect(1, 0), "2SLS": adjusted.two_stage()}
    table = gl.compare({name: one.rename("take-up") for name, one in columns.items()})
    expected = [[float(one), one.std_errors.iloc[0]] for one in columns.values()]
    np.testing.assert_allclose(table.tidy()[["estimate", "std_error"]], expected)
    assert table.table()[""].tolist() == ["take-up", "", "First stage", "First-stage F", "Clusters", "N"]
    assert table.table().iloc[-1].tolist() == ["N", "2,190", "1,200", "1,200"]
    notes = " ".join(table.notes)
    assert re.search(r"For Adjusted and 2SLS: [^:]*\(HC0\)\. Estimates adjust for x\.", notes)
    assert "For Raw: Standard errors, in parentheses, are clustered by village" in notes


@pytest.mark.parametrize("format", FORMATS)
def test_a_caption_and_a_label_reach_each_format(clustered, format):
    for result in shapes(clustered):
        text = getattr(result, format)(caption="Main effects", label="tab:main")
        assert "Main effects" in text
        assert "tab:main" in text


def test_a_binary_treatments_effect_keeps_its_sign_when_the_instrument_discourages_it():
    data = villages()
    found = gl.fit(data.assign(z=1 - data["z"]), outcome="y", treatment="t", instrument="z")
    assert float(found.table().effects) == pytest.approx(float(found.two_stage()))
    assert float(found.table().effects) == pytest.approx(float(fit(data).effect(1, 0)))
