"""A planned study: a design with type shares and outcome distributions, to see its power and precision."""

import inspect
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Design
from glate_nb.errors import InputError, check_integer, did_you_mean, listing
from glate_nb.estimands import summary
from glate_nb.estimands.target import Group
from glate_nb.labels import Level, locate_level
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.grouping import GroupedRows, Grouping
from glate_nb.simulation.world import World, observed
from glate_nb.study import check_keys, read_design, read_toml


class Population:
    """A planned study: who exists, what their outcomes are, and how the instrument is randomised.

    Pass it to `gl.simulate` to see the power and the precision that a sample of a given size would have.

    Args:
        design: The response types.
        shares: Each type's share. A type left out has none.
        outcomes: For each type, its outcome under each treatment that it takes: a frozen `scipy.stats`
            distribution, or a number, which is the mean of a normal with standard deviation `sd`.
        instrument: Each instrument value's probability. By default they are equal.
        sd: The standard deviation of the outcomes that are given as numbers.
        block_size: Randomise within blocks of this many rows, or clusters, each with fixed quotas of the
            instrument's values. A list gives unequal blocks: its sizes are used in turn.
        cluster_size: Assign clusters of this many rows whole, with fixed quotas. It may also be a list.
        icc: The outcome's intra-class correlation, among people of one type under one treatment. With both
            blocks and clusters, the share of its variance at each level: `{"block": 0.2, "cluster": 0.1}`.

    Examples:
        >>> import glate_nb as gl
        >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
        >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
        >>> round(plan.truth()["effect(1 vs 0 | complier)"], 2)
        0.5
    """

    def __init__(
        self,
        design: Design,
        shares: Mapping[str, float],
        outcomes: Mapping[str, Mapping[Level, Any]],
        *,
        instrument: Mapping[Level, float] | None = None,
        sd: float = 1.0,
        block_size: int | Sequence[int] | None = None,
        cluster_size: int | Sequence[int] | None = None,
        icc: float | Mapping[str, float] | None = None,
    ) -> None:
        if not isinstance(design, Design):
            raise InputError("`design` must be a `gl.Design`, such as `gl.designs.binary()` returns.")
        if not isinstance(sd, int | float) or not sd > 0:
            raise InputError(f"`sd` must be a positive number, not {sd!r}.")
        self.design = design
        self._shares = _probabilities(shares, list(design.types), "shares", "type")
        equal = dict.fromkeys(design.instrument, 1 / len(design.instrument))
        self._propensity = _probabilities(instrument or equal, design.instrument, "instrument", "instrument value")
        self._distributions = _distributions(design, outcomes, self._shares, sd)
        self._grouping = Grouping(block_size, cluster_size, icc, self._propensity)
        self._loadings = {key: self._grouping.loadings(d) for key, d in self._distributions.items()}
        means = np.zeros((len(design.types), len(design.treatments), 1))
        for key, distribution in self._distributions.items():
            means[key] = distribution.mean()
        self._world = World(
            design,
            lambda x: self._propensity[:, None],
            lambda x: self._shares[:, None],
            lambda x: means,
            outcome=self._outcomes,
        )

    def sample(self, n: int, *, seed: int = 0) -> pd.DataFrame:
        """Draw one data set, as the planned study would collect it.

        Args:
            n: The number of rows. It must make whole blocks and clusters.
            seed: The same seed gives the same data.

        Returns:
            A data frame with the outcome `y`, the treatment `t`, the instrument `z`, and any `block` or `cluster`.

        Examples:
            >>> import glate_nb as gl
            >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
            >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
            >>> data = plan.sample(200)
            >>> len(data), list(data)
            (200, ['y', 't', 'z'])
        """
        check_integer("n", n, 1)
        return self._sample(self._layout(n), np.random.default_rng(seed))

    def truth(self) -> dict[str, float]:
        """The true values that a fit of this population estimates.

        Returns:
            A dict from each term of `fit.summary()` to its value. A group with no members has only its share.

        Examples:
            >>> import glate_nb as gl
            >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
            >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
            >>> round(plan.truth()["share(complier)"], 2)
            0.6
        """
        world, levels = self._world, self.design.treatments

        def whom(group: Group) -> tuple[tuple[str, ...], Level | None]:
            return self.design.names(group.members), None if group.given is None else levels[group.given]

        truth = {f"share({group})": world.share(*whom(group)) for group in summary.identified_shares(self.design)}
        for target in summary.identified_means(self.design):
            if world.share(*whom(target.group)):
                truth[target.name("mean")] = world.mean(target.treatment, *whom(target.group))
        for treated, control in summary.identified_effects(self.design):
            if world.share(*whom(treated.group)):
                versus = None if control.is_mixture else control.treatment
                code = levels[self.design.code(treated.treatment)]
                truth[treated.versus(control, "effect")] = world.effect(code, versus, *whom(treated.group))
        inside = summary.destinations(self.design)
        for treated, control in summary.identified_moves(self.design):
            movers = [name for name in whom(treated.group)[0] if world.share(name)]
            joined = (next(t for t in self.design.types[name] if inside[self.design.code(t)]) for name in movers)
            gains = [world.share(name) * world.effect(t, None, name) for name, t in zip(movers, joined, strict=True)]
            if movers:
                truth[treated.versus(control, "effect")] = sum(gains) / world.share(movers)
        return truth

    def experiment(self, n: int | Sequence[int] | None) -> Experiment:
        """What `simulate` runs: a scenario for each sample size."""
        n = self._grouping.listed_rows if n is None else n
        sizes: list[Any] = list(n) if isinstance(n, Sequence) else [n]
        for size in sizes or [None]:
            check_integer("n", size, 10)
        truth = self.truth()
        details: dict[str, Any] = {
            "instrument": [list(self.design.instrument), self._propensity.tolist()],
            "types": [dict(self.design.types), self._shares.tolist()],
            "outcomes": [[*key, d.dist.name, repr(d.args), repr(d.kwds)] for key, d in self._distributions.items()],
        }
        description = "The precision of a planned study. `power` is how often a 5% test rejects zero."
        if self._grouping.sizes:
            # Only then, so that the checkpoints of other plans still match.
            details["grouping"] = [self._grouping.sizes, self._grouping.icc]
            description += f" {self._grouping.description}"
        scenarios = []
        for size in map(int, sizes):
            layout = self._layout(size)
            groups = self._grouping.columns(layout) if isinstance(layout, GroupedRows) else {}
            settings = {"n": size} | {f"{level}s": int(codes[-1]) + 1 for level, codes in groups.items()}
            scenarios.append(Scenario(settings, truth, partial(self._draw, truth, layout)))
        return Experiment("population", description, 1_000, scenarios, details)

    def _layout(self, n: int) -> GroupedRows | int:
        """Rows that are assigned one by one need only their number."""
        return self._grouping.layout(n) if self._grouping.sizes else n

    def _sample(self, layout: GroupedRows | int, rng: np.random.Generator) -> pd.DataFrame:
        if not isinstance(layout, GroupedRows):
            return self._world.draw(rng, layout)
        instrument, shocks = layout.assign(rng, self._propensity), layout.shocks(rng)
        types = rng.choice(len(self._shares), len(instrument), p=self._shares / self._shares.sum())
        treatments = self.design.response.argmax(axis=0)[instrument, types]
        outcomes = np.empty(len(types))
        for (type_code, treatment), distribution in self._distributions.items():
            rows = (types == type_code) & (treatments == treatment)
            # Correlated ranks leave each outcome's distribution, and so the true values, as they were given.
            outcomes[rows] = distribution.ppf(special.ndtr(self._loadings[type_code, treatment] @ shocks[:, rows]))
        return pd.DataFrame(observed(self.design, outcomes, treatments, instrument) | self._grouping.columns(layout))

    def _draw(self, truth: dict[str, float], layout: GroupedRows | int, rng: np.random.Generator) -> Draw:
        data = self._sample(layout, rng)
        estimates = self._world.fit(data, **({"blocks": "block"} if "block" in data else {})).summary()
        found = {name: true for name, true in truth.items() if name in estimates}
        return measure(estimates[list(found)], found, robust=True, power=True)

    def _outcomes(self, rng: np.random.Generator, x: Floats, means: Floats, types: Ints, treatments: Ints) -> Floats:
        outcomes = np.empty(len(types))
        for (type_code, treatment), distribution in self._distributions.items():
            rows = (types == type_code) & (treatments == treatment)
            outcomes[rows] = distribution.rvs(size=rows.sum(), random_state=rng)
        return outcomes


