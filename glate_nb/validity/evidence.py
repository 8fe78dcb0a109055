"""What either recipe finds about one implication."""

from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.design.implications import Implication


@dataclass(frozen=True)
class Evidence:
    """`estimates` and `statistics` are regions by runs of bins. A positive statistic is a violation."""

    implication: Implication
    estimates: Floats
    errors: Floats
    statistics: Floats
    #: The largest statistic in each bootstrap draw.
    maxima: Floats


def run_totals(by_bin: Floats) -> Floats:
    """Totals over every run of adjacent bins (the last axis), in the order of `numpy.triu_indices`."""
    first, last = np.triu_indices(by_bin.shape[-1])
    cumulative = np.concatenate([np.zeros_like(by_bin[..., :1]), by_bin.cumsum(axis=-1)], axis=-1)
    return cumulative[..., last + 1] - cumulative[..., first]
