"""Cattaneo (2010), section 6.3: what restrictions within and between treatments gain."""

from functools import partial

import numpy as np
from scipy import special

from glate_nb import designs
from glate_nb.arrays import Floats
from glate_nb.inference import stack
from glate_nb.learners import Series
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.world import World, column

N = 1_000
_LINE = np.array([[1.0, 0], [1, 1], [1, 2]])
# For each model, how the three means and three medians depend on its parameters, and the location effect in those.
MODELS = {
    "model 1": (np.eye(6), np.array([0.0, -1, 1, 0, 0, 0])),
    "model 2": (np.vstack([np.eye(3)] * 2), np.array([0.0, -1, 1])),
    "model 3": (np.kron(np.eye(2), _LINE), np.array([0.0, 1, 0, 0])),
    "model 4": (np.vstack([_LINE] * 2), np.array([0.0, 1])),
}
WORLD = World(
    designs.unconfounded([0, 1, 2]),
    propensity=lambda x: special.softmax(column(0, 1, 2) * (1 + x[0] + x[1] + x[0] ** 2 + x[0] * x[1]), axis=0),
    shares=lambda x: 1.0,
    location=lambda x: column(0, 1, 2) + x.sum(axis=0) / 2,
    covariates=lambda u: u - 0.5,
    grid=(400, 400),
    outcome=lambda rng, x, means, types, treatments: rng.laplace(means),
)


def efficiency_bounds() -> dict[str, float]:
    """Each model's least standard deviation for the location effect, by integration (his theorem 1)."""
    x = WORLD.nodes()
    shift = x.sum(axis=0) / 2
    tail = np.exp(-np.abs(shift)) / 2
    density, above = tail.mean(), np.where(shift > 0, 1 - tail, tail)
    # Given X, the means and covariances of the mean's and the median's influence functions.
    means: Floats = np.array([shift, (above - 0.5) / density])
    cross = tail * (1 + np.abs(shift)) / density
    within = np.array([[np.full_like(shift, 2), cross], [cross, above * (1 - above) / density**2]])
    covariance = np.kron(means @ means.T / len(shift), np.ones((3, 3)))
    for unit, probability in zip(np.eye(3), WORLD.propensity(x), strict=True):
        covariance += np.kron((within / probability).mean(axis=-1), np.diag(unit))
    return {
        name: float(np.sqrt(effect @ np.linalg.solve(model.T @ np.linalg.solve(covariance, model), effect) / N))
        for name, (model, effect) in MODELS.items()
    }


def restrictions() -> Experiment:
    truth = dict.fromkeys(MODELS, 1.0)
    scenarios = [
        Scenario({"estimator": name, "n": N}, truth, partial(_draw, method, truth))
        for name, method in (("IPW", "ipw"), ("EIF", "aipw"))
    ]
    description = "The location effect under no, within, between and both restrictions (Cattaneo 2010, section 6.3)."
    return Experiment("restrictions", description, 5_000, scenarios)


def _draw(method: str, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    learner = Series("polynomial", size=2, interactions=True)
    fit = WORLD.fit(WORLD.draw(rng, N), method=method, learner=learner, clip=0)
    locations = stack(fit.mean(), fit.quantile())
    effects = []
    for model, effect in MODELS.values():
        restricted = locations.restrict(model)
        value = np.atleast_1d(effect @ restricted.params.to_numpy())
        effects.append(restricted.linear(["effect"], value, effect[None]))
    return measure(stack(effects), truth)
