"""Every public `plot()` can go into a paper."""

import ast
import io
import warnings
from functools import cache
from itertools import combinations
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import glate_nb as gl
from glate_nb.display import plots
from glate_nb.display.figure import COLUMN, TEXT
from glate_nb.display.flows import flows
from glate_nb.simulation.studies.fixed_effects import example

PAY = "weekly pay before tax ($, in 2020 prices)"
LABELS = {"y": PAY, "job": "a subsidised job", "from_none": "those who would stay at home"}
SHARE, EFFECT = "Share of the population", f"Effect on {PAY}"


@cache
def trial():
    """Its outcome is zero in four rows of ten, has a long tail, and is sometimes missing."""
    rng, n = np.random.default_rng(0), 1500
    table = pd.DataFrame({"z": rng.integers(0, 2, n), "age": rng.uniform(20, 60, n), "sex": rng.integers(0, 2, n)})
    moves = (table["z"] == 1) & (rng.random(n) < 0.6)
    table["t"] = np.where(moves, "job", rng.choice(["none", "class", "job"], n, p=[0.5, 0.4, 0.1]))
    table["y"] = (rng.random(n) < 0.6) * rng.lognormal(5 + (table["t"] == "job"), 1)
    table["y"] = table["y"].mask(rng.random(n) < 0.02 + 0.05 * table["z"])
    design = gl.designs.toward("job", ["none", "class"])
    options = {"covariates": ["age", "sex"], "learner": "linear", "design": design, "labels": LABELS}
    return gl.fit(table, outcome="y", treatment="t", instrument="z", **options)


def binary():
    return gl.fit(
        trial().data.assign(t=lambda rows: 1 * (rows["t"] == "job")), outcome="y", treatment="t", instrument="z"
    )


def panel():
    return gl.fit(example(), outcome="y", treatment="t", instrument="z", panel=["county", "year"], labels={"y": PAY})


@cache
def judged():
    roles = {"outcome": "earnings", "treatment": "detained", "judge": "judge", "absorb": "court"}
    return gl.judges(gl.datasets.courts().query("court < 8"), **roles, labels={"earnings": PAY})


def bounds(**options):
    return trial().bounds("job", "from_none", **options)


# A result, and what an axis of each panel must say.
CASES = {
    "effect": (lambda: trial().effect("job"), [EFFECT]),
    "summary": (lambda: trial().summary(), [SHARE, PAY]),
    "instrument": (lambda: gl.stack(trial().itt(), trial().first_stage()), [EFFECT, SHARE]),
    "cdf": (lambda: trial().cdf("job"), [PAY]),
    "quantile effects": (lambda: trial().quantile_effect("job", q=[0.6, 0.8]), [EFFECT]),
    "cdf and quantiles": (
        lambda: gl.stack(trial().cdf("job", at=[0, 99]), trial().quantile("job", q=[0.6, 0.8])),
        ["Share at or below", PAY],
    ),
    "pre-trends": (
        lambda: panel().pre_trends(),
        [PAY, "Share with t = 1"],
    ),
    "regression": (lambda: binary().regress("t"), ["Coefficient"]),
    "dose": (lambda: trial().causal_response({"none": 0, "class": 1, "job": 3}), ["Weight on the step"]),
    "heterogeneity": (lambda: trial().heterogeneity("job", on="age"), [EFFECT]),
    "modifiers": (
        lambda: trial().heterogeneity("job", on=["age", "sex"]),
        [f"{EFFECT}, and its change per unit of each term"],
    ),
    "confounding": (lambda: trial().confounding("job", benchmark=["age"]), ["Confounder’s share in the outcome"]),
    "exclusion": (lambda: trial().exclusion("job"), [EFFECT]),
    "share bounds": (lambda: trial().share_bounds("from_none"), [SHARE]),
    "assumptions": (lambda: bounds(versus="none", assume=gl.assume.monotone_response(["none", "job"])), [EFFECT]),
    "cdf bounds": (lambda: bounds(at=[0, 300]), [PAY]),
    "sensitivity": (lambda: trial().sensitivity("job", shares=[0, 0.01], omitted={"quits": ["job", "none"]}), [EFFECT]),
    "attrition": (lambda: trial().attrition(), [EFFECT]),
    "validity": (lambda: trial().test_validity(bins=8, draws=19), ["Probability"] * 3),
    "judges": (lambda: judged().summary(), [PAY]),
    "leniency": (lambda: judged().leniency(), ["Judge's leave-out leniency"]),
    "judges' balance": (lambda: judged().balance(["age", "priors"]), ["Difference, in each variable's own units"]),
    "judges' monotonicity": (lambda: judged().test_monotonicity(), ["Share of the cases that are moved"]),
    "overlap": (lambda: trial().overlap(), ["Share of rows"]),
    "balance": (lambda: trial().balance(), ["Gap in means, in standard deviations"]),
    "nuisance": (lambda: trial().nuisance_fit(), ["Out-of-fold R²"]),
    "strength": (lambda: trial().strength(), ["Share over its standard error (weak below 4.05)"]),
}


@cache
def result(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.GlateWarning)
        return CASES[case][0]()


def figure_of(drawn):
    return np.ravel(drawn)[0].figure


def said(text):
    return text.replace("\n", " ").replace(r"\$", "$")


