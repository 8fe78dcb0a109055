"""The intention to treat, 2SLS, subgroups, further outcomes and balance."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

import glate_nb as gl
from glate_nb.sample import frequency
from tests.helpers import assert_same, numbers

TYPES = {"never": "nnn", "a_at_1": "nan", "b_at_2": "nnb", "both": "nab", "leaves_a": "aab", "always_b": "bbb"}
DESIGN = gl.Design([0, 1, 2], {name: list(path) for name, path in TYPES.items()}, treatments=list("nab"))


def trial(seed=0, n=600, clusters=40):
    """Outcomes share a shock within villages and arms, so subgroups and outcomes are correlated."""
    rng = np.random.default_rng(seed)
    village = rng.integers(clusters, size=n)
    z = rng.permutation(np.arange(clusters) % 2)[village]
    d = np.where(rng.random(n) < 0.75, z, 0)
    x, shock = rng.normal(size=n), rng.normal(size=clusters)[village]
    y = d + x + shock + rng.normal(size=n)
    other = np.where(rng.random(n) < 0.7, y + rng.normal(size=n), np.nan)
    columns = {"y": y, "other": other, "d": d, "z": z, "x": x, "village": village, "sex": rng.integers(2, size=n)}
    extra = {"site": village % 3, "w": rng.uniform(0.5, 2, n), "count": rng.integers(1, 5, n), "day": np.arange(n) % 30}
    return pd.DataFrame(columns | extra)


def fit(data, **options):
    return gl.fit(data, **{"outcome": "y", "treatment": "d", "instrument": "z"} | options)


def three_arms(n=900):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"z": rng.integers(3, size=n), "type": rng.choice(list(TYPES), n), "x": rng.normal(size=n)})
    data["d"] = [TYPES[kind][z] for kind, z in zip(data["type"], data["z"], strict=True)]
    return data.assign(y=data["x"] + (data["d"] == "a") + rng.normal(size=n), site=np.arange(n) % 5)


@pytest.mark.parametrize(
    "options", [{}, {"covariates": ["x"]}, {"blocks": "site", "cluster": "village", "weights": "w"}]
)
def test_the_itt_over_the_first_stage_is_the_effect(options):
    found = fit(trial(), **options)
    assert_same(found.itt() / found.first_stage()[1], found.effect(1, 0))
    assert found.first_stage().control_means.params.tolist() == pytest.approx([1, 0])


def test_the_itt_is_a_difference_in_means():
    data = three_arms()
    found, arms = fit(data, design=DESIGN, variance="corrected").itt(), data.groupby("z")["y"]
    expected = np.column_stack([arms.mean() - arms.mean()[0], np.hypot(arms.sem(), arms.sem()[0])])
    np.testing.assert_allclose(numbers(found), expected[1:])
    np.testing.assert_allclose(numbers(found.control_means), [[arms.mean()[0], arms.sem()[0]]])


@pytest.mark.parametrize("treatments", [["a", "b"], ["b"]])
def test_two_stage_equals_linearmodels(treatments):
    data = three_arms().assign(w=lambda d: 1 + d["site"] / 3 + d["x"] ** 2, village=np.arange(900) // 9)
    options = {"covariates": ["x"], "blocks": "site", "weights": "w", "cluster": "village", "variance": "plain"}
    controls = pd.get_dummies(data["site"], prefix="site", dtype=float).assign(x=data["x"])
    taken, arms = pd.get_dummies(data["d"], dtype=float), pd.get_dummies(data["z"], prefix="z", dtype=float)
    theirs = IV2SLS(data["y"], controls, taken[treatments], arms.iloc[:, 1:], weights=data["w"])
    theirs = theirs.fit(cov_type="clustered", clusters=data["village"])
    ours = fit(data, design=DESIGN, **options).two_stage(treatments)
    np.testing.assert_allclose(numbers(ours), numbers(theirs)[-len(treatments) :], rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "expected"),
    # estimatr::iv_robust(y ~ d + x + factor(site) | z + x + factor(site)): estimate, standard error and df.
    [
        ({}, [1.5370073776, 0.13906652163, 595]),
        ({"weights": "w"}, [1.4948084846, 0.14786035767, 595]),
        ({"cluster": "village"}, [1.5370073776, 0.38278996866, 31.615967749]),
        ({"cluster": "village", "weights": "w"}, [1.4948084846, 0.38179811885, 30.744033079]),
    ],
)
def test_corrected_two_stage_equals_estimatr(options, expected):
    found = fit(trial(), covariates=["x"], blocks="site", variance="corrected", **options).two_stage()
    assert [*numbers(found)[0], found.df.iloc[0]] == pytest.approx(expected, rel=1e-8)


def test_type_weights_rebuild_the_coefficients():
    """Every type meets every arm in each block's own proportions, so the sample is the population."""
    design, effects = DESIGN.without("both"), {"n": 0.0, "a": 1.0, "b": -2.5}
    rows = [
        (site, z, path[z], effects[path[z]] * (1 + place) ** 2 + place)
        for site, arms in enumerate([[0, 1, 2], [0, 0, 0, 1, 2, 2]])
        for z in arms
        for place, path in enumerate(design.types.values())
        for _ in range(2 + place * site)
    ]
    found = fit(pd.DataFrame(rows, columns=["site", "z", "d", "y"]), design=design, blocks="site").two_stage()
    table = found.type_weights
    scale = (1 + table["type"].map(list(design.types).index)) ** 2
    mixed = table["weight"] * (table["treatment"].map(effects) - table["versus"].map(effects)) * scale
    assert mixed.groupby(table["term"]).sum().to_dict() == pytest.approx(found.params.to_dict())
    assert table.query("type == 'leaves_a' and treatment == 'a'")["contamination"].tolist() == [False, True]
    assert "contaminates" in repr(found)


