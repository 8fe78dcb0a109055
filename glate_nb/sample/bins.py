"""A numeric column cut into bins of about equal weight."""

from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats, Ints


@dataclass(frozen=True)
class Bins:
    """Each row's bin, and the lowest and highest outcome in each bin."""

    codes: Ints
    lowest: Floats
    highest: Floats

    def __len__(self) -> int:
        return len(self.lowest)


def cut(values: Floats, most: int, weights: Floats | None) -> Bins:
    """One bin for each value if there are few, and otherwise bins between quantiles."""
    distinct = np.unique(values)
    highest = distinct
    if len(distinct) > most:
        probabilities = np.arange(1, most + 1) / most - 1e-9
        highest = np.unique(np.quantile(values, probabilities, weights=weights, method="inverted_cdf"))
        highest = np.union1d(highest, distinct[-1:])
    lowest = distinct[np.concatenate([[0], np.searchsorted(distinct, highest[:-1], side="right")])]
    return Bins(np.searchsorted(highest, values), lowest, highest)
