"""The errors of selecting, combining, testing, restricting and pooling estimates."""

import numpy as np

import glate_nb as gl
from tests.remedies.asking import TREATED, ask, on, then
from tests.remedies.cases import LOTTERY, WALD, Case, each, fit, wald

NOT_FOLLOWED = {
    "Cannot divide `": "No remedy is offered: a division by the number zero has no answer.",
    "whose estimate is zero": "No remedy is offered: a ratio to an estimate of exactly zero has no answer.",
}

EFFECT = ask("effect", 1, 0)


def means(use):
    """A use of the compliers' two means, named `without` and `with`."""
    return then(ask("mean", [0, 1]), lambda found: use(found.rename(["without", "with"])))


@each(
    Case("The selection is empty", means(lambda m: m[2:]), means(lambda m: m[1:]), gives=TREATED.mean()),
    Case(
        "` among these ",
        means(lambda m: m["wit"]),
        means(lambda m: m["with"]),
        gives=TREATED.mean(),
        says="mean `with`?",
    ),
    Case(
        "names. Give one for each",
        means(lambda m: m.rename("a")),
        means(lambda m: m.rename(["a", "b"])["b"]),
        gives=TREATED.mean(),
    ),
    Case("` needs one term, but there are", means(float), means(lambda m: float(m[1])), gives=TREATED.mean()),
    Case(
        "Select the same number on each side",
        means(lambda m: m - m[[0, 0, 1]]),
        means(lambda m: (m - m[[0, 0]])[1]),
        means(lambda m: (m - m[0])[1]),
        gives=EFFECT,
    ),
    Case(
        "Pairwise differences need",
        means(lambda m: m[0].pairwise()),
        means(lambda m: gl.stack(m[0], m[1]).pairwise()),
        gives=EFFECT,
    ),
    Case("`stack` needs one or more", lambda: gl.stack(fit()), lambda: gl.stack(fit().mean(1)), gives=TREATED.mean()),
    Case(
        "These estimates come from different rows",
        lambda: fit(LOTTERY[LOTTERY.site == "a"]).effect(1) - fit(LOTTERY[LOTTERY.site == "b"]).effect(1),
        then(ask("by", "site"), lambda fits: fits["a"].effect(1) - fits["b"].effect(1)),
        gives=wald(LOTTERY[LOTTERY.site == "a"]) - wald(LOTTERY[LOTTERY.site == "b"]),
    ),
    Case(
        "so the delta method does not apply",
        means(lambda m: m.transform(lambda p: np.log(p["without"] - p["with"]))),
        means(lambda m: m.transform(lambda p: np.log(p["with"] - p["without"]))),
        gives=np.log(WALD),
    ),
)
def test_selecting_and_combining(case):
    case.follow()


def wald_statistic(*arguments):
    return means(lambda m: m.wald(*arguments).statistic)


def squared_t():
    return float(EFFECT().tidy().statistic.item() ** 2)


def z_of_second(value):
    return means(lambda m: m.test(value).statistic.iloc[1])


ROUNDED = LOTTERY.assign(y=LOTTERY.y.round())
rounded = on(ROUNDED)


def test_the_wald_statistic_of_a_difference():
    for case in (
        Case(
            "Each restriction must be a list of",
            wald_statistic([1, -1, 0]),
            wald_statistic([1, -1]),
            wald_statistic({"with": 1, "without": -1}),
            means(lambda m: (m[0] - m[1]).wald().statistic),
            gives=squared_t,
        ),
        Case(
            "There is no term `",
            wald_statistic({"wit": 1, "without": -1}),
            wald_statistic({"with": 1, "without": -1}),
            gives=squared_t,
            says="mean `with`?",
        ),
        Case(
            "has no sampling variation to test",
            wald_statistic([[1, -1], [1, -1]], [0, 1]),
            wald_statistic([[1, -1]], [0]),
            gives=squared_t,
        ),
    ):
        case.follow()


@each(
    Case(
        "`value` must name each of the",
        z_of_second({"with": 1}),
        z_of_second({"with": TREATED.mean(), "without": 0}),
        gives=0.0,
    ),
    Case(
        "`value` must be one number or",
        z_of_second([0, 0, 0]),
        z_of_second(TREATED.mean()),
        z_of_second([0, TREATED.mean()]),
        gives=0.0,
    ),
    Case("Expected a number, a list of numbers", z_of_second("zero"), z_of_second(TREATED.mean()), gives=0.0),
    Case(
        "is not a ratio with one share",
        then(ask("std", 1), lambda found: found.robust_set()),
        then(ask("std", 1), lambda found: np.mean(found.conf_int())),
        gives=TREATED.std(ddof=0),
    ),
    Case(
        "sits on a mass point of the outcome",
        rounded(lambda fit: fit.quantile(1, q=0.3) - fit.quantile(0, q=0.3)),
        rounded("quantile_effect", 1, 0, q=0.3),
        gives=1.0,
    ),
    Case(
        "cannot be combined or tested jointly",
        rounded(lambda fit: fit.quantile_effect(1, 0, q=[0.3, 0.7]).wald()),
        rounded(lambda fit: fit.cdf(1, at=1) - fit.cdf(0, at=1)),
        gives=wald(ROUNDED.assign(y=ROUNDED.y <= 1)),
    ),
)
def test_testing(case):
    case.follow()


