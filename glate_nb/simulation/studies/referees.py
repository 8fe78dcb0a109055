"""Who gains, a direct effect and a hidden confounder, for an offer that moves people into either of two programmes."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Design
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, band_coverage, measure, rejection
from glate_nb.simulation.world import fit_simulated

_INTO, _DIRECT, _SLOPE = ["a", "b"], 0.3, 0.5
_PATHS = np.array([["none", "none"], ["a", "a"], ["b", "b"], ["none", "a"], ["none", "b"]])
DESIGN = Design([0, 1], {"/".join(path): list(path) for path in _PATHS.tolist()}, treatments=["none", "a", "b"])
# Each type's mean outcome with no programme.
_LEVELS = np.array([-0.5, 0.5, 0.5, 0.0, 0.0])
# For each study: the rows, how many make a group, and the arguments of the fit.
_STUDIES: dict[str, tuple[int, int, dict[str, Any]]] = {
    "not randomised": (2_000, 1, {}),
    "not randomised, small": (300, 1, {}),
    "weights": (2_000, 1, {"weights": "w"}),
    "40 clusters": (1_200, 30, {"cluster": "group", "experiment": True}),
    "blocks of four": (1_000, 4, {"blocks": "group"}),
    "pairs": (1_000, 2, {"blocks": "group"}),
    "fixed effects": (2_000, 20, {"absorb": ["group", "year"]}),
}
# The confounder is ±1. It moves the probability of an offer, and the outcome, by these.
_TILT, _PUSH = 0.1, 0.4


def heterogeneity() -> Experiment:
    truth = {"effect of moving in": 1.0, "intercept": 1.0, "slope": _SLOPE, "allowing for a direct effect": 1.0}
    tests = dict.fromkeys(("test", "band"), np.nan)
    scenarios = [
        Scenario({"study": name, "n": _STUDIES[name][0]}, truth | tests, partial(_gains, name, truth))
        for name in _STUDIES
    ]
    description = (
        f"The effect of either programme is 1 + {_SLOPE} `x1`, and does not vary with `x2`. The test and band are of "
        f"a quadratic in `x2`. A second outcome has a direct effect of {_DIRECT}, which `fit.exclusion` is told."
    )
    return Experiment("heterogeneity", description, 1_000, scenarios)


def confounding() -> Experiment:
    cases = {"cells": (4_000, 0.6), "series": (2_000, 0.6), "small": (300, 0.6), "weak share": (2_000, 0.1)}
    cases |= dict.fromkeys(("weights", "100 clusters", "fixed effects"), (2_000, 0.6))
    truth = dict.fromkeys(("effect, ignoring the confounder", "lower bound"), 1.0)
    scenarios = [
        Scenario({"study": name, "n": cases[name][0]}, truth, partial(_bias, name, *cases[name])) for name in cases
    ]
    description = (
        "A hidden confounder of known strength does the most harm that such a one can, so the true effect lies at the "
        "lower bound. An interval for the bounds should then miss it in 2.5% of draws."
    )
    return Experiment("confounding", description, 1_000, scenarios)


def planted(rng: np.random.Generator, rows: int, share: float, size: int = 1) -> tuple[pd.DataFrame, dict[str, float]]:
    """Rows with a hidden confounder, offered in groups of `size`, and its two shares. The effect is 1."""
    group = np.arange(rows) // size
    hidden = rng.choice([-1, 1], group[-1] + 1)
    z = (rng.random(len(hidden)) < 0.5 + _TILT * hidden)[group] * 1
    x, shares = rng.standard_normal(rows), _shares(share)
    data = _people(rng, z, shares, x + _PUSH * hidden[group], 1.0).assign(x1=x, group=group)
    explained = _PUSH**2 * (1 - 4 * _TILT**2)
    noise = 1 + shares @ _LEVELS**2 - (shares @ _LEVELS) ** 2
    return data, {"outcome": explained / (explained + noise), "instrument": 4 * _TILT**2}


def _gains(study: str, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    rows, size, options = _STUDIES[study]
    group, year, (x1, x2) = np.arange(rows) // size, rng.integers(8, size=rows), rng.standard_normal((2, rows))
    level = rng.standard_normal(rows)[group] * (size > 1) * (0.4 if "cluster" in options else 1)
    z = (rng.random(rows) < special.expit(0.5 * x1 - 0.3 * x2 + 0.3 * level)) * 1
    if "blocks" in options:
        z = np.arange(rows) % 2
    elif "cluster" in options:
        z = group % 2
    baseline = level + x1 + 0.5 * x2 + 0.1 * year * ("absorb" in options)
    data = _people(rng, z, _shares(0.6), baseline, 1 + _SLOPE * x1).assign(x1=x1, x2=x2, group=group, year=year)
    fit = fit_simulated(data.assign(shifted=data["y"] + _DIRECT * z), design=DESIGN, **options)
    found = [fit.effect(into=_INTO), *fit.heterogeneity(into=_INTO, on="x1")]
    found.append(fit.with_outcome("shifted").exclusion(into=_INTO, direct=_DIRECT).effects)
    draw = {name: measure(one, {name: truth[name]})[name] for one, name in zip(found, truth, strict=True)}
    flat = fit.heterogeneity(into=_INTO, on="x2 + I(x2^2)")
    return draw | {"test": rejection(flat.joint_test), "band": band_coverage(flat.curve(), 1.0, draws=2_000)}


def _bias(study: str, rows: int, share: float, rng: np.random.Generator) -> Draw:
    data, strength = planted(rng, rows, share, 20 if study == "100 clusters" else 1)
    options: dict[str, Any] = {"weights": {"weights": "w"}, "100 clusters": {"cluster": "group"}}.get(study, {})
    if study == "cells":
        data = data.assign(y=data["y"] - data["x1"] + (data["x1"] > 0), x1=data["x1"] > 0)
    elif study == "fixed effects":
        site, year = rng.integers(100, size=rows), rng.integers(8, size=rows)
        data = data.assign(y=data["y"] + rng.standard_normal(100)[site] + 0.1 * year, site=site, year=year)
        options = {"absorb": ["site", "year"]}
    fit = fit_simulated(data, design=DESIGN, **options)
    found = fit.confounding(into=_INTO).bounds(strength["outcome"], strength["instrument"])
    bound = {"coverage": float(found.conf_low <= 1 <= found.conf_high), "unbounded": float(np.isinf(found.conf_low))}
    if share > 0.5:
        bound["estimate"] = found.lower
    if share > 0.5 and rows > 1_000:
        # In the other cases some intervals are unbounded, and so imply no standard error.
        bound["std_error"] = (found.lower - found.conf_low) / 1.96
    return measure(fit.effect(into=_INTO), {"effect, ignoring the confounder": 1.0}) | {"lower bound": bound}


def _shares(moved: float) -> Floats:
    return np.array([*(1 - moved) * np.array([0.5, 0.3, 0.2]), *moved * np.array([0.6, 0.4])])


def _people(rng: np.random.Generator, z: Ints, shares: Floats, baseline: Floats, gain: Floats | float) -> pd.DataFrame:
    kind = rng.choice(len(shares), len(z), p=shares)
    t = _PATHS[kind, z]
    y = baseline + _LEVELS[kind] + gain * (t != "none") + rng.standard_normal(len(z))
    return pd.DataFrame({"y": y, "t": t, "z": z, "w": rng.lognormal(0, 0.5, len(z))})
