"""The errors of `fit.regress`. With the treatment as its only regressor, a linear regression gives the Wald ratio."""

import numpy as np
import pandas as pd

from tests.remedies.asking import BINARY, REVERSED, ask, on, then
from tests.remedies.cases import LOTTERY, NEAR, SITES, Case, each, spoilt, wald


def slope(formula="t", ask=ask, **options):
    """The treatment's coefficient."""
    return then(ask("regress", formula, **options), lambda found: found[[name.startswith("t") for name in found.names]])


def margin(formula="t", ask=ask, **options):
    return then(ask("regress", formula, **options), lambda found: found.marginal_effects())


adjusted = on(covariates=["x", "site"], learner="linear")
#: The odds of an offer confound it, so a formula that leaves them out gives a wrong coefficient.
GAPS = spoilt("odds", np.nan, SITES, rows=6)
filled, complete = (on(GAPS, covariates=["odds", "x"], missing=way, learner="linear") for way in ("indicate", "drop"))
few = on(LOTTERY[:25], covariates="x", experiment=True)


@each(
    Case("`formula` must be text", slope(["t"]), slope("y ~ t")),
    Case(
        "The formula's left side is",
        slope("x ~ t"),
        slope("x ~ t", on(outcome="x")),
        gives=wald(LOTTERY.assign(y=LOTTERY.x)),
    ),
    Case("is not among the fit's covariates, so", slope("t + x"), slope("t + x", adjusted), gives=NEAR),
    Case(
        "has gaps, so its coefficient",
        slope("t + x + odds", filled),
        slope("t + x + odds", complete),
        filled("effect", 1, 0),
        gives=NEAR,
        says="Fit with `missing='drop'`, or use `fit.effect`",
    ),
    Case(
        "so it has no smooth function",
        slope("t + x", adjusted, smooth="site"),
        slope("t + x + site", adjusted),
        gives=NEAR,
    ),
    Case(
        "no term besides the unknown function",
        slope("1", adjusted, smooth="x"),
        slope("t", adjusted, smooth="x"),
        gives=NEAR,
    ),
    Case("It needs some, and fewer", slope("0"), slope("t")),
    Case("It needs some, and fewer", slope("t * bs(x, df=12)", few), slope("t + x", few), gives=NEAR),
    Case("is constant or collinear", slope("t + x + I(2 * x)", adjusted), slope("t + x", adjusted), gives=NEAR),
    Case(
        "belongs to the efficient estimator",
        slope(form="projection", efficient=False),
        slope(form="projection"),
        slope(efficient=False),
    ),
    Case(
        "is no one to fit a regression to",
        slope(ask=on(REVERSED, design=BINARY)),
        on(REVERSED, design=BINARY)(lambda fit: fit.test_validity(draws=99).pvalue < 0.05),
        on(REVERSED, design=BINARY)(lambda fit: fit.strength().tidy().share.min() < 0),
        gives=True,
    ),
)
def test_formulas(case):
    case.follow()


#: The treatment has no effect, and the outcome is always 1 where `x` is large.
SEPARATED = LOTTERY.assign(y=1 * ((LOTTERY.x > 1.5) | (LOTTERY.index % 2 == 0)))
separated = on(SEPARATED, covariates="x", learner="linear")
#: Nearly everyone has none, and two people have a billion.
SPIKES = pd.DataFrame({"y": [0, 1e9, 0, 1e9], "t": [0, 0, 1, 1], "z": [0, 0, 1, 1], "people": [2_000, 1, 1_000, 1]})
spikes = on(SPIKES, frequency="people")


@each(
    Case("family does not fit it", slope(family="poisson"), slope(family="gaussian")),
    Case("so there is nothing to regress", slope(ask=on(LOTTERY.assign(y=1.0))), slope()),
    Case(
        "Either a regressor predicts the outcome",
        slope("t + x + I(x > 1.5)", separated, family="logit"),
        then(margin("t + x", separated, family="logit"), lambda found: found[0] + 1),
        then(slope("t + x + I(x > 1.5)", separated, family="gaussian"), lambda found: found + 1),
        then(separated("effect", 1, 0), lambda found: found + 1),
        gives=NEAR,
    ),
    Case(
        "dispersion did not converge",
        slope(ask=spikes, family="negative_binomial"),
        slope(ask=spikes, family="poisson"),
        gives=np.log(2_001 / 1_001),
    ),
    Case("The formula has no regressors", margin("1"), margin("t")),
    Case(
        "so it has no marginal effect. Read",
        margin("I(x > 0)", adjusted),
        then(adjusted("regress", "t + x + I(x > 0)"), lambda found: found[-1] + 1),
        gives=NEAR,
    ),
    Case("`start` belongs to your own moments", slope(start=[0, 0]), slope()),
)
def test_families(case):
    case.follow()


