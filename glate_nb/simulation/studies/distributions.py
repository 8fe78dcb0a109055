"""Coverage of quantiles and bands, and the size and power of the J test."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from glate_nb import designs
from glate_nb.design import Design
from glate_nb.estimands.moments import Moment
from glate_nb.inference import stack
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, band_coverage, measure, rejection
from glate_nb.simulation.studies.worlds import STANDARD, THREE_TREATMENTS, THREE_VALUES, confounded
from glate_nb.simulation.world import World, column

N = 3_000
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_POINTS = (-1, 0, 1, 2, 3)


def quantiles() -> Experiment:
    world = confounded(THREE_VALUES, [0.08, 0.08, 0.08, 0.4, 0.12, 0.12, 0.12])
    group, both = THREE_VALUES.switchers("l"), ["hml", "hmh"]
    truth = true_quantiles(world, "l", _QUANTILES)
    truth["quantile(m, given m)"] = world.quantile("m", both, 0.5, "m")
    truth["quantile_range(l)"] = world.quantile("l", group, 0.75) - world.quantile("l", group, 0.25)
    curve = [world.cdf("l", group, at) for at in _POINTS]

    def continuous(rng: np.random.Generator) -> Draw:
        fit = world.fit(world.draw(rng, N))
        found = stack(fit.quantile("l", q=_QUANTILES), fit.quantile("m", both, given="m"), fit.quantile_range("l"))
        return measure(found, truth) | {"cdf band": band_coverage(fit.cdf("l", at=_POINTS), curve)}

    scenarios = [
        Scenario({"outcome": "continuous"}, truth | {"cdf band": np.nan}, continuous),
        heaped({"outcome": "whole numbers"}, world, N, "l", _QUANTILES, step=1),
    ]
    description = f"Quantiles of switchers with three instrument values and default settings, at n = {N:,}."
    return Experiment("quantiles", description, 1_000, scenarios)


def true_quantiles(world: World, treatment: str, levels: Sequence[float]) -> dict[str, float]:
    """Those of the treatment's switchers."""
    group = world.design.switchers(treatment)
    return {f"quantile({treatment}, q={q})": world.quantile(treatment, group, q) for q in levels}


def heaped(settings: Any, world: World, n: int, treatment: str, levels: Sequence[float], step: float) -> Scenario:
    """Quantiles of an outcome that is rounded up to a multiple of `step`, which rounds the true ones alike."""
    truth = {name: float(np.ceil(q / step) * step) for name, q in true_quantiles(world, treatment, levels).items()}

    def draw(rng: np.random.Generator) -> Draw:
        data = world.draw(rng, n)
        return measure(world.fit(data.assign(y=np.ceil(data["y"] / step) * step)).quantile(treatment, q=levels), truth)

    return Scenario(settings, truth, draw)


def gmm() -> Experiment:
    scenarios = [*map(_common_centre, (0.0, 0.2, 0.4)), *map(_overidentified, (0.0, 0.05))]
    description = (
        f"Xie's example of two groups with one mean and median, and his design without one type (eq. 8), at n = {N:,}. "
        "`rejection` is the 5% J test's. `violation` is the gap between the means, or the omitted type's share."
    )
    return Experiment("gmm", description, 500, scenarios)


def combined_moments() -> Experiment:
    design = designs.assigned("none", {"offer_a": "a", "offer_b": "b"}, "control")

    def scenario(name: str, moment: Callable[..., Moment], true: float, gap: float, means: Any) -> Scenario:
        world = confounded(design, [0.2, 0.2, 0.2, 0.4], confounding=0, location=lambda x: means)
        moments = [moment(treatment, "none") for treatment in "ab"]
        draw = partial(_draw_gmm, world, moments, name, true, learner="linear", method="aipw")
        return Scenario({"model": name, "violation": gap}, {name: true}, draw)

    # Each type's mean under `none`, and under `a` and `b` by an effect of 0.5 or a ratio of 1.25.
    base = column(1, 2, 3, 2.5)[..., None]
    scenarios = [
        scenario("common effect", Moment.effect, 0.5, 0.0, base + column(0, 0.5, 0.5)),
        scenario("common effect", Moment.effect, np.nan, 0.4, base + column(0, 0.5, 0.9)),
        scenario("common ratio", Moment.ratio, 1.25, 0.0, base * column(1, 1.25, 1.25)),
    ]
    description = (
        f"One effect, or one ratio of means, for two programmes against none, at n = {N:,} with the linear learner. "
        "`rejection` is the 5% J test's. `violation` is the gap between the two effects."
    )
    return Experiment("combined_moments", description, 500, scenarios)


def _common_centre(gap: float) -> Scenario:
    """Both groups' outcomes are symmetric about 1, but for `gap`."""
    world = replace(
        STANDARD,
        shares=lambda x: column(0.2, 0.12, 0.13, 0.3, 0.25),
        location=lambda x: column(0, 2, 2, 1, 1 + gap)[..., None] + 0.8 * x[1] + x[2] - 0.5,
    )
    moments = [moment(treatment) for treatment in "ab" for moment in (Moment.mean, Moment.quantile)]
    name, true = "common centre", 1.0 if gap == 0 else np.nan
    draw = partial(_draw_gmm, world, moments, name, true)
    return Scenario({"model": "one mean and median", "violation": gap}, {name: true}, draw)


def _draw_gmm(world: World, moments: Any, name: str, true: float, rng: np.random.Generator, **options: Any) -> Draw:
    """A model that is wrong has no true value, so only its J test is measured."""
    found = world.fit(world.draw(rng, N), **options).gmm(moments, start=0)
    return {name: (measure(found, {name: true})[name] if np.isfinite(true) else {}) | rejection(found.j_test)}


def _overidentified(omitted: float) -> Scenario:
    """The design lacks the type `to_b`, whose share is `omitted`."""
    design = Design([0, 1], {name: path for name, path in THREE_TREATMENTS.types.items() if name != "to_b"})
    world = confounded(THREE_TREATMENTS, [0.25, 0.15, 0.3 - omitted, 0.3, omitted])
    truth = dict.fromkeys(("effect", "efficient effect"), world.effect("a", "none", "to_a"))

    def draw(rng: np.random.Generator) -> Draw:
        fit = world.fit(world.draw(rng, N), design=design)
        effect = fit.effect("a", "none")
        found = measure(stack(effect, fit.efficient(effect)), truth)
        found["efficient effect"] |= rejection(fit.test_overidentification())
        return found

    return Scenario({"model": "overidentified design", "violation": omitted}, truth, draw)
