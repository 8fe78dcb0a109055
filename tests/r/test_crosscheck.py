from dataclasses import replace

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.estimators.modelled.methods import DoublyRobust
from glate_nb.inference import Sampling
from glate_nb.r import adjusted, compare, session
from glate_nb.r.comparison import FORMULA, PACKAGE, REFIT, Comparison, Quantity
from tests.r import pooling, record
from tests.r.cases import DESIGNS, assert_passes, draw, fit

pytestmark = pytest.mark.usefixtures("live_r")

NOT_COMPARED = "own estimates were not compared"


@pytest.mark.parametrize("case", record.CASES)
def test_the_bundled_data_agree_on_the_fits_own_numbers(case):
    fitted = record.CASES[case]()
    check = gl.r.crosscheck(fitted)
    assert_passes(check)
    table = check.tidy().query("status != 'skipped'")
    rows = table[table.function.isin([adjusted.FUNCTION, adjusted.WITH_BLOCKS])].set_index("quantity")
    assert rows.ours[list(fitted.summary().names)].tolist() == fitted.summary().params.tolist()
    assert rows.difference.drop(rows.index[-1]).abs().max() < 1e-6


@pytest.mark.parametrize("package", pooling.PACKAGES)
def test_pooled_imputations_equal_those_that_r_fits_and_pools(package):
    assert pooling.ours(package) == pytest.approx(pooling.theirs(package), rel=1e-7)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("estimator", ["cep cells g", "cep linear x", "ipw linear x", "aipw linear x"])
def test_each_design_and_estimator_with_weights_and_clusters(design, estimator):
    method, learner, covariate = estimator.split()
    options = {"method": method, "learner": learner, "covariates": [covariate]}
    check = gl.r.crosscheck(fit(design=DESIGNS[design], weights="w", cluster="c", **options))
    assert_passes(check)
    assert NOT_COMPARED not in check.verdict


@pytest.mark.parametrize(
    ("options", "label"),
    [
        ({"covariates": ["x"]}, "[refit: ipw, linear]"),
        ({"covariates": ["g"], "method": "dml"}, "[refit: cep, cells]"),
        ({"covariates": ["x"], "method": "ipw", "learner": "linear", "clip": 0.49}, "[refit: ipw, linear]"),
        ({"covariates": ["g"], "propensity": 0.5}, "[refit: ipw, known propensity]"),
    ],
)
def test_an_estimator_that_r_lacks_is_refitted_and_labelled(options, label):
    check = gl.r.crosscheck(fit(**options, variance="plain"))
    assert_passes(check)
    table = check.tidy().set_index("quantity")
    assert table.status["the fit's own estimates"] == "skipped"
    assert all(label in name for name in table.index[table.function == adjusted.FUNCTION])
    assert NOT_COMPARED in check.verdict


@pytest.mark.parametrize(
    "outcome",
    [lambda d: d.y * 1e7 + 1e9, lambda d: d.y * 1e-7, lambda d: d.y * d.t * 1e4, lambda d: (d.y > 0) * 1.0],
    ids=["large", "small", "zero when untreated", "binary"],
)
def test_any_outcome(outcome):
    assert_passes(gl.r.crosscheck(fit(draw().assign(y=outcome), covariates=["g"])))


def test_names_and_labels_are_never_run_as_code(tmp_path):
    names = {"y": "stop('y')", "t": "if", "z": "près `z`", "x": 'x"); stop("x'}
    data = draw().assign(t=lambda d: d.t.map({0: "NULL)", 1: "`a`"})).rename(columns=names)
    data.to_csv(tmp_path / "odd.csv", index=False)
    roles = {"outcome": names["y"], "treatment": names["t"], "instrument": names["z"]}
    assert_passes(gl.r.crosscheck(fit(tmp_path / "odd.csv", covariates=[names["x"]], **roles)))


def test_a_wrong_variance_fails(monkeypatch):
    right = Sampling.variance
    monkeypatch.setattr(Sampling, "variance", lambda *arguments, **named: right(*arguments, **named) * 1.0002)
    check = gl.r.crosscheck(fit())
    assert check.failed
    assert not check.passed
    assert repr(check).startswith("Warning")
    assert check.tidy().query("status == 'fail'").quantity.str.match("s.e. of|joint covariance").all()