def restricted(*arguments, **options):
    """A model of the effects at the three sites."""
    return ask(lambda fit: gl.stack(one.effect(1) for one in fit.by("site").values()).restrict(*arguments, **options))


def precision_weighted():
    sites = [fit(rows).effect(1) for _, rows in LOTTERY.groupby("site")]
    return float(np.average([float(one) for one in sites], weights=[one.std_errors.item() ** -2 for one in sites]))


def common(theta):
    return [theta[0]] * 3


def logarithm(theta):
    return [np.exp(theta[0])] * 3


@each(
    Case(
        "The model must have one row for each",
        restricted(["all"]),
        restricted(["all"] * 3),
        restricted(np.ones((3, 1))),
        restricted({"all": [1, 1, 1]}),
        restricted(common, start=[0]),
        gives=precision_weighted,
    ),
    Case(
        "given as a function needs `start`",
        restricted(common),
        restricted(common, start=[0]),
        restricted(common, start={"all": 0}),
        gives=precision_weighted,
    ),
    Case(
        "At `start` the model must return",
        restricted(lambda theta: theta, start=[0]),
        restricted(common, start=[0]),
        gives=precision_weighted,
    ),
    Case(
        "Minimum distance did not converge",
        restricted(logarithm, start=[150]),
        then(restricted(logarithm, start=[1]), lambda found: np.exp(float(found))),
        gives=precision_weighted,
    ),
    Case(
        "Remove the redundant ones", restricted(np.ones((3, 2))), restricted(np.ones((3, 1))), gives=precision_weighted
    ),
)
def test_restricting(case):
    case.follow()


def test_more_estimates_than_clusters():
    def at_points(use, at):
        return on(LOTTERY.assign(town=LOTTERY.room % 4), cluster="town")(lambda fit: use(fit.cdf(1, at=at)))

    many, share = np.linspace(1, 2, 6), (TREATED <= 1).mean()
    Case(
        "with clusters, use fewer of them",
        at_points(lambda found: found.restrict(np.eye(6)), many),
        at_points(lambda found: found.restrict(np.eye(2))[0], many[:2]),
        gives=share,
    ).follow()
    Case(
        "with clusters, test fewer than",
        at_points(lambda found: found.wald(), many),
        at_points(lambda found: found.wald().statistic, 1),
        gives=at_points(lambda found: (share / found.std_errors.item()) ** 2, 1),
    ).follow()


#: Two imputations that differ only in the first outcome.
TABLES = [ROUNDED.assign(y=ROUNDED.y.mask(ROUNDED.index == 0, value)) for value in (0.0, 2.0)]
IMPUTED = [on(table) for table in TABLES]
POOLED = np.mean([wald(table) for table in TABLES])


def pooled(*questions):
    """One question for both tables, or one for each."""
    return lambda: gl.pool([ask(questions[j % len(questions)])() for j, ask in enumerate(IMPUTED)])


def effect(fit):
    return fit.effect(1, 0)


@each(
    Case("`pool` needs a list of two or more", pooled(lambda fit: fit), pooled(effect), gives=POOLED),
    Case(
        "Select the terms that all have",
        pooled(effect, lambda fit: fit.summary()),
        pooled(effect, lambda fit: fit.summary()[effect(fit).names]),
        pooled(effect, lambda fit: fit.effect(1).rename(effect(fit).names)),
        gives=POOLED,
    ),
    Case(
        "were pooled separately",
        lambda: pooled(lambda fit: fit.mean(1))() - pooled(lambda fit: fit.mean(0))(),
        pooled(lambda fit: fit.mean(1) - fit.mean(0)),
        gives=POOLED,
    ),
    Case(
        "and Rubin's rules need",
        pooled(lambda fit: gl.stack(effect(fit), fit.quantile(1))),
        pooled(effect),
        gives=POOLED,
    ),
    Case(
        "or pool `cdf` in place of a quantile",
        pooled(lambda fit: fit.quantile(1)),
        pooled(lambda fit: fit.cdf(1, at=1)),
        gives=np.mean([(table.y[table.t == 1] <= 1).mean() for table in TABLES]),
    ),
    Case(
        "have no influence function by row",
        then(pooled(effect), lambda found: found.influence),
        then(IMPUTED[0](effect), lambda found: np.linalg.norm(found.influence) / len(LOTTERY)),
        gives=then(IMPUTED[0](effect), lambda found: found.std_errors.item()),
    ),
)
def test_pooling(case):
    case.follow()
