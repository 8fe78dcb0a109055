"""What is to be bounded and what is assumed, in the design's own codes. It holds no data."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.design import Design, identification
from glate_nb.design.spans import outcome_weights


class Subpopulation(NamedTuple):
    """The types that count, among the people whose instrument value is `within`."""

    within: Bools
    members: Bools


class Ranking(NamedTuple):
    """Under `treatment`, the mean outcome of `higher` is at least that of `lower`."""

    treatment: int
    higher: Bools
    lower: Bools


@dataclass(frozen=True, eq=False)
class BoundsModel:
    """The mean over `parts` of the outcomes times `signs` or, if every sign is zero, the share in `parts`."""

    design: Design
    parts: tuple[Subpopulation, ...]
    #: Treatments by types.
    signs: Floats
    #: The values that an outcome can take.
    ends: tuple[float, float] = (0.0, 1.0)
    #: In place of the outcome, whether it is at most this.
    at: float | None = None
    #: Pairs of treatments, of which the first gives no one a higher outcome.
    orders: tuple[tuple[int, int], ...] = ()
    rankings: tuple[Ranking, ...] = ()
    #: Pairs of a type and the largest share that it may have.
    caps: tuple[tuple[int, float], ...] = ()

    @classmethod
    def of(cls, design: Design, members: Bools, given: int | None, signs: dict[int, int]) -> "BoundsModel":
        """Those who took `given` are, at each instrument value, the members who take it there."""
        takers = members & (np.ones_like(design.response[0]) if given is None else design.response[given])
        if not takers.any():
            # The design words the refusal.
            identification.share_contrast(design, members, given)
        groups = np.unique(takers[takers.any(axis=1)], axis=0)
        table = np.zeros(design.ever.shape)
        for treatment, sign in signs.items():
            table[treatment] = sign * takers.any(axis=0)
        return cls(design, tuple(Subpopulation((takers == group).all(axis=1), group) for group in groups), table)

    @property
    def is_share(self) -> bool:
        return not self.signs.any()

    @property
    def compared(self) -> Bools:
        """The treatments whose outcomes the question is about."""
        return np.asarray(self.signs.any(axis=1))

    @property
    def has_assumptions(self) -> bool:
        return bool(self.orders or self.rankings)

    def without_assumptions(self) -> "BoundsModel":
        return replace(self, orders=(), rankings=())

    @cached_property
    def is_below(self) -> Bools:
        """Treatments by treatments: whether `orders` imply that the first gives no one a higher outcome."""
        below = np.zeros((len(self.signs),) * 2, dtype=bool)
        for pair in self.orders:
            below[pair] = True
        for middle in range(len(below) if self.orders else 0):
            below |= below[:, [middle]] & below[middle]
        return below

    @property
    def is_ordered(self) -> Bools:
        return np.asarray(self.is_below.any(axis=0) | self.is_below.any(axis=1))

    @cached_property
    def named(self) -> Bools:
        """Treatments by types: the outcomes that the question or a ranking is about."""
        named = self.signs != 0
        for treatment, higher, lower in self.rankings:
            named[treatment] |= higher | lower
        return np.asarray(named)

    @property
    def in_play(self) -> Bools:
        """The treatments whose outcomes the question or an assumption is about."""
        return np.asarray(self.named.any(axis=1) | self.is_ordered)

    @property
    def unseen(self) -> Bools:
        """Treatments by types: the outcomes that matter, but that no row can show."""
        return self.named & ~self.design.ever

    def is_identified_under(self, treatment: int) -> bool:
        """Whether all that the model asks of this treatment's outcomes is a total that the design identifies."""
        if self.is_ordered[treatment] or any(ranking.treatment == treatment for ranking in self.rankings):
            return False
        groups = (part.members & (self.signs[treatment] != 0) for part in self.parts)
        return all(outcome_weights(self.design, treatment, group) is not None for group in groups)

    @cached_property
    def cells(self) -> Ints:
        """The pairs of a treatment and an instrument value that the design allows."""
        return np.argwhere(self.design.possible)

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value that the quantity could have in any data."""
        if self.is_share:
            return 0.0, 1.0
        low, high = self.ends if self.at is None else (0.0, 1.0)
        return (low - high, high - low) if (self.signs < 0).any() else (low, high)
