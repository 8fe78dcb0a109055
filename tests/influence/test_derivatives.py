"""Plain standard errors, against the infinitesimal jackknife.

Multiply one independent unit's weights by `1 + ε`, refit, and differentiate the estimate in `ε`. The squares of these
derivatives add up to the HC0 or CR0 variance. They come from point estimates alone, so they share no mistake with our
influence functions.

For most estimators this is an identity in any sample. A doubly robust score, an efficient regression and
overidentified GMM leave out terms that vanish only where their models hold. Those are checked on `population`, in which
the models hold exactly, so that the identity is exact for them too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

import glate_nb as gl
from tests.influence.tables import (
    THREE_ARMS,
    binary_outcome,
    counted,
    expanded,
    fit,
    normal,
    panel,
    population,
    sample,
    three_arms,
)


def mean_is(treatment, parameter):
    return gl.Moment.mean(treatment, equals=parameter)


def with_margins(regression):
    return gl.stack(regression, regression.marginal_effects())


# Each question is a function of a fit.
MEANS = {
    "summary": lambda f: f.summary(),
    "share, given": lambda f: f.share("from_a", given="c"),
    "mean, given": lambda f: f.mean("c", given="c"),
    "effect, given": lambda f: f.effect("c", given="c"),
    "itt": lambda f: gl.stack(f.itt(), f.itt().control_means),
    "first stage": lambda f: f.first_stage(),
}
CDF = {"cdf": lambda f: f.cdf("c", at=[2.05, 3.05])}
DISTRIBUTION = CDF | {"std": lambda f: f.std("c")}
OTHERS = {
    "2sls": lambda f: f.two_stage(["c"]),
    "profile": lambda f: gl.stack(f.profile(["age", "x"]), f.profile(["age"], "from_a")),
    "causal response": lambda f: f.causal_response([0, 1, 3]),
}
BASIC = MEANS | DISTRIBUTION | OTHERS
SLOWER = {
    "balance": lambda f: f.balance(["age", "x"]).differences,
    "gmm": lambda f: f.gmm([mean_is("c", 0), mean_is("a", 1)], [0.0, 0.0]),
}
DERIVED = {
    "delta method": lambda f: gl.stack(f.mean("c") / f.mean("a"), f.share("from_a").transform(np.log)),
    "two outcomes": lambda f: f.itt() - f.with_outcome("age").itt(),
    "subgroups": lambda f: gl.stack(part.itt() for part in f.by("year").values()).pairwise(),
}
# In `population`, those who leave `a` and those who leave `b` would have the same mean outcome there.
OVERIDENTIFIED = {
    "gmm, overidentified": lambda f: f.gmm([mean_is("a", 0), mean_is("b", 0)], [0.0]),
    "restrict": lambda f: f.mean(["a", "b"]).restrict(),
}
KAPPA = {"kappa": lambda f: with_margins(f.regress("took + x + g", efficient=False))}
EFFICIENT = {
    "efficient": lambda f: with_margins(f.regress("took + x + g")),
    "projection": lambda f: f.regress("took + x + g", form="projection"),
}
FAMILIES = {
    family: lambda f, family=family: with_margins(f.regress("took + x", family=family, efficient=False))
    for family in ("logit", "probit", "poisson")
}
SATURATED = {"efficient logit": lambda f: with_margins(f.regress("took * g", family="logit"))}
QUANTILES = {
    "quantile": lambda f: f.quantile("c", q=[0.25, 0.5]),
    "quantile effect": lambda f: f.quantile_effect("c", q=0.5),
    "quantile range": lambda f: f.quantile_range("c"),
}
QUANTILE_REGRESSION = {
    f"quantile regression, {efficient=}": lambda f, e=efficient: f.regress("took", family="quantile", efficient=e)
    for efficient in (False, True)
}
PANEL = {name: (MEANS | OTHERS)[name] for name in ("summary", "itt", "first stage", "2sls")}
PANEL["pre-trends"] = lambda f: f.pre_trends(1)
BOUNDS = {"bounds": lambda f: f.bounds("c", "from_a"), "effect's bounds": lambda f: f.bounds("c", "from_a", versus="a")}


@dataclass(frozen=True, eq=False)
class Case:
    make_table: Callable
    options: dict
    questions: dict
    #: The two values of `ε`. A one-sided difference halves the refits, and its relative error is about its step.
    steps: tuple = (0, 1e-5)
    tolerance: float = 1e-4

    @cached_property
    def table(self):
        return self.make_table()


def clustered(table, questions, steps=Case.steps, tolerance=Case.tolerance, **options):
    """With weights and four clusters, so that four refits give every derivative."""
    return Case(table, {"weights": "w", "cluster": "cluster"} | options, questions, steps, tolerance)


X = ["x", "g"]
CELLS = {"covariates": ["g"], "learner": "cells"}
LINEAR = {"covariates": X, "learner": "linear"}
SERIES = {"covariates": X, "learner": gl.learners.Series("polynomial", 2, interactions=True)}
TUNED = {"covariates": X, "learner": "series"}
TREES = {"covariates": X, "learner": (DecisionTreeRegressor(), DecisionTreeClassifier())}
BLOCKS = {"blocks": "block", "covariates": X}
LEVELS = {"covariates": ["block", "x"], "learner": "absorbed"}
CROSSED = {"absorb": ["block", "year"], "covariates": ["g"]}
DML = {"method": "dml", "folds": "fold"}
BINARY = {"treatment": "took", "design": None}

CASES = {
    "no covariates": clustered(sample, BASIC),
    "cells": clustered(sample, BASIC | SLOWER | DERIVED, **CELLS),
    "cells, rows": Case(expanded, CELLS, BASIC),
    "cells, weighted rows": Case(expanded, CELLS | {"weights": "w"}, MEANS | CDF),
    "cells, counts": Case(partial(counted, 200), CELLS | {"frequency": "n", "weights": "w"}, MEANS | CDF),
    "cells, clustered counts": clustered(sample, MEANS, **CELLS, frequency="n", weights=None),
    "cells, known": clustered(sample, BASIC, **CELLS, propensity=0.5, method="cep"),
    "linear, cep": clustered(sample, BASIC | SLOWER, **LINEAR, method="cep"),
    "linear, ipw": clustered(sample, BASIC | SLOWER, **LINEAR, method="ipw"),
    "linear, ipw, clipped": clustered(sample, MEANS, **LINEAR, method="ipw", clip=0.3),
    "linear, ipw, known": clustered(sample, BASIC, **LINEAR, method="ipw", propensity="propensity"),
    "linear, aipw": clustered(population, MEANS | OTHERS | SLOWER | OVERIDENTIFIED, **LINEAR, method="aipw"),
    "linear, dml": clustered(population, MEANS | OTHERS, **LINEAR, **DML),
    # Linear models of a CDF are wrong even in `population`. That does not matter if the propensity is known.
    "linear, aipw, known": clustered(population, BASIC, **LINEAR, method="aipw", propensity="propensity"),
    "linear, dml, known": clustered(population, BASIC, **LINEAR, **DML, propensity="propensity"),
    "series, cep": clustered(sample, BASIC, **SERIES, method="cep"),
    "series, ipw": clustered(sample, BASIC, **SERIES, method="ipw"),
    "series, aipw": clustered(population, MEANS | OTHERS, **SERIES, method="aipw"),
    "series, dml": clustered(population, MEANS | OTHERS, **SERIES, **DML),
    # Not an identity. A tuned series has a ridge worth under one row and, in `cep`, corrects for leverage. Both are of
    # the order of terms over rows in a cell, which is at most 12 / 720 here.
    "tuned series, cep": clustered(partial(population, 20), MEANS, tolerance=0.02, **TUNED, method="cep"),
    "tuned series, dml": clustered(partial(population, 20), MEANS, tolerance=0.02, **TUNED, **DML),
    "trees, dml": clustered(population, MEANS | CDF, **TREES, **DML),
    "blocks": clustered(sample, BASIC, blocks="block"),
    "blocks, covariates": clustered(sample, BASIC | SLOWER, **BLOCKS),
    # The partitioned route drops the slopes' own noise where that moves a standard error by under 0.3%.
    "blocks, weighted rows": Case(
        expanded, {"blocks": "g", "covariates": ["x"], "weights": "w"}, MEANS, tolerance=0.003
    ),
    "blocks, known": clustered(sample, MEANS, blocks="block", propensity="propensity"),
    "experiment, two-way": clustered(
        sample, MEANS | OTHERS, experiment=True, covariates=X, cluster=["cluster", "year"]
    ),
    "absorbed levels": clustered(population, MEANS | OTHERS | SLOWER, **LEVELS),
    "crossed effects, known": clustered(sample, BASIC, **CROSSED, propensity="propensity"),
    "crossed effects": clustered(population, MEANS | OTHERS, absorb=["x", "g"]),
    "panel": clustered(panel, PANEL, panel=["unit", "period"], covariates=["x"]),
    "unconfounded": clustered(
        sample, {"summary": MEANS["summary"]}, **LINEAR, method="ipw", instrument=None, design=None
    ),
    "overidentified": clustered(three_arms, {"efficient": lambda f: f.efficient(f.mean("c"))}, design=THREE_ARMS),
    "regression, logit weights": clustered(sample, KAPPA, **BINARY, **LINEAR, method="ipw"),
    "regression, families": clustered(population, FAMILIES, **BINARY, **LINEAR, method="aipw", outcome="high"),
    "regression, cells": clustered(sample, SATURATED, **BINARY, **CELLS, outcome="high"),
    "regression, aipw": clustered(population, KAPPA | EFFICIENT, **BINARY, **LINEAR, method="aipw"),
    "regression, dml": clustered(population, EFFICIENT, **BINARY, **LINEAR, **DML),
    "regression, blocks": clustered(partial(population, confounding=0), KAPPA | EFFICIENT, **BINARY, **BLOCKS),
    # Not an identity. A cross-fitted logit keeps its Hessian from a start that is right to order `1 / sqrt(rows)`.
    # The noise in the arms' shares, which weight the treatments, matters only if the formula is wrong.
    "kappa, blocks, wrong formula": clustered(sample, KAPPA, **BINARY, **BLOCKS),
    "kappa, dml": clustered(population, KAPPA, tolerance=360**-0.5, **BINARY, **LINEAR, **DML),
    # Not an identity. A quantile jumps from row to row, so the step must be wide enough to pass dozens of rows, give or
    # take one. Its standard error also needs a density, which is estimated over a bandwidth.
    "quantiles": clustered(normal, QUANTILES, (-0.1, 0.1), 0.05),
    "quantile regression": clustered(normal, QUANTILE_REGRESSION, (-0.1, 0.1), 0.05, **BINARY),
    # Where one solution always wins, each limit of the bounds is that of the delta method.
    "bounds": Case(binary_outcome, {"frequency": "n"}, BOUNDS),
}
# The partitioned route gives the same estimates, so the derivatives of the fit in memory serve for it.
PARTITIONED = [
    "cells",
    "cells, rows",
    "cells, weighted rows",
    "blocks, covariates",
    "blocks, weighted rows",
    "linear, aipw",
]
ROUTES = [(name, "in memory") for name in CASES] + [(name, "partitioned") for name in PARTITIONED]


def estimates(result):
    return result.params if hasattr(result, "params") else pd.Series({"lower": result.lower, "upper": result.upper})


def std_errors(result):
    if hasattr(result, "std_errors"):
        return result.std_errors
    return (estimates(result) - np.array(result.conf_int())).abs() / ndtri(0.975)


def ask(fitted, questions, read):
    """One number for each question and term."""
    return pd.concat({name: read(question(fitted)) for name, question in questions.items()})


def unit_columns(case):
    """The columns that name the independent units. Without clusters, people who share a `row` are alike."""
    return np.atleast_1d(case.options.get("cluster", "row")).tolist()


@cache
def derivatives(case):
    """Units by terms. With two-way clusters the units are their intersections."""
    groups, (low, high) = case.table.groupby(unit_columns(case)), case.steps
    weights = case.table["w"] if case.options.get("weights") else 1.0

    def refitted(moves):
        refit = fit(case.table.assign(w=weights * (1 + moves)), **case.options | {"weights": "w"})
        return ask(refit, case.questions, estimates)

    start, units = ask(*answered(case, "in memory"), estimates), groups.ngroup()
    changes = [
        refitted(high * (units == unit)) - (refitted(low * (units == unit)) if low else start)
        for unit in range(groups.ngroups)
    ]
    return pd.DataFrame(changes, groups.size().index) / (high - low)


def jackknife_errors(case):
    slopes, table = derivatives(case), case.table
    if "cluster" not in case.options:
        people = table.groupby("row")["n"].agg("sum" if "frequency" in case.options else "size")
        return np.sqrt((slopes**2).div(people, axis=0).sum())
    ways = [(slopes.groupby(way).sum() ** 2).sum() for way in unit_columns(case)]
    if len(ways) == 1:
        return np.sqrt(ways[0])
    two_way = sum(ways) - (slopes**2).sum()
    return np.sqrt(two_way.where(two_way > 0, np.maximum(*ways)))


@cache
def answered(case, route):
    """The fit, and those of the case's questions that this route answers."""
    if route == "in memory":
        return fit(case.table, **case.options), case.questions
    questions = {name: question for name, question in case.questions.items() if name in MEANS | CDF}
    return fit(dd.from_pandas(case.table, 1), **case.options), questions


