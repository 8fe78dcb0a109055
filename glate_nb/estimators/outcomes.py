"""The outcomes behind a contrast, and the signed mass at each: all that a distribution needs of the rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.design import Contrast
from glate_nb.inference import Average
from glate_nb.sample import Sample


@dataclass(frozen=True, eq=False)
class Outcomes(ABC):
    """`support` is in order. `people` lie above the point before and up to each, and `ties` exactly on it."""

    support: Floats
    masses: Floats
    people: Ints
    ties: Ints
    #: If `support` is a grid, how far below each point the outcomes that it stands for may lie.
    reaches: Floats | None

    @abstractmethod
    def below(self, at: float) -> Average:
        """`f = 1{Y ≤ at}`."""

    def prepare(self, points: Iterable[float]) -> None:  # noqa: B027
        """Says where `below` will be asked, for outcomes that answer many points as cheaply as one."""


@dataclass(frozen=True, eq=False)
class RowOutcomes(Outcomes):
    outcome: Floats
    average: Callable[[Floats], Average]

    @classmethod
    def of(
        cls, sample: Sample, contrast: Contrast, weights: Floats, average: Callable[[Floats], Average]
    ) -> "RowOutcomes":
        rows = np.flatnonzero(counts_for(contrast, sample.pair, weights))
        support, codes, ties = np.unique(sample.outcome[rows], return_inverse=True, return_counts=True)
        if sample.sampling.counts is not None:
            ties = np.bincount(codes, sample.sampling.counts[rows]).astype(np.intp)
        return cls(support, np.bincount(codes, weights[rows]).astype(float), ties, ties, None, sample.outcome, average)

    def below(self, at: float) -> Average:
        return self.average((self.outcome <= at).astype(float))


def counts_for(contrast: Contrast, pair: Ints, weights: Floats) -> Bools:
    """The rows whose outcomes the contrast's distribution can have, given their signed `weights`."""
    return np.asarray(contrast.cells.T.ravel()[pair] | (weights != 0))
