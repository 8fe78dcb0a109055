"""Coverage and bias of shares, means and effects, across samples, methods and learners."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glate_nb import designs
from glate_nb.inference import stack
from glate_nb.learners import Series
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure, measure_robust
from glate_nb.simulation.studies.worlds import STANDARD, THREE_TREATMENTS, N, confounded, draw_sample
from glate_nb.simulation.world import World, column, two_sided

_SWITCHERS = ["to_a", "to_b"]


def coverage() -> Experiment:
    scenarios = [_scenario(STANDARD, {"sample": sample}, sample) for sample in ("simple", "clustered", "weighted")]
    scenarios.append(_scenario(STANDARD, {"sample": "simple, covariates ignored"}, covariates=None))
    description = f"Default settings at n = {N:,} under nonlinear confounding, and what ignoring the covariates does."
    return Experiment("coverage", description, 1_000, scenarios)


def methods() -> Experiment:
    # A logit is right for this propensity, and least squares is wrong for the outcomes.
    world = replace(STANDARD, propensity=lambda x: two_sided(special.expit(0.5 * x[0] + 0.5 * x[1])))
    cases: dict[str, tuple[World, dict[str, Any]]] = {
        **{f"{name}, series": (STANDARD, {"method": name, "learner": "series"}) for name in ("cep", "ipw", "aipw")},
        "dml, series, 3 repeats": (STANDARD, {"repeats": 3}),
        "ipw, logit": (world, {"method": "ipw", "learner": "linear"}),
        "ipw, known propensity": (world, {"method": "ipw", "learner": "linear", "propensity": "known"}),
        "dml, known propensity": (world, {"propensity": "known"}),
    }
    scenarios = [_scenario(process, {"estimator": name}, **options) for name, (process, options) in cases.items()]
    return Experiment("methods", f"Each method's standard errors against its spread, at n = {N:,}.", 500, scenarios)


def double_robustness() -> Experiment:
    right = Series(size=6, interactions=True)
    cases = [
        ("propensity", {"propensity": "linear", "treatment": right, "outcome": right}, "ipw"),
        ("outcome and treatment", {"propensity": right, "treatment": "linear", "outcome": "linear"}, "cep"),
    ]
    scenarios = [
        _scenario(STANDARD, {"wrong": wrong, "method": method}, method=method, learner=learner)
        for wrong, learner, fragile in cases
        for method in ("aipw", "dml", fragile)
    ]
    description = (
        f"One side's models are linear and wrong, at n = {N:,}. The estimator that relies on that side is for contrast."
    )
    return Experiment("double_robustness", description, 500, scenarios)


def learners() -> Experiment:
    names = ("local_linear", "boosting", "forest")
    scenarios = [_scenario(STANDARD, {"learner": name}, learner=name) for name in names]
    return Experiment("learners", f"The other flexible learners with their defaults, at n = {N:,}.", 120, scenarios)


def robust() -> Experiment:
    def scenario(share: float, sample: str) -> Scenario:
        world = confounded(THREE_TREATMENTS, [0.5 - share, 0.12, 0.13, share, 0.25])
        truth = {"mean(a | to_a)": world.mean("a", "to_a"), "mean(a | to_a, given a)": world.mean("a", "to_a", "a")}

        def draw(rng: np.random.Generator) -> Draw:
            fit = world.fit(draw_sample(world, sample, rng))
            return measure_robust(stack(fit.mean("a"), fit.mean("a", given="a")), truth, 0.5)

        return Scenario({"share": share, "sample": sample}, truth, draw)

    scenarios = [scenario(share, "simple") for share in (0.3, 0.1, 0.02, 0.001)]
    scenarios += [scenario(0.02, sample) for sample in ("clustered", "weighted")]
    description = (
        f"Anderson–Rubin sets as a share vanishes, at n = {N:,}. `power` is how often they exclude the true value "
        "plus 0.5."
    )
    return Experiment("robust", description, 1_000, scenarios)


def lasso() -> Experiment:
    rows, columns = 500, 600
    world = World(
        designs.binary(),
        propensity=lambda x: two_sided(special.expit(0.7 * x[0] + 0.5 * x[1])),
        shares=lambda x: special.softmax(column(-1, 0, -1.5) + column(0, 0, 0.4) * x[0], axis=0),
        location=lambda x: column(0, 0.5, 1)[..., None] + column(0, 1) + x[0] + x[1] + 0.5 * x[2],
        covariates=special.ndtri,
        grid=(60, 10, 10),
    )
    truth = {"effect": world.effect(1, 0, "complier"), "share": world.share("complier")}

    def draw(rng: np.random.Generator) -> Draw:
        noise = pd.DataFrame(rng.standard_normal((rows, columns - 3))).add_prefix("x_noise")
        fit = world.fit(pd.concat([world.draw(rng, rows), noise], axis=1), learner="lasso")
        return measure(stack(fit.effect(1), fit.share()), truth)

    description = f"The lasso with {columns} covariates, of which three matter, on {rows} rows."
    return Experiment("lasso", description, 500, [Scenario({"n": rows, "covariates": columns}, truth, draw)])


def _scenario(world: World, settings: dict[str, Any], sample: str = "simple", **options: Any) -> Scenario:
    truth = {
        "share(to_a)": world.share("to_a"),
        "mean(a | to_a)": world.mean("a", "to_a"),
        "mean(b | to_b, given b)": world.mean("b", "to_b", "b"),
        "effect(none vs others)": world.effect("none", None, _SWITCHERS),
        "effect(none vs others, given none)": world.effect("none", None, _SWITCHERS, "none"),
    }

    def draw(rng: np.random.Generator) -> Draw:
        data = draw_sample(world, sample, rng)
        if "propensity" in options:
            data["known"] = world.propensity(data[["x1", "x2", "x3"]].to_numpy().T)[1]
        fit = world.fit(data, **options)
        effects = fit.effect("none"), fit.effect("none", given="none")
        return measure(stack(fit.share("to_a"), fit.mean("a"), fit.mean("b", given="b"), *effects), truth)

    return Scenario(settings, truth, draw)
