"""`gl.judges` against R's `ManyIV` and `fixest`, and against leaving each unit out in earnest."""

import numpy as np
import pandas as pd
import pytest

from glate_nb.leniency import inverse
from tests.judges.courts import SHARED, THREE, TWO, figures, fit

# `ManyIV` 0.0.2.9000 on `TWO`, as in `ujive(y ~ t + court + month + x | judge)`: the rows kept, the F statistic, and
# the estimates and `se_hte` of UJIVE, 2SLS and OLS. It takes no weights, so there its `ujive.fit` was given rows that
# were scaled by their roots.
MANY_IV = {
    "one court": (
        1500,
        26.43357352,
        [1.549978918, 1.575465948, 2.022646732],
        [0.154136431, 0.1490245981, 0.05466676445],
    ),
    "courts": (1500, 25.28739669, [1.019145546, 1.066958053, 1.938174588], [0.1110596296, 0.1033895012, 0.04354165245]),
    "covariates": (
        1500,
        26.50765394,
        [0.9816468871, 1.015484427, 1.646541903],
        [0.07612600545, 0.07127343397, 0.03086678393],
    ),
    "crossed effects": (
        1500,
        27.10552242,
        [1.006247688, 1.038011109, 1.649241263],
        [0.07495402646, 0.07042580009, 0.03076530409],
    ),
    "fine effects": (
        1492,
        21.66208008,
        [1.00638237, 1.044163079, 1.667399305],
        [0.07925850628, 0.07338258936, 0.03127066289],
    ),
    "weights": (
        1500,
        29.43013425,
        [1.051297887, 1.082771154, 1.633878346],
        [0.07587431824, 0.07103193791, 0.03206795206],
    ),
}
# `fixest` 0.14.2, as in `feols(y ~ x + kind | court + month | t1 + t2 ~ i(judge), weights = ~w, cluster = ~batch)`
# with no small-sample factors: 2SLS; OLS and its standard errors; and 2SLS and its standard errors on the first few
# judges. With one more judge than effects, allowing for effects that differ changes no standard error.
FIXEST = {
    "two": (TWO, [1.076677031], [[1.630678019], [0.03338145351]], [[1.50583605], [0.1882904435]]),
    "three": (
        THREE,
        [0.9922534858, 2.045375749],
        [[1.733733829, 2.209936054], [0.03220299901, 0.03206415958]],
        [[3.025168647, 4.560757732], [2.646178224, 3.255563213]],
    ),
}


@pytest.mark.parametrize("way", SHARED)
def test_equal_to_many_iv(way):
    rows, f_statistic, *expected = MANY_IV[way]
    found = fit(variance="plain", **SHARED[way])
    assert found.n == rows
    assert found.strength().tidy()["f_statistic"].item() == pytest.approx(f_statistic, rel=1e-8)
    np.testing.assert_allclose(figures(found.summary())[:, :3], expected, rtol=1e-8)


def test_connected_sets_factorised_apart_give_the_same(monkeypatch):
    monkeypatch.setattr(inverse, "_BATCH", 3)
    monkeypatch.setattr(inverse, "_CHUNK", 50)
    test_equal_to_many_iv("fine effects")


@pytest.mark.parametrize("name", FIXEST)
def test_two_stage_and_ols_equal_fixest(name):
    data, two_stage, ols, just_identified = FIXEST[name]
    options = {"covariates": ["x", "kind"], "weights": "w", "cluster": "batch", "variance": "plain"}
    found = fit(data, absorb=["court", "month"], **options)
    np.testing.assert_allclose(found.two_stage().params, two_stage, rtol=1e-8)
    np.testing.assert_allclose(figures(found.ols()), ols, rtol=1e-8)
    few = fit(data[data.judge <= len(two_stage)], absorb="month", **options)
    np.testing.assert_allclose(figures(few.two_stage()), just_identified, rtol=1e-7)


def refitted_leniency(data, taken, units, effects):
    """The judges' effects are fitted without each unit. Its leniency is the residual, given the controls, of the
    fitted values on all rows."""
    root = np.sqrt(data.w.to_numpy())[:, None]
    controls = root * np.c_[pd.get_dummies(data[effects].astype(str)), data.x].astype(float)
    full = np.c_[controls, root * pd.get_dummies(data.judge).to_numpy()]
    within = full - controls @ np.linalg.lstsq(controls, full)[0]
    found = np.zeros(taken.shape)
    for unit in np.unique(units):
        own = units == unit
        found[own] = within[own] @ np.linalg.lstsq(full[~own], (root * taken)[~own])[0]
    return found / root


@pytest.mark.parametrize("cluster", [None, "batch", "day"])
def test_each_unit_is_left_out(cluster):
    """A day's cases go to several judges, and it has a fixed effect of its own."""
    data = THREE[THREE.judge < 8].head(300).assign(day=lambda rows: np.arange(len(rows)) // 20)
    effects = ["court", "day" if cluster == "day" else "kind"]
    found = fit(data, absorb=effects, covariates=["x"], weights="w", cluster=cluster)
    assert found.n == len(data)
    taken = np.eye(3)[data.t][:, 1:]
    units = np.arange(len(data)) if cluster is None else data[cluster].to_numpy()
    weighted = refitted_leniency(data, taken, units, effects).T * data.w.to_numpy()
    np.testing.assert_allclose(found.effect().params, np.linalg.solve(weighted @ taken, weighted @ data.y), rtol=1e-7)
    departure = (data.y - data.y.mean()) * taken[:, 1]
    assert float(found.mean(2)) == pytest.approx(data.y.mean() + weighted[1] @ departure / (weighted[1] @ taken[:, 1]))
