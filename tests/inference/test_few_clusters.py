"""Means with few and unequal clusters, and a skewed outcome in a small arm."""

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl


def fit(data, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", design=gl.designs.binary(), **options)


def people(rng, z, level, **columns):
    keenness = rng.normal(size=len(z))
    t = (2.2 * z - 1.1 + keenness > 0) * 1
    return pd.DataFrame({"y": 2 * t + level + rng.normal(size=len(z)), "t": t, "z": z * 1, **columns})


def villages(rng, count):
    village = np.repeat(np.arange(count), 8 + rng.lognormal(3, 0.8, count).astype(int))
    return people(rng, village % 2, rng.normal(size=count)[village], village=village, w=rng.uniform(1, 3, len(village)))


def test_a_means_degrees_of_freedom_are_welchs_from_dense_matrices():
    data = villages(np.random.default_rng(0), 12)
    fitted = fit(data, cluster="village", weights="w")
    mean = fitted.mean(1, "complier")
    totals, sizes = mean.influence.iloc[:, 0].groupby(data["village"]).sum(), data.groupby("village")["w"].sum()
    variances, dfs = [], []
    for arm in (0, 1):
        shares = sizes.to_numpy()[arm::2] / sizes[arm::2].sum()
        centring = np.eye(6) - shares
        form = centring.T @ np.diag(shares**2 / (1 - shares)) @ centring
        variances.append((totals[arm::2] ** 2).sum())
        dfs.append(np.trace(form) ** 2 / (form**2).sum())
    assert mean.df.item() == pytest.approx(sum(variances) ** 2 / (np.square(variances) / dfs).sum())
    assert (100 * mean).rename("per cent").df.item() == pytest.approx(mean.df.item())
    effect = fitted.effect(1)
    assert effect.df.item() > 1.5 * mean.df.item()
    assert (mean - fitted.mean(0, "complier")).df.item() == pytest.approx(effect.df.item())


def test_means_cover_with_twelve_unequal_clusters():
    rng = np.random.default_rng(0)
    ends = [fit(villages(rng, 12), cluster="village").mean(1, "complier").conf_int().iloc[0] for _ in range(400)]
    assert 0.93 <= np.mean([low <= 2 <= high for low, high in ends]) <= 0.98


def skewed(offered):
    rng = np.random.default_rng(0)
    return people(rng, np.arange(1_000) < offered, rng.gamma(0.05, 40, 1_000), w=np.where(np.arange(1_000) < 50, 40, 1))


@pytest.mark.parametrize(("offered", "options"), [(100, {}), (100, {"experiment": True}), (500, {"weights": "w"})])
def test_a_skewed_outcome_in_a_small_arm_warns(offered, options):
    with pytest.warns(gl.InferenceWarning, match="is skewed"):
        fit(skewed(offered), **options)


@pytest.mark.filterwarnings("error")
def test_equal_arms_a_logarithm_or_a_covariate_that_explains_the_skew_do_not():
    data = skewed(100)
    fits = [fit(skewed(500)), fit(data.assign(y=np.arcsinh(data["y"])))]
    fits.append(fit(data.assign(x=data["y"].round(-1)), covariates=["x"], experiment=True))
    assert not [note for one in fits for note in one.notes if note.code == "skewed_in_small_arm"]
