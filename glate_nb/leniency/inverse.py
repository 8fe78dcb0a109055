"""Exact entries of `(D'WD)⁻`, where `D` holds the indicators of the fixed effects.

Leaving a case out needs its leverage, which an iterative solver does not give. So the largest factor is taken out by
its means, and what remains is factorised, each connected set of levels apart.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import LimitError
from glate_nb.learners.fixed_effects import FixedEffects

#: The most levels in one connected set, beside the largest factor's. Their dense matrix then takes 800 MB.
MOST_LINKED = 10_000
# Small sets are factorised together, about this many levels at a time.
_BATCH = 200
_CHUNK = 2_000_000
_NEGLIGIBLE = 1e-9


def inverse_entries(effects: FixedEffects, rows: Ints, columns: Ints) -> tuple[Floats, int]:
    """The entries at these pairs of levels, numbered as in `effects.indicators`, and the matrix's rank."""
    first, total = effects.sizes[0], sum(effects.sizes)
    gram = (effects.indicators.T @ effects.indicators.multiply(effects.weights[:, None])).tocsr()
    mass, between = gram.diagonal(), gram[:first, first:]
    keys, places = np.unique(np.minimum(rows, columns) * total + np.maximum(rows, columns), return_inverse=True)
    low, high = np.divmod(keys, total)
    entries, rank = ((low == high) & (high < first)) / mass[low], first
    if total == first:
        return entries[places], rank
    means = between.multiply(1 / mass[:first, None]).tocsr()
    remainder = (gram[first:, first:] - between.T @ means).tocsr()
    # The whole inverse is `diag(1 / mass)` on the first factor, plus `spread · remainder⁻ · spread'`.
    spread = sparse.vstack([-means, sparse.eye_array(total - first)], format="csc")
    batches = _batches(gram, first)
    for batch in np.unique(batches):
        levels, pairs = np.flatnonzero(batches[first:] == batch), np.flatnonzero(batches[low] == batch)
        kept, inverse = _inverse(remainder[levels][:, levels], mass[first + levels])
        entries[pairs] += _sandwich(spread[:, levels[kept]].tocsr(), inverse, low[pairs], high[pairs])
        rank += len(kept)
    return entries[places], rank


def _batches(gram: Any, first: int) -> Ints:
    """A code for each level, which levels share if rows link them."""
    count, sets = connected_components(gram, directed=False)
    sizes = np.bincount(sets[first:], minlength=count)
    if sizes.max() > MOST_LINKED:
        raise LimitError(
            f"Cases link {sizes.max():,} judges and fixed effects to one another, beside those of the largest column, "
            f"and exact leverages allow {MOST_LINKED:,}. If cases are assigned within courts, absorb each effect in "
            "combination with the court, as in `absorb=[('court', 'date')]`."
        )
    return np.asarray(np.cumsum(sizes) // _BATCH)[sets]


def _inverse(matrix: Any, mass: Floats) -> tuple[Ints, Floats]:
    """Levels that are not collinear with others, and the inverse of their part of the matrix."""
    scale = mass**-0.5
    dense = matrix.multiply(scale).multiply(scale[:, None]).toarray(order="F")
    if dense.diagonal().max() <= _NEGLIGIBLE:
        return np.zeros(0, dtype=np.intp), np.zeros((0, 0))
    root, pivots, rank, _ = lapack.dpstrf(dense, tol=_NEGLIGIBLE, overwrite_a=True)
    kept = pivots[:rank] - 1
    inverse = lapack.dpotri(root[:rank, :rank], overwrite_c=True)[0].T
    for row in range(rank):
        inverse[row, row:] = inverse[row:, row]
    inverse *= scale[kept]
    inverse *= scale[kept, None]
    return kept, inverse


def _sandwich(outer: Any, inner: Floats, rows: Ints, columns: Ints) -> Floats:
    """`(outer · inner · outer')[rows, columns]`, for a sparse `outer` and rising `rows`, a few rows at a time."""
    found, lengths = np.zeros(len(rows)), np.diff(outer.indptr)
    work = np.cumsum(len(inner) * (np.diff(rows, prepend=-1) > 0) + lengths[columns])
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(work // _CHUNK)) + 1):
        distinct, places = np.unique(rows[part], return_inverse=True)
        left, right = outer[distinct] @ inner, outer[columns[part]].tocoo()
        found[part] = np.bincount(right.row, right.data * left[places[right.row], right.col], len(part))
    return found
