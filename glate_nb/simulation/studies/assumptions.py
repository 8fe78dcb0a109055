"""The size and power of the validity test."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from glate_nb import designs
from glate_nb.design import Design
from glate_nb.simulation.experiment import Draw, Experiment, Scenario
from glate_nb.simulation.studies.worlds import STANDARD, THREE_TREATMENTS, THREE_VALUES, N, confounded, draw_sample
from glate_nb.simulation.world import World, column, two_sided

_SAMPLES = ("clustered", "weighted", "binary outcome")


def validity() -> Experiment:
    no_switchers = confounded(THREE_TREATMENTS, [0.4, 0.3, 0.3, 0, 0])
    lopsided = replace(
        no_switchers,
        covariates=lambda u: [np.floor(3 * u[0]), np.round(u[1]), np.round(u[2])],
        propensity=lambda x: two_sided(special.expit(2 - x[0] + 0.5 * x[1])),
    )
    randomised = confounded(THREE_TREATMENTS, [0.4, 0.3, 0.3, 0, 0], confounding=0)
    few_switchers = confounded(THREE_TREATMENTS, [0.4, 0.25, 0.25, 0.05, 0.05])
    scenarios = [
        _case("valid given the covariates", STANDARD),
        _case("all inequalities bind", no_switchers),
        _case("all bind, lopsided cells", lopsided),
        _case("all bind, no covariates", randomised, covariates=None),
        *(_case(f"all bind, {sample}", no_switchers, sample=sample) for sample in _SAMPLES),
        _case("the share inequality binds", confounded(THREE_VALUES, [0.2, 0.2, 0.2, 0, 0.1, 0.15, 0.15])),
        *(_case("direct effect", few_switchers, size, direct_on=["none", "a", "b"]) for size in (0.4, 0.8, 1.2)),
    ]
    for name, shares, path, shift in (
        ("defiers", [0.3, 0.15, 0.15, 0.2, 0.2], ["a", "none"], -3),
        ("omitted type", [0.4, 0.2, 0.2, 0.03, 0.17], ["a", "b"], 0),
    ):
        for size in (0.05, 0.1, 0.15):
            scenarios.append(_case(name, _with_type(shares, path, size, shift), size, design=THREE_TREATMENTS))
    for size in (0.1, 0.15, 0.2):
        scenarios.append(_case("negative share", _with_negative_share(size), size, design=THREE_VALUES))
    description = (
        f"How often the validity test rejects at 5%, at n = {N:,}. A `violation` of zero is a valid design. Otherwise "
        "it is the direct effect in noise standard deviations, the share of a type that the design lacks, or minus "
        "the implied share of `hml`, which only the share inequality reveals."
    )
    return Experiment("validity", description, 500, scenarios)


def linked() -> Experiment:
    steps, long = designs.ordered([1, 2, 3]), designs.ordered([1, 2, 3, 4], [0, 1, 2])
    free = Design([0, 1], {str(path): path for path in np.ndindex(2, 2)})

    def world(design: Design, shares: Any, *shifts: float) -> World:
        """The instrument is randomised."""
        return _shifted(confounded(design, shares, confounding=0), *shifts or [0])

    case, still = partial(_case, covariates=["x3"]), world(steps, steps.stayers)
    three_levels = world(steps, [0.3, 0.03, 0.02, 0.35, 0.03, 0.27])
    scenarios = [
        _case("no one moves, confounded", confounded(steps, steps.stayers)),
        case("no one moves", still),
        *(case(f"no one moves, {sample}", still, sample=sample) for sample in _SAMPLES),
        case("no one moves, four levels", world(long, long.stayers)),
        # With outcomes far apart, a level's densities overlap as little as the shares allow.
        case("movers' outcomes apart", world(steps, [0.2, 0.15, 0, 0.3, 0.15, 0.2], 0, -9, 0, 0, 9, 0)),
        case("every type, outcomes apart", world(free, [0, 0.5, 0.5, 0], 0, -9, 9, 0)),
        *(case("direct effect on the middle level", three_levels, size, direct_on=[2]) for size in (1, 2, 5)),
        case("direct effect, four levels", world(long, np.where(long.stayers, 0.22, 0.0075)), 5, direct_on=[3]),
        case("direct effect, every type", world(free, [0.05, 0.1, 0.05, 0.8]), 5, direct_on=[1]),
    ]
    description = (
        f"How often the validity test rejects at 5% outside unordered monotonicity, at n = {N:,}. The design is "
        "`ordered`, with three levels and two instrument values or four and three, or else has every type of two "
        "levels. A `violation` of zero is a valid design in which implications that link outcomes to shares bind. "
        "Otherwise it is a direct effect, in noise standard deviations, that only those implications reveal. The "
        "first case adjusts for three confounders with the default learner, and the others for one binary covariate."
    )
    return Experiment("linked", description, 500, scenarios)


def _case(
    name: str, world: World, violation: float = 0, sample: str = "simple", direct_on: Any = None, **options: Any
) -> Scenario:
    """For those who take a treatment in `direct_on`, the instrument adds `violation` to the outcome."""

    def draw(rng: np.random.Generator) -> Draw:
        data = draw_sample(world, sample, rng)
        if direct_on:
            data["y"] += violation * ((data["z"] == 1) & data["t"].isin(direct_on))
        test = world.fit(data, **options).test_validity(draws=499, seed=int(rng.integers(2**31)))
        return {"validity test": {"rejection": float(test.pvalue <= 0.05)}}

    return Scenario({"case": name, "violation": float(violation)}, {"validity test": np.nan}, draw)


def _shifted(world: World, *shifts: float) -> World:
    """`shifts` move each type's outcomes."""
    return replace(world, location=lambda x: world.location(x) + column(*shifts)[..., None])


def _with_type(shares: list[float], path: list[str], size: float, shift: float) -> World:
    """The three-treatment world with one more type, whose outcomes are shifted."""
    wider = Design([0, 1], {**THREE_TREATMENTS.types, "extra": path}, treatments=THREE_TREATMENTS.treatments)
    return _shifted(confounded(wider, [*((1 - size) * np.array(shares)), size]), *[0] * len(shares), shift)


def _with_negative_share(size: float) -> World:
    """Treatment probabilities as if `hml` had share `−size`. Every outcome inequality still holds strictly."""
    shares = np.array([0.05, 0.05, 0.05, -size, *[(0.85 + size) / 3] * 3])
    probabilities = THREE_VALUES.response @ shares
    paths = list(np.ndindex(3, 3, 3))
    design = Design([0, 1, 2], {str(path): [THREE_VALUES.treatments[t] for t in path] for path in paths})
    independent = column(*(probabilities[path, [0, 1, 2]].prod() for path in paths))
    return replace(confounded(design, independent), shares=lambda x: independent, location=lambda x: x[1])
