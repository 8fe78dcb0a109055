"""A table of counts gives what its expanded rows give."""

import numpy as np
import pytest

import glate_nb as gl
from glate_nb.sample import frequency
from glate_nb.simulation.studies.trials import EFFECT, THREE, lottery
from tests.helpers import assert_same


def counted(rows, blocks=4):
    data = THREE.draw(lottery([rows // blocks] * blocks, covariates=1), np.random.default_rng(0))
    data = data.assign(y=data["y"].round(), x1=np.sign(data["x1"]), site=data["blocks"] % 7, w=1.0 + data["blocks"] % 2)
    table = data.groupby(list(data), observed=True).size().reset_index(name="people")
    return table, table.loc[table.index.repeat(table["people"])]


@pytest.fixture
def unexpanded(monkeypatch):
    monkeypatch.setattr(frequency, "MOST_REPEATED", 0)


@pytest.mark.usefixtures("unexpanded")
@pytest.mark.parametrize("variance", ["plain", "corrected"])
@pytest.mark.parametrize(
    ("blocks", "options"),
    [
        (4, {"declared": False}),
        (60, {"declared": False}),
        (150, {}),
        (60, {"weights": "w", "cluster": "site"}),
        (4, {"declared": False, "learner": "linear", "method": "aipw"}),
    ],
)
def test_estimates_are_exact(blocks, options, variance):
    table, rows = counted(1_200, blocks)
    ours = THREE.fit(table, frequency="people", variance=variance, **options)
    theirs = THREE.fit(rows, variance=variance, **options)
    assert (ours.n, ours.learner, ours.notes) == (theirs.n, theirs.learner, theirs.notes)
    assert ours.crosstab().equals(theirs.crosstab())
    assert_same(ours.summary(), theirs.summary(), 1e-7)
    np.testing.assert_allclose(ours.summary().conf_int(), theirs.summary().conf_int(), atol=1e-7)
    assert ours.mean().wald(value=1.5).pvalue == pytest.approx(theirs.mean().wald(value=1.5).pvalue)
    np.testing.assert_allclose(ours.quantile("a").conf_int(), theirs.quantile("a").conf_int())
    np.testing.assert_allclose(ours.overlap().tidy().iloc[:, 1:], theirs.overlap().tidy().iloc[:, 1:])


@pytest.mark.usefixtures("unexpanded")
@pytest.mark.parametrize("recipe", ["scores", "kitagawa"])
def test_the_validity_test_is_exact(recipe):
    table, rows = counted(8_000)
    options = {"declared": False, "design": gl.designs.toward("none", ["a", "b"])}
    ours = THREE.fit(table, frequency="people", **options).test_validity(recipe=recipe, draws=99)
    theirs = THREE.fit(rows, **options).test_validity(recipe=recipe, draws=99)
    assert ours.statistic > 5
    np.testing.assert_allclose(ours.violations[["statistic", "p_value"]], theirs.violations[["statistic", "p_value"]])


def test_a_sorted_table_keeps_its_variance_in_the_validity_test():
    data = THREE.draw(lottery([40_000]), np.random.default_rng(0))
    tables = (data, data.sort_values(["z", "t", "y"]))
    shuffled, ordered = (THREE.fit(table).test_validity(draws=19).densities() for table in tables)
    widths = [(table["conf_high"] - table["conf_low"]).sum() for table in (shuffled, ordered)]
    assert widths[0] == pytest.approx(widths[1], rel=0.05)


def test_small_tables_match_even_in_their_folds():
    table, rows = counted(1_200)
    options = {"declared": False, "learner": "series"}
    assert_same(THREE.fit(table, frequency="people", **options).summary(), THREE.fit(rows, **options).summary())


@pytest.mark.parametrize("learner", ["auto", "series"])
def test_a_trillion_people_are_not_expanded(learner):
    table, _ = counted(1_200)
    small = THREE.fit(table, False, frequency="people", variance="plain", learner="cells").effect("none")
    fit = THREE.fit(table.assign(people=table["people"] * 10**9), False, frequency="people", learner=learner)
    assert fit.n == 12 * 10**11
    assert abs(float(fit.effect("none")) + EFFECT) < 3 * small.std_errors.item()
    assert fit.effect("none").std_errors.item() * 10**4.5 == pytest.approx(small.std_errors.item(), rel=0.1)


@pytest.mark.parametrize(("value", "message"), [(0.5, "`weights`"), (-1, "`weights`"), (np.nan, "Fill in")])
def test_bad_counts_are_refused(value, message):
    table, _ = counted(400)
    with pytest.raises(gl.InputError, match=f"`people` is .* in 1 row.*{message}"):
        THREE.fit(table.assign(people=[value, *table["people"][1:]]), frequency="people")
