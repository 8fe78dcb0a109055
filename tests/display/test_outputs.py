import io
import json

import pandas as pd
import pytest
from maketables import ETable
from matplotlib.axes import Axes
from nbconvert.filters import markdown2html_mistune

import glate_nb as gl
from glate_nb.display.document import Document

HOSTILE = "<b>$x^$ & 50%_|*y*</b>"


@pytest.fixture
def hostile(card):
    card["level"] = card["ba"].map({0: "=1+1", 1: HOSTILE})
    card["$bad^$"] = card["lwage"]
    return gl.fit(card, outcome="$bad^$", treatment="level", instrument="nearc4", covariates=["south"])


def test_labels_stay_text_in_html_and_markdown(hostile):
    for shown in (hostile.summary(), hostile.design, hostile.test_validity(draws=19), Document("`a`<b>`", "``<b>`x`")):
        for page in (shown._repr_html_(), markdown2html_mistune(shown._repr_markdown_())):
            assert "<b>" not in page
            assert "<em>" not in page
    assert "&lt;b&gt;$x^$ &amp; 50%_|*y*&lt;/b&gt;" in hostile.mean().to_html()


def test_latex(hostile, tmp_path):
    text = hostile.effect(HOSTILE).to_latex(tmp_path / "table.tex", digits=2)
    assert r"\textless{}b\textgreater{}\$x\textasciicircum{}\$ \& 50\%\_\textbar{}" in text
    assert text.isascii()
    assert (tmp_path / "table.tex").read_text() == text


def test_csv_keeps_digits_and_runs_no_formula(card_fit):
    effect = card_fit.effect("none")
    row = pd.read_csv(io.StringIO(effect.rename("=cmd()").to_csv())).iloc[0]
    assert (row["term"], row["estimate"]) == ("'=cmd()", pytest.approx(float(effect), rel=1e-14))
    assert json.loads(gl.format_table(pd.DataFrame({"x": [float("inf"), 1.5]}), "json")) == [{"x": None}, {"x": 1.5}]


def test_every_plot_draws_with_hostile_labels(hostile):
    results = [hostile.mean(), hostile.cdf(), hostile.quantile_effect(HOSTILE, q=[0.4, 0.6]), hostile.overlap()]
    results += [hostile.balance(), hostile.nuisance_fit(), hostile.strength()]
    for axes in [*(result.plot() for result in results), *hostile.test_validity(draws=19).plot()]:
        assert isinstance(axes, Axes)
        axes.figure.canvas.draw()


def test_the_forest_plot_shows_the_estimates(card_fit):
    means = card_fit.mean()
    axes = means.plot()
    assert axes.lines[0].get_xdata().tolist() == means.params.tolist()
    drawn = [" ".join(label.get_text().split()) for label in axes.get_yticklabels()]
    assert drawn == list(map(card_fit.labels.term, means.term_names))


def test_maketables_prints_our_numbers(card_fit):
    printed = ETable([card_fit.mean("none", "never")]).make(type="tex")
    assert all(text in printed for text in ("6.175", "(0.014)", "3,010", "log wage"))
