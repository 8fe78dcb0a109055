"""The size and power of the validity test."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glate_nb import designs
from glate_nb.design import Design
from glate_nb.simulation.experiment import Draw, Experiment, Scenario
from glate_nb.simulation.studies.worlds import STANDARD, THREE_TREATMENTS, THREE_VALUES, confounded
from glate_nb.simulation.world import World, column, two_sided

N = 2_000
Sampler = Callable[[np.random.Generator], pd.DataFrame]


def validity() -> Experiment:
    no_switchers = confounded(THREE_TREATMENTS, [0.4, 0.3, 0.3, 0, 0])
    lopsided = replace(
        no_switchers,
        covariates=lambda u: [np.floor(3 * u[0]), np.round(u[1]), np.round(u[2])],
        propensity=lambda x: two_sided(special.expit(2 - x[0] + 0.5 * x[1])),
    )
    no_overlap = confounded(THREE_VALUES, [0.2, 0.2, 0.2, 0, 0.1, 0.15, 0.15])
    scenarios = [
        _case("valid given the covariates", 0, STANDARD),
        _case("all inequalities bind", 0, no_switchers),
        _case("all bind, lopsided cells", 0, lopsided),
        _case(
            "all bind, no covariates",
            0,
            confounded(THREE_TREATMENTS, [0.4, 0.3, 0.3, 0, 0], confounding=0),
            covariates=None,
        ),
        _case("all bind, clustered", 0, no_switchers, lambda rng: no_switchers.draw(rng, N, 5)),
        _case("all bind, weighted", 0, no_switchers, lambda rng: no_switchers.draw_weighted(rng, N)),
        _case("all bind, binary outcome", 0, no_switchers, lambda rng: no_switchers.draw(rng, N).eval("y = y > 1")),
        _case("the share inequality binds", 0, no_overlap),
    ]
    few = confounded(THREE_TREATMENTS, [0.4, 0.25, 0.25, 0.05, 0.05])
    for size in (0.4, 0.8, 1.2):
        scenarios.append(_case("direct effect", size, few, partial(_with_direct_effect, few, size)))
    for size in (0.05, 0.1, 0.15):
        scenarios.append(
            _case(
                "defiers",
                size,
                _with_type(THREE_TREATMENTS, [0.3, 0.15, 0.15, 0.2, 0.2], ["a", "none"], size, -3),
                design=THREE_TREATMENTS,
            )
        )
    for size in (0.05, 0.1, 0.15):
        scenarios.append(
            _case(
                "omitted type",
                size,
                _with_type(THREE_TREATMENTS, [0.4, 0.2, 0.2, 0.03, 0.17], ["a", "b"], size, 0),
                design=THREE_TREATMENTS,
            )
        )
    for size in (0.1, 0.15, 0.2):
        scenarios.append(_case("negative share", size, _with_negative_share(size), design=THREE_VALUES))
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
        """The instrument is randomised. `shifts` move each type's outcomes."""
        plain = confounded(design, shares, confounding=0)
        return replace(plain, location=lambda x: plain.location(x) + column(*shifts or [0])[..., None])

    still = world(steps, steps.stayers)
    cases: list[tuple[str, float, World, Sampler | None]] = [
        ("no one moves", 0, still, None),
        ("no one moves, clustered", 0, still, lambda rng: still.draw(rng, N, 5)),
        ("no one moves, weighted", 0, still, lambda rng: still.draw_weighted(rng, N)),
        ("no one moves, binary outcome", 0, still, lambda rng: still.draw(rng, N).eval("y = y > 1")),
        ("no one moves, four levels", 0, world(long, long.stayers), None),
        # With outcomes far apart, a level's densities overlap as little as the shares allow.
        ("movers' outcomes apart", 0, world(steps, [0.2, 0.15, 0, 0.3, 0.15, 0.2], 0, -9, 0, 0, 9, 0), None),
        ("every type, outcomes apart", 0, world(free, [0, 0.5, 0.5, 0], 0, -9, 9, 0), None),
    ]
    for name, valid, level, sizes in (
        ("direct effect on the middle level", world(steps, [0.3, 0.03, 0.02, 0.35, 0.03, 0.27]), 2, (1, 2, 5)),
        ("direct effect, four levels", world(long, np.where(long.stayers, 0.22, 0.0075)), 3, (5,)),
        ("direct effect, every type", world(free, [0.05, 0.1, 0.05, 0.8]), 1, (5,)),
    ):
        cases += [(name, size, valid, partial(_with_direct_effect, valid, size, level=level)) for size in sizes]
    scenarios = [_case("no one moves, confounded", 0, confounded(steps, steps.stayers))]
    scenarios += [_case(*case, covariates=["x3"]) for case in cases]
    description = (
        f"How often the validity test rejects at 5% outside unordered monotonicity, at n = {N:,}. The design is "
        "`ordered`, with three levels and two instrument values or four and three, or else has every type of two "
        "levels. A `violation` of zero is a valid design in which implications that link outcomes to shares bind. "
        "Otherwise it is a direct effect, in noise standard deviations, that only those implications reveal. The "
        "first case adjusts for three confounders with the default learner, and the others for one binary covariate."
    )
    return Experiment("linked", description, 500, scenarios)


def _case(name: str, size: float, world: World, sampler: Sampler | None = None, **options: Any) -> Scenario:
    def draw(rng: np.random.Generator) -> Draw:
        data = world.draw(rng, N) if sampler is None else sampler(rng)
        test = world.fit(data, **options).test_validity(draws=499, seed=int(rng.integers(2**31)))
        return {"validity test": {"rejection": float(test.pvalue <= 0.05)}}

    return Scenario({"case": name, "violation": float(size)}, {"validity test": np.nan}, draw)


def _with_direct_effect(world: World, size: float, rng: np.random.Generator, level: Any = None) -> pd.DataFrame:
    """On those who take `level`, or on everyone."""
    data = world.draw(rng, N)
    return data.assign(y=data["y"] + size * ((data["z"] == 1) & (level is None or data["t"] == level)))


def _with_type(design: Design, shares: list[float], path: list[str], size: float, shift: float) -> World:
    """A world with one more type, whose outcomes are shifted."""
    wider = Design(design.instrument, {**design.types, "extra": path}, treatments=design.treatments)
    world = confounded(wider, [*((1 - size) * np.array(shares)), size])
    return replace(world, location=lambda x: world.location(x) + column(*[0] * len(shares), shift)[..., None])


def _with_negative_share(size: float) -> World:
    """Treatment probabilities as if `hml` had share `−size`. Every outcome inequality still holds strictly."""
    shares = np.array([0.05, 0.05, 0.05, -size, *[(0.85 + size) / 3] * 3])
    probabilities = THREE_VALUES.response @ shares
    paths = list(np.ndindex(3, 3, 3))
    design = Design([0, 1, 2], {str(path): [THREE_VALUES.treatments[t] for t in path] for path in paths})
    independent = column(*(probabilities[path, [0, 1, 2]].prod() for path in paths))
    return replace(confounded(design, independent), shares=lambda x: independent, location=lambda x: x[1])
