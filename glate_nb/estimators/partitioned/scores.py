"""`Scores` for a partitioned table. Questions get `Average`s, as in memory, and know nothing of the passes."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NoReturn

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Contrast, Design
from glate_nb.estimators import Scores
from glate_nb.estimators.outcomes import Outcomes, counts_for
from glate_nb.estimators.partitioned import scope
from glate_nb.estimators.partitioned.condensed import Chunk, RowFunctions, batched
from glate_nb.estimators.partitioned.groups import GroupSample, GroupSampling
from glate_nb.estimators.partitioned.model import LinearSmoother, RowModel, ScoreKey, Variable
from glate_nb.estimators.partitioned.region_totals import PassedGroups
from glate_nb.estimators.region_totals import Groups
from glate_nb.inference import Average
from glate_nb.spec import Spec


class PartitionedScores(Scores):
    """An `Average` has a row for each point or, if `by_group`, for each group of rows."""

    def __init__(self, model: RowModel, spec: Spec, by_group: bool) -> None:
        fitted = model.fitted
        super().__init__(
            GroupSample.of(model.data, fitted.sample) if by_group else fitted.sample, spec, fitted.nuisances
        )
        self.model, self._by_group = model, by_group

    @classmethod
    def of(cls, model: RowModel, spec: Spec) -> "PartitionedScores":
        """The sums give exact variances if clusters are made of strata, or if scores are affine and people alike."""
        roles = model.data.stratification.roles
        are_alike = model.is_affine and roles.weights is None and roles.cluster is None
        return cls(model, spec, by_group=not (model.data.stratification.has_cluster_keys or are_alike))

    def require_rows(self, what: str) -> NoReturn:
        raise scope.refusal(what)

    def average(self, contrast: Contrast, values: Floats) -> Average:
        self.require_rows("A function of each row")

    def signed_weights(self, contrast: Contrast) -> Floats:
        self.require_rows("A weight for each row")

    def region_totals(self, draws: int, rng: np.random.Generator) -> Groups:
        return PassedGroups(self.model, draws, rng)

    def share(self, contrast: Contrast) -> Average:
        return self._combined(contrast, "share") if self._needs_rows else self.model.fitted.share(contrast)

    def outcome(self, contrast: Contrast) -> Average:
        return self._combined(contrast, "outcome") if self._needs_rows else self.model.fitted.outcome(contrast)

    def outcomes(self, contrast: Contrast) -> Outcomes:
        return _GridOutcomes.of(self, contrast)

    def for_distributions(self) -> Scores:
        return self if self._by_group or self.model.data.stratification.has_cluster_keys else self._grouped

    def with_design(self, design: Design) -> Scores:
        model = copy(self.model)
        model.fitted = model.fitted.with_design(design)
        return PartitionedScores(model, self.spec, self._by_group)

    def averages(self, requests: Sequence[ScoreKey]) -> list[Average]:
        model, sampling = self.model, self.sample.sampling
        if isinstance(sampling, GroupSampling):
            found = (
                sampling.averages(model.scores(some), len(some)) for some in batched(requests, sampling.most_scores)
            )
        else:
            found = (self._at_pseudo_obs(some) for some in batched(requests, model.data.most_functions))
        return [average for some in found for average in some]

    @property
    def _needs_rows(self) -> bool:
        return self._by_group or self._needs_unweighted or not isinstance(self.model, LinearSmoother)

    @property
    def _needs_unweighted(self) -> bool:
        """CR2 replaces a row's weight by a linear function of it, so a cluster's unweighted total counts too."""
        return self.model.data.stratification.roles.weights is not None and self.sample.sampling.hat is not None

    def _at_pseudo_obs(self, requests: Sequence[ScoreKey]) -> list[Average]:
        data, found = self.model.data, self.model.at_pseudo_obs(requests)
        if not self._needs_unweighted:
            return found
        # The weights in question are those of the fit, which are over the arm's probability.
        arms, probabilities = data.by_stratum(self.sample.instrument), 1 / self.nuisances[0].inverse_propensity
        scores = partial(
            _times_propensity, scores=self.model.scores(requests), probabilities=self.model.propensity(), arms=arms
        )
        pairs = zip(found, data.unweighted_totals(scores, len(requests)), strict=True)
        return [replace(one, rows=data.pseudo.with_totals(one.rows, probabilities, totals)) for one, totals in pairs]

    @cached_property
    def _grouped(self) -> "PartitionedScores":
        return PartitionedScores(self.model, self.spec, by_group=True)

    @cached_property
    def _simplest(self) -> dict[tuple[Variable, int, int, int], Average]:
        """Scores are linear in a contrast's weights, and add over the arms in `W`. These few therefore give all."""
        counts = self.sample.counts
        arms, cells = np.eye(counts.shape[1], dtype=bool), np.eye(counts.size).reshape(*counts.shape, *counts.shape)
        variables: list[Variable] = ["share", "outcome"]
        keys = [(f, w, t, z) for f in variables for w in range(len(arms)) for t, z in np.argwhere(counts).tolist()]
        requests = [ScoreKey(Contrast(((arms[w], cells[t, z]),)), f) for f, w, t, z in keys]
        return dict(zip(keys, self.averages(requests), strict=True))

    def _combined(self, contrast: Contrast, variable: Variable) -> Average:
        total = Average(0.0, np.zeros(self.sample.size))
        for (f, w, t, z), average in self._simplest.items():
            if f == variable and (weight := sum(weights[t, z] for within, weights in contrast.parts if within[w])):
                total = total.plus(average, weight)
        return total


