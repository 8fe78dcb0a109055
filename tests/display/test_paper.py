"""Labels, and a paper's table in each format."""

import io

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest

import glate_nb as gl
from tests.helpers import assert_same, fit_card

AWKWARD = r"=Log `wage` <b>& 100% of $x_1^2$ {\bad} | [a] #~"
LABELS = {"lwage": AWKWARD, "ba": {0: "no degree", 1: "a degree"}, "nearc4=1": "near", "nearc4=0": "far"}
LABELS |= {"complier": "the movable", "south": "South"}


@pytest.fixture(scope="module")
def fit():
    return fit_card(gl.datasets.card(), covariates=["south"], cluster="age", labels=LABELS)


@pytest.fixture(scope="module")
def table(fit):
    return fit.table(["lwage", "exper"], by="black")


def test_labels_are_shown_and_terms_keep_their_names(fit, card):
    effect = fit.effect(1, 0)
    assert effect.names == tuple(effect.tidy()["term"]) == ("effect(1 vs 0 | complier)",)
    assert_same(effect, fit_card(card, covariates=["south"], cluster="age").effect(1, 0))
    assert effect.table()["term"][0] == "effect(a degree vs no degree | the movable)"
    assert effect.plot().get_yticklabels()[0].get_text() == "effect(a degree vs no degree | the movable)"
    assert "first_stage(a degree, near vs far)" in fit.first_stage().to_html()
    assert "response(near)" in repr(fit.attrition())
    assert "cdf(a degree | the movable, at=1)" in repr(fit.cdf(1, at=1))
    assert "South" in fit.balance().to_latex()
    assert "the movable" in repr(fit.bounds(1, "complier"))
    assert "Log `wage` &lt;b&gt;" in fit._repr_html_()


def test_a_level_is_labelled_by_its_role_in_the_name(fit):
    # 0 and 1 are levels of the treatment, of the instrument and of the covariate.
    assert (-fit.attrition().rates.pairwise()).table()["term"][0] == "-(response(near) - response(far))"
    margins = fit.regress("ba + south").marginal_effects()
    assert margins.names == ("ba: 1 vs 0", "south: 1 vs 0")
    assert margins.table()["term"].tolist() == ["ba: a degree vs no degree", "South: 1 vs 0"]


def test_only_a_weak_share_or_first_stage_earns_a_dagger(card):
    assert "†" in gl.load_study("card").fit().table().to_markdown()
    backwards = fit_card(card.assign(nearc4=1 - card["nearc4"]), design=gl.designs.binary())
    found = backwards.table(effect=lambda fit: fit.causal_response())
    assert "†" not in found.to_markdown()
    assert [warning.code for warning in found.warnings] == ["mean_dose_falls"]


def test_a_backtick_in_a_level_leaves_the_prose_whole(card):
    found = fit_card(card.assign(ba=card["ba"].map({0: "no`ne", 1: "so`me"})))._repr_html_()
    assert "compliers take so`me when <code>nearc4</code> is <code>1</code>, and no`ne when" in found


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_a_files_variable_labels_are_the_default(card, tmp_path, suffix):
    path = tmp_path / f"card.{suffix}"
    stored = {"lwage": "Log wage", "exper": "Experience", "black": "Black"}
    getattr(pyreadstat, f"write_{suffix}")(card[[*stored, "ba", "nearc4"]], path, column_labels=stored)
    found = fit_card(path, labels={"exper": "Years at work"}).table(["lwage", "exper"], by="black").tidy()
    assert found["outcome"].unique().tolist() == ["Log wage", "Years at work"]
    assert found["subgroup"].unique().tolist() == ["All", "Black = 0", "Black = 1"]


def test_the_table_holds_the_fits_own_numbers(fit, table):
    part = fit.with_outcome("exper").by("black")[1]
    row = pd.read_csv(io.StringIO(table.to_csv())).iloc[-1]
    expected = gl.stack(part.itt().control_means, part.itt(), part.effect(1, 0))
    np.testing.assert_allclose(row.iloc[2:-1].astype(float), np.ravel([expected.params, expected.std_errors], "F"))
    assert row["N"] == part.n
    assert table.table().columns.tolist() == ["Outcome", "Subgroup", "Control mean", "ITT", "Effect", "N"]
    assert f"({part.itt().std_errors.iloc[0]:.2f})" in table.to_markdown(digits=2)
    assert len(table.effects.adjusted_pvalues()) == 6
    assert "clustered by age (CR2)" in table.to_html()


def test_labels_stay_text_in_every_format(fit, table, tmp_path):
    table.to_docx(tmp_path / "table.docx")
    word = docx.Document(tmp_path / "table.docx")
    assert [[cell.text for cell in row.cells[1:]] for row in word.tables[0].rows][1:] == (
        table.table().iloc[:, 1:].to_numpy().tolist()
    )
    assert word.tables[0].cell(1, 0).text == AWKWARD
    assert word.paragraphs[-1].text.startswith("Notes: Control mean: the mean under far.")
    assert "<b>" not in table.to_html() + table.to_markdown()
    assert pd.read_csv(io.StringIO(table.to_csv()))["Outcome"][0] == "'" + AWKWARD
    fit.summary().to_docx(tmp_path / "summary.docx")
    assert len(docx.Document(tmp_path / "summary.docx").tables[0].rows) == len(fit.summary()) + 1


def test_tables_without_an_instrument_and_of_a_dose(card):
    births = gl.load_study("birthweight").fit(labels={"msmoke": {"0": "none", "1-5": "light"}}).table()
    assert births.table().columns.tolist()[:3] == ["Outcome", "Control mean", "light vs none"]
    assert births.effect_columns[0] == "Effect 1"
    assert "First stage" not in births.to_markdown()
    design = gl.designs.ordered([12, 13, 14, 15])
    dose = fit_card(card.assign(educ=card["educ"].clip(12, 15)), "educ", design=design)
    assert_same(dose.table().effects, dose.causal_response())


def test_bad_labels_are_refused(card):
    with pytest.raises(gl.InputError, match="label for `lwage` must be some text"):
        fit_card(card, labels={"lwage": 3})
