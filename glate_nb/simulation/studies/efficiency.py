"""Xie (2020), section 7.2 and table 4."""

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.inference import stack
from glate_nb.learners import Series
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.world import World, two_sided

N = 3_000
DESIGN = Design(
    ["z1", "z2"],
    {"s1": ["t1", "t1"], "s2": ["t2", "t2"], "s3": ["t3", "t3"], "s4": ["t3", "t1"], "s5": ["t3", "t2"]},
    treatments=["t1", "t2", "t3"],
)
# Each type's mean under t1, t2 and t3, less X. The first three types have an extra N(0.1, 1).
_SHIFTS = np.array([[0.5, 0.3, 0.1], [0.3, 0.5, 0.1], [0.1, 0.1, 0.1], [0.4, 0.2, 0.0], [0.2, 0.4, 0.0]])

PRINTED = pd.DataFrame(
    [
        ("beta(t1,1)", "continuous", 1.00, 0.0007, 0.0010, 0.0488, 0.0488),
        ("beta(t2,1)", "continuous", 1.00, 0.0160, 0.0149, 0.0756, 0.0773),
        ("beta(t3,1)", "continuous", 0.60, -0.0109, -0.0105, 0.0458, 0.0471),
        ("beta(t1,1)", "discrete", 1.00, -0.0080, -0.0078, 0.0502, 0.0508),
        ("beta(t2,1)", "discrete", 1.00, 0.0124, 0.0126, 0.0744, 0.0754),
        ("beta(t3,1)", "discrete", 0.60, 0.0024, 0.0025, 0.0475, 0.0476),
        ("sigma(t1,1)", "discrete", 2.75, -0.0183, -0.0265, 0.1316, 0.1329),
        ("sigma(t2,1)", "discrete", 4.12, -0.0441, -0.0555, 0.2409, 0.2449),
        ("sigma(t3,1)", "discrete", 2.59, -0.0095, -0.0108, 0.0843, 0.0849),
    ],
    columns=["term", "covariate", "true", "bias", "median_bias", "sd", "rmse"],
)


def world(covariate: str) -> World:
    def shares(x: Floats) -> Floats:
        p, q = x[0], 1 - x[0]
        return np.array([q**4, 4 * p * q**3, p**4, 6 * p**2 * q**2, 4 * p**3 * q])

    return World(
        DESIGN,
        propensity=lambda x: two_sided(x[0]),
        shares=shares,
        location=lambda x: _SHIFTS[..., None] + x[0],
        covariates=lambda u: 0.5 + (0.2 * u if covariate == "continuous" else 0.05 * np.floor(5 * u)),
        grid=(2_000,),
        scale=np.sqrt([2, 2, 2, 1, 1]),
    )


def efficiency() -> Experiment:
    scenarios = [_scenario("continuous", Series("polynomial", size=2)), _scenario("discrete", "cells")]
    description = (
        "The projection estimator of the switchers' means, and of their asymptotic standard deviations "
        "(Xie 2020, table 4)."
    )
    return Experiment("efficiency", description, 10_000, scenarios)


def _scenario(covariate: str, learner: object) -> Scenario:
    process = world(covariate)
    means = {f"beta({t},1)": process.mean(t, DESIGN.switchers(t)) for t in DESIGN.treatments}
    bounds = {f"sigma({t},1)": process.efficiency_bound(t, DESIGN.switchers(t)) for t in DESIGN.treatments}

    def draw(rng: np.random.Generator) -> Draw:
        fit = process.fit(process.draw(rng, N), method="cep", learner=learner)
        found = measure(stack(fit.mean(t) for t in DESIGN.treatments), means)
        pairs = zip(bounds, means, strict=True)
        return found | {sigma: {"estimate": found[beta]["std_error"] * N**0.5} for sigma, beta in pairs}

    return Scenario({"covariate": covariate, "n": N}, means | bounds, draw)
