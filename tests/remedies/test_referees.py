"""The errors of `effect(into=)`, `confounding`, `exclusion` and `heterogeneity`."""

import numpy as np
import pytest

from tests.remedies.asking import ALIKE, AWAY, SPLIT, STEPS, ask, on, then
from tests.remedies.cases import LOTTERY, NEAR, Case, each, fit, spoilt, wald

steps = on(STEPS, design=AWAY)
MOVING = wald(STEPS.assign(t=STEPS.t > 0))


@each(
    Case("Name either one `treatment`", steps("effect", 1, into=[1, 2]), steps("effect", into=[1, 2]), gives=MOVING),
    Case("No type in this design moves", steps("effect", into=[0, 1, 2]), steps("effect", into=[1, 2]), gives=MOVING),
    Case(
        "does not take exactly one treatment in `into`",
        steps("effect", into=[1, 2], among=["never", "to_1", "to_2"]),
        steps("effect", into=[1, 2], among=["to_1", "to_2"]),
        gives=MOVING,
    ),
)
def test_moving_into(case):
    case.follow()


def estimate(call):
    return then(call, lambda found: found.estimate)


def first(call):
    return then(call, lambda found: found[0])


def effects(call):
    return then(call, lambda found: found.effects)


trial, adjusted = on(experiment=True), on(covariates=["x"])
split = on(SPLIT, design=ALIKE)
GAPS = spoilt("x", np.nan)
#: In the first ten rooms no one takes up the offer.
DEAF = LOTTERY.assign(t=LOTTERY.t * (LOTTERY.room >= 10), y=LOTTERY.y - LOTTERY.t * (LOTTERY.room < 10))
DEAF = DEAF.assign(early=DEAF.room < 10, odd=DEAF.room % 2)


def along(on, *arguments, **options):
    return then(trial("heterogeneity", 1, on=on), lambda found: found.curve(*arguments, **options))


@each(
    Case("nothing can confound it", trial("confounding", 1), effects(trial("exclusion", 1, direct=0))),
    Case(
        "A benchmark must be one of the fit's covariates",
        ask("confounding", 1, benchmark="x"),
        estimate(adjusted("confounding", 1, benchmark="x")),
        gives=pytest.approx(1, abs=0.15),
    ),
    Case(
        "must each be one share",
        then(ask("confounding", 1), lambda found: found.bounds(3, 0)),
        then(ask("confounding", 1), lambda found: found.bounds(0.03, 0).lower),
    ),
    Case(
        "each may have its own direct effect",
        split("exclusion", 1, direct=0.1),
        effects(split("exclusion", 1, direct={1: 0.01, 2: 0.01})),
        gives=NEAR,
        says="`direct={1: 0.1, 2: 0.1}`",
    ),
    Case("`direct` must be finite", ask("exclusion", 1, direct=np.inf), effects(ask("exclusion", 1, direct=0))),
)
def test_hidden_bias(case):
    case.follow()


@each(
    Case("Name the columns", trial("heterogeneity", 1), first(trial("heterogeneity", 1, on=["x"])), gives=NEAR),
    Case(
        "was not fixed before",
        trial("heterogeneity", 1, on=["x", "y"]),
        first(trial("heterogeneity", 1, on="x")),
        gives=NEAR,
    ),
    Case(
        "valid given the covariates, which do not include",
        ask("heterogeneity", 1, on="x"),
        first(adjusted("heterogeneity", 1, on="x")),
        first(trial("heterogeneity", 1, on="x")),
        gives=NEAR,
    ),
    Case(
        "the effect cannot be projected on it",
        on(GAPS, experiment=True)("heterogeneity", 1, on="x"),
        lambda: fit(GAPS.dropna(), experiment=True).heterogeneity(1, on="x")[0],
        gives=NEAR,
    ),
    Case(
        "follows from the others",
        trial("heterogeneity", 1, on="x + I(2 * x)"),
        first(trial("heterogeneity", 1, on="x")),
        gives=NEAR,
    ),
    Case(
        "The instrument moves no one in some rows",
        on(DEAF, covariates=["early", "odd"])("heterogeneity", 1),
        first(on(DEAF, covariates=["early", "odd"])("heterogeneity", 1, on="odd")),
        gives=NEAR,
    ),
    Case("A curve needs one of the numeric", along("site"), lambda: fit().by("site")["a"], gives=NEAR),
    Case("Keep `at` within that range", along("x", at=99), along("x", at=0), gives=NEAR),
)
def test_who_gains(case):
    case.follow()