def load_plan(path: Path) -> tuple[Population, Any]:
    """A population and its sample sizes, from a TOML file whose keys are `n` and `Population`'s arguments."""
    plan = read_toml(path)
    known = ["n", *inspect.signature(Population).parameters]
    check_keys(plan, known, ["design", "shares", "outcomes"], f"`{path.name}`")
    sizes = plan.pop("n", None)
    return Population(**{**plan, "design": read_design(plan["design"])}), sizes


def _probabilities(given: Any, levels: Sequence[Level], name: str, what: str) -> Floats:
    if not isinstance(given, Mapping) or not all(isinstance(value, Real) for value in given.values()):
        raise InputError(f"`{name}` must map each {what} to a probability.")
    values = np.zeros(len(levels))
    for level, value in given.items():
        values[locate_level(level, levels, what)] = value
    if values.min() < 0 or not abs(values.sum() - 1) < 1e-6 or (name == "instrument" and not values.all()):
        raise InputError(f"`{name}` must be positive and add up to 1, but they are {listing(values.tolist())}.")
    return values


def _distributions(design: Design, outcomes: Any, shares: Floats, sd: float) -> dict[tuple[int, int], Any]:
    from scipy import stats

    if not isinstance(outcomes, Mapping) or not all(isinstance(value, Mapping) for value in outcomes.values()):
        raise InputError("`outcomes` must map each type to its outcomes, such as {'complier': {0: 1.0, 1: 1.5}}.")
    names = list(design.types)
    for name in outcomes.keys() - names:
        raise InputError(f"`outcomes` names `{name}`, which is not a type. {did_you_mean(name, names)}")
    given = {(names.index(name), design.code(t)): value for name in outcomes for t, value in outcomes[name].items()}
    distributions = {}
    for type_code, treatment in np.argwhere(design.ever.T & (shares > 0)[:, None]).tolist():
        value = given.get((type_code, treatment))
        value = stats.norm(value, sd) if isinstance(value, Real) else value
        if not hasattr(value, "dist") or not np.isfinite(value.mean()):  # type: ignore[union-attr]
            raise InputError(
                f"`outcomes` needs a number, or a frozen scipy.stats distribution with a finite mean, for "
                f"`{names[type_code]}` under `{design.treatments[treatment]}`."
            )
        distributions[type_code, treatment] = value
    return distributions
