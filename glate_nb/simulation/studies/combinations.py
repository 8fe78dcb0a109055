"""Estimators beyond means, combined with weights, clusters, heaped outcomes and a machine learner."""

from functools import partial

import numpy as np

from glate_nb.estimands.moments import Moment
from glate_nb.inference import stack
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.studies import regression
from glate_nb.simulation.studies.means import N, draw_sample
from glate_nb.simulation.studies.worlds import STANDARD
from glate_nb.simulation.world import World

_QUANTILES = (0.25, 0.5, 0.75)
_HEAP = 0.1


def combinations() -> Experiment:
    quantiles = {f"quantile(a, q={q})": STANDARD.quantile("a", "to_a", q) for q in _QUANTILES}
    truth = quantiles | {
        "cdf(a, at=1)": STANDARD.cdf("a", "to_a", 1),
        "std(a)": STANDARD.std("a", "to_a"),
        "profile(x2)": STANDARD.covariate_mean(1, "to_a"),
        "gmm median(b)": STANDARD.quantile("b", "to_b", 0.5),
    }
    cases = [("simple", "auto"), ("clustered", "auto"), ("weighted", "auto"), ("simple", "boosting")]
    scenarios = [
        Scenario(
            {"case": f"{sample}, {learner}"}, truth | {"step-down": np.nan}, partial(_draw, sample, learner, truth)
        )
        for sample, learner in cases
    ]
    # Rounding up maps each quantile to the same quantile of the rounded outcome.
    heaped = {name: float(np.ceil(value / _HEAP) * _HEAP) for name, value in quantiles.items()}
    scenarios.append(Scenario({"case": "heaped, auto"}, heaped, partial(_draw_heaped, heaped)))
    linear = regression.world(lambda rng, x, index: rng.normal(index))
    slopes = {"t": regression.EFFECT, "x1": regression.SLOPE}
    scenarios.append(Scenario({"case": "regression, boosting"}, slopes, partial(_draw_regression, linear, slopes)))
    description = (
        f"Each case names a sample and a learner, at n = {N:,}. A heaped outcome is rounded up to {_HEAP:g}. "
        "`rejection` is how often step-down p-values reject any of the true values at 5%."
    )
    return Experiment("combinations", description, 500, scenarios)


def _draw(sample: str, learner: str, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    fit = STANDARD.fit(draw_sample(STANDARD, sample, rng), learner=learner)
    found = stack(
        fit.quantile("a", q=_QUANTILES),
        fit.cdf("a", at=1),
        fit.std("a"),
        fit.profile("x2", "to_a"),
        fit.gmm(Moment.quantile("b"), start=0),
    )
    rejects = (found - list(truth.values())).adjusted_pvalues(draws=2_000).min() < 0.05
    return measure(found, truth) | {"step-down": {"rejection": float(rejects)}}


def _draw_heaped(truth: dict[str, float], rng: np.random.Generator) -> Draw:
    data = STANDARD.draw(rng, N)
    return measure(STANDARD.fit(data.assign(y=np.ceil(data["y"] / _HEAP) * _HEAP)).quantile("a", q=_QUANTILES), truth)


def _draw_regression(world: World, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    return measure(world.fit(world.draw(rng, N), learner="boosting").regress("t + x1")[["t", "x1"]], truth)