def test_ignoring_the_estimated_propensity_fails(monkeypatch):
    monkeypatch.setattr(DoublyRobust, "propensity_effect", lambda self, derivatives: 0.0)
    assert gl.r.crosscheck(fit(covariates=["x"], method="ipw", learner="linear")).failed


def test_a_nan_fails():
    comparison = Comparison("sum", [], "sum", {"x": np.array([np.nan])}, [Quantity("total", 1.0)])
    assert [row.status for row in compare.run(comparison)] == ["fail"]
    assert "R stopped" in compare.run(replace(comparison, arguments={"x": "text"}))[0].note


def test_nothing_passes_without_the_packages(monkeypatch):
    monkeypatch.setattr(session, "version", lambda package: "4.2.2" if package == "base" else None)
    check = gl.r.crosscheck(fit())
    assert (check.passed, check.failed) == (False, False)
    assert set(check.tidy().status) == {"skipped"}
    assert "R lacks `estimatr`" in repr(check)


def test_separation_is_skipped_with_its_reason():
    data = draw().assign(sure=lambda d: d.z * d.g * d.x)
    check = gl.r.crosscheck(fit(data, covariates=["sure"], learner="linear", method="ipw"))
    assert_passes(check)
    assert NOT_COMPARED in check.verdict
    assert check.tidy().note.str.contains("predict the instrument perfectly").any()


def test_the_table_and_its_displays():
    check = gl.r.crosscheck(fit(covariates=["g"]))
    table = check.tidy()
    assert " ".join(table) == "quantity ours r function version difference tolerance status note kind"
    assert table.query("status == 'context'").note.str.startswith("2SLS").tolist() == [True]
    assert table.query("status == 'skipped'").note.str.len().min() > 0
    for text in (repr(check), check._repr_html_(), check._repr_markdown_(), check.to_csv(), check.to_latex()):
        assert "ivreg" in text


def test_each_kind_of_comparison_is_named_and_counted_apart(card_fit):
    check = gl.r.crosscheck(card_fit)
    table = check.tidy().query("status == 'pass'")
    assert set(table.kind[table.function == adjusted.FUNCTION]) == {FORMULA}
    assert set(table.kind[table.function == "quantreg::rq"]) == {PACKAGE}
    assert ((table.kind == REFIT) == table.quantity.str.contains("refit")).all()
    for kind, number in table.kind.value_counts().items():
        assert f"{number} of {number} {'on' if kind == REFIT else 'against'} {kind}" in check.verdict
        assert f"{kind}, with `" in check._repr_markdown_()
    assert "none against our formula" in gl.r.crosscheck(fit(covariates=["x"])).verdict


@pytest.mark.parametrize("seed", range(8))
def test_r_finds_the_contrasts_of_any_table_of_types(seed):
    random = np.random.default_rng(seed)
    paths = np.unique(random.integers(3, size=(random.integers(3, 8), 2 + seed % 3)), axis=0)
    design = gl.Design(range(paths.shape[1]), {f"s{k}": path for k, path in enumerate(paths)})
    check = gl.r.crosscheck(fit(design=design, covariates=["g"]))
    assert_passes(check)
    assert NOT_COMPARED not in check.verdict


@pytest.mark.parametrize("spelling", [(False, True), (0.0, 1.0), ("0", "1"), ("0.0", "1.0")])
def test_r_matches_the_datas_spelling_of_a_level_to_the_designs(spelling):
    data = draw().sort_values("t", ascending=False).assign(t=lambda d: np.array(spelling)[d.t])
    assert_passes(gl.r.crosscheck(fit(data, design=DESIGNS["binary"])))


@pytest.mark.parametrize("levels", [[0, 1], ["no", "yes"], ["No", "YES"]])
def test_r_reads_value_labels(tmp_path, levels):
    draw()[["y", "t", "z"]].to_stata(tmp_path / "a.dta", value_labels={"t": {0: "no", 1: "yes"}})
    assert_passes(gl.r.crosscheck(fit(tmp_path / "a.dta", design=gl.designs.binary(levels))))


def test_only_a_fit_is_taken():
    with pytest.raises(gl.InputError, match="result of `gl.fit`"):
        gl.r.crosscheck(fit().summary())
