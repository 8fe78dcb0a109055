"""The facets of the cone that some vectors generate."""

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.errors import LimitError

MAX_FACETS = 2_000
_TOLERANCE = 1e-9


def cone_facets(generators: Floats) -> list[Floats]:
    """Every `c` for which `c'x ≥ 0` is a facet of the cone of the columns, within their span.

    This is Motzkin's double description method. Qhull triangulates, which is hopeless on
    polytopes as degenerate as these.
    """
    rows = _independent(generators)
    points = generators[rows].T
    start = _independent(points)
    facets = np.linalg.inv(points[start]).T
    seen = list(start)
    for new in np.setdiff1d(np.arange(len(points)), start):
        side = facets @ points[new]
        touches = np.abs(facets @ points[seen].T) < _TOLERANCE
        kept = list(facets[side > -_TOLERANCE])
        for outside in np.flatnonzero(side < -_TOLERANCE):
            shared = touches & touches[outside]
            for inside in np.flatnonzero((side > _TOLERANCE) & (shared.sum(axis=1) >= len(rows) - 2)):
                # Two facets are neighbours when no third one holds all the points they share.
                if touches[:, shared[inside]].all(axis=1).sum() == 2:
                    joined = side[inside] * facets[outside] - side[outside] * facets[inside]
                    kept.append(joined / np.abs(joined).max())
            if len(kept) > MAX_FACETS:
                raise LimitError(
                    f"The design has more than {MAX_FACETS:,} testable inequalities, which is the limit. "
                    "Merge some values of the instrument, or treatments that have the same effect."
                )
        facets = np.array(kept)
        seen.append(new)
    embedded = np.zeros((len(facets), len(generators)))
    embedded[:, rows] = facets / np.abs(facets).max(axis=1, keepdims=True)
    return list(np.round(embedded, 12) + 0.0)


def _independent(matrix: Floats) -> list[int]:
    """The first rows that span all the rows."""
    chosen: list[int] = []
    basis = np.zeros((0, matrix.shape[1]))
    for position, row in enumerate(matrix):
        rest = row - (basis @ row) @ basis
        if np.linalg.norm(rest) > _TOLERANCE:
            chosen.append(position)
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return chosen