def test_noise_in_the_first_stage_is_not_flagged_as_contamination():
    """The first offer moves no one into or out of `b`, so the coefficient on `a` is its own Wald ratio."""
    table = fit(three_arms(), design=DESIGN).two_stage().type_weights.set_index("term")
    assert set(table.loc["two_stage(a vs n)", "treatment"]) == {"a"}


def test_unidentified_weights_are_bounded_and_negative_ones_flagged():
    data = trial().assign(d=lambda d: d["d"].where(d["day"] > 5, 1 - d["z"]))
    table = fit(data, design=gl.designs.unrestricted([0, 1], [0, 1])).two_stage().type_weights
    assert table["weight"].isna().all()
    assert sorted(table["negative"]) == [False, True]
    assert table["upper"].max() + table["lower"].min() == pytest.approx(1, abs=1e-6)


def test_two_stage_says_what_it_cannot_identify(card_fit):
    with pytest.raises(gl.NotIdentifiedError, match="cannot identify.*Name fewer"):
        card_fit.two_stage()
    with pytest.raises(gl.InputError, match="no instrument"):
        fit(trial(), instrument=None).itt()


def test_without_covariates_two_stage_is_the_effect():
    found = fit(trial(), variance="plain")
    assert_same(found.two_stage(), found.effect(1, 0))
    assert str(found.two_stage().robust_set()) == str(found.effect(1, 0).robust_set())


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": ["x", "sex"], "weights": "w"},
        {"blocks": "day", "covariates": ["x"]},
        {"cluster": ["village", "day"], "frequency": "count"},
    ],
)
def test_derived_fits_equal_fresh_ones_and_keep_their_errors_when_stacked(options):
    data = trial()
    whole = fit(data, **options)
    derived = [whole.by("sex")[1], whole.with_outcome("other"), whole.with_outcome("other").by("sex")[0]]
    fresh = [(data[data["sex"] == 1], "y"), (data, "other"), (data[data["sex"] == 0], "other")]
    for one, (rows, outcome) in zip(derived, fresh, strict=True):
        assert_same(one.summary(), fit(rows, outcome=outcome, **options).summary())
    parts = [*(one.effect(1, 0) for one in derived), whole.two_stage()]
    joined = gl.stack(gl.stack(parts[:2]), *parts[2:])
    np.testing.assert_allclose(numbers(joined), np.vstack([numbers(part) for part in parts]))
    if "cluster" not in options and "blocks" not in options:
        assert [str(one.robust_set()) for one in joined] == [str(part.robust_set()) for part in parts]
    assert joined.names[2] == "effect(1 vs 0 | complier) [other, sex=0]"


