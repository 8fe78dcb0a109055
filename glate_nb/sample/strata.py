"""Categories whose levels are too small to be learned from other folds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Ints
from glate_nb.sample.sample import Sample

# A level is small when it has fewer independent draws than this.
FEW = 20
# A few such rows do no harm.
_NOTABLE_SHARE = 0.2


def has_small_levels(sample: Sample, *, below: int = FEW, count_clusters: bool = True) -> bool:
    """Whether many rows are in levels, or 0/1 columns, that fewer than `below` clusters (or rows) share."""
    clusters = sample.sampling.clusters if count_clusters else None
    # Where there are few draws in all, every level has few of them, and that is another problem.
    below = min(below, max(2, (sample.size if clusters is None else sample.sampling.units) // 4))
    small: Bools = np.zeros(sample.size, dtype=bool)
    for codes in _categories(sample):
        first = (
            slice(None)
            if clusters is None
            else np.unique(codes * sample.sampling.units + clusters, return_index=True)[1]
        )
        units = np.bincount(codes[first])
        if units.min() < below:
            small |= (units < below)[codes]
    return bool(small.mean() > _NOTABLE_SHARE)


def _categories(sample: Sample) -> Iterator[Ints]:
    for _, column in sample.covariates.terms.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield column.cat.codes.to_numpy().astype(np.intp)
            continue
        values = column.to_numpy()
        if values[0] in (0, 1) and ((values == 0) | (values == 1)).all():
            yield values.astype(np.intp)
