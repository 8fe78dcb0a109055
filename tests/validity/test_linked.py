"""The implications that link outcomes to shares."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import glate_nb as gl
from glate_nb.design import cones
from glate_nb.simulation.studies import assumptions
from glate_nb.validity.nearest import Cone

ORDERED = gl.designs.ordered([1, 2, 3])
EVERY_TYPE = gl.Design([0, 1], {str(path): path for path in np.ndindex(2, 2)})


def fit(data, design=ORDERED, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", design=design, **options)


def shifted(size, n=3_000):
    """No one moves, yet the instrument shifts the middle level's outcome."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.integers(0, 2, n), "t": rng.integers(1, 4, n), "y": rng.normal(size=n)})
    return data.assign(y=data["y"] + size * data["z"] * (data["t"] == 2), x=rng.integers(0, 2, n))


def table_of(counts):
    return pd.DataFrame([cell for cell, rows in counts.items() for _ in range(rows)], columns=["z", "t", "y"])


def people(design, bins):
    """The masses of each kind of person: a type, and a bin under every treatment."""
    columns = []
    for takes in design.response.transpose(2, 0, 1):
        for outcomes in np.ndindex(*[bins] * len(takes)):
            columns.append((takes[..., None] * np.eye(bins)[list(outcomes), None])[design.possible].ravel())
    return np.unique(columns, axis=0).T


@pytest.mark.parametrize("seed", range(30))
def test_the_projection_agrees_with_listing_every_kind_of_person(seed):
    rng = np.random.default_rng(seed)
    arms, bins = rng.integers(2, 4, 2)
    paths = {(t,) * arms for t in range(3)} | set(map(tuple, rng.integers(0, 3, (rng.integers(3, 14), arms)).tolist()))
    design = gl.Design(range(arms), {str(path): path for path in sorted(paths)})
    kinds, cone = people(design, bins), Cone(design, [bins] * 3)
    allowed = 1000 * kinds @ rng.dirichlet(np.full(kinds.shape[1], 0.1))
    assert cone.nearest(allowed, np.ones(len(allowed))) is None
    masses = 1000 * rng.dirichlet(np.ones(3 * bins), arms).reshape(arms, 3, bins).transpose(1, 0, 2).ravel()
    nearest = cone.nearest(masses, np.ones(len(masses)))
    assert (nearest is None) == optimize.linprog(np.zeros(kinds.shape[1]), A_eq=kinds, b_eq=masses).success
    if nearest is not None:
        assert (nearest.inequality @ kinds).min() > -1e-6
        assert nearest.inequality @ masses < 0
        assert optimize.nnls(kinds, nearest.masses)[1] < 0.01


def test_where_no_one_can_move_it_is_the_test_of_homogeneity():
    design = gl.Design([0, 1], {"low": [0, 0], "high": [1, 1]})
    counts = np.array([[[300, 200, 100], [250, 230, 140]], [[90, 150, 160], [110, 120, 150]]])
    nearest = Cone(design, [3, 3]).nearest(counts.ravel() * 1.0, np.ones(12))
    expected = stats.chi2_contingency(counts.transpose(1, 0, 2).reshape(2, 6))
    assert nearest.binding == expected.dof
    assert -nearest.inequality @ counts.ravel() == pytest.approx(expected.statistic, rel=0.02)


@pytest.mark.parametrize("size", [1, 5])
def test_a_direct_effect_on_a_middle_level_is_found_and_described(size):
    data = shifted(size)
    test = fit(data).test_validity()
    worst = test.violations.iloc[0]
    assert test.pvalue == 0.001
    assert (worst["kind"], worst["treatment"], worst["statistic"]) == ("outcomes against shares", "2", test.statistic)
    assert worst["estimate"] < 0
    inside = data["y"].between(worst["outcome_low"], worst["outcome_high"]) & (data["t"] == 2)
    fewer, more = sorted(inside.groupby(data["z"]).mean())
    assert f"{more:.1%} take `2` and have `y` from" in test.verdict
    assert f"and {fewer:.1%} when it is" in test.verdict


def test_a_violation_that_cancels_over_all_rows_is_found_in_its_region():
    data = shifted(0)
    data["y"] += 2 * (data["t"] == 2) * (data["z"] == data["x"])
    test = fit(data, covariates=["x"]).test_validity()
    assert set(test.violations.query("p_value < 0.05")["region"]) == {"x=0", "x=1"}


