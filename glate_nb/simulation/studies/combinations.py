"""Estimators beyond means, combined with weights, clusters, heaped outcomes and a machine learner."""

from functools import partial

import numpy as np

from glate_nb.estimands.moments import Moment
from glate_nb.inference import stack
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure, rejection
from glate_nb.simulation.studies import regression
from glate_nb.simulation.studies.distributions import heaped, true_quantiles
from glate_nb.simulation.studies.worlds import STANDARD, N, draw_sample
from glate_nb.simulation.world import World

_QUANTILES = (0.25, 0.5, 0.75)
_HEAP = 0.1


def combinations() -> Experiment:
    truth = true_quantiles(STANDARD, "a", _QUANTILES) | {
        "cdf(a, at=1)": STANDARD.cdf("a", "to_a", 1),
        "std(a)": STANDARD.std("a", "to_a"),
        "profile(x2)": STANDARD.covariate_mean(1, "to_a"),
        "gmm median(b)": STANDARD.quantile("b", "to_b", 0.5),
    }
    scenarios = [
        Scenario({"case": ", ".join(case)}, truth | {"step-down": np.nan}, partial(_draw, *case, truth))
        for case in (("simple", "auto"), ("clustered", "auto"), ("weighted", "auto"), ("simple", "boosting"))
    ]
    scenarios.append(heaped({"case": "heaped, auto"}, STANDARD, N, "a", _QUANTILES, _HEAP))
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
    least = (found - list(truth.values())).adjusted_pvalues(draws=2_000).min()
    return measure(found, truth) | {"step-down": rejection(least)}


def _draw_regression(world: World, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    return measure(world.fit(world.draw(rng, N), learner="boosting").regress("t + x1")[["t", "x1"]], truth)