def printed_texts(figure):
    texts = []
    for ax in figure.axes:
        texts += [ax.title, *ax.texts, *(ax.get_legend().findobj(Text) if ax.get_legend() else ())]
        for axis in (ax.xaxis, ax.yaxis) * ax.axison:
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
            texts += [axis.label, *(label for at, label in ticks if low <= at <= high)]
    return [text for text in texts if text.get_visible() and text.get_text()]


def check(figure):
    """It fits a page, its text can be read, grey loses nothing, and it has words."""
    vector = io.BytesIO()
    figure.savefig(vector, format="pdf")
    assert b"/Subtype /Image" not in vector.getvalue()
    assert b"/Type3" not in vector.getvalue()
    assert figure.get_figwidth() in (COLUMN, 2 * COLUMN)
    assert figure.get_figheight() < 9
    figure.draw_without_rendering()
    boxes = {text: text.get_window_extent() for text in printed_texts(figure)}
    assert min(text.get_fontsize() for text in boxes) >= TEXT - 1
    page = figure.bbox.padded(1)
    assert [text for text, box in boxes.items() if page.count_contains(box.corners()) < 4] == []
    assert [(a, b) for a, b in combinations(boxes, 2) if boxes[a].padded(-1).overlaps(boxes[b].padded(-1))] == []
    for ax in figure.axes:
        lines = [line for line in ax.lines if not line.get_label().startswith("_")]
        assert len({(line.get_linestyle(), line.get_marker()) for line in lines}) == len(lines)
    for words in (figure.caption, figure.alt_text):
        assert len(words) > 25
        assert words.endswith(".")
        assert "nan" not in words.split()
        assert "\\" not in words
    assert figure.caption != figure.alt_text


@pytest.mark.parametrize("case", CASES)
def test_it_can_go_into_a_paper(case):
    check(figure := figure_of(result(case).plot()))
    assert len(figure.axes) == len(CASES[case][1])
    for ax, units in zip(figure.axes, CASES[case][1], strict=True):
        assert units in (said(ax.get_xlabel()), said(ax.get_ylabel()))
        assert ax.get_ylabel() or "_has_rows" in vars(ax)
    assert figure.axes[-1].get_xlabel()
    assert "“y”" not in figure.caption + figure.alt_text


def test_every_public_plot_has_a_case():
    defined = {
        node.name
        for path in Path(gl.__file__).parent.rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef) and "plot" in [getattr(member, "name", "") for member in node.body]
    }
    assert defined == {type(result(case)).plot.__qualname__.split(".")[0] for case in CASES}


def test_the_report_s_ribbons_can_go_into_a_paper():
    rows = [("none", "none", 0.3, 0.3), ("none", "job", 0.2, 0.4), ("class", "job", 0.1, 0.3), ("job", "job", 0.2, 0.2)]
    rows += [("class", "class", 0.04, 0.04), ("class", "none", 0.0, 0.06)]
    table = pd.DataFrame(rows, columns=["source", "target", "lower", "upper"]).assign(before="Lost", after="Won")
    check(figure := flows(table, ["none", "class", "job"]).figure)
    assert "20% to 40% move from “none” to “job”" in figure.alt_text


def test_a_mass_at_zero_leaves_the_other_bins_visible():
    for ax, group in zip(
        result("validity").plot(), ["from_none", "from_class", ["from_none", "from_class"]], strict=True
    ):
        heights = np.array([bar.get_height() for bar in ax.patches])
        assert np.median(np.abs(heights)) > 0.05 * np.ptp(ax.get_ylim())
        assert heights.sum() == pytest.approx(float(trial().share(group)), abs=0.01)
        assert ax.get_xticklabels()[0].get_text() == "0"


@pytest.mark.parametrize("ask", ["cdf", "bounds"])
def test_only_curves_about_the_same_people_share_a_panel(ask):
    def curve(treatment, among):
        return getattr(trial(), ask)(treatment, among, at=[0, 200])

    same = gl.stack(*(getattr(binary(), ask)(level, "complier", at=[0, 200]) for level in (0, 1)))
    assert [len(ax.get_legend().get_texts()) for ax in same.plot().figure.axes] == [2]
    different = gl.stack(curve("none", "from_none"), curve("class", "from_class"))
    figure = different.plot().figure
    assert [len(ax.get_legend().get_texts()) for ax in figure.axes] == [1, 1]
    assert "not an effect" in figure.caption
    assert "need not be an effect" in different.plot(ax=plt.subplots()[1]).figure.caption


def test_one_s_own_axes_hold_every_term():
    _, ax = plt.subplots()
    assert result("instrument").plot(ax=ax) is ax
    assert len(ax.get_yticks()) == len(result("instrument"))
    assert said(ax.get_xlabel()) == f"{SHARE}, or {PAY}"


def test_a_long_name_breaks_between_its_types_and_still_takes_its_label():
    name = "+".join(f"accepts_offer_{number}" for number in range(5))
    ax = plots.dots(pd.DataFrame({"group": [name], "share": [0.5]}), "Share")
    assert ax.get_yticklabels()[0].get_text().replace("+\n", "+") == name
    plots.relabel(ax, lambda text: {name: "takers"}.get(text, text))
    assert ax.get_yticklabels()[0].get_text() == "takers"
