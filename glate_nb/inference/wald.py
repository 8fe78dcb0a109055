"""Chi-squared tests, and the inverse covariances that they need."""

from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.display.tables import format_number, format_pvalue
from glate_nb.errors import EstimationError

_SINGULAR = 1e-10


@dataclass(frozen=True)
class ChiSquareTest:
    """A statistic with `df` degrees of freedom. With none there is nothing to test, and `pvalue` is 1."""

    name: str
    statistic: float
    df: int

    @property
    def pvalue(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.statistic)) if self.df else 1.0

    def __repr__(self) -> str:
        if not self.df:
            return f"{self.name}: nothing to test, as the model is exactly identified."
        return f"{self.name}: χ²({self.df}) = {format_number(self.statistic, 2)}, p-value {format_pvalue(self.pvalue)}."


def whitener(covariance: Floats) -> Floats:
    """`L` with `L V L' = I`, with one row for each direction in which `V` has variance."""
    spread = np.sqrt(np.diag(covariance))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = values > _SINGULAR * len(values)
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


def full_whitener(covariance: Floats, what: str) -> Floats:
    """As `whitener`, but a singular covariance is an error."""
    root = whitener(covariance)
    if len(root) < len(covariance):
        raise EstimationError(
            f"The covariance of the {len(covariance)} {what} is singular (rank {len(root)}), so they cannot be "
            "weighted. Remove those that are constant or that repeat others; with clusters, use fewer of them "
            "than there are clusters."
        )
    return root


def wald_test(gaps: Floats, covariance: Floats, size: Floats, name: str = "Wald test") -> ChiSquareTest:
    """Test that `gaps` are zero. Redundant ones count once; `size` is the scale of their rounding error."""
    root = whitener(covariance)
    standardised = root @ gaps
    unexplained = gaps - covariance @ root.T @ standardised
    if not len(root) or (np.abs(unexplained) > 1e-4 * np.sqrt(np.diag(covariance)) + 1e-10 * size).any():
        raise EstimationError(
            f"The covariance of the {len(gaps)} restrictions has rank {len(root)}, and some combination of them "
            "has no sampling variation to test against. Remove the restrictions that are constant or that "
            "contradict others; with clusters, test fewer than there are clusters."
        )
    return ChiSquareTest(name, float(standardised @ standardised), len(root))
