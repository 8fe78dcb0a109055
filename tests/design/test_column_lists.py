"""Lists of columns as the instrument and the treatment."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.cli import main
from tests.design.populations import fit, population
from tests.helpers import assert_same, fit_card

BOTH = {"instrument": ["nearc2", "nearc4"], "design": gl.designs.several_instruments(2)}
FACTORIAL = {"treatment": ["a", "b"], "instrument": ["offer_a", "offer_b"]}


@pytest.fixture(scope="module")
def factorial():
    data = population(gl.designs.factorial(), outcome=lambda name, t: len(name) + t[0] + 2 * t[1] + 4 * t[0] * t[1])[0]
    data[FACTORIAL["treatment"]], data[FACTORIAL["instrument"]] = data["t"].tolist(), data["z"].tolist()
    return data


def test_the_default_effect_compares_both_instruments_with_neither(card):
    found = fit_card(card, **BOTH)
    assert found.effect(1).names == ("effect(1 vs 0 | all switchers)",)
    assert_same(found.effect(1), fit_card(card.query("nearc2 == nearc4")).effect(1))
    name = "effect(1 vs 0 | moved_by_z2+moved_by_z1_or_z2)"
    assert_same(found.summary()[name], fit_card(card.query("nearc2 == 0")).effect(1))
    assert found.crosstab().loc[1, (1, 0)] == len(card.query("ba == 1 and nearc2 == 1 and nearc4 == 0"))


@pytest.mark.parametrize(
    "options", [{"covariates": ["black", "smsa"], "weights": "weight", "cluster": "age"}, {"covariates": ["exper"]}]
)
def test_a_list_equals_one_column_of_combinations(card, options):
    design = gl.Design(range(4), BOTH["design"].types)
    joined = fit_card(card.assign(z=2 * card.nearc2 + card.nearc4), instrument="z", design=design, **options)
    assert_same(fit_card(card.astype({"nearc2": bool, "nearc4": str}), **BOTH, **options).summary(), joined.summary())


def test_a_list_of_one_is_that_column(card):
    listed = fit_card(card, ["ba"], instrument=["nearc4"], design=gl.designs.several_instruments(1))
    assert_same(listed.effect(1), fit_card(card).effect(1))


def test_two_programmes(factorial):
    found = fit(factorial, gl.designs.factorial(), **FACTORIAL)
    assert float(found.effect((1, 0), (0, 0))) == pytest.approx(1)
    assert float(found.effect([1, 1], "0, 0")) == pytest.approx(7)
    assert found.mean((0, 1), "complier_complier").params.tolist() == pytest.approx([19])
    assert found.mean([(0, 1), (1, 1)], "complier_complier").params.tolist() == pytest.approx([19, 24])
    assert found.regress("a * b").params.tolist() == pytest.approx([17, 1, 2, 4])
    assert_same(found.summary(), fit(factorial, gl.designs.factorial()).summary())


def test_known_propensities_and_gaps(card):
    known = dict.fromkeys(["0, 0", "(0, 1)", (1, 0), (True, 1.0)], 0.25)
    assert np.all(fit_card(card, **BOTH, propensity=known).nuisance.propensity == 0.25)
    assert fit_card(card.assign(nearc2=card.nearc2.where(card.index >= 10)), **BOTH).n == 3000


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("nearc2 <= nearc4", BOTH, r"No row has `\(nearc2, nearc4\)` = `\(1, 0\)`"),
        ("nearc2 == nearc4", {**BOTH, "design": None}, r"No row has `\(nearc2, nearc4\)` = `\(0, 1\)`, `\(1, 0\)`"),
        ("age > 0", {**BOTH, "instrument": "nearc4"}, "is 1 column, but the design's levels .* are for 2"),
        ("age > 0", {**BOTH, "design": gl.designs.binary()}, "is 2 columns"),
        ("age > 0", {**BOTH, "instrument": ["nearc2", "nearc2"]}, "Name each column once"),
        ("age > 0", {**BOTH, "instrument": ["nearc2", "nearc5"]}, "no column `nearc5`"),
        ("age > 0", {**BOTH, "covariates": ["nearc2"]}, "`nearc2` is the instrument and also a covariate"),
        ("age > 0", {**BOTH, "instrument": []}, "list of names"),
    ],
)
def test_bad_lists(card, rows, options, message):
    with pytest.raises(gl.InputError, match=message):
        fit_card(card.query(rows), **options)


def test_one_hot_columns_are_refused(card):
    with pytest.raises(gl.InputError, match="are one-hot.*idxmax"):
        fit_card(card.join(pd.get_dummies(card["college"])), ["none", "some", "four_year"])


def test_from_init_to_estimates(card, tmp_path, capsys):
    data, study = tmp_path / "card.csv", tmp_path / "card.toml"
    card.to_csv(data)
    roles = ["--outcome", "lwage", "--treatment", "ba", "--instrument", "nearc2", "nearc4"]
    assert main(["init", "--out", str(study), *roles, str(data)]) == 0
    lines = study.read_text().split("\n")
    start = lines.index('# preset = "several_instruments"') - 1
    lines[start : start + 4] = [line.removeprefix("# ") for line in lines[start : start + 4]]
    study.write_text("\n".join(lines))
    assert_same(gl.load_study(study).fit().summary(), fit_card(card, **BOTH).summary())
