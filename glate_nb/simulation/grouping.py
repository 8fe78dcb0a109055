"""The blocks and clusters of a planned study: who is assigned together, and how alike their outcomes are."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, special

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InputError, check_integer, count, listing


@dataclass(frozen=True)
class GroupedRows:
    """Each row's cluster and each cluster's block. Rows may be clusters of one, and the study one block."""

    cluster: Ints
    block_of_cluster: Ints

    @property
    def block(self) -> Ints:
        return self.block_of_cluster[self.cluster]

    def assign(self, rng: np.random.Generator, probabilities: Floats) -> Ints:
        """Each row's instrument value. A quota that is not whole is rounded at random, so probabilities stay exact."""
        block, sizes = self.block_of_cluster, np.bincount(self.block_of_cluster)
        place = np.lexsort((rng.random(len(block)), block)) - (sizes.cumsum() - sizes)[block]
        position = (place + rng.random(len(sizes))[block]) / sizes[block]
        return np.searchsorted(probabilities.cumsum()[:-1], position)[self.cluster]

    def shocks(self, rng: np.random.Generator) -> Floats:
        """Three standard normals for each row: its block's, its cluster's and its own."""
        groups = self.block, self.cluster, np.arange(len(self.cluster))
        return np.array([rng.standard_normal(group[-1] + 1)[group] for group in groups])


class Grouping:
    """`Population`'s arguments of the same names. `probabilities` are those of the instrument's values."""

    def __init__(self, block_size: Any, cluster_size: Any, icc: Any, probabilities: Floats) -> None:
        given = {"block": block_size, "cluster": cluster_size}
        self.sizes = {level: _sizes(f"{level}_size", sizes) for level, sizes in given.items() if sizes is not None}
        self.icc = _variance_shares(icc, list(self.sizes))
        self._unit = "cluster" if "cluster" in self.sizes else "row"
        self._least = int(np.ceil(1 / probabilities.min() - 1e-4))
        self._rarest = probabilities.min()
        if "block" in self.sizes:
            self._check_quota(min(self.sizes["block"]), "A block", "Raise `block_size`")
        #: The rows in one pass through a list of sizes, if there is a list.
        self.listed_rows = None
        if self.sizes and np.ndim(block_size) + np.ndim(cluster_size):
            sizes = self.sizes.get("cluster", [1])
            units = len(sizes) if np.ndim(cluster_size) else sum(self.sizes["block"])
            self.listed_rows = int(np.resize(sizes, units).sum())

    def layout(self, n: int) -> GroupedRows:
        """The sizes are used in turn, and again from the start, until there are `n` rows."""
        # One block more than enough, so that an error can name the next size that fits.
        spare = max(self.sizes.get("block", [1]))
        rows = np.resize(self.sizes.get("cluster", [1]), n + spare)
        clusters = np.resize(self.sizes.get("block", [1]), n + 1)
        ends = clusters.cumsum()
        ends = ends[ends <= len(rows)]
        totals = rows.cumsum()[ends - 1]
        last = int(np.searchsorted(totals, n))
        if totals[last] != n:
            nearest = " or ".join(str(total) for total in totals[max(last - 1, 0) : last + 1])
            raise InputError(f"{count(n, 'row')} do not make whole {next(iter(self.sizes))}s. Set `n` to {nearest}.")
        units = int(ends[last])
        if "block" not in self.sizes:
            self._check_quota(units, "A study", "Raise `n`")
            clusters, last = np.array([units]), 0
        cluster = np.repeat(np.arange(units), rows[:units])
        return GroupedRows(cluster, np.repeat(np.arange(last + 1), clusters[: last + 1]))

    def columns(self, layout: GroupedRows) -> dict[str, Ints]:
        return {level: getattr(layout, level) for level in self.sizes}

    def loadings(self, distribution: Any) -> Floats:
        """The weights on `GroupedRows.shocks` that give outcomes with this distribution the planned correlations."""
        block, cluster = self.icc.get("block", 0.0), self.icc.get("cluster", 0.0)
        steps = [_normal_correlation(distribution, wanted) for wanted in (block, block + cluster)]
        return np.sqrt(np.maximum(np.diff([0.0, *steps, 1.0]), 0))

    @property
    def description(self) -> str:
        sentences = []
        if "cluster" in self.sizes:
            sentences.append(f"Clusters of {_span(self.sizes['cluster'])} rows are assigned whole.")
        if "block" in self.sizes:
            sentences.append(f"Blocks of {_span(self.sizes['block'])} {self._unit}s have fixed quotas.")
        shares = " and ".join(f"{share:.4g} between {level}s" for level, share in self.icc.items())
        return " ".join([*sentences, f"The share of the outcome's variance is {shares}."])

    def _check_quota(self, units: int, subject: str, remedy: str) -> None:
        if units < self._least:
            raise InputError(
                f"{subject} of {count(units, self._unit)} has no place for an instrument value whose probability is "
                f"{self._rarest:.3g}: that takes {count(self._least, self._unit)}. {remedy}, or even out `instrument`."
            )


def _sizes(name: str, given: Any) -> list[int]:
    sizes = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    for size in sizes or [given]:
        check_integer(name, size, 1)
    return [int(size) for size in sizes]


def _variance_shares(icc: Any, levels: list[str]) -> dict[str, float]:
    if icc is None and "cluster" not in levels:
        return dict.fromkeys(levels, 0.0)
    if not levels:
        raise InputError("`icc` is a correlation within blocks or clusters. Give `block_size` or `cluster_size` too.")
    if icc is None:
        raise InputError("Power with clusters turns on how alike their outcomes are. Give `icc`, even if it is 0.")
    shares = dict(icc) if isinstance(icc, Mapping) else {levels[-1]: icc}
    if set(shares) != set(levels):
        example = dict.fromkeys(levels, 0.1)
        raise InputError(f"`icc` must give the share of variance for {listing(levels)} and no more, as in {example}.")
    is_valid = all(isinstance(share, Real) and float(share) >= 0 for share in shares.values())
    if not is_valid or sum(shares.values()) >= 1:
        raise InputError(f"`icc` must be at least 0, and in all below 1, not {icc!r}.")
    return {level: float(shares[level]) for level in levels}


def _normal_correlation(distribution: Any, wanted: float) -> float:
    """The correlation of two normals whose quantiles in `distribution` have the correlation `wanted`.

    It is higher for a skewed or binary outcome, so using `wanted` itself would misstate the power.
    """
    if not wanted or distribution.dist.name == "norm":
        return wanted
    edges = np.linspace(-6, 6, 2_001)
    values = distribution.ppf(special.ndtr((edges[1:] + edges[:-1]) / 2))
    if not np.ptp(values):
        return wanted
    masses = np.diff(special.ndtr(edges))
    values = values - masses @ values

    def excess(correlation: float) -> float:
        shared = np.sqrt(correlation) * (edges[:-1:4] + edges[4::4])[:, None] / 2
        means = np.diff(special.ndtr((edges - shared) / np.sqrt(1 - correlation))) @ values
        return float(np.diff(special.ndtr(edges[::4])) @ means**2 / (masses @ values**2) - wanted)

    highest = 1 - 1e-9
    if excess(wanted) >= 0:
        return wanted
    if excess(highest) <= 0:
        return highest
    return float(optimize.brentq(excess, wanted, highest, xtol=1e-5))


def _span(sizes: list[int]) -> str:
    return f"{min(sizes):,}" if min(sizes) == max(sizes) else f"{min(sizes):,} to {max(sizes):,}"
