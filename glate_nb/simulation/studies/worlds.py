"""The confounded process that the feature studies share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glate_nb import designs
from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.simulation.world import World, column, two_sided

#: The rows in a sample, unless a study says otherwise.
N = 2_000
THREE_TREATMENTS = designs.away_from("none", ["a", "b"])
THREE_VALUES = Design(
    [0, 1, 2],
    {name: list(name) for name in ("hhh", "mmm", "lll", "hml", "hll", "mml", "hmh")},
    treatments=["h", "m", "l"],
)


def confounder(x: Floats) -> Floats:
    """It has mean near zero, and no linear function of the covariates predicts it."""
    return np.cos(1.5 * x[0]) - 0.3 + 0.5 * np.tanh(x[0]) * x[1]


def confounded(design: Design, shares: Any, *, confounding: float = 1.0, **changes: Any) -> World:
    """A normal, a uniform and a binary covariate move the instrument, the types and the outcomes.

    `shares` are the types' shares before the covariates tilt them.
    """
    treatments, values, types = design.response.shape
    tilts, levels = np.linspace(-0.4, 0.4, types)[:, None], 0.5 * (np.arange(types) % 3)[:, None, None]

    def propensity(x: Floats) -> Floats:
        index = confounding * (0.8 * confounder(x) + 0.3 * x[1] + 0.4 * x[2] - 0.2)
        if values == 2:
            return two_sided(special.expit(index))
        return special.softmax(column(*np.linspace(0, 1, values)) * index, 0)

    def tilted(x: Floats) -> Floats:
        odds = column(*shares) * np.exp(tilts * (confounder(x) + x[1]))
        return odds / odds.sum(axis=0)

    def location(x: Floats) -> Floats:
        effects = np.arange(treatments)[:, None] * (0.5 + 0.25 * x[1])
        return levels + effects + 1.5 * confounder(x) + 0.5 * x[1] + 0.5 * x[2]

    def covariates(u: Floats) -> list[Floats]:
        return [special.ndtri(u[0]), 2 * u[1] - 1, np.round(u[2])]

    parts = {"propensity": propensity, "shares": tilted, "location": location, "covariates": covariates}
    return World(design, **{**parts, "grid": (500, 20, 2), **changes})


def draw_sample(world: World, sample: str, rng: np.random.Generator) -> pd.DataFrame:
    """`sample` is `simple`, `clustered` in fives, `weighted`, or `binary outcome`."""
    if sample == "weighted":
        return world.draw_weighted(rng, N)
    data = world.draw(rng, N, 5 if sample == "clustered" else 1)
    return data.eval("y = y > 1") if sample == "binary outcome" else data


STANDARD = confounded(THREE_TREATMENTS, [0.2, 0.12, 0.13, 0.3, 0.25])
