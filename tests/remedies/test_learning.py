"""The errors of learners. In `SITES` the offer is random only given the region, so a learner has work to do."""

import numpy as np
import pandas as pd
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

from glate_nb import designs, learners
from glate_nb.learners import basis, logit
from tests.remedies.cases import LOTTERY, NEAR, SITES, Case, each, fit, fitting

NOT_FOLLOWED = {"The logit did not converge": "No table is known that keeps the penalised steps from converging."}

PAIR = LinearRegression(), LogisticRegression()


def using(learner, *arguments, data=SITES, covariates=("odds", "x"), folds=2, weights=None, **settings):
    """`learner` is what `gl.fit` takes, or a class to make it from."""

    def fitted():
        made = learner(*arguments, **settings) if isinstance(learner, type) else learner
        return fit(data, covariates=list(covariates), learner=made, folds=folds, weights=weights)

    return fitted


def voting(kind):
    return LinearRegression(), VotingClassifier([("logit", LogisticRegression())], voting=kind)


WEIGHTED = {"data": SITES.assign(w=1 + SITES.index % 2), "weights": "w"}


@each(
    Case(
        "`degree` must be 0, 1 or 2",
        using(learners.LocalLinear, 0.2, 3),
        using(learners.LocalLinear, 0.5, 1),
        gives=NEAR,
    ),
    Case(
        "`bandwidth` must be a positive number",
        using(learners.LocalLinear, 0),
        using(learners.LocalLinear, 0.5),
        gives=NEAR,
    ),
    Case(
        "`bandwidth` needs one number, or",
        using(learners.LocalLinear, [0.5, 0.5, 0.5]),
        using(learners.LocalLinear, [0.5, 0.5]),
        using(learners.LocalLinear, 0.5),
        gives=NEAR,
    ),
    Case("`penalty` must be a positive number", using(learners.Lasso, 0), using(learners.Lasso, 0.5), gives=NEAR),
    Case(
        "`interactions` must be true or false",
        using(learners.Series, interactions="no"),
        using(learners.Series, interactions=False),
        gives=NEAR,
    ),
    Case("A pair of learners must be", using(PAIR[::-1]), using(PAIR), gives=NEAR),
    Case("the classifier needs", using(voting("hard")), using(voting("soft")), gives=NEAR),
    Case(
        "The outcome's learner is a classifier",
        using((LogisticRegression(), LogisticRegression())),
        using(PAIR),
        gives=NEAR,
    ),
    Case(
        "so it cannot honour `weights`",
        using((KNeighborsRegressor(), PAIR[1]), **WEIGHTED),
        using(PAIR, **WEIGHTED),
        gives=NEAR,
    ),
    Case(
        "failed on a training set of",
        using((Ridge(-1), PAIR[1])),
        using((Ridge(1), PAIR[1])),
        using("series"),
        gives=NEAR,
    ),
)
def test_settings(case):
    case.follow()


def test_a_treatment_too_rare_for_the_classifier():
    rare = SITES.assign(t=SITES.t.mask(SITES.t.cumsum() <= 4, 2 * SITES.t))
    calibrated = PAIR[0], CalibratedClassifierCV(PAIR[1], cv=3)
    options = {"covariates": ["odds", "x"], "folds": 2, "design": designs.away_from(0, [1, 2])}
    Case(
        "merge rare treatments, or",
        fitting(rare, learner=calibrated, **options),
        using(calibrated, data=rare.assign(t=rare.t.clip(upper=1))),
        lambda: -fit(rare, learner="series", **options).effect(0),
        gives=NEAR,
    ).follow()


def widened(data, columns):
    """The table with covariates that are mere noise, and all its covariates' names."""
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(len(data), columns))).add_prefix("noise")
    return {"data": data.join(noise), "covariates": ["odds", "x", *noise]}


def in_clusters(**options):
    return fitting(LOTTERY.assign(town=LOTTERY.room % 30), covariates="x", learner="linear", cluster="town", **options)


WIDE, WIDER_THAN_LONG = widened(SITES, 10), widened(SITES[:300], 160)


@each(
    Case("`local_linear` takes at most", using("local_linear", **WIDE), using("series", **WIDE), gives=NEAR),
    Case("rows, too many for ", using("linear", **WIDER_THAN_LONG), using("lasso", **WIDER_THAN_LONG), gives=NEAR),
    Case(
        "Use fewer folds, or",
        in_clusters(folds=40),
        in_clusters(folds=5),
        in_clusters(folds=40, method="aipw"),
        gives=NEAR,
    ),
)
def test_sizes(case):
    case.follow()


def test_too_many_coefficients(monkeypatch):
    remedies = using("lasso", **WIDE), using("linear")
    monkeypatch.setattr(logit, "MAX_COEFFICIENTS", 10)
    Case("regressors exceeds the limit of", using("linear", **WIDE), *remedies, gives=NEAR).follow()
    monkeypatch.setattr(basis, "MAX_REGRESSORS", 10)
    Case("regressors, and this learner's limit", using("linear", **WIDE), *remedies, gives=NEAR).follow()
