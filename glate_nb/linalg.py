"""Whitening and least squares, for regressors or estimates that may be collinear.

A Gram matrix or a covariance is inverted through its eigenvalues. Directions whose eigenvalue is negligible are left
out, so collinear columns count once. What is negligible depends on the matrix's scale, so callers say.
"""

import numpy as np

from glate_nb.arrays import Floats

#: A variance below this is rounding error, if the columns' own variances are of order one.
NEGLIGIBLE = 1e-10


def inverse_root(matrix: Floats, negligible: float = NEGLIGIBLE) -> Floats:
    """`L` such that `L' L` inverts `matrix`, or each of a stack. A row is zero if its eigenvalue is negligible."""
    values, vectors = np.linalg.eigh(matrix)
    values = values[..., None, :]
    return np.divide(vectors, np.sqrt(np.abs(values)), out=np.zeros_like(vectors), where=values > negligible).mT


def whitener(matrix: Floats, negligible: float = NEGLIGIBLE) -> Floats:
    """`L` with `L M L' = I`: the rows of `inverse_root` that are not zero."""
    root = inverse_root(matrix, negligible)
    return root[root.any(axis=1)]


def correlations(covariance: Floats) -> tuple[Floats, Floats]:
    """The factors that give each term unit variance (zero if it has none), and the terms' correlations."""
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    return scale, covariance * np.outer(scale, scale)


def scale_free_whitener(covariance: Floats, negligible: float) -> Floats:
    """As `whitener`, but it judges the correlations' eigenvalues, so that the terms' units do not matter."""
    scale, correlation = correlations(covariance)
    return whitener(correlation, negligible) * scale


def whitening(columns: Floats, weights: Floats) -> Floats:
    """`W` such that `W @ columns` is orthonormal. The columns' spread must be of order one, or nothing at all."""
    return whitener((columns * weights) @ columns.T, NEGLIGIBLE * weights.sum())


def least_squares_residuals(responses: Floats, regressors: Floats, weights: Floats) -> Floats:
    """What weighted least squares leaves of each response. Both are variables by rows, scaled as for `whitening`.

    A negligible ridge allows for collinear regressors. It also outweighs rounding, which would otherwise choose among
    responses whose residuals are proportional, as all are when one degree of freedom is left.
    """
    weighted = regressors * weights
    gram = weighted @ regressors.T + NEGLIGIBLE * weights.sum() * np.eye(len(regressors))
    return responses - np.linalg.solve(gram, weighted @ responses.T).T @ regressors
