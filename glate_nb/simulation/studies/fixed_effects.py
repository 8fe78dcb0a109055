"""Crossed fixed effects and staggered panels, with 2SLS beside each estimate."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from glate_nb.arrays import Bools, Floats
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure, rejection
from glate_nb.simulation.studies.trials import EFFECT, THREE, TWO, Trial
from glate_nb.simulation.world import fit_simulated

_GROWTH = 0.3


class Offers(NamedTuple):
    columns: dict[str, Any]
    offered: Bools
    #: The mean outcome without treatment.
    level: Floats
    #: From −1 to 1: how far never-takers give way to always-takers.
    keenness: Floats
    #: What switchers gain beyond `EFFECT`.
    extra: Floats | float = 0.0


Layout = Callable[[np.random.Generator], Offers]


def crossed(rng: np.random.Generator, rows: int, interaction: float = 0.0, **sizes: int) -> Offers:
    """Each factor adds to the probability of an offer, which runs from 0.05 to 0.75, and to the outcome."""
    columns = {name: rng.integers(size, size=rows) for name, size in sizes.items()}
    parts = [np.linspace(-1, 1, size)[columns[name]] for name, size in sizes.items()]
    total, x = np.mean(parts, axis=0), rng.uniform(-1, 1, rows)
    level = 3 * total + interaction * parts[0] * parts[1]
    return Offers(columns | {"x": x}, rng.random(rows) < 0.4 + 0.3 * total + 0.05 * x, level, total)


def workers(rng: np.random.Generator, count: int, firms: int, periods: int = 4) -> Offers:
    """A quarter of the workers change firm in each period."""
    spells = (rng.random((count, periods)) < 0.25).cumsum(axis=1)
    firm = np.take_along_axis(rng.integers(firms, size=(count, periods + 1)), spells, axis=1).ravel()
    worker = np.repeat(np.arange(count), periods)
    total = (rng.uniform(-1, 1, count)[worker] + rng.uniform(-1, 1, firms)[firm]) / 2
    return Offers({"worker": worker, "firm": firm}, rng.random(len(firm)) < 0.5 + 0.4 * total, 3 * total, total)


def shocks(rng: np.random.Generator, counties: int, years: int, people: int) -> Offers:
    """The instrument is drawn for a whole county in one year."""
    cell = np.repeat(np.arange(counties * years), people)
    total = (rng.uniform(-1, 1, (counties, 1)) + rng.uniform(-1, 1, years)).ravel() / 2
    offered, level = rng.random(len(total)) < 0.5 + 0.4 * total, 3 * total + 0.3 * rng.normal(size=len(total))
    return Offers({"county": cell // years, "year": cell % years}, offered[cell], level[cell], total[cell])


def staggered(
    rng: np.random.Generator, counties: int, years: int, people: int, growth: float = 0.0, drift: float = 0.0
) -> Offers:
    """Richer counties adopt sooner, evenly over the years after the first, and the poorest 30% never do.

    Counties' shocks last. Each year, the effect rises by `growth`, and the outcome by `drift` times wealth.
    """
    wealth = rng.normal(size=counties)
    rank = special.ndtr((rng.normal(size=counties) - wealth) / 2**0.5)
    county, year = np.divmod(np.repeat(np.arange(counties * years), people), years)
    since = year - (1 + np.floor(rank / 0.7 * (years - 1)))[county]
    lasting = 0.15 * rng.normal(size=(counties, years)).cumsum(axis=1)
    level = wealth[county] * (1 + drift * year) + 0.3 * year + lasting[county, year]
    columns = {"county": county, "year": 2000 + year, "x": rng.uniform(-1, 1, len(year)) + 0.5 * (since >= 0)}
    return Offers(columns, since >= 0, level, (np.tanh(wealth)[county] + year / years) / 2, growth * since)


def respond(rows: Offers, world: Trial, rng: np.random.Generator, slope: float = 0.0) -> pd.DataFrame:
    """`slope` is the outcome's in the covariate `x`."""
    size, stays = len(rows.offered), world.design.stayers
    never, always = world.shifts < 0, world.shifts > 0
    shares = np.array(world.shares) + 0.1 * np.outer(rows.keenness, always / always.sum() - never)
    types = (rng.random((size, 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)
    taken = world.design.response.argmax(axis=0)[rows.offered * 1, types]
    outcome = rows.level + world.shifts[types] + (taken > 0) * (EFFECT + rows.extra * ~stays[types])
    outcome += slope * rows.columns.get("x", 0) + rng.normal(size=size)
    columns = {"y": outcome, "t": np.array(world.design.treatments)[taken], "z": rows.offered * 1, **rows.columns}
    return pd.DataFrame(columns).assign(w=rng.lognormal(0, 0.5, size))


def example() -> pd.DataFrame:
    """Sixty counties over ten years. The effect of `t` is 2 when the policy `z` starts, and grows by 0.3 a year."""
    rng = np.random.default_rng(0)
    return respond(staggered(rng, 60, 10, 20, _GROWTH), TWO, rng)[["county", "year", "z", "t", "y"]]


class Setting(NamedTuple):
    layout: Layout
    options: dict[str, Any]
    world: Trial = TWO
    effect: float = EFFECT
    #: Whether to measure a mean too. It has one true value only where hardly any rows are dropped.
    has_mean: bool = False


_SCHOOLS, _COUNTIES = partial(crossed, rows=2_000, a=40, b=8), partial(staggered, counties=50, years=10, people=4)
_BOTH, _PANEL, _MORE = {"absorb": ["a", "b"]}, {"panel": ["county", "year"]}, {"covariates": ["x"], "weights": "w"}
_CROSSED = {
    "40 + 8 levels": Setting(_SCHOOLS, _BOTH, has_mean=True),
    "40 + 8, three treatments, covariate, weights": Setting(_SCHOOLS, _BOTH | _MORE, THREE, has_mean=True),
    "40 + 8, interaction": Setting(partial(_SCHOOLS, interaction=3), _BOTH, has_mean=True),
    "100 + 80, interaction": Setting(partial(crossed, rows=2_000, a=100, b=80, interaction=3), _BOTH),
    "60 + 30 + 10": Setting(partial(crossed, rows=1_500, a=60, b=30, c=10), {"absorb": ["a", "b", "c"]}, has_mean=True),
    "200 + 150": Setting(partial(crossed, rows=1_200, a=200, b=150), _BOTH),
}
_PANELS = {
    # Over nine equally likely starts, the exposed rows have been exposed for 8/3 years on average.
    "panel, growing effect": Setting(partial(_COUNTIES, growth=_GROWTH), _PANEL, effect=EFFECT + _GROWTH * 8 / 3),
    "panel, three treatments, covariate, weights": Setting(_COUNTIES, _PANEL | _MORE, THREE),
}


def fixed_effects() -> Experiment:
    description = (
        "The switchers' effect with `absorb`, and `fit.two_stage` on the same draws. A setting gives each factor's "
        "number of levels, and samples have 1,200 to 2,000 rows. `mean` is the switchers' mean without treatment. An "
        "`interaction` of the two factors enters the outcome, and not the propensity."
    )
    return Experiment("fixed_effects", description, 1_000, _scenarios(_CROSSED))


def panels() -> Experiment:
    description = (
        "The exposed switchers' effect with `panel`, and `fit.two_stage` on the same draws, for 50 counties with four "
        "people in each of ten years. `rejection` is how often `fit.pre_trends` rejects parallel trends, which hold, "
        "at 5%."
    )
    return Experiment("panels", description, 1_000, _scenarios(_PANELS))


def _scenarios(settings: dict[str, Setting]) -> list[Scenario]:
    return [Scenario({"setting": name}, _truth(one), partial(_draw, one)) for name, one in settings.items()]


def _truth(setting: Setting) -> dict[str, float]:
    truth = {"effect": setting.effect, "2SLS": setting.effect} | ({"mean": 0.0} if setting.has_mean else {})
    return truth | ({"pre_trends": np.nan} if "panel" in setting.options else {})


def _draw(setting: Setting, rng: np.random.Generator) -> Draw:
    design, untreated = setting.world.design, setting.world.design.treatments[0]
    data = respond(setting.layout(rng), setting.world, rng, slope=1.0 * ("covariates" in setting.options))
    fit = fit_simulated(data, design=design, **setting.options)
    draw = measure(-fit.effect(untreated), {"effect": setting.effect})
    draw |= measure(-fit.two_stage(untreated), {"2SLS": setting.effect})
    if setting.has_mean:
        draw |= measure(fit.mean(untreated), {"mean": 0.0})
    return draw | ({"pre_trends": rejection(fit.pre_trends())} if "panel" in setting.options else {})
