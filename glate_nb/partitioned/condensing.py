"""From a table's rows to its points: which kinds to tell apart, and the `Sample` that they make."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Design
from glate_nb.errors import InferenceWarning
from glate_nb.inference.units import Units
from glate_nb.partitioned import scope
from glate_nb.partitioned.batches import WEIGHT_CLASS, Layout
from glate_nb.partitioned.condensed import Condensed, Reader
from glate_nb.partitioned.keys import group
from glate_nb.partitioned.kinds import Kinds, Survey, most_kinds, survey
from glate_nb.partitioned.points import Points
from glate_nb.partitioned.table import PartitionedTable
from glate_nb.sample import Remarks, Roles, Sample, frequency
from glate_nb.sample.columns import check_category, is_numeric
from glate_nb.sample.combinations import names_in
from glate_nb.sample.dates import holds_dates
from glate_nb.sample.rows import Rows, report_weightless
from glate_nb.sample.sample import encode
from glate_nb.sample.table import Table

# A cluster's mean share of its block and arm. Above the first, which allows for noise in one block's estimate, or
# the second, clusters are worth telling apart. Above the third, leaving out the correction would mislead.
_NOTABLE_ALONE, _NOTABLE, _LARGE = 0.002, 0.012, 0.03
_SEVERAL_CELLS = 10
# The share of the most kinds that may go to clusters that need no correction.
_AFFORDABLE = 0.15
_WEIGHT = "(weight)"


@dataclass(frozen=True)
class Question:
    """What every way of condensing one table shares."""

    table: PartitionedTable
    roles: Roles
    covariates: list[Hashable]
    formula: Any
    design: Design | None
    missing: str
    variance: str

    def layout(self, numbers: Sequence[Hashable]) -> Layout:
        """Kinds that differ in everything but `numbers`, the outcome, the weight and the cluster."""
        roles = self.roles
        keys = names_in(roles.treatment, roles.instrument, roles.blocks) + [
            n for n in self.covariates if n not in numbers
        ]
        return Layout(roles, list(dict.fromkeys(keys)), [name for name in numbers if name not in keys])

    def sample(
        self, columns: pd.DataFrame, weights: Floats | None, counts: Floats | None, cluster: Any, remarks: Remarks
    ) -> Sample:
        roles = replace(self.roles, weights=None if weights is None else _WEIGHT, cluster=cluster)
        frame = columns if weights is None else columns.assign(**{_WEIGHT: weights})
        rows = Rows(Table(frame), frame, np.arange(len(frame)), len(frame), counts)
        return encode(rows, roles, self.design, self.covariates, self.formula, remarks)


@dataclass(frozen=True)
class Surveyed:
    """`sample` has a point for all of `kinds`."""

    question: Question
    layout: Layout
    lengths: tuple[int, ...]
    kinds: Kinds
    points: Points
    sample: Sample

    def keeping(self, sample: Sample) -> Condensed:
        """`sample` is this one, less any kinds that have no one to be compared with."""
        kept = sample.rows.positions[:: self.points.each] // self.points.each
        numbers = np.full(len(self.kinds), -1)
        numbers[kept] = np.arange(len(kept))
        reader = Reader(self.layout, self.kinds.keys, numbers, self.points.means[kept], np.cumsum([0, *self.lengths]))
        # Two fits' points are never the same rows, however alike they look.
        sampling = replace(sample.sampling, identity=())
        if self.kinds.ends is not None:
            # Two of a kind's clusters stand for all, which is enough to find the blocks too small for a variance.
            ends = np.tile(self.kinds.ends[:, kept].T, self.points.each // 2).ravel()
            sampling = replace(sampling, clusterings=(Units(sample.size, pd.factorize(ends)[0]),))
        sample = replace(sample, roles=self.question.roles, sampling=sampling)
        return Condensed(self.question.table, reader, self.points.take(kept), sample)


def condense(question: Question, layout: Layout, compared: Sequence[Hashable], remarks: Remarks) -> Surveyed | None:
    """`None` if there are too many kinds. Rows are `compared` within the combinations of those keys."""
    layout, found = _finest(question.table, layout, weighs=layout.has_squares)
    if found.too_many:
        return None
    kinds = _checked(found, question, remarks)
    if layout.has_many_clusters:
        layout, kinds = _by_cluster(question, layout, kinds, compared, remarks)
    for name in set(question.covariates) & set(layout.keys):
        if not (is_numeric(column := kinds.keys[name]) or holds_dates(column)):
            check_category(column, kinds.people)
    points, roles = Points.of(kinds), question.roles
    rows = np.arange(len(kinds)).repeat(points.each)
    weights = None if roles.weights is None else kinds.mass[rows] / points.each / points.people.ravel()
    columns, cluster = (
        frame_of(layout, kinds.keys, rows, points.values),
        roles.cluster if layout.has_cluster_keys else None,
    )
    sample = question.sample(columns, weights, points.people.ravel(), cluster, remarks)
    return Surveyed(question, layout, found.lengths, kinds, points, sample)


def frame_of(layout: Layout, keys: pd.DataFrame, kinds: Ints, values: Floats) -> pd.DataFrame:
    quantities = dict(zip([*layout.numbers, layout.roles.outcome], values, strict=True))
    return pd.DataFrame(quantities | dict(keys.take(kinds).reset_index(drop=True).items()))


def _finest(table: PartitionedTable, layout: Layout, weighs: bool) -> tuple[Layout, Survey]:
    """Leverage depends on each row's weight. If that `weighs`, kinds also tell its size apart, room permitting."""
    if weighs and layout.roles.weights is not None:
        finer = replace(layout, keys=[*layout.keys, WEIGHT_CLASS])
        if not (found := survey(table, finer)).too_many:
            return finer, found
    return layout, survey(table, layout)


