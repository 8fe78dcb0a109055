"""Corrected standard errors, against HC2 and CR2 in dense matrices, and against the property that defines them."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import glate_nb as gl
from tests.influence.tables import fit, sample

EXACT = 1e-8
BINARY = {"treatment": "took", "design": None, "variance": "corrected"}
QUESTIONS = {"itt": lambda f: f.itt(), "first stage": lambda f: f.first_stage()[1], "effect": lambda f: f.effect(1)}

DENSE = {
    "rows": {},
    "weights": {"weights": "w"},
    "counts": {"frequency": "n"},
    "covariates": {"covariates": ["x", "g"]},
    "covariates, weights": {"covariates": ["x", "g"], "weights": "w"},
    "villages": {"cluster": "village"},
    "villages, weights": {"cluster": "village", "weights": "w"},
    "schools": {"cluster": "school"},
    "schools, weights": {"cluster": "school", "weights": "w"},
    "two-way": {"cluster": ["village", "school"]},
}
DENSE_ROUTES = [(name, "in memory") for name in DENSE] + [(name, "partitioned") for name in ("rows", "villages")]


def trial():
    """Villages of unequal sizes lie within one arm, and schools hold both."""
    table = sample().head(150)
    return table.assign(village=2 * (table.index**2 % 11) + table["z"], school=table.index**2 % 13)


def cr2(regressors, residuals, weights, units):
    """The variance of the first weighted least-squares coefficient (Bell and McCaffrey 2002)."""
    loadings = np.linalg.solve(regressors.T * weights @ regressors, regressors.T * weights)
    annihilator, variance = np.eye(len(weights)) - regressors @ loadings, 0.0
    for unit in np.unique(units):
        rows = units == unit
        values, vectors = np.linalg.eigh(annihilator[rows] @ annihilator[rows].T)
        variance += (loadings[0, rows] @ (vectors / np.sqrt(values)) @ vectors.T @ residuals[rows]) ** 2
    return variance


def hc2(regressors, residuals, weights):
    """The same without clusters: each squared residual is divided by one less its leverage."""
    loadings = np.linalg.solve(regressors.T * weights @ regressors, regressors.T * weights)
    return np.sum((loadings[0] * residuals) ** 2 / (1 - np.diag(regressors @ loadings)))


@cache
def dense_errors(name):
    """Each of `QUESTIONS` is a 2SLS coefficient. For the first two, the instrument is also the regressor."""
    options, table = DENSE[name], trial()
    if "frequency" in options:
        table = table.loc[table.index.repeat(table["n"])]
    weights = table["w"].to_numpy() if "weights" in options else np.ones(len(table))
    controls = np.column_stack([np.ones(len(table)), table[options.get("covariates", [])]])
    instruments, errors = np.column_stack([table["z"], controls]), []
    ways = [table[way].to_numpy() for way in np.atleast_1d(options.get("cluster", []))]
    for outcome, regressor in [("y", "z"), ("took", "z"), ("y", "took")]:
        regressors, weighted = np.column_stack([table[regressor], controls]), instruments.T * weights
        residuals = table[outcome] - regressors @ np.linalg.solve(weighted @ regressors, weighted @ table[outcome])
        fitted = instruments @ np.linalg.solve(weighted @ instruments, weighted @ regressors)
        parts = fitted, residuals.to_numpy(), weights
        variances = [cr2(*parts, way) for way in ways] or [hc2(*parts)]
        if len(ways) == 2:
            variances.append(sum(variances) - cr2(*parts, 100 * ways[0] + ways[1]))
        errors.append(max(variances) ** 0.5)
    return np.array(errors)


def gaps_from_dense(name, route):
    options, expected = DENSE[name], dense_errors(name)
    fitted = fit(trial() if route == "in memory" else dd.from_pandas(trial(), 1), **BINARY, **options, experiment=True)
    found = [question(fitted).std_errors.item() for question in QUESTIONS.values()]
    # With two-way clusters, 2SLS takes its correction from the coarser way alone.
    if route == "in memory" and name != "two-way":
        found, expected = [*found, fitted.two_stage().std_errors.item()], [*expected, expected[-1]]
    return np.abs(np.divide(found, expected) - 1)


@pytest.mark.parametrize(("name", "route"), DENSE_ROUTES)
def test_an_experiment_has_the_textbook_hc2_and_cr2(name, route):
    assert gaps_from_dense(name, route).max() < EXACT


@pytest.mark.parametrize(("name", "route"), DENSE_ROUTES)
def test_the_textbook_check_fails_if_standard_errors_are_scaled(name, route, plant_fault):
    plant_fault()
    assert gaps_from_dense(name, route).min() > EXACT


# For each design: its rows, the tolerance, and its options.
UNBIASED = {
    "blocks": (16, EXACT, {"blocks": "block"}),
    "blocks, clusters": (16, EXACT, {"blocks": "block", "cluster": "home"}),
    "pairs": (16, EXACT, {"blocks": "pair"}),
    "cells": (16, EXACT, {"covariates": ["block"], "learner": "cells"}),
    # Not identities. With weights, or slopes beside blocks or a logit, a bias of the order of the leverage remains.
    "blocks, covariates, weights": (48, 2 / 48, {"blocks": "block", "covariates": ["x"], "weights": "w"}),
    "linear, aipw": (48, 2 / 48, {"covariates": ["x"], "learner": "linear", "method": "aipw"}),
}


@cache
def fits_to_a_basis(name):
    """As many fits as rows, to outcomes that are orthonormal."""
    rows, _, options = UNBIASED[name]
    rng, row = np.random.default_rng(0), np.arange(rows)
    table = pd.DataFrame({"z": row % 2, "pair": row // 2, "home": row // 4 * 2 + row % 2, "block": 2 * row // rows})
    table = table.assign(x=rng.normal(size=rows), w=rng.uniform(0.5, 2, rows))
    basis = np.linalg.qr(rng.normal(size=(rows, rows)))[0]
    return [gl.fit(table.assign(y=y), outcome="y", treatment="z", variance="corrected", **options) for y in basis]


def relative_bias(name):
    """How far the root mean estimated variance is from the true standard error, under white noise.

    The estimate is linear in the outcome and its variance quadratic, so sums over a basis are exact expectations.
    """
    effects = [fitted.effect(1, 0) for fitted in fits_to_a_basis(name)]
    estimated, true = np.linalg.norm([(effect.std_errors.item(), float(effect)) for effect in effects], axis=0)
    return abs(estimated / true - 1)


@pytest.mark.parametrize("name", UNBIASED)
def test_corrected_variances_are_unbiased_under_white_noise(name):
    assert relative_bias(name) < UNBIASED[name][1]


@pytest.mark.parametrize("name", UNBIASED)
def test_the_check_of_bias_fails_if_standard_errors_are_scaled(name, plant_fault):
    fits_to_a_basis(name)
    plant_fault()
    assert relative_bias(name) > UNBIASED[name][1]
