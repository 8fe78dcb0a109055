"""Warnings about an instrument that is set for whole combinations of two factors, such as a county in one year."""

from collections.abc import Sequence

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Bools, Ints
from glate_nb.codes import combine, representatives
from glate_nb.inference.units import Units
from glate_nb.notes import Notes
from glate_nb.sample import Sample
from glate_nb.sample.factor import Factor
from glate_nb.spec.determined import log_probability_of_gap

_PREVIEW_LEVELS = 50


def warn_if_set_for_combinations(sample: Sample, groupings: Sequence[Factor], notes: Notes) -> None:
    """The largest of the `groupings` is tried with each other."""
    ranked = sorted((one for one in groupings if one.size > 2), key=lambda one: -one.size)
    for first, second in ((ranked[0], other) for other in ranked[1:] if ranked[0].size >= thresholds.SEVERAL_LEVELS):
        # A few levels clear most pairs.
        some = first.codes < _PREVIEW_LEVELS
        if not all(_is_set(sample, first, second, rows) for rows in (some, np.ones_like(some))):
            continue
        if any(Units(sample.size, one.codes).share(sample.instrument) for one in (first, second)):
            continue
        cells = combine(first.codes, second.codes)
        if not sample.sampling.clusterings and log_probability_of_gap(sample, cells).sum() < thresholds.UNLIKELY:
            notes.add("assigned_to_groups", name=f"{first.name}:{second.name}", groups=int(cells.max()) + 1)
        for unit, time in ((first, second), (second, first)):
            _warn_if_rarely_reversed(sample, unit, time, representatives(cells), notes)


def _is_set(sample: Sample, first: Factor, second: Factor, rows: Bools) -> bool:
    return Units(int(rows.sum()), combine(first.codes[rows], second.codes[rows])).share(sample.instrument[rows])


def _warn_if_rarely_reversed(sample: Sample, unit: Factor, time: Factor, rows: Ints, notes: Notes) -> None:
    """`rows` has one for each combination."""
    ordered = rows[np.lexsort((time.codes[rows], unit.codes[rows]))]
    steps = np.diff(sample.instrument[ordered])[np.diff(unit.codes[ordered]) == 0]
    back, forward = sorted([int((steps < 0).sum()), int((steps > 0).sum())])
    if not forward or back > thresholds.REVERSALS_SHARE * (back + forward):
        return
    # Hoeffding's bound on so few reversals, were each switch as likely to go either way.
    if -((forward - back) ** 2) / (2 * (back + forward)) < thresholds.UNLIKELY / 2:
        names = {"unit": unit.name, "time": time.name, "instrument": sample.roles.arms}
        notes.add("rarely_reverses", forward=forward, back=back, **names)
