"""Rows that carry an estimate are named, with the estimate that the others give."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.display.tables import format_number
from glate_nb.sample import frequency


def earnings(rows=4_000):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, rows))
    z = (rng.random(rows) < 1 / (1 + np.exp(-x))) * 1
    t = z * (rng.random(rows) < 0.7)
    return pd.DataFrame({"y": 30_000 + 5_000 * (2 * t + x + noise), "t": t, "z": z, "x": x, "n": 2})


def fit(data, **options):
    return gl.fit(data, **{"outcome": "y", "treatment": "t", "instrument": "z", "covariates": ["x"]} | options)


def found(fitted):
    return [note for note in fitted.notes if note.code == "outliers"]


@pytest.mark.parametrize(
    "options",
    [{"learner": "linear"}, {"experiment": True}, {"learner": "linear", "method": "aipw", "frequency": "n"}],
    ids=str,
)
@pytest.mark.parametrize(
    ("column", "value", "rows"),
    [("y", 2e7, [17]), ("y", -99_999, range(0, 4_000, 25)), ("x", -99, range(0, 4_000, 50))],
)
def test_the_warning_names_the_rows_and_gives_the_estimate_without_them(column, value, rows, options, monkeypatch):
    monkeypatch.setattr(frequency, "MOST_REPEATED", 0)
    data = earnings()
    data.loc[list(rows), column] = value
    with pytest.warns(gl.DataWarning, match=f"`{column}` is far from its other values"):
        (note,) = found(fit(data, **options))
    assert note.figures["rows"] == list(rows)
    remedied = fit(data.assign(**{column: data[column].mask(data[column] == value)}), **options)
    assert not found(remedied)
    assert format_number(note.figures["without"]) == format_number(float(remedied.effect(1)))


def test_a_design_with_no_effect_reports_the_instrument_s():
    data = earnings()
    data.loc[3, "y"] = 1e8
    (note,) = found(fit(data, design=gl.designs.unrestricted([0, 1], [0, 1])))
    assert note.figures["term"] == "itt(z=1 vs 0)"


def test_long_tails_rare_events_and_harmless_outliers_pass_in_silence():
    data, rng = earnings(), np.random.default_rng(1)
    for outcome in (np.exp(data.y / 10_000), rng.random(4_000) < 0.002, data.y * (rng.random(4_000) < 0.05)):
        assert not found(fit(data.assign(y=outcome)))
    assert not found(fit(data.assign(y=data.y.mask(data.index == 5, 150_000))))
    for name in ("retirement", "card", "birthweight"):
        assert not found(gl.load_study(name).fit())