def _checked(found: Survey, question: Question, remarks: Remarks) -> Kinds:
    kinds, roles = found.kinds, question.roles
    if found.gaps and (kinds or not found.weightless):
        complete, people = (kinds.keys, kinds.people) if kinds else (pd.DataFrame(), None)
        order = [name for name in [*roles.columns(), *question.covariates] if name in found.gaps.by_column]
        gaps = replace(found.gaps, by_column=Counter({name: found.gaps.by_column[name] for name in order}))
        gaps.report(complete, people, roles, question.missing, remarks)
    if found.weightless:
        report_weightless(roles.weights, found.weightless, kinds is not None, remarks)
    frequency.check_total(kinds.people.sum() if kinds else 0, roles.frequency)
    assert kinds is not None
    return kinds


def _by_cluster(
    question: Question, layout: Layout, kinds: Kinds, compared: Sequence[Hashable], remarks: Remarks
) -> tuple[Layout, Kinds]:
    """Kinds that tell the clusters apart, if the variance needs that."""
    roles, cluster = question.roles, names_in(question.roles.cluster)
    leverage, cells = _leverage(kinds, compared, names_in(roles.instrument or roles.treatment))
    is_required = len(cluster) > 1 or question.variance == "corrected"
    is_notable = leverage > (_NOTABLE if cells >= _SEVERAL_CELLS else _NOTABLE_ALONE)
    assert kinds.signed is not None
    # About the effective number of clusters in each kind. With few in all, sharing groups would be noisy too.
    pieces = np.minimum(kinds.mass**2 / np.maximum((kinds.signed**2).mean(axis=0), 1e-300), kinds.people).sum()
    if not (is_required or is_notable or pieces < most_kinds(layout) * _AFFORDABLE):
        return layout, kinds
    finer = replace(layout, keys=list(dict.fromkeys([*layout.keys, *cluster])))
    finer, found = _finest(question.table, finer, weighs=is_required or is_notable)
    if found.kinds:
        return finer, found.kinds
    many = f"over {most_kinds(finer):,} combinations of cluster, block, arm and treatment"
    if len(cluster) > 1:
        raise scope.refusal(f"Two-way clustering with {many}", "Cluster one way, by the coarser.")
    fact = f"Plain standard errors are about {50 * leverage:.1f}% too small here"
    if is_required or (leverage > _LARGE and question.variance == "auto"):
        raise scope.refusal(f"The corrected variance with {many}", f"{fact}; `variance='plain'` accepts that.")
    if leverage > _LARGE:
        remarks.warn(f"{fact}, as a few clusters carry much of a block's weight. Use larger blocks.", InferenceWarning)
    elif is_notable and cells < _SEVERAL_CELLS:
        remarks.warn(
            f"A few of the many clusters of `{roles.cluster}` are very large, and the variance cannot be corrected for "
            "that here, so intervals may be too short. Compare with a fit that leaves those clusters out.",
            InferenceWarning,
        )
    return layout, kinds


def _leverage(kinds: Kinds, compared: Sequence[Hashable], arm: Sequence[Hashable]) -> tuple[float, float]:
    """In the worst arm, a row's cluster's mean share of its cell; and the effective number of cells in an arm."""
    assert kinds.signed is not None
    (cells, examples), arms = group(kinds.keys[list(dict.fromkeys([*compared, *arm]))]), group(kinds.keys[list(arm)])[0]
    mass, arms = np.bincount(cells, kinds.mass), arms[examples]
    squares = np.mean([np.bincount(cells, one) ** 2 for one in kinds.signed], axis=0)
    total = np.bincount(arms, mass)
    return float((np.bincount(arms, squares / mass) / total).max()), float(
        (total**2 / np.bincount(arms, mass**2)).min()
    )
