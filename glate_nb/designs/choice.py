"""The rules of choice behind the derived designs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.design.rules import Rules
from glate_nb.errors import listing
from glate_nb.labels import Level

Move = tuple[int, int, int, int]


@dataclass(frozen=True, eq=False)
class Incentives(Rules):
    """Revealed preference and, if `normal`, normal choice. `strengths` is instrument values by treatments."""

    strengths: Floats
    normal: bool

    def forbidden(self, z: int, t: int) -> Bools:
        gains = self.strengths - self.strengths[z]
        own = gains[:, [t]]
        moves = gains <= own + self._rounding if self.normal else (gains <= self._rounding) & (own >= -self._rounding)
        return moves & (np.arange(len(self.treatments)) != t)

    def reason(self, z: int, t: int, z2: int, t2: int) -> str:
        left, joined = (self.strengths[z2] - self.strengths[z])[[t, t2]]
        rule = "Revealed preference" if joined <= self._rounding and left >= -self._rounding else "Normal choice"
        changes = [self._change(code, gain) for code, gain in ((t, left), (t2, joined)) if abs(gain) > self._rounding]
        if len(changes) < 2:
            changes.append("leaves the other alone" if changes else "leaves both incentives alone")
        return f"{rule}: no one {self.move(z, t, z2, t2)}, as that change of arm {' and '.join(changes)}."

    def _change(self, t: int, gain: float) -> str:
        return f"{'raises' if gain > 0 else 'lowers'} the incentive for `{self.treatments[t]}` by {abs(gain):g}"

    @cached_property
    def _rounding(self) -> float:
        """So that 0.3 − 0.1 ties with 0.2."""
        return 1e-12 * float(np.abs(self.strengths).max())


@dataclass(frozen=True, eq=False)
class ForbiddenMoves(Rules):
    """`moves` maps each forbidden move, both ways round, to the rule as the user wrote it."""

    moves: Mapping[Move, str]

    def forbidden(self, z: int, t: int) -> Bools:
        table = np.zeros((len(self.instrument), len(self.treatments)), dtype=bool)
        for z2, t2 in self._partners.get((z, t), ()):
            table[z2, t2] = True
        return table

    def reason(self, z: int, t: int, z2: int, t2: int) -> str:
        return f"By the rule `{self.moves[z, t, z2, t2]}`, no one {self.move(z, t, z2, t2)}."

    def against_choice(self, treatment: Level, value: Level) -> str:
        rules = self.behind(self.instrument.index(value), self.treatments.index(treatment))
        return f"That is forbidden by {listing(rules)} in `forbid`."

    def behind(self, z: int, t: int) -> list[str]:
        """The rules that keep everyone from `t` at `z`: the fewest that plainly do, or else all of them."""
        table = self.forbidden(z, t)
        if table[z, t]:
            return [self.moves[z, t, z, t]]
        for z2 in np.flatnonzero(table.all(axis=1)):
            return [self.moves[z, t, int(z2), t2] for t2 in range(len(self.treatments))]
        return list(dict.fromkeys(self.moves[move] for move in sorted(self.moves, key=lambda m: m[:2] != (z, t))))

    @cached_property
    def _partners(self) -> dict[tuple[int, int], list[tuple[int, int]]]:
        partners: dict[tuple[int, int], list[tuple[int, int]]] = {}
        for z, t, z2, t2 in self.moves:
            partners.setdefault((z, t), []).append((z2, t2))
        return partners


@dataclass(frozen=True, eq=False)
class Encouragements(Rules):
    """Switching instruments on never lowers the treatment."""

    def forbidden(self, z: int, t: int) -> Bools:
        changes, steps = _changes(self.instrument, z), np.arange(len(self.treatments)) - t
        return np.outer((changes >= 0).all(axis=1), steps < 0) | np.outer((changes <= 0).all(axis=1), steps > 0)

    def reason(self, z: int, t: int, z2: int, t2: int) -> str:
        return f"Each instrument only encourages, so no one {self.move(z, t, z2, t2)}."


@dataclass(frozen=True, eq=False)
class OwnOffers(Rules):
    """Take-up of each programme changes only with its own offer, and in the same direction."""

    def forbidden(self, z: int, t: int) -> Bools:
        offers, taken = _changes(self.instrument, z)[:, None], _changes(self.treatments, t)[None]
        return np.asarray(((taken != 0) & (taken != offers)).any(axis=2))

    def reason(self, z: int, t: int, z2: int, t2: int) -> str:
        return f"Each offer encourages its own programme and moves no other, so no one {self.move(z, t, z2, t2)}."


def _changes(levels: tuple[Level, ...], start: int) -> Ints:
    """Levels by columns: each level less the one at `start`."""
    table = np.array(levels).reshape(len(levels), -1)
    return table - table[start]
