"""Statistics and p-values on small tables, against closed forms and the normal, t and chi-squared distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glate_nb as gl

BINARY = gl.designs.binary()
DRAWS = 20_000
# Rows for each (z, t, y). `t=1, y=0` is rarer at `z=1` and `t=0, y=0` barely so. The other two sets have room.
TWO_CLOSE = {(0, 0, 0): 60, (0, 0, 1): 180, (0, 1, 0): 45, (0, 1, 1): 15}
TWO_CLOSE |= {(1, 0, 0): 34, (1, 0, 1): 16, (1, 1, 0): 20, (1, 1, 1): 130}


def table_of(counts):
    return pd.DataFrame([cell for cell, rows in counts.items() for _ in range(rows)], columns=["z", "t", "y"])


def fit(data, design=BINARY, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", design=design, variance="plain", **options)


def simulated(chance):
    """Equal within four Monte Carlo errors of the bootstrap."""
    return pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / DRAWS))


def test_the_statistic_is_a_two_sample_z_as_if_the_implication_just_held():
    test = fit(table_of(TWO_CLOSE)).test_validity(draws=19)
    variance = 0.15 * 0.85 / 300 + 0.1 * 0.9 / 200
    one_row, just_holding = 1 / 200**2, 0.05 * (1 / 200 - 1 / 300)
    assert test.statistic == pytest.approx(0.05 / np.sqrt(variance + one_row + just_holding))
    (worst,) = test.violations.itertuples()
    assert (worst.treatment, worst.outcome_low, worst.outcome_high) == ("1", 0, 0)
    assert worst.estimate == pytest.approx(-0.05)


def test_the_p_value_allows_for_the_sets_that_nearly_bind_and_no_others():
    test = fit(table_of(TWO_CLOSE)).test_validity(draws=DRAWS)
    variances = np.array([0.15 * 0.85 / 300 + 0.1 * 0.9 / 200, 0.2 * 0.8 / 300 + 0.17 * 0.83 / 200])
    shared = 0.15 * 0.2 / 300 + 0.1 * 0.17 / 200
    limits = test.statistic * np.sqrt(variances + 1 / 200**2)
    neither = stats.multivariate_normal.cdf(limits, cov=[[variances[0], shared], [shared, variances[1]]])
    assert test.pvalue == simulated(1 - neither)


@pytest.mark.parametrize("change", [-25, 25])
def test_an_equality_is_tested_on_both_sides(change):
    design = gl.Design([0, 1], {name: list(name) for name in ("aa", "bb", "cc", "bc")})
    counts = {(0, "a", 0): 130, (0, "b", 0): 220, (0, "c", 1): 50}
    counts |= {(1, "a", 0): 130 + change, (1, "b", 0): 50, (1, "c", 1): 220 - change}
    test = fit(table_of(counts), design=design).test_validity(bins=1, draws=DRAWS)
    variance = sum(rows * (400 - rows) / 400**3 for rows in (130, 130 + change))
    assert test.statistic == pytest.approx(25 / 400 / np.sqrt(variance + 1 / 400**2))
    assert test.pvalue == simulated(2 * stats.norm.sf(25 / 400 / np.sqrt(variance)))


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"weights": "w", "cluster": "village"}], ids=str)
def test_densities_and_their_errors_are_those_of_a_difference_in_means(options):
    data = table_of(TWO_CLOSE).assign(village=np.arange(500) % 23)
    data["w"] = 1 + data["y"] + np.arange(500) % 3 if options else 1
    found = fit(data, **options).test_validity(draws=19).densities()
    share = data["w"] / data.groupby("z")["w"].transform("sum")
    critical = 1.96
    if "cluster" in options:
        # Welch's degrees of freedom, from each arm's effective number of villages.
        noise = (share.groupby([data["z"], data["village"]]).sum() ** 2).groupby("z").sum()
        critical = stats.t.ppf(0.975, noise.sum() ** 2 / (noise**2 / (1 / noise - 1)).sum())
    for row, (t, y) in zip(found.itertuples(), np.ndindex(2, 2), strict=True):
        inside, signed = (data["t"] == t) & (data["y"] == y), share * np.where(data["z"] == t, 1, -1)
        errors = signed * (inside - (share * inside).groupby(data["z"]).transform("sum"))
        totals = errors.groupby(data["village"]).sum() if "cluster" in options else errors
        assert row.density == pytest.approx(signed @ inside)
        assert row.conf_high - row.density == pytest.approx(critical * np.linalg.norm(totals), rel=1e-4)


def test_weights_give_the_bins_and_densities_of_repeated_rows():
    rng = np.random.default_rng(0)
    data = table_of(TWO_CLOSE).assign(y=rng.normal(size=500), id=range(500))
    data["w"] = 1 + 3 * (data["y"] > 0)
    weighted = fit(data, weights="w").test_validity(bins=5, draws=19)
    repeated = fit(data.loc[data.index.repeat(data["w"])], cluster="id").test_validity(bins=5, draws=19)
    pd.testing.assert_frame_equal(weighted.densities(), repeated.densities())


def test_with_few_clusters_the_statistic_is_students():
    """Five villages of 40 in each arm leave eight degrees of freedom."""
    takers = np.array([[30, 22, 26, 18, 24], [12, 20, 16, 8, 19]])
    data = pd.DataFrame({"village": np.arange(400) // 40, "z": np.arange(400) // 200, "y": np.arange(400) % 2})
    data["t"] = (np.arange(400) % 40 < takers.ravel()[data["village"]]) * 1
    test = fit(data, cluster="village").test_validity(bins=1, draws=19)
    rates = takers / 40
    t = (rates[0].mean() - rates[1].mean()) / np.sqrt(rates.var(axis=1).sum() / 5 + 1 / 200**2)
    assert test.statistic == pytest.approx(stats.norm.isf(stats.t.sf(t, 8)))


def test_the_projection_is_discounted_for_its_search(monkeypatch):
    """If no one moves, the projection alone is Pearson's test of homogeneity, here with five degrees of freedom."""

    def too_many(_):
        raise gl.LimitError("There are too many to list.")

    design = gl.Design([0, 1], {name: list(name) for name in ("aa", "bb", "cc")})
    monkeypatch.setattr(type(design), "implications", too_many)
    counts = np.array([[[300, 200], [250, 250], [220, 280]], [[255, 245], [285, 215], [240, 260]]])
    data = table_of({(z, "abc"[t], y): rows for (z, t, y), rows in np.ndenumerate(counts)})
    expected = stats.norm.isf(stats.chi2_contingency(counts.reshape(2, 6)).pvalue)
    assert fit(data, design=design).test_validity(draws=19).statistic == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("trim", [0.07, 1])
