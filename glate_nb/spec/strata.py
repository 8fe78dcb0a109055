"""Categories whose levels are too small to be learned from other folds."""

from collections.abc import Sequence

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.inference.units import Units
from glate_nb.sample.factors import Factor
from glate_nb.sample.sample import Sample

# A level is small when it has fewer independent draws than this.
FEW = 20
SEVERAL_LEVELS = 10
# A few such rows do no harm.
_NOTABLE_SHARE = 0.2


def has_small_levels(
    sample: Sample, factors: Sequence[Factor], *, below: int = FEW, count_clusters: bool = True
) -> bool:
    """Whether many rows are in levels that fewer than `below` clusters (or rows) share, or half as many in an arm."""
    sampling = sample.sampling
    units = sampling.draws[0] if count_clusters else Units(sample.size, None, sampling.counts)
    # Where there are few draws in all, every level has few of them, and that is another problem.
    below = min(below, max(2, units.count // 4))
    arms = len(sample.design.instrument)
    small: Bools = np.zeros(sample.size, dtype=bool)
    for factor in factors:
        small |= (units.count_in(factor.codes) < below)[factor.codes]
        if below == FEW and factor.size >= SEVERAL_LEVELS:
            by_arm = units.count_in(factor.codes * arms + sample.instrument, factor.size * arms).reshape(-1, arms)
            small |= (by_arm.min(axis=1) < FEW / 2)[factor.codes]
    return sampling.tally(small) > _NOTABLE_SHARE * sampling.size


def lie_within_clusters(sample: Sample, factors: Sequence[Factor]) -> bool:
    return sample.sampling.clusters is not None and has_small_levels(sample, factors, below=2)
