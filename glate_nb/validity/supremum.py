"""A variance-weighted supremum over outcome intervals and covariate regions, with a multiplier bootstrap.

Scores are summed one bin at a time into at most `GROUPS` groups of whole clusters, so memory does not
grow with rows times inequalities.
"""

from collections.abc import Iterator

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.design import Contrast
from glate_nb.design.implications import Implication
from glate_nb.errors import InputError, LimitError, check_choice, check_integer
from glate_nb.scores import Scores
from glate_nb.validity.evidence import Evidence, run_totals
from glate_nb.validity.kitagawa import kitagawa_evidence
from glate_nb.validity.result import ValidityTest
from glate_nb.validity.sets import Bins, Partition, cut, partitions

GROUPS = 4096
MAX_BINS = 100
MAX_DRAWS = 20_000


def test_validity(scores: Scores, recipe: str, bins: int, trim: float | None, draws: int, seed: int) -> ValidityTest:
    check_choice("recipe", recipe, ("scores", "kitagawa"))
    for name, value, least in (("bins", bins, 1), ("draws", draws, 19), ("seed", seed, 0)):
        check_integer(name, value, least)
    if bins > MAX_BINS or draws > MAX_DRAWS:
        raise LimitError(f"The test takes at most {MAX_BINS} bins and {MAX_DRAWS:,} draws. Ask for fewer.")
    if trim is not None and recipe != "kitagawa":
        raise InputError("`trim` belongs to Kitagawa's test. Pass `recipe='kitagawa'`, or leave it out.")
    sample, rng = scores.sample, np.random.default_rng(seed)
    implications = sample.design.implications().items
    outcome_bins = cut(sample.outcome, bins, sample.sampling.weights)
    if recipe == "kitagawa":
        regions, evidence = kitagawa_evidence(sample, outcome_bins, 0.07 if trim is None else trim, draws, rng)
    else:
        test = _Supremum(scores.for_many_functions(), outcome_bins, partitions(scores), draws, rng)
        regions, evidence = test.regions, [test.evidence(implication) for implication in implications]
    return ValidityTest(
        sample.design, str(sample.roles.outcome), outcome_bins.lowest, outcome_bins.highest, regions, evidence
    )


class _Supremum:
    def __init__(
        self, scores: Scores, bins: Bins, splits: list[Partition], draws: int, rng: np.random.Generator
    ) -> None:
        self.scores, self.bins = scores, bins
        self.regions = [name for split in splits for name in split.names]
        self.sampling = sampling = scores.sample.sampling
        self.group_count = min(sampling.units, GROUPS)
        groups = (np.arange(sampling.rows) if sampling.clusters is None else sampling.clusters) % GROUPS
        self.group_shares = np.bincount(groups, sampling.row_weights) / sampling.rows
        self.slots = [(s.codes * np.intp(self.group_count) + groups, len(s.names)) for s in splits]
        self.multipliers = 2 * rng.integers(0, 2, (self.group_count, draws), dtype=np.int8).astype(np.float32) - 1

    def evidence(self, implication: Implication) -> Evidence:
        # Regions by bins by groups.
        totals = np.empty((len(self.regions), 1 if implication.treatment is None else len(self.bins), self.group_count))
        for code, scores in enumerate(self._score_rows(implication)):
            totals[:, code] = self._group_totals(scores)
        runs = run_totals(np.eye(totals.shape[1])).T
        rising, falling = self._jumps(implication)
        estimates = totals.sum(axis=2) @ runs.T
        for region in totals:
            region -= np.outer(region.sum(axis=1), self.group_shares)
        variances = np.array([np.maximum(((runs @ (region @ region.T)) * runs).sum(axis=1), 0) for region in totals])
        # A rare arm that happens to be empty looks certain. So each variance is the one it would have were
        # the implication just to hold, plus one row's worth.
        missing = np.maximum(-estimates * (rising - falling), 0) + np.maximum(rising, falling) ** 2
        spreads = np.sqrt(variances + missing)
        statistics = (np.abs(estimates) if implication.is_equality else -estimates) / spreads
        # Inequalities that clearly hold take no part in the bootstrap (Andrews and Soares 2010).
        binding = statistics > -np.sqrt(np.log(self.sampling.units))
        scales = 1 / np.sqrt(variances + np.maximum(rising, falling) ** 2)
        maxima = np.zeros(self.multipliers.shape[1])
        for region, scale, kept in zip(totals, scales, binding, strict=True):
            noise = (runs * scale[:, None])[kept].astype(np.float32) @ (region.astype(np.float32) @ self.multipliers)
            maxima = np.maximum(maxima, (np.abs(noise) if implication.is_equality else noise).max(axis=0, initial=0))
        rows = self.sampling.rows
        return Evidence(implication, estimates / rows, np.sqrt(variances) / rows, statistics, maxima)

    def _score_rows(self, implication: Implication) -> Iterator[Floats]:
        average = self.scores.averager(Contrast.unconditional(implication.weights))
        if implication.treatment is None:
            yield average(np.ones(self.sampling.rows)).rows
            return
        for code in range(len(self.bins)):
            yield average((self.bins.codes == code).astype(float)).rows

    def _group_totals(self, rows: Floats) -> Floats:
        """Regions by groups."""
        weighted, count = self.sampling.weigh(rows), self.group_count
        tables = [np.bincount(slots, weighted, regions * count) for slots, regions in self.slots]
        return np.concatenate(tables, dtype=float).reshape(-1, count)

    def _jumps(self, implication: Implication) -> tuple[Floats, Floats]:
        """In each region, by how much one more row typically raises the total, and lowers it."""
        weights, propensity = self.sampling.row_weights, self.scores.nuisances[0].propensity
        mass = self._group_totals(np.ones(len(weights))).sum(axis=1, keepdims=True)
        sizes = []
        for side in (np.maximum(implication.weights, 0), np.maximum(-implication.weights, 0)):
            squares = weights * ((side**2).sum(axis=0) @ (1 / propensity))
            sizes.append(self._group_totals(squares).sum(axis=1, keepdims=True) / (mass * (side.sum() or 1)))
        return sizes[0], sizes[1]