def _times_propensity(chunk: Chunk, scores: RowFunctions, probabilities: RowFunctions, arms: Ints) -> Floats:
    return scores(chunk) * np.take_along_axis(probabilities(chunk), arms[chunk.strata, None], axis=1)


@dataclass(frozen=True, eq=False)
class _GridOutcomes(Outcomes):
    """Outcomes rounded up to those in the pilot. `below` is exact at any point."""

    scores: PartitionedScores
    contrast: Contrast
    known: dict[float, Average] = field(default_factory=dict)

    @classmethod
    def of(cls, scores: PartitionedScores, contrast: Contrast) -> "_GridOutcomes":
        data, weights = scores.model.data, scores.model.signed_weights(contrast)
        grid = np.unique(data.pilot.outcome)
        add = partial(
            _add_masses, grid=grid, weights=weights, contrast=contrast, pair=data.by_stratum(data.sample.pair)
        )
        found: _Histogram = data.total(add, partial(_Histogram.empty, len(grid) + 1), "Sorting the outcome")
        (masses, people, ties), support = found.totals, np.append(grid, found.highest)
        reaches = np.where(people > ties, np.diff(support, prepend=min(found.lowest, grid[0])), 0)
        kept = people > 0
        counts = people[kept].astype(np.intp), ties[kept].astype(np.intp)
        return cls(support[kept], masses[kept] / data.mass, *counts, reaches[kept], scores, contrast)

    def prepare(self, pseudo: Iterable[float]) -> None:
        new = [at for at in dict.fromkeys(map(float, pseudo)) if at not in self.known]
        self.known.update(zip(new, self.scores.averages([ScoreKey(self.contrast, at) for at in new]), strict=True))

    def below(self, at: float) -> Average:
        self.prepare([at])
        return self.known[float(at)]


@dataclass
class _Histogram:
    #: Masses, people and ties, by steps of the grid.
    totals: Floats
    lowest: float = np.inf
    highest: float = -np.inf

    @classmethod
    def empty(cls, steps: int) -> "_Histogram":
        return cls(np.zeros((3, steps)))

    def __add__(self, other: "_Histogram") -> "_Histogram":
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return replace(self, totals=self.totals + other.totals, lowest=lowest, highest=highest)


def _add_masses(
    chunk: Chunk, found: _Histogram, grid: Floats, weights: RowFunctions, contrast: Contrast, pair: Ints
) -> None:
    signed = weights(chunk)[:, 0] * chunk.weights
    rows = np.flatnonzero(counts_for(contrast, pair[chunk.strata], signed))
    # In order, the search stays within the cache.
    rows = rows[np.argsort(chunk.outcome[rows])]
    if len(rows):
        outcome, people = chunk.outcome[rows], chunk.counts[rows]
        steps = np.searchsorted(grid, outcome)
        for total, values in zip(
            found.totals, (signed[rows], people, people * (grid.take(steps, mode="clip") == outcome)), strict=True
        ):
            np.add.at(total, steps, values)
        found.lowest, found.highest = min(found.lowest, outcome[0]), max(found.highest, outcome[-1])
