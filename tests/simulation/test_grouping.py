"""Planned studies with blocks and clusters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glate_nb as gl
from tests.helpers import assert_calibrated

EFFECT = "effect(1 vs 0 | complier)"


def plan(control=0.0, treated=0.4, **options):
    design = gl.designs.binary(always_takers=False)
    outcomes = {"never": {0: control}, "complier": {0: control, 1: treated}}
    return gl.Population(design, {"never": 0.3, "complier": 0.7}, outcomes, **options)


def offers(data, by):
    return data.z.astype(int).groupby(data[by])


def correlation(values):
    """Between two columns of a table that has a row for each group."""
    return np.corrcoef(values.T)[0, 1]


def test_blocks_have_their_sizes_and_quotas():
    data = plan(block_size=[4, 8, 20], instrument={0: 0.75, 1: 0.25}).sample(64)
    assert offers(data, "block").size().tolist() == [4, 8, 20] * 2
    assert offers(data, "block").sum().tolist() == [1, 2, 5] * 2


def test_a_quota_that_is_not_whole_gives_every_place_the_exact_chance():
    offered = plan(block_size=5, instrument={0: 0.7, 1: 0.3}).sample(50_000).z.astype(int).to_numpy().reshape(-1, 5)
    assert set(offered.sum(axis=1)) == {1, 2}
    assert offered.mean(axis=0) == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / 10_000))


def test_clusters_are_assigned_whole_and_within_their_blocks():
    alone = plan(cluster_size=[3, 10, 7], icc=0.1).sample(80)
    assert offers(alone, "cluster").size().tolist() == [3, 10, 7] * 4
    assert sorted(offers(alone, "cluster").mean()) == [0] * 6 + [1] * 6
    paired = plan(cluster_size=[3, 10, 7], block_size=2, icc={"block": 0.1, "cluster": 0.1}).sample(80)
    assert offers(paired, "cluster").nunique().max() == 1
    assert offers(paired.drop_duplicates("cluster"), "block").agg(sorted).tolist() == [[0, 1]] * 6


@pytest.mark.parametrize("outcome", [stats.norm(1, 3), stats.bernoulli(0.2), stats.expon(), stats.poisson(1)])
def test_any_outcome_keeps_its_distribution_and_has_the_planned_correlations(outcome):
    population = plan(outcome, outcome, cluster_size=2, block_size=2, icc={"block": 0.15, "cluster": 0.25})
    y = population.sample(160_000).y.to_numpy().reshape(-1, 4)
    assert y[:, 0].mean() == pytest.approx(outcome.mean(), abs=4 * outcome.std() / 200)
    assert y[:, 0].std() == pytest.approx(outcome.std(), rel=0.03)
    assert correlation(y[:, [0, 1]]) == pytest.approx(0.4, abs=0.025)
    assert correlation(y[:, [0, 2]]) == pytest.approx(0.15, abs=0.025)


@pytest.mark.parametrize(
    ("options", "design_effect"),
    [
        ({"cluster_size": 10, "icc": 0.2}, 1 + 9 * 0.2),
        ({"cluster_size": [4, 16], "icc": 0.2}, 1 + ((16 + 256) / 20 - 1) * 0.2),
        ({"block_size": 6, "icc": 0.6}, 1 - 0.6),
        ({"block_size": 2, "icc": 0.6}, 1 - 0.6),
        ({"block_size": 4, "cluster_size": 5, "icc": {"block": 0.5, "cluster": 0.1}}, 5 * 0.1 + 0.4),
    ],
)
def test_precision_and_power_follow_the_textbook_design_effect(options, design_effect):
    table = gl.simulate(plan(**options), n=600, replications=150).tidy().set_index("term").loc[[EFFECT]]
    assert_calibrated(table)
    row, error = table.iloc[0], np.sqrt(4 * design_effect / 600) / 0.7
    assert row["sd"] == pytest.approx(error, abs=4 * row["sd_mcse"])
    power = stats.norm.sf(stats.norm.isf(0.025) - 0.4 / error)
    assert row["power"] == pytest.approx(power, abs=4 * np.sqrt(power * (1 - power) / 150) + 1 / 150)


def test_a_plan_file_gives_the_same_draws_and_its_checkpoint_knows_the_grouping(tmp_path):
    (tmp_path / "plan.toml").write_text(
        'design = { preset = "binary", always_takers = false }\n'
        "shares = { never = 0.3, complier = 0.7 }\n"
        "outcomes = { never = { 0 = 0.0 }, complier = { 0 = 0.0, 1 = 0.4 } }\n"
        "cluster_size = [5, 9, 20, 6, 12, 8, 30, 10]\n"
        "block_size = 4\n"
        "icc = { block = 0.1, cluster = 0.2 }\n"
    )
    options = {"cluster_size": [5, 9, 20, 6, 12, 8, 30, 10], "block_size": 4, "icc": {"block": 0.1, "cluster": 0.2}}
    result = gl.simulate(tmp_path / "plan.toml", replications=3, checkpoint=tmp_path / "run")
    assert result.tidy()[["n", "blocks", "clusters"]].iloc[0].tolist() == [100, 2, 8]
    pd.testing.assert_frame_equal(result.draws, gl.simulate(plan(**options), replications=3).draws)
    gl.simulate(plan(**options), replications=3, checkpoint=tmp_path / "run")
    other = plan(**options | {"icc": {"block": 0.1, "cluster": 0.3}})
    with pytest.raises(gl.InputError, match="other settings"):
        gl.simulate(other, replications=3, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("options", "n", "message"),
    [
        ({"block_size": 30}, 100, "whole blocks. Set `n` to 90 or 120"),
        ({"cluster_size": [30, 50], "icc": 0}, 100, "whole clusters. Set `n` to 80 or 110"),
        ({"cluster_size": 10, "block_size": 4, "icc": {"block": 0, "cluster": 0}}, 20, "Set `n` to 40"),
        ({"cluster_size": 100, "icc": 0}, 100, "study of 1 cluster has no place"),
        ({"block_size": 4, "instrument": {0: 0.9, 1: 0.1}}, 100, "takes 10 rows"),
        ({"cluster_size": 10}, 100, "Give `icc`"),
        ({"icc": 0.1}, 100, "Give `block_size` or `cluster_size`"),
        ({"cluster_size": 10, "icc": 1}, 100, "below 1"),
        ({"cluster_size": 10, "icc": float("nan")}, 100, "at least 0"),
        ({"cluster_size": 10, "block_size": 2, "icc": 0.1}, 100, "share of variance for `block`"),
        ({"block_size": []}, 100, "`block_size` must be a whole number"),
        ({"cluster_size": [10, 2.5], "icc": 0}, 100, "`cluster_size` must be a whole number"),
    ],
)
def test_bad_plans(options, n, message):
    with pytest.raises(gl.InputError, match=message):
        gl.simulate(plan(**options), n=n, replications=1)
