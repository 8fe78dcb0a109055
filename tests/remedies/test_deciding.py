"""The errors of choosing and fitting an estimator in memory. Where a remedy has a condition, ignoring it is biased."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import glate_nb as gl
from glate_nb.estimators.absorbed import fitting as absorbed
from glate_nb.spec import overlap, rules
from tests.remedies.cases import (
    LOTTERY,
    NEAR,
    SITES,
    Case,
    assert_right,
    each,
    errors_from_one,
    fit,
    fitting,
    responses,
)
from tests.remedies.refusals import refused

NOT_FOLLOWED = {"Memory ran out": "A test cannot give the machine more memory, or safely use up what it has."}

PLACE = np.arange(len(SITES))


def adjusted(**options):
    return fitting(SITES, **{"covariates": ["region", "x"]} | options)


PAIR = LinearRegression(), LogisticRegression()
IN_ONE_FOLD = LOTTERY.assign(z=LOTTERY.z * (1 + (LOTTERY.room % 2 == 0) * (LOTTERY.site == "a")), fold=LOTTERY.room % 2)
THREE_ARMS = gl.Design([0, 1, 2], {"never": [0, 0, 0], "complier": [0, 1, 1]})


def three_arms(**options):
    return fitting(IN_ONE_FOLD, covariates=["x"], learner="linear", design=THREE_ARMS, **options)


@each(
    Case(
        "`learner` has no key",
        adjusted(learner={"outcomes": "linear"}),
        adjusted(learner={"outcome": "linear"}),
        gives=NEAR,
        says="mean `outcome`?",
    ),
    Case(
        "learner has no option",
        adjusted(learner={"name": "series", "sise": 1}),
        adjusted(learner={"name": "series", "size": 1}),
        gives=NEAR,
        says="mean `size`?",
    ),
    Case(
        "`learner` cannot be a",
        adjusted(learner=PAIR[0]),
        adjusted(learner="series"),
        adjusted(learner=gl.learners.Linear()),
        adjusted(learner=PAIR),
        adjusted(learner={"outcome": PAIR[0]}),
        gives=NEAR,
    ),
    Case(
        "Name it alone",
        adjusted(learner={"outcome": "absorbed", "treatment": "linear"}),
        adjusted(learner="absorbed"),
        gives=NEAR,
    ),
    Case(
        "`folds` can be at most 100",
        adjusted(learner="linear", folds=101),
        adjusted(learner="linear", folds=10),
        gives=NEAR,
    ),
    Case("`clip` must be at least 0", adjusted(clip=0.5), adjusted(clip=0), gives=NEAR),
    Case("cannot each have probability", three_arms(clip=0.4), three_arms(clip=0.01), gives=NEAR),
    Case(
        "one set of labels for each repeat",
        adjusted(learner="linear", folds=PLACE % 5, repeats=2),
        adjusted(learner="linear", folds=[PLACE % 5, PLACE // 7 % 5], repeats=2),
        adjusted(learner="linear", folds=5, repeats=2),
        gives=NEAR,
    ),
    Case(
        "are in one fold",
        three_arms(folds="fold"),
        fitting(IN_ONE_FOLD.assign(z=LOTTERY.z), covariates=["x"], learner="linear", folds="fold"),
        three_arms(folds=2),
        three_arms(folds="fold", method="aipw"),
        gives=NEAR,
    ),
    Case("` cannot be ", adjusted(method="AIPW"), adjusted(method="aipw"), gives=NEAR, says="mean `aipw`?"),
    Case("must be a whole number of at least", adjusted(repeats=0), adjusted(repeats=1), gives=NEAR),
    Case(
        "must be a number strictly between",
        lambda: fit().effect(1).conf_int(level=95),
        lambda: pd.Interval(*fit().effect(1).conf_int(level=0.95).iloc[0]).mid,
    ),
)
def test_arguments(case):
    case.follow()


# The first site made no offers, though its odds were those of its region.
NO_OFFERS = SITES[(SITES.site != "a") | (SITES.z == 0)]


def lacking(covariates=("site",), **options):
    return fitting(NO_OFFERS, covariates=covariates, **options)


@each(
    Case(
        "Use `learner='auto'`",
        lacking(learner="cells"),
        lacking(),
        lacking(learner="cells", overlap="drop"),
        lacking(["region"], learner="cells"),
        gives=NEAR,
    ),
    Case(
        "Pass `overlap='drop'`, or merge",
        lacking(None, blocks="site", overlap="raise"),
        lacking(None, blocks="site", overlap="drop"),
        lacking(None, blocks="region", overlap="raise"),
        gives=NEAR,
    ),
)
def test_some_levels_lack_an_arm(case):
    case.follow()


def test_too_many_cells(monkeypatch):
    for module in (overlap, rules):
        monkeypatch.setattr(module, "MAX_CELLS", 4)
    by_site = {"covariates": ["site"]}
    remedies = adjusted(**by_site), fitting(SITES, blocks="site"), adjusted(covariates=["region"], learner="cells")
    Case("cells, and the limit is", adjusted(**by_site, learner="cells"), *remedies, gives=NEAR).follow()


@pytest.mark.parametrize("learner", ["auto", "lasso"])
def test_levels_within_clusters(learner):
    rng, school = np.random.default_rng(0), np.arange(1_200) // 30
    odds = np.linspace(0.2, 0.8, 40)[school]
    data = responses(rng, rng.random(1_200) < odds, 3 * odds, school=school.astype(str))
    options = {"covariates": ["school"], "cluster": "school"}
    split = fitting(data, **options, method="dml", learner=learner)
    Case("lie within single clusters", split, fitting(data, **options), gives=NEAR).follow()


def villages():
    """The offer goes at random to whole villages, with the same odds in both districts."""
    rng, village = np.random.default_rng(0), np.arange(1_200) // 20
    named = {"village": village.astype(str), "district": (village // 30).astype(str)}
    return responses(rng, rng.permutation(60)[village] % 2, 0.2 * rng.normal(size=60)[village], **named)


def test_groups_that_were_assigned_whole():
    data, whole = villages(), {"cluster": "village"}
    coarser = fitting(data, covariates=["district"], **whole)
    Case(
        "no one to compare among rows",
        fitting(data, covariates=["village"]),
        fitting(data, **whole),
        coarser,
        gives=NEAR,
        says="`village` determines",
    ).follow()
    merged = fitting(data, blocks="district", **whole)
    Case(
        "Merge blocks only if",
        fitting(data, blocks="village"),
        fitting(data, experiment=True, **whole),
        merged,
        gives=NEAR,
        says="pass them as `cluster`",
    ).follow()


def test_a_policy_that_counties_adopt_in_different_years():
    rng = np.random.default_rng(0)
    county, year = np.divmod(np.arange(60 * 6 * 8) // 8, 6)
    # Richer counties adopt sooner, the poorest never do, and outcomes rise everywhere.
    start = 1 + county // 10
    level = 0.3 * year - 0.5 * start + 0.1 * rng.normal(size=(60, 6)).cumsum(axis=1)[county, year]
    data = responses(rng, year >= start, level, county=county.astype(str), year=year.astype(str))
    with refused("adopt a policy at different times"):
        fit(data, covariates=["county", "year"], cluster="county")
    for kept in ("county", "year"):
        assert errors_from_one(fit(data, covariates=[kept], cluster="county")) > 5
    before = data[(year == 1) & (start > 1)].groupby("county").y.mean()
    after = data[(year == 4) & (start > 1)]
    assert_right(fit(after.assign(y=after.y - after.county.map(before)), cluster="county"), NEAR)


@pytest.mark.parametrize(("role", "dtype"), [("covariates", str), ("covariates", int), ("blocks", str)])
def test_judges_who_each_sit_in_one_court(role, dtype):
    rng, judge = np.random.default_rng(0), np.arange(4_500) // 500
    court, resistance = judge // 3, rng.random(4_500)
    t = (resistance < 0.1 + 0.1 * court + 0.3 * (judge % 3)) * 1
    y = t + 2 * court + resistance + 0.3 * rng.normal(size=4_500)
    data = pd.DataFrame({"y": y, "t": t, "z": judge, "court": court.astype(dtype)})
    design = gl.designs.ordered([0, 1], list(range(9)))
    with refused("fit each group on its own rows") as caught:
        fit(data, design=design, **{role: ["court"]})
    assert "determine" not in str(caught.value)
    assert "experiment" not in str(caught.value)
    assert errors_from_one(fit(data, design=design, experiment=True).two_stage()) > 5
    for _, rows in data.groupby("court"):
        assert_right(fit(rows, design=gl.designs.ordered([0, 1], rows.z.unique())).two_stage(), NEAR)


def test_a_category_whose_levels_lack_arms_by_chance():
    rng = np.random.default_rng(0)
    data = responses(rng, rng.integers(3, size=600), pair=(np.arange(600) // 2).astype(str))
    paired = fitting(data, design=THREE_ARMS, covariates=["pair"])
    Case("No group of rows with the same", paired, fitting(data, design=THREE_ARMS), gives=NEAR).follow()


def crossed(workers, firms, rows, depends=True):
    """Offers follow a worker's and a firm's level, as outcomes do."""
    rng = np.random.default_rng(0)
    worker, firm = np.arange(rows) % workers, rng.integers(firms, size=rows)
    level = rng.uniform(-1, 1, workers)[worker] + rng.uniform(-1, 1, firms)[firm]
    z = rng.random(rows) < 0.5 + 0.24 * level * depends
    return responses(rng, z, level, worker=worker.astype(str), firm=firm.astype(str))


def test_too_many_columns_beside_the_absorbed_levels(monkeypatch):
    monkeypatch.setattr(absorbed, "MAX_REGRESSORS", 30)
    data = crossed(60, 1, 2_400)
    noise = {f"x{k}": column for k, column in enumerate(np.random.default_rng(0).normal(size=(31, len(data))))}
    with refused("Besides the absorbed levels"):
        fit(data.assign(**noise), covariates=["worker", *noise])
    assert_right(fit(data, covariates=["worker"]), NEAR)


def test_a_machine_learner_is_warned_of_small_levels_that_confound():
    options = {"covariates": ["worker"], "learner": "lasso", "folds": 2}
    data = crossed(200, 1, 2_400)
    with pytest.warns(gl.InferenceWarning, match="depends on `worker`, where many rows are in small levels"):
        assert errors_from_one(fit(data, **options)) > 3
    assert_right(fit(data, covariates=["worker"]), NEAR)
    place = np.arange(1_200)
    quotas = responses(np.random.default_rng(0), place // 75 % 2, worker=(place % 75).astype(str))
    for sound in (crossed(100, 1, 1_200, depends=False), crossed(12, 1, 2_400), quotas):
        assert "machine_with_small_levels" not in [note.code for note in fit(sound, **options).notes]


@pytest.mark.parametrize("experiment", [False, True])
def test_more_columns_than_rows_can_bear(experiment):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(150, 120))).add_prefix("x")
    data = responses(rng, rng.random(150) < 0.5, 0.5 * x.x0).join(x)
    wide = {"covariates": list(x), "experiment": experiment}
    remedies = fitting(data, **wide, learner="lasso", folds=2), fitting(data, covariates=["x0"], experiment=experiment)
    Case("too many for an", fitting(data, **wide, learner="absorbed"), *remedies, gives=NEAR, says="lasso").follow()
