"""Every question of a judge design under every way of fitting, with two treatments and with three."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest

import glate_nb as gl
from tests.judges.courts import SHARED, THREE, TWO, figures, fit

WAYS = {name: options for name, options in SHARED.items() if name != "one court"} | {
    "formula": {"covariates": "x + I(x**2) + C(month) | kind^month"},
    "clusters": {"cluster": "batch", "covariates": ["x"]},
    "weighted clusters": {"cluster": "batch", "weights": "w", "absorb": ["court", "month"]},
    "clusters of judges": {"cluster": "judge"},
    "two-way clusters": {"cluster": ["batch", "judge"]},
    "few clusters": {"cluster": "month", "absorb": [("court", "month")]},
    "corrected": {"variance": "corrected", "weights": "w"},
    "gaps": {"covariates": ["patchy"], "missing": "indicate"},
    "labels": {"labels": {"y": "Earnings", "t": "Sentence", "t=1": "Prison"}},
}
QUESTIONS = {
    "effect": lambda found: found.effect(),
    "two_stage": lambda found: found.two_stage(),
    "ols": lambda found: found.ols(),
    "mean": lambda found: found.mean(),
    "profile": lambda found: found.profile(["age", "patchy"]),
    "balance": lambda found: found.balance(["age", "patchy"]).estimates,
    "test_monotonicity": lambda found: found.test_monotonicity(bins=2, by="kind").estimates,
}
every_way = pytest.mark.parametrize(("way", "count"), [(way, count) for way in WAYS for count in (2, 3)])


def table(count):
    data = {2: TWO, 3: THREE}[count]
    return data.assign(patchy=data.x.where(data.age < 52), far=1_000 - 3 * data.y)


@cache
def fitted(way, count):
    return fit(table(count), **WAYS[way])


def test_every_question_is_asked():
    elsewhere = {"summary", "strength", "leniency", "table", "with_outcome"}
    methods = {name for name, value in vars(type(fitted("courts", 2))).items() if callable(value) and name[0] != "_"}
    assert methods == QUESTIONS.keys() | elsewhere


@every_way
def test_the_answers_are_right(way, count):
    found = fitted(way, count)
    effects = found.effect()
    assert (effects.std_errors < 0.25).all()
    for errors in (effects - np.arange(1, count), found.profile("age") - 40):
        assert (errors.pvalues > 0.001).all()
    assert float(found.ols(1)) > 1 + 2 * effects.std_errors.iloc[0]
    assert found.balance("age").pvalue > 0.001
    assert found.test_monotonicity().pvalue > 0.001
    assert not found.strength().tidy()["weak"].any()


@every_way
def test_the_answers_agree_with_one_another(way, count):
    found = fitted(way, count)
    effect, close = found.effect(), np.testing.assert_allclose
    close(figures(found.effect(0, 1)), figures(-effect[0]))
    close(figures(found.effect(count - 1, 0)), figures(effect[-1]))
    if count == 3:
        close(found.effect(2, 1).params, (effect[1] - effect[0]).params)
    close(figures(found.summary()), figures(gl.stack(effect, found.two_stage(), found.ols(), found.mean())))
    cells = found.table(["y", "age"]).tidy().query("column == 'UJIVE'")
    close(cells["estimate"], [*effect.params, *found.with_outcome("age").effect().params])
    close(figures(found.with_outcome("age").mean(1)), figures(found.profile("age", 1)))
    shares = found.test_monotonicity(bins=3).estimates.params.to_numpy()
    close(shares.reshape(count, 3).sum(axis=1), 1)
    far, means = found.with_outcome("far"), found.mean()
    close(figures(far.mean()), figures(1_000 - 3 * means))
    close(figures(far.two_stage()), figures(-3 * found.two_stage()))
    assert found.leniency().tidy()["cases"].sum() == found.n == len(found.data)


@every_way
def test_row_order_and_names_do_not_matter(way, count):
    data = table(count).sample(frac=1, random_state=0)
    other = fit(data.assign(judge=(data.judge * 7 % 41).astype(str), batch=-data.batch, w=data.w / 9), **WAYS[way])
    for name, ask in QUESTIONS.items():
        mine, theirs = ask(fitted(way, count)), ask(other)
        np.testing.assert_allclose(figures(mine), figures(theirs), rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("way", WAYS)
def test_results_show_and_pickle(way):
    found = fitted(way, 3)
    assert "Bhuller and Sigstad" in found.table().to_latex()
    assert "Bhuller and Sigstad" in found._repr_html_()
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    for result in (found.strength(), found.leniency(2), found.balance("age"), found.test_monotonicity()):
        assert len(result.to_csv().splitlines()) == len(result.tidy()) + 1
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    rate = found.leniency(2).plot().lines[0]
    plt.close("all")
    assert np.polyfit(*rate.get_data(), 1)[0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("count", [2, 3])
def test_weights_are_repeated_rows_that_are_left_out_together(count):
    data = table(count).assign(case=lambda rows: rows.index)
    options = {"absorb": ["court", "month"], "covariates": ["x"], "variance": "plain"}
    weighted, repeated = (
        fit(data, weights="w", **options),
        fit(data.loc[data.index.repeat(data.w)], cluster="case", **options),
    )
    for name, ask in QUESTIONS.items():
        np.testing.assert_allclose(figures(ask(weighted)), figures(ask(repeated)), rtol=1e-6, atol=1e-9, err_msg=name)