def relative_errors(case, route):
    found = ask(*answered(case, route), std_errors)
    return (found / jackknife_errors(case)[found.index] - 1).abs()


@pytest.mark.parametrize(("name", "route"), ROUTES)
def test_standard_errors_equal_the_infinitesimal_jackknife(name, route):
    errors = relative_errors(CASES[name], route)
    assert (errors < CASES[name].tolerance).all(), errors[~(errors < CASES[name].tolerance)]


@pytest.mark.parametrize(("name", "route"), ROUTES)
def test_every_term_fails_if_standard_errors_are_scaled(name, route, plant_fault):
    # The fit and the derivatives must be cached before the fault is there.
    answered(CASES[name], route)
    derivatives(CASES[name])
    plant_fault()
    errors = relative_errors(CASES[name], route)
    assert (errors > CASES[name].tolerance).all(), errors


@pytest.mark.parametrize("name", PARTITIONED)
def test_the_partitioned_route_has_the_estimates_that_were_differentiated(name):
    fitted, questions = answered(CASES[name], "partitioned")
    in_memory = answered(CASES[name], "in memory")[0]
    assert len(fitted.itt().influence) != len(CASES[name].table), "The rows were read into memory."
    np.testing.assert_allclose(ask(fitted, questions, estimates), ask(in_memory, questions, estimates), atol=1e-8)


@pytest.mark.parametrize(
    "name", ["cells", "linear, cep", "linear, ipw", "linear, dml", "blocks, covariates", "regression, aipw"]
)
def test_influence_and_covariance_are_those_of_the_derivatives(name):
    """A standard error cannot show a wrong sign, which would spoil every combination of terms."""
    case = CASES[name]
    fitted, clusters = answered(case, "in memory")[0], case.table["cluster"]
    for label, question in case.questions.items():
        result, slopes = question(fitted), derivatives(case)[label]
        totals = result.influence.groupby(clusters).sum() / fitted.n
        np.testing.assert_allclose(totals / result.std_errors, slopes / result.std_errors, atol=case.tolerance)
        scale = np.outer(result.std_errors, result.std_errors)
        np.testing.assert_allclose(result.cov / scale, slopes.T @ slopes / scale, atol=case.tolerance)
