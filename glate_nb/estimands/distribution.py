"""A group's outcome distribution: its CDF from signed weights, and the band around it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from statistics import NormalDist

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.estimands.target import Target, weakness
from glate_nb.estimators import Scores
from glate_nb.inference import Ratio, normal, student

_ROUNDING = 1e-11
_BAND_DRAWS = 10_000


class Distribution:
    """`support` holds the outcomes that the group can have, and `curve` its CDF there.

    The curve is one sort and one cumulative sum. With a machine learner it is a first step, which
    `cdf` corrects at the points where regressions are fitted.
    """

    def __init__(self, scores: Scores, target: Target) -> None:
        self.scores, self.target = scores, target
        self.share = target.nonzero_share(scores)
        self.weakness = weakness(scores, target.group, self.share)
        self.outcomes = scores.outcomes(target.contrast)
        self.support, self.masses = self.outcomes.support, self.outcomes.masses / self.share.value
        self.curve = np.cumsum(self.masses)

    def cdf(self, at: float) -> Ratio:
        return Ratio(self.outcomes.below(at), self.share, 0.0, self.weakness, unit=1.0)

    def cdfs(self, points: Sequence[float]) -> Iterator[Ratio]:
        self.outcomes.prepare(points)
        return map(self.cdf, points)

    def prepare(self, probabilities: Sequence[float]) -> None:
        """Says which quantiles `solve` will be asked for."""
        self.outcomes.prepare(self.support[self.position(q)] for q in probabilities)

    def position(self, probability: float) -> int:
        """Where in `support` the curve first reaches `probability`."""
        return _first_reaching(self.curve, probability)

    def solve(self, q: float) -> tuple[float, Floats]:
        """The height at which `curve` gives the `q` quantile, and the CDF's influence function there."""
        first = self.position(q)
        exact = self.cdf(self.support[first]).term("")
        correction = 0.0 if self.scores.is_linear else exact.value - self.curve[first]
        return q - correction, exact.gradient_rows

    def sparsity(self, q: float, height: float, error: float) -> float:
        """One over the density, as a difference quotient. `error` is the CDF's standard error.

        The quotient is taken against normal scores, which removes most of its bias in the tails, and so
        allows a bandwidth a quarter wider than Hall and Sheather's (1988).
        """
        standard = NormalDist()
        z = standard.inv_cdf(q)
        reach = 1.25 * (error**2 / (q * (1 - q)) * 1.96**2 * 1.5 / standard.pdf(z) / (2 * z**2 + 1)) ** (1 / 3)
        reach = min(reach, 1.0)
        low, high = (self.support[self.position(height + standard.cdf(z + move) - q)] for move in (-reach, reach))
        return float((high - low) / (2 * reach * standard.pdf(z))) if reach else 0.0

    @cached_property
    def grid(self) -> Floats:
        """Points that spread over the outcomes. Each costs a refit with a machine learner, so then they are few."""
        most = 40 if self.scores.is_linear else 12
        if len(self.support) <= most:
            return self.support
        ranks = np.linspace(0.01, 0.99, most) * self.outcomes.people.sum()
        return np.unique(self.support[np.searchsorted(np.cumsum(self.outcomes.people), ranks)])


class Band:
    """A simultaneous band around some CDFs, inverted into intervals that hold for all their quantiles at once.

    It needs no density (Chernozhukov, Fernández-Val, Melly and Wüthrich 2020).
    """

    def __init__(self, distributions: Sequence[Distribution]) -> None:
        self._curves, self._supports, influences = [], [d.support for d in distributions], []
        for distribution in distributions:
            support, grid, sampling = (distribution.support, distribution.grid, distribution.scores.sample.sampling)
            points = [ratio.term("") for ratio in distribution.cdfs(grid.tolist())]
            influences += [point.gradient_rows for point in points]
            correction = [point.value for point in points] - distribution.curve[np.searchsorted(support, grid)]
            errors = np.sqrt([sampling.variance(point.gradient_rows) for point in points])
            self._curves.append(
                (distribution.curve + np.interp(support, grid, correction), np.interp(support, grid, errors))
            )
        self._df = min(sampling.df([rows]) for rows in influences if np.ptp(rows) > 1e-9 or rows is influences[0])
        covariance = sampling.covariance(influences)
        varies = np.diag(covariance) > 1e-20
        self._maxima = np.zeros(1)
        if varies.any():
            self._maxima = normal.multiplier_draws(covariance[np.ix_(varies, varies)], _BAND_DRAWS, 0).max(axis=1)

    def interval(self, which: int, q: float, level: float) -> tuple[float, float]:
        (curve, errors), critical = self._curves[which], student.from_normal(np.quantile(self._maxima, level), self._df)
        low, high = (self._supports[which][_first_reaching(curve + sign * critical * errors, q)] for sign in (1, -1))
        return float(low), float(high)


def _first_reaching(curve: Floats, probability: float) -> int:
    """Signed weights can make the curve dip. Counting the points below inverts its monotone rearrangement."""
    return min(int(np.count_nonzero(curve < probability - _ROUNDING)), len(curve) - 1)
