"""The errors of asking a fit for means, doses, 2SLS, baseline columns, quantiles and GMM."""

import numpy as np
import pandas as pd

import glate_nb as gl
from glate_nb.estimands import type_weights
from tests.remedies.asking import (
    ALIKE,
    AWAY,
    BINARY,
    DECLINED,
    SPLIT,
    STEPS,
    TAKE_UP,
    TREATED,
    UNMOVED,
    ask,
    close,
    on,
    then,
)
from tests.remedies.cases import LOTTERY, NEAR, WALD, Case, each, wald

two_sided, unmoved, split, steps = (
    on(design=BINARY),
    on(UNMOVED, design=BINARY),
    on(SPLIT, design=ALIKE),
    on(STEPS, design=AWAY),
)
ITT = WALD * TAKE_UP


@each(
    Case("The list of treatments is empty", ask("mean", []), ask("mean", [1]), gives=TREATED.mean()),
    Case("Name two different treatments", ask("effect", 1, 1), ask("effect", 1, 0)),
    Case(
        "No row can belong to", two_sided("mean", 1, "always"), two_sided("mean", 1, "complier"), gives=TREATED.mean()
    ),
    Case(
        "is exactly zero, so they have no distribution",
        unmoved("std", 1, "complier"),
        unmoved("std", 1, "always"),
        gives=TREATED.std(ddof=0),
    ),
    Case(
        "The fit has no instrument, so it has no",
        on(instrument=None)("itt"),
        on(instrument=None, treatment="z")("effect", 1, 0),
        ask("itt"),
        gives=ITT,
    ),
    Case(
        "This design is exactly identified",
        ask("test_overidentification"),
        then(ask("test_validity", draws=99), lambda test: test.pvalue > 0.05),
        gives=True,
    ),
)
def test_means_and_groups(case):
    case.follow()


NAMED = on(LOTTERY.assign(t=LOTTERY.t.map({0: "home", 1: "school"})))
#: Two steps up for one person offset one step down for two others.
OFFSET = pd.DataFrame({"z": [0] * 4 + [1] * 4, "t": [0, 0, 0, 0, 0, 1, 1, 2]}).loc[np.tile(range(8), 10)]
offset = on(OFFSET.assign(y=OFFSET.t * 1.0).reset_index(drop=True), design=AWAY)


@each(
    Case(
        "are not numbers, so they have no unit",
        NAMED("causal_response"),
        NAMED("causal_response", {"home": 0, "school": 1}),
    ),
    Case("Give one for each of the design's", ask("causal_response", {1: 1}), ask("causal_response", {0: 0, 1: 1})),
    Case(
        "must give one finite number for each",
        ask("causal_response", [1]),
        ask("causal_response", [0, 2]),
        ask("causal_response", {1: 2, 0: 0}),
        gives=WALD / 2,
    ),
    Case("so there is no step. Make them", ask("causal_response", [1, 1]), ask("causal_response", [1, 2])),
    Case(
        "`between` must be two different values",
        split("causal_response", between=[1, 1]),
        split("causal_response", between=[0, 1]),
        gives=wald(SPLIT[SPLIT.z < 2]),
    ),
    Case(
        "no one's dose differs between",
        split("causal_response", between=[1, 2]),
        split("causal_response", between=[0, 2]),
        gives=wald(SPLIT[SPLIT.z != 1]),
    ),
    Case(
        "by exactly zero, so there",
        offset("causal_response", [0, -1, 2]),
        offset("causal_response", [0, 1, 2]),
        gives=1.0,
    ),
    Case("each once, and leave out at least one", ask("two_stage", [0, 1]), ask("two_stage", [1])),
    Case("for one on any of them, but not both", ask("two_stage", [1], into=[1]), ask("two_stage", into=[1])),
    Case(
        "cannot identify 2SLS coefficients",
        steps("two_stage"),
        then(steps("two_stage", [0]), lambda found: -found),
        then(steps("effect", 0), lambda found: -found),
        gives=wald(STEPS.assign(t=LOTTERY.t)),
    ),
    Case(
        "Or use `fit.effect` and `fit.bounds`",
        steps("two_stage"),
        then(steps("bounds", 1, "to_1", versus=0), lambda found: found.lower < 1 < found.upper < found.lower + 1.5),
        gives=True,
    ),
    Case(
        "the instrument does not move",
        unmoved("two_stage"),
        then(unmoved("first_stage"), lambda found: found.params.tolist()),
        gives=close(0, 0),
    ),
)
def test_doses_and_two_stage_least_squares(case):
    case.follow()


def test_too_many_types_to_weigh(monkeypatch):
    monkeypatch.setattr(type_weights, "_MOST_TYPES", 1)
    merged = on(STEPS.assign(t=STEPS.t.clip(upper=1)))
    Case(
        "types switch, too many to list",
        steps(lambda fit: fit.two_stage(1).type_weights),
        merged(lambda fit: fit.two_stage().type_weights.weight.item()),
        gives=1.0,
    ).follow()


baseline = on(
    LOTTERY.assign(empty=np.nan, later=LOTTERY.x.where(LOTTERY.z == 1), name=[f"p{i % 300}" for i in range(600)])
)
X_GAP = LOTTERY.groupby("z").x.mean().diff().iloc[-1]
X_OF_DECLINERS = LOTTERY.query("z > t").x.mean()


def gap(columns):
    return baseline(lambda fit: fit.balance(columns).differences)


