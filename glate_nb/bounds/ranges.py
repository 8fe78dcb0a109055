"""Estimated bounds with their confidence limits, and the ways to combine two of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special

from glate_nb.arrays import Floats
from glate_nb.inference import Estimates
from glate_nb.inference.normal import critical_value

# A side is 0 for the lower end and 1 for the upper. Times its sign, either is a least value.
SIGNS = (1, -1)


@dataclass(frozen=True, eq=False)
class Range:
    ends: tuple[float, float]
    #: For a side and a level: a limit that the true end passes with probability `(1 − level) / 2` at most.
    limit: Callable[[int, float], float]
    #: For a side: each row's influence on that end, up to a positive factor.
    influence: Callable[[int], Floats] | None = None
    #: For a side: the part of that end's standard error that comes from not knowing which constraints bind.
    dual_error: Callable[[int], float] | None = None
    distance: float = 0.0
    strata: int = 1
    may_be_empty: bool = False

    @classmethod
    def point(cls, estimate: Estimates) -> "Range":
        """For one term that is identified."""
        value = float(estimate)
        return cls((value, value), partial(_usual_limit, estimate))

    def interval(self, level: float) -> tuple[float, float]:
        """It covers both ends at once."""
        return self.interval_end(0, level), self.interval_end(1, level)

    def interval_end(self, side: int, level: float) -> float:
        return (min, max)[side](self.limit(side, level), self.ends[side])

    def parameter_interval(self, level: float) -> tuple[float, float]:
        """Imbens and Manski's interval, which covers any one value between the ends."""
        width, both = self.ends[1] - self.ends[0], critical_value(level)
        margins = [abs(a - b) for a, b in zip(self.interval(level), self.ends, strict=True) if np.isfinite(b)]
        error = max(margins, default=0) / both
        if not width > 0 or not 0 < error < np.inf:
            return self.interval(level)
        critical = optimize.brentq(lambda c: special.ndtr(c + width / error) - special.ndtr(-c) - level, -9, both + 1)
        return self.interval(max(2 * float(special.ndtr(critical)) - 1, 1e-9))

    def overlaps(self, other: "Range") -> bool:
        return self.ends[0] <= other.ends[1] and other.ends[0] <= self.ends[1]

    def within(self, outer: "Range") -> "Range":
        """For a range that lies inside `outer` but for noise, the tighter of each end, and limits no looser."""
        ends = max(self.ends[0], outer.ends[0]), min(self.ends[1], outer.ends[1])
        return replace(
            self, ends=ends, limit=partial(self._tighter, outer), distance=max(self.distance, outer.distance)
        )

    def around(self, inner: "Range") -> "Range":
        """For a range that holds `inner` but for noise, the looser of each end and of each limit."""
        ends = min(self.ends[0], inner.ends[0]), max(self.ends[1], inner.ends[1])
        return replace(self, ends=ends, limit=partial(self._looser, inner))

    def moved(self, origin: "Range", target: "Range") -> "Range":
        """With each end and each limit moved as far as it is from `origin`'s to `target`'s."""
        low, high = (self.ends[side] + (target.ends[side] - origin.ends[side]) for side in (0, 1))
        return replace(self, ends=(low, high), limit=partial(self._moved_limit, origin, target))

    def clipped(self, extremes: tuple[float, float]) -> "Range":
        """With no end or limit beyond what the outcome's range allows."""
        low, high = map(float, np.clip(self.ends, *extremes))
        return replace(self, ends=(low, high), limit=partial(self._clipped_limit, extremes))

    def opened(self, sides: list[bool]) -> "Range":
        """With no bound on these sides."""
        ends = -np.inf if sides[0] else self.ends[0], np.inf if sides[1] else self.ends[1]
        return replace(self, ends=ends)

    def _tighter(self, outer: "Range", side: int, level: float) -> float:
        own, start = self.limit(side, level), outer.interval_end(side, level)
        if not np.isfinite(start):
            return own
        gain = SIGNS[side] * (own - start)
        if gain <= 0:
            return start
        # Always taking the tighter would take luck too. So a gain counts only as it outgrows the dual's error.
        dual_error = self.dual_error(side) if self.dual_error else 0.0
        return start + SIGNS[side] * float(np.clip(1.5 * (gain - dual_error), 0, gain))

    def _moved_limit(self, origin: "Range", target: "Range", side: int, level: float) -> float:
        return self.limit(side, level) + (target.limit(side, level) - origin.limit(side, level))

    def _clipped_limit(self, extremes: tuple[float, float], side: int, level: float) -> float:
        return float(np.clip(self.limit(side, level), *extremes))

    def _looser(self, inner: "Range", side: int, level: float) -> float:
        return (min, max)[side](self.limit(side, level), inner.limit(side, level))


def _usual_limit(estimate: Estimates, side: int, level: float) -> float:
    return float(estimate.conf_int(level=level).iloc[0, side])