def test_the_covariance_is_that_of_one_stacked_regression():
    data = trial()
    whole = fit(data, cluster="village", weights="w", variance="plain")
    ours = gl.stack(whole.by("sex")[1].effect(1, 0), whole.with_outcome("other").effect(1, 0))
    long = pd.concat([data[data["sex"] == 1], data.assign(y=data["other"]).dropna()], keys=["a", "b"]).reset_index()
    part = pd.get_dummies(long["level_0"], dtype=float)
    taken, arms = (part.mul(long[name], axis=0).add_prefix(name) for name in "dz")
    theirs = IV2SLS(long["y"], part, taken, arms, weights=long["w"]).fit(cov_type="clustered", clusters=long["village"])
    np.testing.assert_allclose(ours.cov, theirs.cov.iloc[2:, 2:], rtol=1e-9)


@pytest.mark.parametrize("options", [{}, {"cluster": "village"}])
def test_counts_equal_repeated_rows(options, monkeypatch):
    def ask(found):
        parts = [found, found.by("sex")[0], found.with_outcome("other")]
        return gl.stack(*(one.itt() for one in parts), found.two_stage(), found.balance(["other"]).differences)

    data, options = trial(), {"blocks": "site", "covariates": ["x"], "variance": "corrected", **options}
    expected = ask(fit(data.loc[data.index.repeat(data["count"])], **options))
    # The subgroup's rows are repeated, and the others' are not.
    monkeypatch.setattr(frequency, "MOST_REPEATED", 1000)
    found = ask(fit(data, frequency="count", **options))
    np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-7)
    np.testing.assert_allclose(found.df, expected.df, rtol=1e-6)


def test_subgroups_that_look_alike_are_still_independent():
    half = trial()[["y", "d", "z"]]
    groups = fit(pd.concat([half.assign(g="a"), half.assign(g="b")]), propensity=np.full(1200, 0.5)).by("g")
    gap = groups["a"].itt() - groups["b"].itt()
    assert gap.std_errors.iloc[0] == pytest.approx(2**0.5 * groups["a"].itt().std_errors.iloc[0])
    assert str(gl.stack(one.effect(1, 0) for one in groups.values())[1].robust_set()) == str(
        groups["b"].effect(1, 0).robust_set()
    )
    assert gap.names == ("itt(z=1 vs 0) [g=a] - itt(z=1 vs 0) [g=b]",)


def test_a_small_subgroup_is_named_and_the_rest_come_back():
    data = trial().assign(g=lambda d: d["sex"].map({0: "a", 1: "b"}).mask(d.index == 0, "tiny").mask(d.index == 1))
    with pytest.warns(gl.DataWarning) as caught:
        groups = fit(data).by("g")
    assert (list(groups), list(groups.skipped)) == (["a", "b"], ["tiny"])
    assert ["leave out 1 row" in str(caught[0].message), "`g=tiny`" in str(caught[1].message)] == [True, True]
    with pytest.raises(gl.InputError, match="fit.by"):
        groups["a"].itt() - fit(data[data["g"] == "b"]).itt()
    with pytest.raises(gl.InputError, match="is the treatment"):
        fit(data).by("d")


def test_a_file_that_changed_is_not_fitted_again(tmp_path):
    trial().to_csv(tmp_path / "trial.csv", index=False)
    found = fit(tmp_path / "trial.csv")
    trial().head(500).to_csv(tmp_path / "trial.csv", index=False)
    for ask in (found.by, found.with_outcome):
        with pytest.raises(gl.InputError, match="has changed"):
            ask("sex")


def test_balance_is_the_itt_on_each_column():
    options = {"blocks": "site", "cluster": "village", "variance": "plain"}
    found, bare = fit(trial(), covariates=["x"], **options).balance(["x", "sex", "site"]), fit(trial(), **options)
    expected = gl.stack(bare.with_outcome(name).itt() for name in ("x", "sex"))
    assert_same(found.differences[:2], expected)
    assert (found.test.df, found.pvalue) == (2, pytest.approx(expected.wald().pvalue))
    assert fit(trial()).balance(["other"]).pvalue < 0.01
    assert fit(trial(), covariates=["x"]).balance().tidy().columns.tolist() == ["covariate", "before", "after"]