@each(
    Case("has no covariates to check", gap(None), gap("x"), gives=X_GAP),
    Case("Name at least one baseline column", gap([]), gap(["x"]), gives=X_GAP),
    Case("columns and levels to test. Name fewer", gap(["x", "name"]), gap(["x"]), gives=X_GAP),
    Case("is missing throughout the instrument value", gap(["x", "later"]), gap(["x"]), gives=X_GAP),
    Case("has no covariates to describe", baseline("profile"), baseline("profile", "x", "never"), gives=X_OF_DECLINERS),
    Case(
        "is missing in every row that the fit uses",
        baseline("profile", ["x", "empty"], "never"),
        baseline("profile", ["x"], "never"),
        gives=X_OF_DECLINERS,
    ),
    Case(
        "is not a pre-treatment variable, so it has no profile",
        ask("profile", "y", "never"),
        ask("mean", 0, "never"),
        gives=DECLINED.mean(),
    ),
    Case("Use `fit.mean` or `fit.share`", ask("profile", "t"), ask("share", "complier"), gives=TAKE_UP),
)
def test_baseline_columns(case):
    case.follow()


def quantile_of_treated(q):
    return float(np.quantile(TREATED, q, method="inverted_cdf"))


#: Those who decline the offer have outcomes that no one without it has, which exclusion forbids.
SPREAD = LOTTERY.assign(y=LOTTERY.y + 10 * (LOTTERY.z > LOTTERY.t) * (-1) ** LOTTERY.index)


@each(
    Case(
        "must be a number or a list of numbers",
        ask("quantile", 1, q="median"),
        ask("quantile", 1, q=0.31),
        ask("quantile", 1, q=[0.31]),
        gives=quantile_of_treated(0.31),
    ),
    Case(
        "must be two different probabilities",
        ask("quantile_range", 1, q=0.31),
        ask("quantile_range", 1, q=(0.31, 0.71)),
        gives=quantile_of_treated(0.71) - quantile_of_treated(0.31),
    ),
    Case(
        "so it has no square root",
        on(SPREAD)("std", 0),
        on(SPREAD)(lambda fit: fit.test_validity(draws=99).pvalue < 0.05),
        gives=True,
    ),
)
def test_distributions(case):
    case.follow()


MEAN = gl.Moment.mean(1)
adjusted = on(covariates="x", learner="linear")


def solving(function, start, ask=ask):
    return ask("gmm", gl.Moment(function, 1), start)


def log_of_mean(y, x, theta):
    return np.log(theta[0] / TREATED.mean()) + y - TREATED.mean()


@each(
    Case(
        "`moments` must be a list of",
        ask("gmm", lambda y, x, theta: y - theta[0], 0),
        ask("gmm", [MEAN], 0),
        gives=TREATED.mean(),
    ),
    Case("It needs finite values, and no more", ask("gmm", MEAN, [0, 0]), ask("gmm", MEAN, [0]), gives=TREATED.mean()),
    Case(
        "`start` has no parameter",
        ask("gmm", gl.Moment.mean(1, equals="means"), {"mean": 0}),
        ask("gmm", gl.Moment.mean(1, equals="mean"), {"mean": 0}),
        gives=TREATED.mean(),
        says="Did you mean `mean`?",
    ),
    Case(
        "nor a parameter in `start`",
        solving(lambda y, x, theta: y - theta["mean"], 0),
        solving(lambda y, x, theta: y - theta["mean"], {"mean": 0}),
        gives=TREATED.mean(),
    ),
    Case(
        "neither one of the fit's covariates",
        solving(lambda y, x, theta: y - 0.3 * x["x"] - theta[0], 0),
        then(solving(lambda y, x, theta: y - 0.3 * x["x"] - theta[0], 0, adjusted), lambda found: found - 0.4),
        gives=NEAR,
    ),
    Case(
        "is not finite in every row at `start`", solving(log_of_mean, -1), solving(log_of_mean, 1), gives=TREATED.mean()
    ),
    Case(
        "Give each condition its own",
        solving(lambda y, x, theta: [y - theta[0], y**2 - 2], 0),
        then(ask("gmm", [MEAN, gl.Moment(lambda y, x, theta: y**2 - theta[1], 1)], [0, 0]), lambda found: found[1]),
        gives=(TREATED**2).mean(),
    ),
    Case(
        "the moments do not determine every parameter",
        ask("gmm", [MEAN, gl.Moment.mean(0)], [0, 0]),
        then(ask("gmm", [MEAN, gl.Moment.mean(0, equals=1)], [0, 0]), lambda found: found[0] - found[1]),
    ),
    Case(
        "and try another `start`",
        ask("gmm", gl.Moment(lambda y, x, theta: y - np.sqrt(theta[0]), 0), 1),
        ask("gmm", gl.Moment(lambda y, x, theta: y - np.sqrt(theta[0]), 0), 0.1),
        gives=(TREATED.mean() - WALD) ** 2,
    ),
    Case(
        "Remove those that are constant or that repeat",
        ask("gmm", [MEAN, MEAN], 0),
        ask("gmm", [MEAN], 0),
        gives=TREATED.mean(),
    ),
    Case(
        "standard errors from zero. Try",
        solving(lambda y, x, theta: y - TREATED.mean() + theta[0] ** 3 - 3 * theta[0] + 18, 1),
        solving(lambda y, x, theta: y - TREATED.mean() + theta[0] ** 3 - 3 * theta[0] + 18, -2),
        gives=-3.0,
    ),
    Case(
        "A quantile of a discrete outcome solves no moment",
        on(LOTTERY.assign(y=LOTTERY.y.round()))("gmm", gl.Moment.quantile(1, q=0.3), 1),
        on(LOTTERY.assign(y=LOTTERY.y.round()))("quantile", 1, q=0.3),
        gives=1.0,
    ),
    Case(
        "Check that the moments can be zero",
        solving(lambda y, x, theta: y - np.exp(theta[0]), 300),
        solving(lambda y, x, theta: y - np.exp(theta[0]), 0),
        gives=np.log(TREATED.mean()),
    ),
)
def test_moments(case):
    case.follow()
