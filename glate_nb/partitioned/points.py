"""The condensed table: a few points for each kind of row, with the kind's weight, means and covariance.

Any sum over rows that is quadratic in the quantities within kinds is the same over the points. A function that is
affine within kinds is known at every row once it is known at the points.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from glate_nb.arrays import Floats, Ints
from glate_nb.partitioned.kinds import Kinds

_ROUNDING = 1e-13
# Weights that differ by a smaller share count as equal.
_SLIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class Points:
    """Kind `k` has the points `means[k] + roots[k] @ pattern[p]`. They are listed kind by kind."""

    means: Floats
    mass: Floats
    #: Kinds by quantities by directions, and its inverse.
    roots: Floats
    inverses: Floats
    #: Points by directions. The columns are signs, balanced and orthogonal.
    pattern: Floats
    #: Kinds by points. Points have equal weight, so unequal numbers of people give them unequal weights each.
    people: Floats

    @classmethod
    def of(cls, kinds: Kinds) -> "Points":
        assert kinds.scatter is not None
        first, second = np.tril_indices(len(kinds.means))
        covariance = np.empty((len(kinds), len(kinds.means), len(kinds.means)))
        covariance[:, first, second] = covariance[:, second, first] = (kinds.scatter / kinds.mass).T
        spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
        scale = _reciprocal(spread)
        values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
        rank = max(int((values > _ROUNDING).sum(axis=1).max()), 1)
        lengths, vectors = np.sqrt(np.where(values > _ROUNDING, values, 0))[:, None, -rank:], vectors[:, :, -rank:]
        roots, inverses = spread[:, :, None] * vectors * lengths, scale[:, :, None] * vectors * _reciprocal(lengths)
        # A power of two, so that a kind's people split among its points with no rounding.
        columns = linalg.hadamard(1 << (rank + (kinds.squares is not None)).bit_length(), dtype=float)
        people = kinds.people[:, None] / len(columns) * (1 + np.outer(_unevenness(kinds), columns[:, -1]))
        return cls(np.transpose(kinds.means).copy(), kinds.mass, roots, inverses, columns[:, 1 : rank + 1], people)

    @property
    def each(self) -> int:
        """The number of points of a kind."""
        return len(self.pattern)

    @cached_property
    def values(self) -> Floats:
        """Quantities by points."""
        return (
            (self.means[:, :, None] + self.roots @ self.pattern.T).transpose(1, 0, 2).reshape(self.means.shape[1], -1)
        )

    def take(self, kinds: Ints) -> "Points":
        return replace(
            self, **{name: getattr(self, name)[kinds] for name in ("means", "mass", "roots", "inverses", "people")}
        )

    def lift(self, functions: Floats) -> "Affine":
        """From functions by points, those functions at any row."""
        by_kind = functions.T.reshape(len(self.mass), self.each, -1)
        slopes = self.inverses @ (self.pattern.T @ (by_kind - by_kind[:, :1]) / self.each)
        return Affine(np.concatenate([by_kind.mean(axis=1, keepdims=True), slopes], axis=1))

    def with_totals(self, function: Floats, factors: Floats, totals: Floats) -> Floats:
        """A function with the same weighted totals, whose product with `factors` sums over people to `totals`."""
        by_kind, people = function.reshape(self.people.shape), self.people * factors.reshape(self.people.shape)
        excess = people - people.mean(axis=1, keepdims=True)
        squares = (excess**2).sum(axis=1)
        rates = _reciprocal(np.where(squares > (_SLIGHT * people.mean(axis=1)) ** 2, squares, 0))
        return (by_kind + excess * (rates * (totals - (people * by_kind).sum(axis=1)))[:, None]).ravel()

    def project(self, moments: Floats) -> Floats:
        """Functions by points, whose weighted products with the rows' terms have the totals in `moments`."""
        moments = moments / self.mass[:, None, None]
        by_kind = moments[:, :1] + self.pattern @ (self.inverses.mT @ moments[:, 1:])
        return np.ascontiguousarray(by_kind.reshape(-1, by_kind.shape[2]).T)


@dataclass(frozen=True, eq=False)
class Affine:
    """`coefficients` are kinds by terms by functions. A row's terms are one, and its quantities less the kind's."""

    coefficients: Floats

    def __call__(self, kinds: Ints, terms: Floats) -> Floats:
        """Rows by functions."""
        flat = self.coefficients.reshape(-1, self.coefficients.shape[2])
        return np.asarray(spread_out(kinds, terms, len(self.coefficients)) @ flat)


def spread_out(kinds: Ints, terms: Floats, count: int) -> sparse.csr_array:
    """Each row's terms, in the columns of its own kind."""
    rows, width = terms.shape
    columns = (kinds * width).astype(np.int32).repeat(width) + np.tile(np.arange(width, dtype=np.int32), rows)
    ends = np.arange(0, terms.size + 1, width, dtype=np.int32)
    return sparse.csr_array((terms.ravel(), columns, ends), (rows, count * width))


def _unevenness(kinds: Kinds) -> Floats:
    """By what share to move people between the halves of a kind's points, to give it the rows' squared weights."""
    if kinds.squares is None:
        return np.zeros(len(kinds))
    share = np.sqrt(np.maximum(1 - kinds.mass / kinds.squares * kinds.mass / kinds.people, 0))
    # Few binary digits keep the sums of people exact.
    return np.where(share > _SLIGHT, np.floor(share * 2**30) / 2**30, 0)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
