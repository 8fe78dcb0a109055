"""The null-restricted test of a ratio, and its inversion (Xie 2023, theorem 5.1)."""

import math
from dataclasses import dataclass
from itertools import pairwise

from glate_nb.display.tables import format_number
from glate_nb.inference.normal import critical_value
from glate_nb.inference.sampling import Sampling
from glate_nb.inference.terms import Ratio

Interval = tuple[float, float]


@dataclass(frozen=True)
class ConfidenceSet:
    """A union of closed intervals, possibly infinite. `value in set` tests membership."""

    intervals: tuple[Interval, ...]
    level: float

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    @property
    def is_bounded(self) -> bool:
        return all(math.isfinite(end) for interval in self.intervals for end in interval)

    def __str__(self) -> str:
        pieces = [
            f"{'[' if math.isfinite(low) else '('}{format_number(low)}, "
            f"{format_number(high)}{']' if math.isfinite(high) else ')'}"
            for low, high in self.intervals
        ]
        return " ∪ ".join(pieces) or "empty"

    def __repr__(self) -> str:
        return f"{100 * self.level:g}% robust set: {self}"


def robust_statistic(ratio: Ratio, sampling: Sampling, value: float) -> float:
    """The mean of `ψ[Y] − value · ψ[1]`, over its standard error under the null."""
    gap = ratio.numerator.plus(ratio.denominator, ratio.origin - value)
    spread = math.sqrt(sampling.variance(gap.rows))
    return gap.value / spread if spread > 0 else 0.0


def robust_set(ratio: Ratio, sampling: Sampling, level: float, alternative: str) -> ConfidenceSet:
    """The values that the test does not reject."""
    critical = critical_value(level, alternative)
    top, bottom = ratio.numerator.value, ratio.denominator.value
    (top_top, top_bottom), (_, bottom_bottom) = sampling.covariance([ratio.numerator.rows, ratio.denominator.rows])

    def accepts(offset: float) -> bool:
        gap = top - offset * bottom
        limit = critical * math.sqrt(max(top_top - 2 * offset * top_bottom + offset**2 * bottom_bottom, 0))
        return {"two-sided": abs(gap), "greater": gap, "less": -gap}[alternative] <= limit

    # The verdict changes only where the squared statistic equals the squared critical value.
    roots = _quadratic_roots(
        bottom**2 - critical**2 * bottom_bottom, top * bottom - critical**2 * top_bottom, top**2 - critical**2 * top_top
    )
    reach = 1 + 2 * max(map(abs, roots), default=0)
    ends = [-math.inf, *roots, math.inf]
    intervals: list[Interval] = []
    for low, high in pairwise(ends):
        if low == high or accepts((max(low, -reach) + min(high, reach)) / 2):
            joins = intervals and intervals[-1][1] == low
            intervals.append((intervals.pop()[0] if joins else low, high))
    return ConfidenceSet(tuple((ratio.origin + low, ratio.origin + high) for low, high in intervals), level)


def _quadratic_roots(a: float, half_b: float, c: float) -> list[float]:
    """The real roots of `a x² − 2 half_b x + c`, without cancellation."""
    discriminant = half_b**2 - a * c
    if discriminant < -1e-12 * half_b**2 or (a == 0 and half_b == 0):
        return []
    pivot = half_b + math.copysign(math.sqrt(max(discriminant, 0)), half_b)
    if pivot == 0:
        return [0.0, 0.0]
    return sorted(float(root) for root in ([c / pivot, pivot / a] if a != 0 else [c / pivot]))
