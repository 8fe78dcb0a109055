"""Coverage of quantiles and bands, and the size and power of the J test."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from glate_nb import designs
from glate_nb.design import Design
from glate_nb.estimands.moments import Moment
from glate_nb.inference import stack
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.studies.worlds import THREE_TREATMENTS, THREE_VALUES, confounded
from glate_nb.simulation.world import World, column

N = 3_000
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_POINTS = (-1, 0, 1, 2, 3)


def quantiles() -> Experiment:
    world = confounded(THREE_VALUES, [0.08, 0.08, 0.08, 0.4, 0.12, 0.12, 0.12])
    group, both = THREE_VALUES.switchers("l"), ["hml", "hmh"]
    truth = {f"quantile(l, q={q})": world.quantile("l", group, q) for q in _QUANTILES}
    truth["quantile(m, given m)"] = world.quantile("m", both, 0.5, "m")
    truth["quantile_range(l)"] = world.quantile("l", group, 0.75) - world.quantile("l", group, 0.25)
    curve = [world.cdf("l", group, at) for at in _POINTS]

    def continuous(rng: np.random.Generator) -> Draw:
        fit = world.fit(world.draw(rng, N))
        found = stack(fit.quantile("l", q=_QUANTILES), fit.quantile("m", both, given="m"), fit.quantile_range("l"))
        band = fit.cdf("l", at=_POINTS).conf_int(simultaneous=True)
        covers = ((band["conf_low"] <= curve) & (band["conf_high"] >= curve)).all()
        return measure(found, truth) | {"cdf band": {"coverage": float(covers)}}

    # Rounding up maps each quantile to the same quantile of the rounded outcome.
    rounded = {name: float(np.ceil(truth[name])) for name in list(truth)[: len(_QUANTILES)]}

    def discrete(rng: np.random.Generator) -> Draw:
        data = world.draw(rng, N)
        return measure(world.fit(data.assign(y=np.ceil(data["y"]))).quantile("l", q=_QUANTILES), rounded)

    scenarios = [
        Scenario({"outcome": "continuous"}, truth | {"cdf band": np.nan}, continuous),
        Scenario({"outcome": "whole numbers"}, rounded, discrete),
    ]
    description = f"Quantiles of switchers with three instrument values and default settings, at n = {N:,}."
    return Experiment("quantiles", description, 1_000, scenarios)


def gmm() -> Experiment:
    scenarios = []
    for gap in (0.0, 0.2, 0.4):
        # Both groups' outcomes are symmetric about 1, but for `gap`.
        world = replace(
            confounded(THREE_TREATMENTS, [0.2, 0.12, 0.13, 0.3, 0.25]),
            shares=lambda x: column(0.2, 0.12, 0.13, 0.3, 0.25),
            location=lambda x, gap=gap: column(0, 2, 2, 1, 1 + gap)[..., None] + 0.8 * x[1] + x[2] - 0.5,  # type: ignore[misc]
        )
        truth = {"common centre": 1.0 if gap == 0 else np.nan}
        scenarios.append(
            Scenario({"model": "one mean and median", "violation": gap}, truth, partial(_draw_gmm, world, truth))
        )
    without_b = Design([0, 1], {name: path for name, path in THREE_TREATMENTS.types.items() if name != "to_b"})
    for omitted in (0.0, 0.05):
        world = confounded(THREE_TREATMENTS, [0.25, 0.15, 0.3 - omitted, 0.3, omitted])
        truth = dict.fromkeys(("effect", "efficient effect"), world.effect("a", "none", "to_a"))
        settings = {"model": "overidentified design", "violation": omitted}
        scenarios.append(Scenario(settings, truth, partial(_draw_efficient, world, without_b, truth)))
    description = (
        f"Xie's example of two groups with one mean and median, and his design without one type (eq. 8), at n = {N:,}. "
        "`rejection` is the 5% J test's. `violation` is the gap between the means, or the omitted type's share."
    )
    return Experiment("gmm", description, 500, scenarios)


def combined_moments() -> Experiment:
    design = designs.assigned("none", {"offer_a": "a", "offer_b": "b"}, "control")

    def draw(world: World, kind: Callable[..., Moment], truth: dict[str, float], rng: np.random.Generator) -> Draw:
        fit = world.fit(world.draw(rng, N), learner="linear", method="aipw")
        found = fit.gmm([kind(treatment, "none") for treatment in "ab"], start=0)
        assert found.j_test is not None
        (name, true), rejects = next(iter(truth.items())), float(found.j_test.pvalue < 0.05)
        return {name: (measure(found, truth)[name] if np.isfinite(true) else {}) | {"rejection": rejects}}

    # Each type's mean under `none`, and under `a` and `b` by an effect of 0.5 or a ratio of 1.25.
    base = column(1, 2, 3, 2.5)[..., None]
    cases = [
        ("common effect", Moment.effect, 0.5, 0.0, base + column(0, 0.5, 0.5)),
        ("common effect", Moment.effect, np.nan, 0.4, base + column(0, 0.5, 0.9)),
        ("common ratio", Moment.ratio, 1.25, 0.0, base * column(1, 1.25, 1.25)),
    ]
    scenarios = []
    for name, kind, true, gap, means in cases:
        world = replace(
            confounded(design, [0.2, 0.2, 0.2, 0.4], confounding=0),
            location=lambda x, means=means: means,  # type: ignore[misc]
        )
        truth = {name: true}
        scenarios.append(Scenario({"model": name, "violation": gap}, truth, partial(draw, world, kind, truth)))
    description = (
        f"One effect, or one ratio of means, for two programmes against none, at n = {N:,} with the linear learner. "
        "`rejection` is the 5% J test's. `violation` is the gap between the two effects."
    )
    return Experiment("combined_moments", description, 500, scenarios)


def _draw_gmm(world: World, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    moments = [kind(treatment) for treatment in ("a", "b") for kind in (Moment.mean, Moment.quantile)]
    centre = world.fit(world.draw(rng, N)).gmm(moments, start=0)
    assert centre.j_test is not None
    measures = measure(centre, truth)["common centre"] if np.isfinite(truth["common centre"]) else {}
    return {"common centre": measures | {"rejection": float(centre.j_test.pvalue < 0.05)}}


def _draw_efficient(world: World, design: Design, truth: dict[str, float], rng: np.random.Generator) -> Draw:
    fit = world.fit(world.draw(rng, N), design=design)
    effect = fit.effect("a", "none")
    draw = measure(stack(effect, fit.efficient(effect)), truth)
    draw["efficient effect"]["rejection"] = float(fit.test_overidentification().pvalue < 0.05)
    return draw