@pytest.mark.parametrize(("rows", "is_rejected"), [(480, False), (560, True)])
def test_pearls_inequality_with_every_type(rows, is_rejected):
    """P(Y=0, T=1 | Z=0) + P(Y=1, T=1 | Z=1) is at most one."""
    rest = 1000 - rows - 300
    counts = {(z, 0, y): 150 for z in (0, 1) for y in (0, 1)}
    counts |= {(0, 1, 0): rows, (0, 1, 1): rest, (1, 1, 0): rest, (1, 1, 1): rows}
    test = fit(table_of(counts), EVERY_TYPE).test_validity()
    assert (test.pvalue < 0.05) == is_rejected
    assert (test.statistic > 0) == is_rejected
    assert "no testable" not in test.verdict


def test_two_levels_that_only_violate_the_design_together():
    """Those who leave `c` are enough to explain the change in the outcomes under `a` or under `b`, but not both."""
    design = gl.Design([0, 1], {name: list(name) for name in ("aa", "bb", "cc", "dd", "ca", "cb", "cd", "ad", "bd")})

    def pvalue(*moved):
        counts = {(0, "c", 0): 600, (1, "d", 0): 600}
        for level, rows in zip("ab", moved, strict=True):
            counts |= {(z, level, y): 600 + rows * (1 if y == z else -1) for z in (0, 1) for y in (0, 1)}
        return fit(table_of(counts), design).test_validity().pvalue

    assert pvalue(280, 0) == pvalue(0, 280) == 1
    assert pvalue(280, 280) == 0.001


def test_the_statistic_ignores_order_labels_and_units():
    data = shifted(0.7)
    first = fit(data, covariates=["x"]).test_validity(draws=19)
    names = {1: "low", 2: "middle", 3: "high"}
    other = data.assign(y=np.exp(data["y"]), t=data["t"].map(names)).sample(frac=1, random_state=0)
    second = fit(other, gl.designs.ordered(list(names.values())), covariates=["x"]).test_validity(draws=19, seed=1)
    assert first.violations["kind"][0] == "outcomes against shares"
    assert second.statistic == pytest.approx(first.statistic)


def test_copies_within_a_cluster_add_no_evidence():
    data = shifted(1).assign(id=range(3_000))
    once, thrice = (
        fit(table, cluster="id").test_validity(draws=19).statistic for table in (data, data.loc[data.index.repeat(3)])
    )
    assert thrice == pytest.approx(once, rel=0.02)


def test_a_design_with_too_many_inequalities_to_list_is_still_tested(monkeypatch):
    monkeypatch.setattr(cones, "MAX_FACETS", 0)
    design, data = gl.designs.ordered([1, 2, 3]), shifted(0)
    with pytest.raises(gl.LimitError):
        design.implications()
    assert fit(data, design).test_validity().pvalue > 0.05
    test = fit(data.assign(y=data["y"] + data["z"] * (data["t"] == 3)), design).test_validity()
    assert (test.pvalue, test.violations["treatment"][0]) == (0.001, "3")


def test_kitagawas_recipe_says_what_it_leaves_out():
    assert "leaves out" in fit(shifted(5)).test_validity(recipe="kitagawa", draws=99).verdict


@pytest.mark.parametrize(
    "ask",
    [
        lambda fitted: fitted.bounds(2, "always_2"),
        lambda fitted: fitted.share_bounds("1_to_2"),
        lambda fitted: fitted.bounds(1, "always_1"),
        lambda fitted: fitted.share_bounds("always_3"),
    ],
)
def test_bounds_warn_on_data_that_reject_the_design(ask):
    with pytest.warns(gl.InferenceWarning, match="Do not rely on these bounds.*take `2`"):
        found = ask(fit(shifted(5)))
    assert "Do not rely" in found.notes[-1]
    with warnings.catch_warnings():
        warnings.simplefilter("error", gl.InferenceWarning)
        ask(fit(shifted(0)))


def test_size_where_the_linked_implications_bind():
    table = gl.simulate(assumptions.linked(), replications=100, where={"case": "no one moves"}).tidy()
    assert table["rejection"].item() < 0.05 + 4 * np.sqrt(0.0475 / 100)
