"""One stratum's unknowns, and the equations that tie them to one another and to what is observed."""

from typing import Any

import numpy as np
from scipy import sparse

from glate_nb.arrays import Bools, Floats
from glate_nb.bounds.model import BoundsModel


class Unknowns:
    """The types' shares, then for each treatment a mass at each knot, then the flows that `orders` need.

    Types that nothing in the model tells apart under a treatment form a class, and share their masses. `equations`
    gives the observed masses in its first `entries` rows, and zero in the rest.
    """

    def __init__(self, model: BoundsModel, sizes: list[int]) -> None:
        self._sizes, self._types = sizes, len(model.design.types)
        self._triples: list[Any] = []
        present = model.design.ever | model.named
        pairs = _ordered_pairs(model, present)
        #: For each treatment, its classes by types, and the column at which each class starts.
        self._classes = [_classes(model, t, present[t], pairs) for t in range(len(sizes))]
        self._starts = []
        self.width = self._types
        for classes, size in zip(self._classes, sizes, strict=True):
            self._starts.append(self.width + size * np.arange(len(classes)))
            self.width += size * len(classes)
        row = 0
        for t, z in model.cells:
            run, takers = np.arange(sizes[t]), self._classes[t] @ model.design.response[t, z]
            self._add(row + run, self._starts[t][takers, None] + run, 1)
            row += sizes[t]
        self.entries = row
        for classes, starts, size in zip(self._classes, self._starts, sizes, strict=True):
            self._add(row + np.arange(len(classes))[:, None], starts[:, None] + np.arange(size), 1)
            self._add(row + classes.nonzero()[0], classes.nonzero()[1], -1)
            row += len(classes)
        for low, high, type_code in pairs:
            # The higher treatment's masses are the lower one's, with some moved up from each knot to the next.
            run = np.arange(sizes[low])
            for t, sign in ((low, -1), (high, 1)):
                self._add(row + run, self._starts[t][self._classes[t][:, type_code]] + run, sign)
            self._add(row + run[:-1], self.width + run[:-1], 1)
            self._add(row + run[1:], self.width + run[:-1], -1)
            row, self.width = row + len(run), self.width + len(run) - 1
        rows, columns, values = (np.concatenate(part) for part in zip(*self._triples, strict=True))
        self.equations = sparse.coo_array((values.astype(float), (rows, columns)), (row, self.width))

    def share(self, weights: Floats | Bools) -> Floats:
        """Coefficients that give the types' weighted share."""
        return np.pad(weights.astype(float), (0, self.width - self._types))

    def total(self, treatment: int, weights: Floats | Bools, values: Floats) -> Floats:
        """Coefficients that give the types' weighted total of `values`, one for each knot, under a treatment."""
        coefficients, own = np.zeros(self.width), weights[self._classes[treatment].argmax(axis=1)]
        coefficients[self._starts[treatment][:, None] + np.arange(self._sizes[treatment])] = np.outer(own, values)
        return coefficients

    def _add(self, rows: Any, columns: Any, value: int) -> None:
        self._triples.append([part.ravel() for part in np.broadcast_arrays(rows, columns, value)])


def _ordered_pairs(model: BoundsModel, present: Bools) -> list[tuple[int, int, int]]:
    """A lower treatment, a higher one and a type, for each order among its outcomes that no others imply."""
    pairs = []
    for type_code in range(present.shape[1] if model.orders else 0):
        below = model.is_below & np.outer(present[:, type_code], present[:, type_code])
        pairs += [(int(low), int(high), type_code) for low, high in np.argwhere(below & ~(below @ below))]
    return pairs


def _classes(model: BoundsModel, treatment: int, present: Bools, pairs: list[tuple[int, int, int]]) -> Bools:
    alone = np.zeros(len(present))
    for *treatments, type_code in pairs:
        alone[type_code] += (1 + type_code - alone[type_code]) * (treatment in treatments)
    marks = [*model.design.response[treatment], alone, *(model.signs[treatment] * p.members for p in model.parts)]
    marks += [group for ranking in model.rankings if ranking.treatment == treatment for group in ranking[1:]]
    codes = np.full(len(present), -1)
    codes[present] = np.unique(np.array(marks, dtype=float).T[present] + 0.0, axis=0, return_inverse=True)[1].ravel()
    return np.asarray(codes == np.arange(codes.max() + 1)[:, None])
