"""The distinct ways in which types take one treatment, and whether the data can tell them apart."""

import numpy as np

from glate_nb.arrays import Bools


def patterns(takes: Bools) -> Bools:
    """Instrument values by the distinct ways in which types take one treatment."""
    return np.unique(takes[:, takes.any(axis=0)], axis=1)


def is_entangled(takes: Bools) -> bool:
    """Whether the data cannot tell apart the outcomes of those who take a treatment in different ways."""
    ways = patterns(takes)
    return bool(np.linalg.matrix_rank(ways.astype(float)) < ways.shape[1])
