"""Tables as people bring them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest

import glate_nb as gl
from tests.helpers import COLLEGE, assert_same, fit_card


@pytest.mark.parametrize("kind", [bool, float, str, "category", "Int64", "boolean", "int64[pyarrow]", object])
def test_the_types_of_treatment_and_instrument(card, kind):
    converted = card.astype({"ba": kind, "nearc4": kind})
    for design in (None, gl.designs.binary()):
        assert_same(fit_card(converted, design=design).effect(True, 0.0), fit_card(card).effect(1))


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.assign(lwage=table["lwage"].map(Decimal), age=table["age"].map(Decimal)),
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.set_index(["south", "black"], drop=False),
        lambda table: table.set_axis(np.arange(len(table))[::-1] // 2),
        polars.from_pandas,
        lambda table: polars.from_pandas(table).lazy(),
        pyarrow.Table.from_pandas,
    ],
)
def test_kinds_of_table(card, convert):
    options = {"covariates": ["age", "south"], "learner": "linear"}
    assert_same(fit_card(convert(card), "college", **options).summary(), fit_card(card, "college", **options).summary())


def test_the_callers_table_is_neither_changed_nor_shared(card):
    original = card.copy(deep=True)
    fit = fit_card(card, covariates=["age", "fatheduc"], learner="linear")
    pd.testing.assert_frame_equal(card, original)
    card.loc[:, ["lwage", "age"]] = 0
    assert_same(
        fit.regress("ba + age"),
        fit_card(original, covariates=["age", "fatheduc"], learner="linear").regress("ba + age"),
    )


def test_value_labels_match_by_code_or_label(card, tmp_path):
    coded = card[["lwage", "nearc4"]].assign(college=card["college"].cat.codes.astype(float))
    labels = {"college": {0: "none", 1: "Some", 2: "four_year"}}
    pyreadstat.write_sav(coded, tmp_path / "card.sav", variable_value_labels=labels)
    expected = fit_card(card, "college").mean("some")
    assert_same(fit_card(tmp_path / "card.sav", "college").mean(1), expected)
    assert_same(
        fit_card(tmp_path / "card.sav", "college", design=gl.designs.away_from(0, [1, 2])).mean("Some"), expected
    )


def test_gaps_drop_rows_only_in_used_columns(card):
    assert fit_card(card).n == 3010
    with pytest.warns(gl.DataWarning, match="Dropped 690 of 3,010 rows.*690 in `fatheduc`"):
        fit = fit_card(card, covariates=["fatheduc"], learner="linear")
    assert "Dropped 690" in repr(fit.summary())
    assert fit.nuisance.propensity.index.equals(card.dropna(subset="fatheduc").index)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(lwage=t["lwage"].mask(t.index < 3, -np.inf)), {}, "`lwage` is infinite.* 3 rows"),
        (lambda t: t.assign(weight=t["weight"].mask(t.index < 2, -1)), {"weights": "weight"}, "`weight`.* 2 rows"),
        (lambda t: t.assign(nearc4=1), {}, "`nearc4` is `1` in all 3,010 rows"),
        (lambda t: t.iloc[:0], {}, "0 rows"),
        (lambda t: t.to_dict(), {}, "pandas, polars or pyarrow"),
        (lambda t: t, {"covariates": ["fatheduc"], "missing": "raise"}, "690 of 3,010"),
        (lambda t: t, {"outcome": "lwag"}, "Did you mean `lwage`"),
        (lambda t: t, {"outcome": "college"}, "must be numeric"),
        (lambda t: t, {"treatment": ["ba", "black"]}, "one-hot"),
        (lambda t: t, {"instrument": "weight"}, "looks continuous"),
        (lambda t: t.astype({"id": str}), {"covariates": ["id"]}, "identifier.*`cluster`"),
        (lambda t: t.assign(age=t["age"].astype(str).mask(t.index == 5, "dunno")), {"covariates": ["age"]}, "dunno"),
        (lambda t: t, {"covariates": ["ba"]}, "also a covariate"),
        (lambda t: t, {"learner": "forrest"}, "Did you mean `forest`"),
        (lambda t: t, {"learner": {"name": "series", "sise": 2}}, "Did you mean `size`"),
        (lambda t: t, {"method": "DML"}, "Did you mean `dml`"),
        (lambda t: t, {"folds": 1}, "at least 2"),
        (lambda t: t, {"folds": [0, 1]}, "3,010 rows"),
        (lambda t: t, {"folds": "south", "cluster": "region66"}, "splits .* clusters"),
        (lambda t: t, {"propensity": 1.2}, "between 0 and 1"),
        (lambda t: t.assign(all=1), {"cluster": "all"}, "one cluster"),
        (lambda t: t, {"design": gl.designs.binary(always_takers=False)}, "215 rows with `ba` = `1` at `nearc4` = `0`"),
        (lambda t: t, {"design": gl.designs.binary(), "instrument": None}, "needs an instrument"),
        (lambda t: t, {"treatment": "college", "design": None}, r"(?s)553.*gl.designs.away_from\(base='none'"),
        (
            lambda t: t.assign(college=t["college"].astype(str).mask(t.index < 4, "smoe")),
            {"treatment": "college", "design": COLLEGE},
            "'smoe' in 4 rows.*Did you mean `some`",
        ),
    ],
)
def test_bad_input_names_its_cause(card, change, options, message):
    with pytest.raises(gl.InputError, match=message):
        gl.fit(change(card), **{"outcome": "lwage", "treatment": "ba", "instrument": "nearc4", **options})


def test_a_cell_without_overlap(card):
    options = {"covariates": ["black", "south66", "smsa66"], "learner": "cells"}
    with pytest.raises(gl.OverlapError, match="5 rows in 1 covariate cell.*black=1, south66=0, smsa66=0"):
        fit_card(card, **options)
    with pytest.warns(gl.OverlapWarning, match="Dropped 5 rows"):
        assert fit_card(card, **options, overlap="drop").n == 3005
    assert fit_card(card, covariates=options["covariates"]).learner == "series"


def test_one_sided_compliance_is_a_constant_zero():
    fit = gl.load_study("401k").fit(design=None, learner="linear")
    assert fit.share("always").tidy().loc[0, ["estimate", "std_error"]].tolist() == [0, 0]
    assert fit.summary().params.notna().all()
    assert any("exactly zero" in note for note in fit.notes)
    assert_same(fit.effect(1), gl.load_study("401k").fit(learner="linear").effect(1))
    with pytest.raises(gl.EstimationError, match="No row can belong"):
        fit.mean(1, "always")


def test_the_inferred_design_follows_the_first_stage(card):
    flipped = fit_card(card.assign(nearc4=1 - card["nearc4"]))
    assert_same(flipped.effect(1, given=1), fit_card(card).effect(1, given=1))
    assert "compliers take `1` when `nearc4` is `0`" in flipped.notes[0]
    with pytest.warns(gl.WeakShareWarning, match="negative.*test_validity"):
        fit_card(card.assign(nearc4=1 - card["nearc4"]), design=gl.designs.binary()).share()


def test_clusters_and_zero_weights(card):
    card["region"] = "r" + card["region66"].astype(str)
    with pytest.warns(gl.InferenceWarning, match="only 9 clusters"):
        fit_card(card, cluster="region", variance="plain")
    assert_same(fit_card(card, cluster="region").effect(1), fit_card(card, cluster="region66").effect(1))
    assert_same(fit_card(card, weights="south").effect(1), fit_card(card[card["south"] == 1]).effect(1))


def test_intervals_serve_as_levels(card):
    fit = gl.fit(card.assign(third=pd.qcut(card["age"], 3)), outcome="lwage", treatment="third")
    assert fit.mean().params.tolist() == pytest.approx(card["lwage"].groupby(pd.qcut(card["age"], 3)).mean().tolist())


def test_formulas_and_odd_names(card):
    card = card.rename(columns={"age": "âge du père", "south": "if"})
    card["square"] = card["âge du père"] ** 2
    card["region"] = card["region66"].astype("category")
    formula = fit_card(card, covariates="poly(`âge du père`, 2) + C(region66) + `if`", learner="linear")
    columns = fit_card(card, covariates=["âge du père", "square", "region", "if"], learner="linear")
    assert_same(formula.effect(1), columns.effect(1), 1e-6)


@pytest.mark.parametrize(
    "formula",
    [
        "I(__import__('os').mkdir('ran'))",
        "{open('ran', 'w')}",
        "np.save('ran', age)",
        "I(age.to_csv('ran'))",
        "I([x for x in age])",
        "I(9**9**9)",
        "I('a' * 10000000000)",
        "C(age, eval('1'))",
    ],
)
def test_a_formula_runs_no_code(card, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gl.InputError, match="formula"):
        fit_card(card, covariates=formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "formula",
    [
        "C(id):C(age)",
        "poly(age, 100000)",
        "(age + black + south + smsa + exper)**30",
        "*".join("abcdefghijklmnopqrstuvw"),
    ],
)
def test_limits_refuse_before_allocating(card, formula):
    with pytest.raises(gl.LimitError):
        fit_card(card, covariates=formula)


def test_a_wrong_known_propensity_warns(card):
    with pytest.warns(gl.DataWarning, match="mean probability"):
        fit_card(card, propensity={0: 0.68})
    assert_same(fit_card(card, propensity=0.68).effect(1), fit_card(card, propensity=[0.32, 0.68]).effect(1))
