"""Random folds, stratified on the (instrument, treatment) pair, with clusters kept whole."""

import numpy as np

from glate_nb.arrays import Ints
from glate_nb.errors import InputError


def draw_folds(pair: Ints, clusters: Ints | None, folds: int, rng: np.random.Generator) -> Ints:
    """A fold for each row. The draw does not depend on how pairs are labelled."""
    strata = pair
    if clusters is not None:
        # A cluster's stratum is the rarest pair that it holds.
        rarest_first = np.argsort(np.bincount(pair)[pair], kind="stable")
        strata = pair[rarest_first[np.unique(clusters[rarest_first], return_index=True)[1]]]
    if len(strata) < folds:
        raise InputError(
            f"There are only {len(strata)} {'rows' if clusters is None else 'clusters'} for {folds} folds. "
            "Use fewer folds, or `method='aipw'`."
        )
    assigned = np.empty(len(strata), dtype=np.intp)
    order = np.argsort(strata.astype(np.uint16), kind="stable")
    groups = [group for group in np.split(order, np.cumsum(np.bincount(strata))) if len(group)]
    start = 0
    for group in sorted(groups, key=lambda group: group[0]):
        assigned[group] = rng.permutation(np.arange(start, start + len(group)) % folds)
        start += len(group)
    return assigned if clusters is None else assigned[clusters]