censored = on(LOTTERY.assign(y=LOTTERY.y.clip(lower=0)))
mostly_censored = on(LOTTERY.assign(y=LOTTERY.y.clip(lower=0.5)))
QUANTILE = {"family": "quantile"}


@each(
    Case("`q` and `censor` belong to", slope(q=0.5), slope(q=0.5, **QUANTILE), slope(), gives=NEAR),
    Case("List each quantile once", slope(q=[0.5, 0.5], **QUANTILE), slope(q=[0.5], **QUANTILE), gives=NEAR),
    Case(
        "`censor` must be the lower limit",
        slope(ask=censored, censor="left", **QUANTILE),
        slope(ask=censored, censor=0, **QUANTILE),
        slope(ask=censored, censor=(0, None), **QUANTILE),
        gives=NEAR,
    ),
    Case(
        "is beyond its censoring limit",
        slope(ask=censored, censor=1, **QUANTILE),
        slope(ask=censored, censor=0, **QUANTILE),
        gives=NEAR,
    ),
    Case(
        "The regression did not converge: ",
        slope(ask=mostly_censored, censor=0.5, q=0.2, **QUANTILE),
        slope(ask=mostly_censored, censor=0.5, q=0.8, **QUANTILE),
        gives=NEAR,
        says="further from the limit",
    ),
    Case(
        " can inform ",
        slope("t * bs(x, df=40)", adjusted, **QUANTILE),
        slope("t + x", adjusted, **QUANTILE),
        adjusted("quantile_effect", 1, 0),
        gives=NEAR,
        says="can inform 82 coefficients",
    ),
)
def test_quantile_regressions(case):
    case.follow()


def residual(y, index):
    return y - index


def line(y, x, theta):
    return y - theta["level"] - theta["t"] * x["t"]


def plane(y, x, theta):
    return line(y, x, theta) - theta["x"] * x["x"]


def root(y, x, theta):
    return y - np.sqrt(theta["level"]) - theta["t"] * x["t"]


START = {"level": 1, "t": 0}


@each(
    Case("`family` must be a function of", slope(family=line), slope(family=residual), slope(family=line, start=START)),
    Case(
        "The function must return one number",
        slope(family=lambda y, x, theta: 0, start=START),
        slope(family=line, start=START),
        slope(family=lambda y, x, theta: [line(y, x, theta)], start=START),
        slope(family=lambda y, x, theta: np.c_[line(y, x, theta)], start=START),
    ),
    Case(
        "The residual function returned shape",
        slope(family=lambda y, index: (y - index).mean()),
        slope(family=residual),
    ),
    Case(
        "The moments are not finite",
        slope(family=root, start={"level": -1, "t": 0}),
        slope(family=root, start={"level": 0.1, "t": 1}),
    ),
    Case("terms cannot determine so many", slope("1", family=line, start=START), slope("t", family=line, start=START)),
    Case(
        "The projection form takes a single",
        slope(family=line, start=START, form="projection"),
        slope(family=line, start=START),
    ),
    Case(
        "which a function of `theta` does not use",
        slope("t", adjusted, family=line, start=START, smooth="x"),
        slope("t + x", adjusted, family=plane, start=START | {"x": 0}),
        gives=NEAR,
    ),
    Case("A custom residual does not say", margin(family=residual), margin(family="gaussian"), slope(family=residual)),
    Case(
        "Your own moments do not say",
        margin(family=line, start=START),
        margin(family="gaussian"),
        slope(family=line, start=START),
    ),
)
def test_residuals_and_moments_of_your_own(case):
    case.follow()