def test_kitagawas_statistic(trim):
    test = fit(table_of(TWO_CLOSE)).test_validity(recipe="kitagawa", trim=trim, draws=19)
    spread = np.sqrt(200 / 500 * 0.15 * 0.85 + 300 / 500 * 0.1 * 0.9)
    assert test.statistic == pytest.approx(np.sqrt(300 * 200 / 500) * 0.05 / max(spread, trim))


def test_kitagawas_p_value_for_one_set_is_that_of_a_one_sided_z_test():
    data = table_of({(0, 0, 0): 1450, (0, 1, 1): 1550, (1, 0, 0): 1010, (1, 1, 1): 990})
    test = fit(data).test_validity(recipe="kitagawa", bins=1, draws=2000)
    expected = stats.norm.sf(test.statistic)
    assert test.pvalue == pytest.approx(expected, abs=4 * np.sqrt(expected / 2000))


def test_kitagawas_test_with_covariates_finds_a_violation_in_its_cell():
    sound = {(0, 0, 0): 150, (0, 1, 1): 50, (1, 0, 0): 50, (1, 1, 1): 150}
    broken = {(0, 0, 0): 210, (0, 1, 1): 90, (1, 0, 0): 30, (1, 1, 0): 65, (1, 1, 1): 5}
    data = pd.concat([table_of(sound).assign(x=0), table_of(broken).assign(x=1)])
    test = fit(data, covariates=["x"]).test_validity(recipe="kitagawa", draws=199)
    kappa = np.where(data["z"] == 1, 1 / 0.25, -1 / 0.75) * data.eval("x == 1 and t == 1 and y == 1").to_numpy()
    assert test.statistic == pytest.approx(-np.sqrt(800) * kappa.mean() / kappa.std())
    assert (test.pvalue, test.violations["region"][0]) == (1 / 200, "x=1")
