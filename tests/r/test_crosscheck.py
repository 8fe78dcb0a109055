from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.inference import Sampling
from glate_nb.r import adjusted, compare, session
from glate_nb.r.comparison import Comparison, Quantity
from glate_nb.scores import DoublyRobust
from tests.r import record

pytestmark = pytest.mark.usefixtures("live_r")

NOT_COMPARED = "own estimates were not compared"
DESIGNS = {
    "binary": gl.designs.binary(),
    "toward": gl.designs.toward(2, [0, 1]),
    "assigned": gl.designs.assigned(0, {1: 1, 2: 2}, 0),
    "ladder": gl.designs.ladder([0, 1, 2, 3], [0, 1, 2]),
    "overidentified": gl.Design([0, 1, 2], {"n": [0, 0, 0], "a": [1, 1, 1], "c": [0, 1, 1], "o": [2, 2, 2]}),
}


def draw(design=DESIGNS["binary"], rows=1_200):
    random = np.random.default_rng(0)
    paths, x = np.array(list(design.types.values())), random.normal(size=rows)
    z = (random.integers(len(design.instrument), size=rows) + (x > 1)) % len(design.instrument)
    t = paths[random.integers(len(paths), size=rows), z]
    columns = {"y": t + x + random.normal(size=rows), "t": t, "z": z, "x": x, "g": x > 0}
    return pd.DataFrame({**columns, "w": random.uniform(0.5, 2, rows), "c": random.integers(200, size=rows)})


def fit(data=None, **options):
    data = draw(options.get("design", DESIGNS["binary"])) if data is None else data
    return gl.fit(data, **{"outcome": "y", "treatment": "t", "instrument": "z", **options})


def assert_passes(check):
    table = check.tidy()
    assert check.passed, table[table.status == "fail"].to_string()
    assert not table.note.str.startswith("R stopped").any()


@pytest.mark.parametrize("case", record.CASES)
def test_the_bundled_data_agree_on_the_fits_own_numbers(case):
    fitted = record.CASES[case]()
    check = gl.r.crosscheck(fitted)
    assert_passes(check)
    rows = check.tidy().query("function == @adjusted.FUNCTION").set_index("quantity")
    assert rows.ours[list(fitted.summary().names)].tolist() == fitted.summary().params.tolist()
    assert rows.difference.drop(rows.index[-1]).abs().max() < 1e-6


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
    check = gl.r.crosscheck(fit(**options))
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
    right = Sampling.unit_totals
    monkeypatch.setattr(Sampling, "unit_totals", lambda self, values: right(self, values) * 1.0001)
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
    data = draw().assign(sure=lambda d: d.z * d.g)
    check = gl.r.crosscheck(fit(data, covariates=["sure"], learner="linear", method="ipw"))
    assert_passes(check)
    assert NOT_COMPARED in check.verdict
    assert check.tidy().note.str.contains("predict the instrument perfectly").any()


def test_the_table_and_its_displays():
    check = gl.r.crosscheck(fit(covariates=["g"]))
    table = check.tidy()
    assert " ".join(table) == "quantity ours r function version difference tolerance status note"
    assert table.query("status == 'context'").note.str.startswith("2SLS").tolist() == [True]
    assert table.query("status == 'skipped'").note.str.len().min() > 0
    for text in (repr(check), check._repr_html_(), check._repr_markdown_(), check.to_csv(), check.to_latex()):
        assert "ivreg" in text


def test_only_a_fit_is_taken():
    with pytest.raises(gl.InputError, match="result of `gl.fit`"):
        gl.r.crosscheck(fit().summary())
