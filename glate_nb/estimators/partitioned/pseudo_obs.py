"""The condensed table: a few pseudo-observations for each stratum, with its rows' weight, means and covariance.

Any sum over rows that is quadratic in the quantities within strata is the same over the pseudo-observations. A
function that is affine within strata is known at every row once it is known at them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from glate_nb.arrays import Floats, Ints
from glate_nb.estimators.partitioned.strata import Strata

_ROUNDING = 1e-13
# Weights that differ by a smaller share count as equal.
_SLIGHT = 1e-3


@dataclass(frozen=True, eq=False)
class PseudoObs:
    """Stratum `k` has the values `means[k] + roots[k] @ pattern[p]`. They are listed stratum by stratum."""

    means: Floats
    mass: Floats
    #: Strata by quantities by directions, and its inverse.
    roots: Floats
    inverses: Floats
    #: Pseudo-observations by directions. The columns are signs, balanced and orthogonal.
    pattern: Floats
    #: Strata by pseudo-observations. Pseudo-observations have equal weight, so unequal numbers of people give them
    #: unequal weights each.
    people: Floats

    @classmethod
    def of(cls, strata: Strata) -> "PseudoObs":
        assert strata.scatter is not None
        first, second = np.tril_indices(len(strata.means))
        covariance = np.empty((len(strata), len(strata.means), len(strata.means)))
        covariance[:, first, second] = covariance[:, second, first] = (strata.scatter / strata.mass).T
        spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0))
        scale = _reciprocal(spread)
        values, vectors = np.linalg.eigh(covariance * scale[:, :, None] * scale[:, None, :])
        rank = max(int((values > _ROUNDING).sum(axis=1).max()), 1)
        lengths, vectors = np.sqrt(np.where(values > _ROUNDING, values, 0))[:, None, -rank:], vectors[:, :, -rank:]
        roots, inverses = spread[:, :, None] * vectors * lengths, scale[:, :, None] * vectors * _reciprocal(lengths)
        # A power of two, so that a stratum's people split among its pseudo-observations with no rounding.
        columns = linalg.hadamard(1 << (rank + (strata.squares is not None)).bit_length(), dtype=float)
        people = strata.people[:, None] / len(columns) * (1 + np.outer(_weight_dispersion(strata), columns[:, -1]))
        return cls(np.transpose(strata.means).copy(), strata.mass, roots, inverses, columns[:, 1 : rank + 1], people)

    @property
    def each(self) -> int:
        """The number of pseudo-observations of a stratum."""
        return len(self.pattern)

    @cached_property
    def values(self) -> Floats:
        """Quantities by pseudo-observations."""
        return (
            (self.means[:, :, None] + self.roots @ self.pattern.T).transpose(1, 0, 2).reshape(self.means.shape[1], -1)
        )

    def take(self, strata: Ints) -> "PseudoObs":
        return replace(
            self, **{name: getattr(self, name)[strata] for name in ("means", "mass", "roots", "inverses", "people")}
        )

    def lift(self, functions: Floats) -> "Affine":
        """From functions by pseudo-observations, those functions at any row."""
        by_stratum = functions.T.reshape(len(self.mass), self.each, -1)
        slopes = self.inverses @ (self.pattern.T @ (by_stratum - by_stratum[:, :1]) / self.each)
        return Affine(np.concatenate([by_stratum.mean(axis=1, keepdims=True), slopes], axis=1))

    def with_totals(self, function: Floats, factors: Floats, totals: Floats) -> Floats:
        """A function with the same weighted totals, whose product with `factors` sums over people to `totals`."""
        by_stratum, people = function.reshape(self.people.shape), self.people * factors.reshape(self.people.shape)
        excess = people - people.mean(axis=1, keepdims=True)
        squares = (excess**2).sum(axis=1)
        rates = _reciprocal(np.where(squares > (_SLIGHT * people.mean(axis=1)) ** 2, squares, 0))
        return (by_stratum + excess * (rates * (totals - (people * by_stratum).sum(axis=1)))[:, None]).ravel()

    def project(self, moments: Floats) -> Floats:
        """Functions by pseudo-observations, whose products with the rows' terms have the totals in `moments`."""
        moments = moments / self.mass[:, None, None]
        by_stratum = moments[:, :1] + self.pattern @ (self.inverses.mT @ moments[:, 1:])
        return np.ascontiguousarray(by_stratum.reshape(-1, by_stratum.shape[2]).T)


@dataclass(frozen=True, eq=False)
class Affine:
    """`coefficients` are strata by terms by functions. A row's terms are one, and its quantities less the stratum's."""

    coefficients: Floats

    def __call__(self, strata: Ints, terms: Floats) -> Floats:
        """Rows by functions."""
        flat = self.coefficients.reshape(-1, self.coefficients.shape[2])
        return np.asarray(spread_out(strata, terms, len(self.coefficients)) @ flat)


def spread_out(strata: Ints, terms: Floats, count: int) -> sparse.csr_array:
    """Each row's terms, in the columns of its own stratum."""
    rows, width = terms.shape
    columns = (strata * width).astype(np.int32).repeat(width) + np.tile(np.arange(width, dtype=np.int32), rows)
    ends = np.arange(0, terms.size + 1, width, dtype=np.int32)
    return sparse.csr_array((terms.ravel(), columns, ends), (rows, count * width))


def _weight_dispersion(strata: Strata) -> Floats:
    """By what share to move people between the halves of a stratum's pseudo-observations, to give it the rows' squared
    weights.
    """
    if strata.squares is None:
        return np.zeros(len(strata))
    share = np.sqrt(np.maximum(1 - strata.mass / strata.squares * strata.mass / strata.people, 0))
    # Few binary digits keep the sums of people exact.
    return np.where(share > _SLIGHT, np.floor(share * 2**30) / 2**30, 0)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
