"""What the test finds about the implications."""

from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats, Ints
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


@dataclass(frozen=True)
class Gap:
    """The probability of a treatment and a `span` of outcomes at two `arms`: as `seen`, and as the design allows."""

    region: int
    #: The region's share of all rows. The probabilities are within it.
    region_share: float
    treatment: int
    #: `None` is every outcome.
    span: tuple[float, float] | None
    arms: Ints
    seen: Floats
    allowed: Floats
    statistic: float

    @property
    def room(self) -> float:
        """The difference between the arms that the design allows, less the one seen."""
        return float(np.subtract(*self.allowed) - np.subtract(*self.seen))


@dataclass(frozen=True)
class LinkedEvidence:
    """For each region that the design cannot fit, where it fits worst."""

    gaps: list[Gap]
    #: The largest statistic in each bootstrap draw.
    maxima: Floats


def run_totals(by_bin: Floats) -> Floats:
    """Totals over every run of adjacent bins (the last axis), in the order of `numpy.triu_indices`."""
    first, last = np.triu_indices(by_bin.shape[-1])
    cumulative = np.concatenate([np.zeros_like(by_bin[..., :1]), by_bin.cumsum(axis=-1)], axis=-1)
    return cumulative[..., last + 1] - cumulative[..., first]
