"""The coverage and the length of intervals for bounds, against closed forms."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special

from glate_nb import assume, designs
from glate_nb.bounds import Bounds
from glate_nb.design import Design
from glate_nb.fit import Fit
from glate_nb.simulation.experiment import Draw, Experiment, Scenario
from glate_nb.simulation.studies.worlds import STANDARD, THREE_TREATMENTS, N, draw_sample
from glate_nb.simulation.world import World, column, fit_simulated

_SHARES = (0.1, 0.1, 0.1, 0.35, 0.35)
Ends = tuple[float, float]
# A draw's bounds, as a function of the generator, and the true ones.
Case = tuple[Callable[[np.random.Generator], Any], Ends]


def bounds() -> Experiment:
    # Every switcher's outcome under `none` has one distribution, so the bounds are its trimmed means.
    plain = replace(
        STANDARD,
        shares=lambda x: column(0.2, 0.1, 0.1, 0.4, 0.2),
        location=lambda x: column(1, 0, 0, 0, 0)[..., None] + column(0, 1, 2) + x[2],
    )
    reach = _tail_mean(2 / 3)
    binary = replace(
        plain,
        location=lambda x: column(0.3, 0.5, 0.5, 2 / 3, 2 / 3)[..., None],
        outcome=lambda rng, x, p, s, t: rng.binomial(1, p),
    )
    steps = designs.ordered(["low", "middle", "high"])
    # Outcomes that reveal nothing about types leave the bounds that the treatment probabilities give.
    ordered = replace(
        STANDARD, design=steps, shares=lambda x: column(0.2, 0.15, 0.15, 0.2, 0.1, 0.2), location=lambda x: x[2]
    )

    cases: list[tuple[str, World, str, Callable[[Fit], Bounds], Ends]] = [
        ("mean, continuous", plain, "simple", _switchers_mean, (0.5 - reach, 0.5 + reach)),
        ("effect, clustered", plain, "clustered", lambda fit: fit.bounds("a", versus="none"), (1 - reach, 1 + reach)),
        ("mean, binary, at a kink", binary, "simple", _switchers_mean, (0.5, 1.0)),
        ("share, ordered design", ordered, "simple", lambda fit: fit.share_bounds("low_to_middle"), (0.05, 0.3)),
    ]
    scenarios = [_scenario(name, ends, partial(_draw_bounds, world, how, ask)) for name, world, how, ask, ends in cases]
    description = (
        f"Bounds against their closed forms at n = {N:,}, and how often the 95% interval covers the whole set."
    )
    return Experiment("bounds", description, 500, scenarios)


def bound_intervals() -> Experiment:
    cases = {**_regular_cases(), **_hard_cases(), **_sampling_cases()}
    scenarios = [_scenario(name, ends, partial(_draw_intervals, find)) for name, (find, ends) in cases.items()]
    description = (
        "Intervals for bounds, on 1,000 rows unless a case says otherwise. For `lower` and `upper`, `coverage` is how "
        "often the 95% interval for the parameter holds that end, and `margin` is its mean distance beyond it. At a "
        "regular point Imbens and Manski's margin is 1.645 times `sd`. For `set`, `coverage` is how often the default "
        "interval holds both ends."
    )
    return Experiment("bound_intervals", description, 400, scenarios)


def _scenario(name: str, ends: Ends, draw: Callable[[Ends, np.random.Generator], Draw]) -> Scenario:
    return Scenario({"case": name}, {"lower": ends[0], "upper": ends[1], "set": np.nan}, partial(draw, ends))


def _regular_cases() -> dict[str, Case]:
    half, sixth = _tail_mean(1 / 2), _tail_mean(1 / 6)

    def asking(*arguments: Any, **options: Any) -> Callable[[np.random.Generator], Bounds]:
        return lambda rng: _fit(_people(rng)).bounds(*arguments, **options)

    def among_the_treated(rng: np.random.Generator) -> Any:
        x = rng.integers(0, 2, N)
        data = _people(rng, z=(rng.random(N) < 0.3 + 0.4 * x) * 1).assign(x=x).eval("y = y + x")
        return _fit(data).bounds("none", "to_a", given="a")

    def with_defiers(rng: np.random.Generator) -> Any:
        data = _people(rng, designs.binary(), (0.3, 0.4, 0.3))
        data["y"] += (data["type"] == "complier") & (data["t"] == 1)
        return _fit(data, designs.binary()).sensitivity(1, 0, shares=0.05)

    def highest(y: float) -> float:
        """The CDF under `none` can be no lower than that of the upper half, nor than that under `a`."""
        return float((y > 0) - max(2 * special.ndtr(y) - 1, special.ndtr(y - 0.5)))

    ordered = assume.monotone_response(["none", "a"])
    least = 0.5 - integrate.quad(highest, -8, 8, points=[0])[0]
    return {
        "mean": (asking("none", "to_a"), (-half, half)),
        "cdf": (asking("none", "to_a", at=0.5), (2 * special.ndtr(0.5) - 1, 1.0)),
        "among the treated, two cells, 2,000 rows": (among_the_treated, (0.7 - half, 0.7 + half)),
        "dominance": (asking("none", "to_a", assume=assume.dominance("none", "to_a", "to_b")), (0.0, half)),
        "monotone response": (asking("a", versus="none", assume=ordered), (least, 0.5 + half)),
        "5% defiers allowed": (with_defiers, ((0.4 - 0.1 * sixth) / 0.45, (0.4 + 0.1 * sixth) / 0.45)),
        "attrition": (partial(_with_attrition, 0.6), (0.5 - _tail_mean(3 / 4), 0.5 + _tail_mean(3 / 4))),
    }


def _hard_cases() -> dict[str, Case]:
    steps, free = designs.ordered([1, 2, 3]), designs.unrestricted([0, 1], [0, 1])

    def binary(cells: int, rng: np.random.Generator) -> Any:
        rows = max(1000, 400 * cells)
        data = _people(rng, z=rng.integers(0, 2, rows)).assign(x=rng.integers(0, cells, rows)).eval("y = y > 0")
        return _switchers_mean(_fit(data, covariates=["x"] if cells > 1 else None))

    def one_type(rng: np.random.Generator) -> Any:
        return _switchers_mean(_fit(_people(rng, shares=(0.2, 0.2, 0.2, 0.4, 0))))

    def equal_densities(rng: np.random.Generator) -> Any:
        data = _people(rng, steps, (0.2, 0.15, 0.1, 0.2, 0.15, 0.2))
        return _fit(data, steps).share_bounds("always_2")

    def idle_instrument(rng: np.random.Generator) -> Any:
        data = _people(rng, free, (0.25,) * 4).eval("y = y > 0")
        return _fit(data, free).bounds(1, "everyone", versus=0, outcome_range=(0, 1))

    return {
        "kinks at both ends": (partial(binary, 1), (0.0, 1.0)),
        "kinks in five cells, 2,000 rows": (partial(binary, 5), (0.0, 1.0)),
        "a kink at every outcome": (equal_densities, (0.1, 0.35)),
        "every type, idle instrument": (idle_instrument, (-0.5, 0.5)),
        "a point: one kind of switcher": (one_type, (0.0, 0.0)),
        "a point: equal attrition": (partial(_with_attrition, 0.8), (0.5, 0.5)),
    }


def _sampling_cases() -> dict[str, Case]:
    ends = -_tail_mean(1 / 2), _tail_mean(1 / 2)

    def shared(rng: np.random.Generator, data: pd.DataFrame, share: float, **ids: Any) -> pd.DataFrame:
        """Each id explains `share` of the outcome's variance."""
        common = sum(rng.standard_normal(codes.max() + 1)[codes] for codes in ids.values())
        return data.assign(y=data["y"] * (1 - share * len(ids)) ** 0.5 + common * share**0.5, **ids)

    def pairs(rng: np.random.Generator) -> Any:
        data = shared(rng, _people(rng, z=np.arange(1000) % 2), 0.5, pair=np.arange(1000) // 2)
        return _switchers_mean(_fit(data, blocks="pair"))

    def villages(rng: np.random.Generator) -> Any:
        village = np.repeat(np.arange(20), np.linspace(14, 86, 20).round().astype(int))
        data = shared(rng, _people(rng, z=rng.permutation(20)[village] % 2), 0.2, village=village)
        return _switchers_mean(_fit(data, cluster="village"))

    def two_ways(rng: np.random.Generator) -> Any:
        firm, year = np.divmod(np.arange(1000), 25)
        data = shared(rng, _people(rng, z=firm % 2), 0.15, firm=firm, year=year)
        return _switchers_mean(_fit(data, cluster=["firm", "year"]))

    def weighted(rng: np.random.Generator) -> Any:
        data = _people(rng, z=rng.integers(0, 2, 4000))
        probability = 0.2 + 0.6 * special.expit(2 * data["y"])
        data = data.assign(weight=1 / probability)[rng.random(4000) < probability].head(1000)
        return _switchers_mean(_fit(data))

    cases = {"matched pairs": pairs, "20 unequal villages": villages, "two-way clusters": two_ways, "weights": weighted}
    return {name: (find, ends) for name, find in cases.items()}


def _switchers_mean(fit: Fit) -> Bounds:
    return fit.bounds("none", "to_a")


def _tail_mean(share: float) -> float:
    """The mean of the highest `share` of a standard normal."""
    return float(np.exp(-(special.ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi) / share)


def _people(
    rng: np.random.Generator, design: Design = THREE_TREATMENTS, shares: Any = _SHARES, z: Any = None
) -> pd.DataFrame:
    """Outcomes are standard normal, and half a unit higher under `a`."""
    z = rng.integers(0, 2, 1000) if z is None else z
    types = rng.choice(len(shares), len(z), p=shares)
    data = pd.DataFrame({"z": z, "t": np.array(list(design.types.values()))[types, z]})
    return data.assign(type=np.array(list(design.types))[types], y=rng.standard_normal(len(z)) + (data["t"] == "a") / 2)


def _fit(data: pd.DataFrame, design: Design = THREE_TREATMENTS, **options: Any) -> Fit:
    return fit_simulated(data, design=design, **options)


def _with_attrition(control_rate: float, rng: np.random.Generator) -> Any:
    z = rng.integers(0, 2, 1000)
    y = np.where(rng.random(1000) < np.where(z, 0.8, control_rate), rng.standard_normal(1000) + z / 2, np.nan)
    return _fit(pd.DataFrame({"z": z, "t": z, "y": y}), designs.binary()).attrition()


def _draw_intervals(find: Callable[[np.random.Generator], Any], ends: Ends, rng: np.random.Generator) -> Draw:
    found = find(rng)
    whole, one = (found.tidy(covers=covers).iloc[0] for covers in ("set", "parameter"))
    draw, margins = {}, (ends[0] - one.conf_low, one.conf_high - ends[1])
    for name, true, margin in zip(("lower", "upper"), ends, margins, strict=True):
        covers = one.conf_low - 1e-9 <= true <= one.conf_high + 1e-9
        draw[name] = {"estimate": one[name], "coverage": float(covers), "margin": margin}
    covers = whole.conf_low <= ends[0] + 1e-9 and whole.conf_high >= ends[1] - 1e-9
    return draw | {"set": {"coverage": float(covers), "width": whole.conf_high - whole.conf_low}}


def _draw_bounds(world: World, sample: str, ask: Callable[[Fit], Bounds], ends: Ends, rng: np.random.Generator) -> Draw:
    found = ask(world.fit(draw_sample(world, sample, rng)))
    low, high = found.conf_int()
    covers = low <= ends[0] + 1e-9, high >= ends[1] - 1e-9
    return {
        "lower": {"estimate": found.lower, "coverage": float(covers[0])},
        "upper": {"estimate": found.upper, "coverage": float(covers[1])},
        "set": {"coverage": float(all(covers)), "width": high - low},
    }
