"""`panel=`: identities against differences in differences and least squares, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.simulation.studies.fixed_effects import respond, staggered
from glate_nb.simulation.studies.trials import EFFECT, THREE, TWO

PANEL = ["county", "year"]


def table(world=TWO, **layout):
    rng = np.random.default_rng(0)
    return respond(staggered(rng, **{"counties": 40, "years": 6, "people": 5} | layout), world, rng, slope=1)


DATA = table()


def fit(data=DATA, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", **{"panel": PANEL} | options)


def figures(found):
    return [*found.params, *found.std_errors]


def test_two_periods_give_a_ratio_of_differences_in_differences():
    data = table(years=2)
    means = data.groupby([data.groupby("county").z.transform("max"), "year"])[["y", "t"]].mean()
    changes = means.groupby(level=0).diff().dropna().diff().iloc[-1]
    found = fit(data, variance="plain")
    assert float(found.effect(1, 0)) == pytest.approx(changes.y / changes.t)
    assert figures(found.effect(1, 0)) == pytest.approx(figures(found.two_stage()))


def test_the_unexposed_rows_predict_the_exposed():
    data = table(THREE).eval("region = county % 2")
    found = fit(data, design=THREE.design, covariates=["x"], weights="w", absorb=[("region", "year")])
    levels = pd.get_dummies(pd.DataFrame({"c": data.county, "y": data.year * 2 + data.region}).astype(str))
    columns, root = np.column_stack([levels, data.x]).astype(float), np.sqrt(data.w * (1 - data.z)).to_numpy()

    def gap(values):
        predicted = columns @ np.linalg.lstsq(columns * root[:, None], values * root, rcond=1e-10)[0]
        return np.average(values - predicted, weights=data.w * data.z)

    assert float(found.share("to_a")) == pytest.approx(gap(data.t == "a"))
    assert float(found.effect(into=["a", "b"])) == pytest.approx(-gap(data.y) / gap(data.t == "none"))
    assert [name.split("(")[0] for name in found.summary().names].count("effect") == 1
    assert not [name for name in found.summary().names if name.startswith("mean")]


def test_it_is_right_when_effects_grow_and_2sls_is_not():
    data = table(counties=600, years=10, people=2, growth=0.3)
    truth, found = EFFECT + 0.3 * 8 / 3, fit(data, covariates=["x"])
    assert abs(float(found.effect(1, 0)) - truth) < 3 * found.effect(1, 0).std_errors.item() < 0.3
    assert truth - float(found.two_stage()) > 5 * found.two_stage().std_errors.item()


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.sample(frac=1, random_state=0),
        lambda data: data.assign(z=1 - data.z),
        lambda data: data.assign(z=data.z.map({0: "without", 1: "law"})),
        lambda data: data.assign(year=pd.to_datetime(data.year.astype(str)), county="c" + (-data.county).astype(str)),
        lambda data: data.assign(year=pd.Categorical.from_codes(data.year - 2000, list("zyxabc"), ordered=True)),
        lambda data: data.assign(y=data.y + 1e6),
        lambda data: data.set_index(PANEL),
    ],
)
def test_what_must_not_matter(change):
    found, expected = fit(change(DATA)), fit()
    assert figures(found.effect(1, 0)) == pytest.approx(figures(expected.effect(1, 0)))
    assert figures(found.pre_trends()) == pytest.approx(figures(expected.pre_trends()))


def test_counts_give_the_answers_of_repeated_rows():
    data = DATA.assign(n=1 + DATA.index % 3)
    found, expected = fit(data, frequency="n"), fit(data.loc[data.index.repeat(data.n)])
    assert figures(found.effect(1, 0)) == pytest.approx(figures(expected.effect(1, 0)))
    assert figures(found.pre_trends()) == pytest.approx(figures(expected.pre_trends()))


@pytest.mark.parametrize("rule", ["t = t * z", "t = t + z - t * z", "t = z"])
def test_one_sided_take_up_gives_the_wald_ratio(rule):
    found = fit(DATA.eval(rule))
    assert figures(found.effect(1, 0)) == pytest.approx(figures(found.itt() / found.first_stage()[1]))


def test_a_dose_has_an_effect_per_unit():
    data = DATA.assign(t=DATA.t + (DATA.x > 0.5))
    found = fit(data, design=gl.designs.ordered([0, 1, 2]))
    assert float(found.causal_response()) == pytest.approx(float(found.itt() / found.with_outcome("t").itt()))


def test_units_exposed_from_the_start_are_dropped_with_a_warning():
    data = pd.concat([DATA, DATA[DATA.county == 0].assign(county=99, z=1, y=50.0)])
    with pytest.warns(gl.OverlapWarning, match="Dropped 30 exposed rows"):
        found = fit(data)
    assert figures(found.effect(1, 0)) == pytest.approx(figures(fit().effect(1, 0)))


def test_pre_trends_find_trends_that_differ():
    assert fit().pre_trends().pvalue > 0.05
    with pytest.warns(gl.InferenceWarning, match="not parallel"):
        assert fit(table(counties=200, drift=0.5)).pre_trends().pvalue < 0.001


def test_pre_trends_see_nothing_of_the_exposed_rows():
    changed = DATA.assign(y=DATA.y + 9 * DATA.z * DATA.x)
    assert figures(fit(changed).pre_trends()) == pytest.approx(figures(fit().pre_trends()))


def test_the_notes_under_a_table_say_what_each_estimate_assumes():
    found = fit()
    assert "assume parallel trends, with fixed effects for county and year" in found.table().to_markdown()
    for regression in (found.two_stage(), found.pre_trends()):
        assert "describe the exposed" not in regression.to_markdown()
    assert (
        "fixed effects for county and year"
        in str(gl.compare({"ours": found.itt(), "2SLS": found.two_stage()}).to_markdown()).split("2SLS:")[-1]
    )


def test_the_plot_has_a_panel_for_each_variable():
    found = fit(table(THREE), design=THREE.design, labels={"y": "Earnings"}).pre_trends()
    axes = found.plot().figure.axes
    assert [ax.get_ylabel().replace("\n", " ") for ax in axes] == ["Earnings", "Share with t = a", "Share with t = b"]
    assert [value for ax in axes for value in ax.lines[-1].get_ydata()] == found.params.tolist()


def test_few_units_get_fewer_periods():
    assert len(fit(table(THREE, counties=8), design=THREE.design).pre_trends()) == 3
