"""Trials in which most sites lack an arm, and a dose with too many types to list. 2SLS stands beside each."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glate_nb import designs
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.world import fit_simulated

_EFFECT, _SITES, _SIZE, _YEARS = 1.0, 50, 24, 21
_ADJUSTMENTS: dict[str, dict[str, Any]] = {"none": {"covariates": None}, "a covariate and weights": {"weights": "w"}}


def sites() -> Experiment:
    truth = dict.fromkeys(("arms=", "2SLS"), _EFFECT)
    scenarios = [
        Scenario({"arms": arms, "complete": complete, "with": name}, truth, partial(_trial, arms, complete, options))
        for arms, complete in ((3, 0.2), (4, 0.1), (3, 0.0))
        for name, options in _ADJUSTMENTS.items()
    ]
    description = (
        f"{_SITES} sites of {_SIZE} people. A share `complete` have every arm, and the rest have the control and one "
        "offer. The first offer's effect is fitted with `arms=`, and by 2SLS with site effects on all the rows."
    )
    return Experiment("sites", description, 1_000, scenarios)


def doses() -> Experiment:
    truth = dict.fromkeys(("causal response", "2SLS"), _EFFECT / 10)
    scenarios = [Scenario({"with": name}, truth, partial(_schooling, one)) for name, one in _ADJUSTMENTS.items()]
    description = (
        f"{_YEARS} levels of a dose and four instrument values, on 4,000 rows. The average causal response compares "
        "the first value with the last, and 2SLS uses all four."
    )
    return Experiment("doses", description, 1_000, scenarios)


def _trial(arms: int, complete: float, options: dict[str, Any], rng: np.random.Generator) -> Draw:
    plans = [np.arange(arms) if site < complete * _SITES else [0, 1 + site % (arms - 1)] for site in range(_SITES)]
    z, site = np.concatenate([np.resize(plan, _SIZE) for plan in plans]), np.repeat(np.arange(_SITES), _SIZE)
    keenness, x, noise = rng.standard_normal((3, len(z)))
    t, w = z * (keenness > -0.5), rng.lognormal(0, 0.5, len(z))
    y = _EFFECT * t + rng.standard_normal(_SITES)[site] + 0.5 * keenness + 0.5 * x + noise
    data = pd.DataFrame({"y": y, "t": t, "z": z, "site": site, "x1": x, "w": w})
    design = designs.assigned(0, {arm: arm for arm in range(1, arms)}, 0)
    ours = fit_simulated(data, design=design, blocks="site", arms=[0, 1], **options).effect(1, 0)
    return measure(ours, {"arms=": _EFFECT}) | {"2SLS": {"estimate": _two_stage(data, arms, "weights" in options)}}


def _two_stage(data: pd.DataFrame, arms: int, is_adjusted: bool) -> float:
    root = np.sqrt(data[["w"]].to_numpy()) if is_adjusted else 1.0
    controls = np.column_stack([np.eye(_SITES)[data["site"]], *[data["x1"]] * is_adjusted])
    taken, offered = (np.column_stack([np.eye(arms)[data[name], 1:], controls]) * root for name in "tz")
    return float(np.linalg.solve(offered.T @ taken, offered.T @ (data[["y"]].to_numpy() * root))[0, 0])


def _schooling(options: dict[str, Any], rng: np.random.Generator) -> Draw:
    z, (ability, x, noise) = rng.integers(4, size=4_000), rng.standard_normal((3, 4_000))
    t = np.clip(np.round(9 + 0.5 * z + 3 * ability + x), 0, _YEARS - 1).astype(int)
    y = _EFFECT / 10 * t + 0.3 * ability + 0.3 * x + 0.5 * noise
    data = pd.DataFrame({"y": y, "t": t, "z": z, "x1": x, "w": rng.lognormal(0, 0.5, len(z))})
    fit = fit_simulated(data, design=designs.ordered(range(_YEARS), range(4)), experiment=True, **options)
    ours = measure(fit.causal_response(between=(0, 3)), {"causal response": _EFFECT / 10})
    return ours | measure(fit.two_stage(), {"2SLS": _EFFECT / 10})
