"""Blocks that are too small for a variance of their own."""

from dataclasses import replace

import numpy as np

from glate_nb.arrays import Bools, Ints
from glate_nb.inference import Sampling
from glate_nb.inference.units import Units
from glate_nb.thresholds import MINOR_BLOCK_SHARE


def with_small_blocks_whole(sampling: Sampling, blocks: Ints, arms: Ints) -> tuple[Sampling, Bools]:
    """A sampling in which each small block is one draw, and which blocks those are.

    An arm with one unit has no spread within its block. The spread between such blocks stands in, as for matched pairs.
    """
    shares = np.bincount(blocks, sampling.row_weights) / sampling.rows
    found = [_small(units, blocks, arms, shares) for units in sampling.draws]
    # A pair inside one cluster is one draw already, but has no more to tell about slopes for that.
    thin = found[0] | _small(sampling.people, blocks, arms, shares) if sampling.clusterings else found[0]
    if not any(small.any() for small in found):
        return sampling, thin
    enlarged = []
    for units, small in zip(sampling.draws, found, strict=True):
        joined = units.joined(blocks, small[blocks])
        largest, before = (np.bincount(u.row_codes, sampling.row_weights / u.row_copies).max() for u in (joined, units))
        # Clusters that cut across blocks can chain them all into one.
        is_chained = largest / sampling.rows > 2 * max(before / sampling.rows, shares[small].max(initial=0)) + 0.1
        enlarged.append(units if is_chained else joined)
    return replace(sampling, enlarged=tuple(enlarged)), thin


def _small(units: Units, blocks: Ints, arms: Ints, shares: np.ndarray) -> Bools:
    arm_count = int(arms.max()) + 1
    several = (units.crosstab(blocks, arms, arm_count) > 1).sum(axis=1)
    # A large block with two well-filled arms keeps its rows apart, for the sake of comparisons between those two.
    small = (several < arm_count) & ((several < 2) | (shares <= MINOR_BLOCK_SHARE)) & (len(shares) > 1)
    return small & (units.count_in(blocks) > 1)
