"""`absorb=`: identities against least squares on indicator columns, and the ways to spell it."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb import thresholds
from glate_nb.sample import covariates
from glate_nb.simulation.studies.fixed_effects import crossed, respond, shocks, workers
from glate_nb.simulation.studies.trials import EFFECT, THREE, TWO

pytestmark = pytest.mark.filterwarnings("ignore::glate_nb.OverlapWarning")
BOTH = ["a", "b"]


def table(rows=3_000, world=TWO, seed=0, **layout):
    rng = np.random.default_rng(seed)
    return respond(crossed(rng, rows, **{"a": 25, "b": 8} | layout), world, rng)


DATA = table()


def fit(data=DATA, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", **options)


def figures(found):
    return [*found.params, *found.std_errors]


def predictions(data, values, weights):
    columns = pd.get_dummies(data[BOTH].astype(str)).to_numpy(float)
    root = np.sqrt(np.asarray(weights, float))
    return columns @ np.linalg.lstsq(columns * root[:, None], values * root, rcond=1e-10)[0]


@pytest.mark.parametrize("rows", [600, 3_000], ids=["overlap weights", "inverse weights"])
def test_it_averages_a_weighted_regression_in_each_arm(rows):
    data = table(rows, THREE, a=15, b=12)
    found = fit(data, absorb=BOTH, weights="w", design=THREE.design)
    assert (found.spec.estimator, found.n) == ("additive", rows)
    arms = np.array([1 - data.z, data.z])
    fitted = np.array([predictions(data, arm, data.w) for arm in arms])
    raised = np.maximum(fitted, 0.1 * np.average(arms, 1, data.w)[:, None])
    weights = (
        arms * data.w.to_numpy() * (raised.sum(axis=0) / raised if rows > 600 else raised[::-1] / raised.sum(axis=0))
    )

    def change(values):
        return np.diff([np.average(predictions(data, values, own), weights=data.w) for own in weights]).item()

    for level in "ab":
        assert float(found.mean(level)) == pytest.approx(change(data.y * (data.t == level)) / change(data.t == level))
    assert float(found.effect("none")) == pytest.approx(change(data.y) / change(data.t == "none"))


@pytest.mark.parametrize(
    "options",
    [
        {"absorb": ["b", "a"]},
        {"absorb": ("a", "b")},
        {"covariates": "| a + b"},
        {"covariates": "1 | C(a) + `b`"},
        {"covariates": "C(a) + C(b)"},
        {"covariates": "C(b)", "absorb": "a"},
        {"covariates": ["name", "cohort"]},
        {"absorb": ["a", "b", "district"]},
        {"absorb": [("a", "district"), "b"]},
        {"covariates": "| a^district + b"},
        {"blocks": "a", "absorb": "b"},
    ],
    ids=str,
)
def test_every_spelling_is_one_fit(options):
    data = DATA.assign(name="s" + DATA.a.astype(str), cohort=DATA.b.astype("category"), district=DATA.a // 5)
    found, expected = fit(data, **options), fit(absorb=BOTH)
    assert figures(found.summary()) == pytest.approx(figures(expected.summary()))
    assert figures(found.two_stage()) == pytest.approx(figures(expected.two_stage()))


def test_one_factor_is_a_lottery_in_blocks():
    data = DATA.assign(b=DATA.b // 4)
    assert figures(fit(data, absorb=[("a", "b")]).summary()) == pytest.approx(figures(fit(data, blocks=BOTH).summary()))


def test_a_study_file_names_fixed_effects(tmp_path):
    DATA.assign(district=DATA.a // 5).to_csv(tmp_path / "data.csv", index=False)
    roles = 'data = "data.csv"\noutcome = "y"\ntreatment = "t"\ninstrument = "z"\n'
    (tmp_path / "study.toml").write_text(roles + 'absorb = [["a", "district"], "b"]')
    found = gl.load_study(tmp_path / "study.toml").fit()
    assert figures(found.effect(1, 0)) == pytest.approx(figures(fit(absorb=BOTH).effect(1, 0)))


@pytest.mark.parametrize(
    "options", [{"absorb": BOTH}, {"covariates": "x + C(a) + C(b)"}, {"covariates": BOTH}], ids=str
)
def test_thousands_of_levels_get_no_columns(options, monkeypatch):
    def check_width(rows, columns):
        assert columns < 10

    monkeypatch.setattr(covariates, "check_width", check_width)
    data = table(60_000, a=3_000, b=2_200).astype({"a": str, "b": str})
    found = fit(data, **options)
    assert found.spec.estimator == "additive"
    for effect in (found.effect(1, 0), found.two_stage()):
        assert abs(float(effect) - EFFECT) < 3 * effect.std_errors.item() < 0.06


@pytest.mark.parametrize("needed", [0, np.inf], ids=["inverse weights", "overlap weights"])
def test_an_additive_propensity_makes_up_for_an_interaction(needed, monkeypatch):
    """Unweighted fits in each arm are off by about seven standard errors here."""
    monkeypatch.setattr(thresholds, "INVERSE_WEIGHTS_UNITS", needed)
    found = fit(table(80_000, interaction=3), absorb=BOTH).effect(1, 0)
    assert abs(float(found) - EFFECT) < 3 * found.std_errors.item() < 0.06


def test_it_counts_everyone_alike_where_2sls_does_not():
    rng = np.random.default_rng(0)
    a, b = rng.integers(10, size=(2, 40_000))
    z = rng.random(len(a)) < np.where(a < 5, 0.5, 0.1) + 0.005 * b
    data = pd.DataFrame({"a": a, "b": b, "z": z, "t": z, "y": a + b + 2 * z * (a < 5) + rng.normal(size=len(a))})
    found = fit(data, absorb=BOTH)
    assert abs(float(found.effect(1, 0)) - 1) < 3 * found.effect(1, 0).std_errors.item() < 0.05
    assert float(found.two_stage()) > 1.3


def test_weights_and_counts_give_the_estimates_of_repeated_rows():
    data = DATA.assign(n=1 + DATA.index % 3)
    expected = fit(data.loc[data.index.repeat(data.n)], absorb=BOTH).summary().params.tolist()
    for role in ("weights", "frequency"):
        assert fit(data, absorb=BOTH, **{role: "n"}).summary().params.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_a_firm_that_is_seen_in_one_arm_of_each_worker_is_dropped(seed):
    rng = np.random.default_rng(seed)
    data = respond(workers(rng, 100, 10), TWO, rng)
    # Each of two workers is offered just when at one of two firms, which no one else joins.
    extra = pd.DataFrame(
        {"worker": np.repeat([900, 901], 4), "firm": [90, 90, 91, 91] * 2, "z": [0, 0, 1, 1, 1, 1, 0, 0]}
    )
    found = fit(pd.concat([data, extra.assign(t=extra.z, y=50.0)]), absorb=["worker", "firm"])
    assert figures(found.effect(1, 0)) == pytest.approx(figures(fit(data, absorb=["worker", "firm"]).effect(1, 0)))


def test_an_instrument_set_for_county_years_asks_for_clusters():
    rng = np.random.default_rng(0)
    data, options = respond(shocks(rng, 40, 10, 4), TWO, rng), {"absorb": ["county", "year"]}
    with pytest.warns(gl.InferenceWarning, match="pass the group as `cluster`"):
        fit(data, **options)
    for cluster in ("county", "state"):
        notes = fit(data.assign(state=data.county // 2), cluster=cluster, **options).notes
        assert not [note for note in notes if note.category is gl.InferenceWarning]
