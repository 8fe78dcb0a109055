"""Complier regressions of each family against known coefficients."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glate_nb import designs
from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.inference import stack
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, band_coverage, measure, rejection
from glate_nb.simulation.world import World, column, two_sided

N = 3_000
EFFECT, SLOPE = 0.5, 0.4
_CLUSTERED = "gaussian, clustered and weighted"
_LADDER = designs.ladder([0, 1, 2], [0, 1, 2])
_LINEAR = {"learner": "linear", "method": "aipw"}
# Makes outcomes from the generator, the covariates and each row's index.
Noise = Callable[[np.random.Generator, Floats, Floats], Any]


def world(noise: Noise, design: Design | None = None) -> World:
    """Compliers' index is `0.2 + EFFECT · t + SLOPE · x1`. Others' rises with the treatment they take."""
    design = design or designs.binary()
    mean_treatment = design.response.argmax(axis=0).mean(axis=0)
    selection = mean_treatment - mean_treatment[list(design.types).index("complier")]
    odds = column(*(np.log(3 if len(design.types) == 3 else 6) * (name == "complier") for name in design.types))

    def propensity(x: Floats) -> Floats:
        if len(design.instrument) == 2:
            return two_sided(special.expit(0.5 * x[0] - 0.4 * x[1]))
        return special.softmax(0.3 * column(*range(len(design.instrument))) * x[0], 0)

    intercepts = 1.2 * selection[:, None, None] + 0.2 + EFFECT * column(*range(len(design.treatments)))
    return World(
        design,
        propensity=propensity,
        shares=lambda x: special.softmax(odds + 0.4 * selection[:, None] * x[1], axis=0),
        location=lambda x: intercepts + SLOPE * x[0],
        covariates=lambda u: 3 * u - 1.5,
        grid=(50, 50),
        outcome=lambda rng, x, index, types, treatments: noise(rng, x, index),
    )


def censored_wage() -> World:
    """Three ordered treatments, and a log wage that is recorded as zero when it is lower."""
    return world(lambda rng, x, index: np.maximum(rng.normal(index, 0.7), 0), _LADDER)


def regression() -> Experiment:
    gaussian = world(lambda rng, x, index: rng.normal(index))
    overdispersed = world(lambda rng, x, index: rng.poisson(np.exp(index) * rng.gamma(2, 0.5, len(index))))
    cases: dict[str, tuple[World, dict[str, Any]]] = {
        "gaussian": (gaussian, {}),
        "gaussian, heteroskedastic": (world(lambda rng, x, index: rng.normal(index, np.exp(0.9 * x[1]))), {}),
        _CLUSTERED: (gaussian, {}),
        "partially linear": (world(lambda rng, x, index: rng.normal(index + np.sin(2.5 * x[1]))), {"smooth": "x2"}),
        "logit": (world(lambda rng, x, index: rng.binomial(1, special.expit(index))), {"family": "logit"}),
        "probit": (world(lambda rng, x, index: rng.binomial(1, special.ndtr(index))), {"family": "probit"}),
        "poisson": (world(lambda rng, x, index: rng.poisson(np.exp(index))), {"family": "poisson"}),
        "negative binomial": (overdispersed, {"family": "negative_binomial"}),
        "quantile": (gaussian, {"family": "quantile", "q": 0.25}),
        "censored quantile, ladder": (censored_wage(), {"family": "quantile", "q": 0.75, "censor": 0}),
        "own residual": (world(lambda rng, x, index: rng.gamma(3, np.exp(index) / 3)), {"family": _relative_error}),
    }
    scenarios = [_family(name, *case) for name, case in cases.items()]
    description = f"Complier regressions with default settings at n = {N:,}. `naive` takes the treatment as exogenous."
    return Experiment("regression", description, 500, scenarios)


def _family(name: str, process: World, options: dict[str, Any]) -> Scenario:
    forms: dict[str, Any] = {"kappa": {"efficient": False}, "efficient": {}, "projection": {"form": "projection"}}
    truth, naive_truth = _for_each({"t": EFFECT, "x1": SLOPE}, forms), {"naive: t": EFFECT}
    is_clustered = name == _CLUSTERED

    def draw(rng: np.random.Generator) -> Draw:
        data = process.draw(rng, N, 5 if is_clustered else 1)
        if is_clustered:
            data["y"] += rng.normal(0, 0.7, N)[data["cluster"]]
            data["weight"] = rng.uniform(0.5, 2, N)
        fit = process.fit(data)
        found = stack(fit.regress("t + x1", **options, **form)[["t", "x1"]] for form in forms.values())
        # With the treatment as its own instrument and equal propensities, every kappa is the same.
        equal = dict.fromkeys(process.design.treatments, 1 / len(process.design.treatments))
        ordinary = process.fit(data, instrument=None, design=None, propensity=equal, **_LINEAR)
        naive = ordinary.regress("t + x1", efficient=False, **options)["t"]
        return measure(found, truth) | measure(naive, naive_truth)

    return Scenario({"family": name}, truth | naive_truth, draw)


def censoring() -> Experiment:
    q = 0.9

    def scenario(name: str, shift: float, tilt: float, design: Design | None = None) -> Scenario:
        process = world(lambda rng, x, index: np.maximum(rng.normal(index - shift, 1 + tilt * x[0]), 0), design)
        truth = _for_each({"t": EFFECT, "x1": SLOPE + tilt * float(special.ndtri(q))})

        def draw(rng: np.random.Generator) -> Draw:
            data = process.draw(rng, N)
            ask = partial(process.fit(data, **_LINEAR).regress, "t + x1", family="quantile", q=q, censor=0)
            found = measure(stack(ask(efficient=efficient)[1:] for efficient in (False, True)), truth)
            return {term: {**measures, "zeros": float((data["y"] == 0).mean())} for term, measures in found.items()}

        return Scenario({"design": name}, truth, draw)

    scenarios = [scenario("binary", 1.6, 0), scenario("heteroskedastic ladder", 2.05, 0.2, _LADDER)]
    description = (
        f"Complier regressions of the {q:g} quantile at n = {N:,}, with the linear learner, when four outcomes in five "
        "are censored at zero (`zeros`), as the wages in Nekipelov (2007) are."
    )
    return Experiment("censoring", description, 500, scenarios)


def systems() -> Experiment:
    spreading = world(lambda rng, x, index: rng.normal(index, np.exp(0.4 * x[0])))
    counted = world(lambda rng, x, index: rng.poisson(np.exp(index)))
    start = dict.fromkeys(("constant", "t", "x1", "log variance", "its slope"), 0)
    levels = (0.25, 0.5, 0.75)
    effects = {f"t, q={q}": EFFECT for q in levels}

    def several_quantiles(rng: np.random.Generator) -> Draw:
        fit = spreading.fit(spreading.draw(rng, N), **_LINEAR)
        found = fit.regress("t + x1", family="quantile", q=levels)[list(effects)]
        joint = {"band": band_coverage(found, EFFECT, draws=2_000), "equal effects": rejection(found.pairwise().wald())}
        return measure(found, effects) | joint

    scenarios = [
        _system("mean and variance", spreading, {"its slope": 0.8}, family=_mean_and_variance, start=start),
        _system("two moments of a count", counted, {"x1": SLOPE}, family=_poisson_moments),
        Scenario({"model": "three quantiles"}, effects | {"band": np.nan, "equal effects": np.nan}, several_quantiles),
    ]
    description = (
        f"Complier regressions with several moments at n = {N:,}, with the linear learner: a user's own, and a list of "
        "quantiles. Every model is right, so `rejection` is the size of a 5% test."
    )
    return Experiment("systems", description, 200, scenarios)


def _system(name: str, process: World, other: dict[str, float], **options: Any) -> Scenario:
    """`other` is the coefficient to measure besides the treatment's, with its true value."""
    truth = _for_each({"t": EFFECT, **other})

    def draw(rng: np.random.Generator) -> Draw:
        fit = process.fit(process.draw(rng, N), **_LINEAR)
        both = [fit.regress("t + x1", efficient=efficient, **options) for efficient in (False, True)]
        return measure(stack(found[["t", *other]] for found in both), truth) | {"J test": rejection(both[0].j_test)}

    return Scenario({"model": name}, truth | {"J test": np.nan}, draw)


def _for_each(values: dict[str, float], estimators: Iterable[str] = ("kappa", "efficient")) -> dict[str, float]:
    return {f"{name}: {term}": value for name in estimators for term, value in values.items()}


def _mean_and_variance(outcome: Floats, x: pd.DataFrame, theta: pd.Series) -> list[Floats]:
    t, x1 = x["t"].to_numpy(), x["x1"].to_numpy()
    error = outcome - theta["constant"] - theta["t"] * t - theta["x1"] * x1
    return [error, error**2 - np.exp(theta["log variance"] + theta["its slope"] * x1)]


def _poisson_moments(outcome: Floats, index: Floats) -> list[Floats]:
    """A Poisson count's mean, and its probability of being zero."""
    return [outcome - np.exp(index), (outcome == 0) - np.exp(-np.exp(index))]


def _relative_error(outcome: Floats, index: Floats) -> Floats:
    return outcome * np.exp(-index) - 1
