"""HC2 and CR2 for the coefficients of a least-squares fit with one factor absorbed (Bell and McCaffrey 2002).

`leverage.py` corrects comparisons of arms, where one factor for each row serves every estimate. A regression pools the
arms, so here each coefficient's own weights are corrected.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.inference.sampling import Sampling

_WHOLE = 1e-9
# Beyond this many clusters times regressors, what the fit takes from the degrees of freedom is left out.
_MOST_ENTRIES = 4e6


@dataclass(frozen=True, eq=False)
class LinearFit:
    """`regressors` are by rows, orthonormal under the sampling's weights, and centred within `groups`."""

    sampling: Sampling
    groups: Ints
    regressors: Floats

    def corrected(self, loadings: Floats) -> tuple[Floats, Floats]:
        """For coefficients that are the means of `loadings · y`: corrected loadings, and degrees of freedom.

        With two ways of clustering, the coarser one gives the loadings.
        """
        if self.sampling.clusterings:
            found = [self._by_cluster(loadings, units.row_codes) for units in self.sampling.clusterings]
            return found[0][0], np.min([df for _, df in found], axis=0)
        left = 1 - self._each * (self._height[self.groups] ** 2 + (self.regressors**2).sum(axis=0))
        df = max(self.sampling.size - len(self._height) - len(self.regressors), 1)
        return loadings / np.sqrt(np.where(left > _WHOLE, left, 1)), np.full(len(loadings), float(df))

    @cached_property
    def _each(self) -> Floats:
        """One person's weight."""
        return self.sampling.row_weights / self.sampling.row_counts

    @cached_property
    def _height(self) -> Floats:
        """Each group's indicator, once normalised."""
        return np.bincount(self.groups, self.sampling.row_weights) ** -0.5

    @cached_property
    def _squares(self) -> tuple[Floats, Floats, Floats]:
        """`U'W²U`: its diagonal for the groups, groups by regressors, and regressors by regressors."""
        squares, height = self.sampling.row_weights * self._each, self._height
        mixed = np.array([np.bincount(self.groups, squares * row) * height for row in self.regressors]).T
        return np.bincount(self.groups, squares) * height**2, mixed, (self.regressors * squares) @ self.regressors.T

    def _gram(self, groups: Ints) -> Floats:
        own, mixed, rest = self._squares
        return np.block([[np.diag(own[groups]), mixed[groups]], [mixed[groups].T, rest]])

    def _by_cluster(self, loadings: Floats, clusters: Ints) -> tuple[Floats, Floats]:
        """Each cluster's weights, times the inverse root of the covariance that white noise gives its residuals."""
        count, levels, width = int(clusters.max()) + 1, len(self._height), len(self.regressors)
        is_exact = count * (levels + width) <= _MOST_ENTRIES
        roots = np.sqrt(self.sampling.row_counts)
        adjusted = (loadings * self._each * roots).T
        plain, weighted = np.zeros((2, len(loadings), count, (levels + width) * is_exact))
        order = np.argsort(clusters, kind="stable")
        for cluster, rows in enumerate(np.split(order, np.bincount(clusters).cumsum()[:-1])):
            groups = np.unique(self.groups[rows])
            means = (self.groups[rows, None] == groups) * self._height[groups]
            u = np.hstack([means, self.regressors[:, rows].T]) * roots[rows, None]
            v = u * self._each[rows, None]
            # The covariance is the identity outside the span of these, however large the cluster.
            basis = np.linalg.qr(np.hstack([u, v]))[0]
            a, b = basis.T @ u, basis.T @ v
            values, vectors = np.linalg.eigh(np.eye(len(a)) - a @ b.T - b @ a.T + a @ self._gram(groups) @ a.T)
            basis, change = basis @ vectors, np.where(values > _WHOLE, np.maximum(values, _WHOLE) ** -0.5, 0) - 1
            adjusted[rows] += (basis * change) @ (basis.T @ adjusted[rows])
            if is_exact:
                columns = np.append(groups, levels + np.arange(width))
                plain[:, cluster, columns], weighted[:, cluster, columns] = adjusted[rows].T @ u, adjusted[rows].T @ v
        own = [np.bincount(clusters, column**2).astype(float) for column in adjusted.T]
        return adjusted.T / (self._each * roots), np.array(list(map(self._satterthwaite, own, plain, weighted)))

    def _satterthwaite(self, own: Floats, plain: Floats, weighted: Floats) -> float:
        """Satterthwaite's, when the clusters' totals have the covariance `diag(own) + P R' + R P'`."""
        other = -weighted
        if plain.size:
            (groups, mixed, rest), (left, right) = self._squares, np.hsplit(plain, [len(self._height)])
            other += np.hstack([left * groups + right @ mixed.T, left @ mixed + right @ rest]) / 2
        diagonal = 2 * (plain * other).sum(axis=1)
        if len(plain) < plain.shape[1]:
            half = plain @ other.T
            off = ((half + half.T) ** 2).sum()
        else:
            half = plain.T @ other
            off = 2 * ((plain.T @ plain) * (other.T @ other) + half * half.T).sum()
        spread = own @ own + 2 * own @ diagonal + off
        return max(float((own + diagonal).sum() ** 2 / spread), 1.0) if spread > 0 else 1.0
