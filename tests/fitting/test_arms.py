"""`gl.fit(arms=)`: a fit to some of the instrument's values is the fit to their rows, with the design cut down."""

import pickle

import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from glate_nb.spec.pairs import pairs_worth_fitting

pytestmark = pytest.mark.filterwarnings("ignore::glate_nb.OverlapWarning")

DESIGN = gl.designs.assigned("none", {"a": "tutor", "b": "grant"}, "control")
PAIR = gl.designs.binary(["none", "tutor"], ["control", "a"], always_takers=False)
ARMS, KNOWN = ["control", "a"], {arm: f"p_{arm}" for arm in DESIGN.instrument}


def trial(complete=4, sites=20, size=24):
    """Each site has the control arm and one offer, but for the first few, which have both."""
    rng, site = np.random.default_rng(0), np.arange(sites).repeat(size)
    plans = [DESIGN.instrument if k < complete else ["control", "ab"[k % 2]] for k in range(sites)]
    z = pd.Series(np.concatenate([rng.permutation(np.resize(plan, size)) for plan in plans]))
    u, x = rng.normal(size=(2, len(z)))
    t = z.map({"a": "tutor", "b": "grant"}).where(u > -0.5).fillna("none")
    y = 2 * (t == "tutor") + (t == "grant") + rng.normal(size=sites)[site] + u + x
    data = pd.DataFrame({"y": y, "t": t, "z": z, "site": [f"s{k}" for k in site], "x": x, "half": site % 4 // 2})
    data = data.assign(w=rng.uniform(0.5, 2, len(z)), people=rng.integers(1, 4, len(z)), room=np.arange(len(z)) // 3)
    shares = {name: (z == arm).groupby(site).transform("mean") for arm, name in KNOWN.items()}
    return data.assign(later=y.where(rng.random(len(z)) < 0.8), **shares)


DATA = trial()
OWN = DATA[DATA["z"].isin(ARMS) & (DATA["p_a"] > 0)]


def fit(data=DATA, **options):
    return gl.fit(data, **{"outcome": "y", "treatment": "t", "instrument": "z", "design": DESIGN} | options)


def assert_same(found, expected):
    first, second = (one.effect("tutor", "none").tidy().drop(columns="term") for one in (found, expected))
    np.testing.assert_allclose(first, second, rtol=1e-7)
    assert found.n == expected.n


@pytest.mark.parametrize(
    "options",
    [
        {"blocks": "site"},
        {"covariates": ["site", "x"]},
        {"blocks": "site", "covariates": ["x"], "weights": "w", "cluster": "room"},
        {"blocks": "site", "frequency": "people"},
        {"blocks": "site", "outcome": "later"},
        {"blocks": "site", "cluster": "room", "route": "partitioned"},
    ],
    ids=lambda options: ", ".join(options),
)
def test_it_is_the_fit_to_the_rows_of_those_arms_in_the_sites_that_have_both(options):
    assert_same(fit(arms=ARMS, **options), fit(OWN, design=PAIR, **options))


def test_the_effect_is_the_wald_ratio_of_site_differences_weighted_by_size():
    means = OWN.assign(d=OWN["t"] == "tutor").groupby(["z", "site"])[["y", "d"]].mean()
    itt, first_stage = OWN.groupby("site").size() @ (means.loc["a"] - means.loc["control"])
    assert float(fit(blocks="site", arms=ARMS).effect("tutor")) == pytest.approx(itt / first_stage)


def test_the_order_of_arms_and_of_rows_changes_nothing():
    shuffled = DATA.sample(frac=1, random_state=0)
    assert_same(fit(shuffled, blocks="site", arms=ARMS[::-1]), fit(blocks="site", arms=ARMS))


@pytest.mark.parametrize("known", [KNOWN, list(KNOWN.values()), DATA[list(KNOWN.values())].to_numpy()], ids=type)
def test_known_probabilities_become_those_among_the_chosen_arms(known):
    own = OWN.assign(p=OWN["p_a"] / (OWN["p_a"] + OWN["p_control"]))
    found, expected = fit(arms=ARMS, propensity=known), fit(own, design=PAIR, propensity="p")
    assert_same(found, expected)
    assert_same(found.by("half")[1], expected.by("half")[1])
    assert [note.figures["people"] for note in found.notes if note.code == "impossible_arms"] == [8 * 12]


def test_subgroups_further_outcomes_and_attrition_keep_to_the_arms():
    found, expected = fit(blocks="site", arms=ARMS), fit(OWN, design=PAIR, blocks="site")
    assert_same(found.by("half")[0], expected.by("half")[0])
    assert_same(found.with_outcome("later"), expected.with_outcome("later"))
    assert_same(pickle.loads(pickle.dumps(found)), expected)
    rates = (one.with_outcome("later").attrition().rates.params for one in (found, expected))
    np.testing.assert_allclose(*rates)


def test_two_pairs_are_not_subtracted_as_if_they_were_independent():
    first, second = (fit(blocks="site", arms=["control", arm]) for arm in "ab")
    with pytest.raises(gl.InputError, match="their covariance is unknown"):
        first.effect("tutor") - second.effect("grant")


def test_types_that_coincide_are_merged_and_the_others_keep_their_names():
    merged = fit(blocks="site", arms=ARMS).design
    assert dict(merged.types) == {"always_none": ("none", "none"), "none_to_tutor": ("none", "tutor")}
    assert "`none_to_tutor` is `accepts_a`, `accepts_a_and_b`" in merged.assumptions[-1]
    assert list(fit(blocks="site", arms=["a", "b"]).design.types) == list(DESIGN.types)


def test_with_two_arms_of_two_treatments_no_design_is_needed():
    assert_same(fit(blocks="site", arms=ARMS, design=None), fit(blocks="site", arms=ARMS))


def test_arms_of_several_columns_and_value_labels_in_a_study_file(tmp_path):
    coded = DATA.assign(z=DATA["z"].map({"control": 0, "a": 1, "b": 2}))
    coded.to_stata(tmp_path / "trial.dta", write_index=False, value_labels={"z": dict(enumerate(DESIGN.instrument))})
    (tmp_path / "trial.toml").write_text(
        'data = "trial.dta"\noutcome = "y"\ntreatment = "t"\ninstrument = "z"\nblocks = "site"\n'
        'arms = ["control", "a"]\n[labels]\nb = "Offered a grant"\ngrant = "Grant"\ntutor = "Tutoring"\n'
        '[design]\npreset = "assigned"\nbase = "none"\ncontrol = "control"\noffers = {a = "tutor", b = "grant"}\n'
    )
    found, expected = gl.load_study(tmp_path / "trial.toml").fit(), fit(blocks="site", arms=ARMS)
    assert_same(found, expected)
    assert "Tutoring" in str(found.table())
    offers = DATA.assign(a=(DATA["z"] == "a") * 1, b=(DATA["z"] == "b") * 1)
    design = gl.designs.assigned("none", {(1, 0): "tutor", (0, 1): "grant"}, (0, 0))
    assert_same(fit(offers, instrument=["a", "b"], design=design, blocks="site", arms=[[0, 0], [1, 0]]), expected)


@pytest.mark.parametrize("complete", [0, 4])
@pytest.mark.parametrize(
    "options",
    [{"blocks": "site"}, {"covariates": ["site"]}, {"blocks": "site", "frequency": "people", "route": "partitioned"}],
    ids=lambda options: ", ".join(options),
)
def test_the_warning_or_the_error_names_each_pair_with_the_rows_that_its_fit_keeps(complete, options):
    data = trial(complete)
    if complete:
        with pytest.warns(gl.OverlapWarning) as caught:
            source = fit(data, **options).notes
        said = str(caught[0].message)
    else:
        with pytest.raises(gl.OverlapError) as refusal:
            fit(data, **options)
        source, said = refusal.value, str(refusal.value)
    pairs = pairs_worth_fitting(source)
    assert [pair.arms for pair in pairs] == [ARMS, ["control", "b"]]
    for pair in pairs:
        assert f"`arms={pair.arms}` would keep {fit(data, arms=pair.arms, **options).n:,} rows" in said


def test_a_trial_with_every_arm_in_every_site_gets_no_advice():
    assert not pairs_worth_fitting(fit(trial(complete=20), blocks="site").notes)
