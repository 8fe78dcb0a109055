"""Cluster ids that may not mean what the user takes them to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glate_nb.codes import combine, representatives
from glate_nb.inference.units import Units
from glate_nb.notes import Notes
from glate_nb.sample import Sample
from glate_nb.sample.combinations import names_in
from glate_nb.sample.factor import Factor


def warn_of_restarting_ids(sample: Sample, groups: Sequence[Factor], notes: Notes) -> None:
    """Rooms that are numbered from 1 in every school would put each school's first room in one cluster."""
    for name in names_in(sample.roles.cluster):
        if name not in sample.rows.frame:
            continue
        ids = sample.rows.frame[name]
        clusters = Units(sample.size, pd.factorize(ids)[0])
        # Ids that hold one factor's levels whole, as states hold counties, mean the same across the others.
        if any(group.size > 2 and Units(sample.size, group.codes).share(clusters.row_codes) for group in groups):
            continue
        for group in (group for group in groups if group.size > 2 and not clusters.share(group.codes)):
            within = Units(sample.size, combine(group.codes, clusters.row_codes))
            if _are_assigned_within(sample, clusters, within) or _count_from_the_start(ids, group, within):
                notes.add("restarting_clusters", cluster=name, group=group.name, ids=clusters.count, units=within.count)
                break


def _are_assigned_within(sample: Sample, clusters: Units, within: Units) -> bool:
    """Whether the instrument is constant within each group's own clusters, and not within the ids as given."""
    has_several_rows = 2 * within.count <= sample.sampling.size
    return has_several_rows and within.share(sample.instrument) and not clusters.share(sample.instrument)


def _count_from_the_start(ids: pd.Series, group: Factor, within: Units) -> bool:
    """Whether nearly every group numbers its clusters 0, 1, 2, ... or 1, 2, 3, ..., each as far as it needs."""
    if ids.dtype.kind not in "iuf" or (first := ids.min()) not in (0, 1):
        return False
    rows = representatives(within.row_codes)
    numbers = pd.Series(ids.to_numpy(float)[rows]).groupby(group.codes[rows]).agg(["max", "size"])
    # If every group has every number, they may as well be waves or regions that all the groups share.
    return bool(np.mean(numbers["max"] == first + numbers["size"] - 1) > 0.9 and numbers["size"].nunique() > 2)
