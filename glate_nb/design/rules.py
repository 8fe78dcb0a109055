"""Why a design leaves types out, and the types that rules on pairs of choices leave in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design.table import MAX_TYPES
from glate_nb.errors import LimitError, listing
from glate_nb.labels import Level

# A type's treatment at each instrument value.
Path = tuple[Level, ...]

# Rules can leave few types and yet many dead ends.
_MOST_STEPS = 600_000


class Reasons:
    """Explains a design whose types were simply listed."""

    def against(self, path: Path) -> str:
        """Why no type takes these treatments."""
        return "It is not among the types that were listed."

    def against_choice(self, treatment: Level, value: Level) -> str:
        """Why no type takes one treatment at one instrument value, if there is more to say than that none does."""
        return ""


@dataclass(frozen=True)
class Principle(Reasons):
    """One sentence that accounts for every type left out."""

    sentence: str

    def against(self, path: Path) -> str:
        return self.sentence

    def against_choice(self, treatment: Level, value: Level) -> str:
        return self.sentence


@dataclass(frozen=True)
class Removal(Reasons):
    """Types taken out of an earlier design."""

    earlier: Reasons
    instrument: tuple[Level, ...]
    removed: Mapping[Path, str]

    def against(self, path: Path) -> str:
        if path in self.removed:
            return f"`{self.removed[path]}` was ruled out with `without`."
        return self.earlier.against(path)

    def against_choice(self, treatment: Level, value: Level) -> str:
        names = [name for path, name in self.removed.items() if path[self.instrument.index(value)] == treatment]
        return f"`without` ruled out {listing(names)}." if names else self.earlier.against_choice(treatment, value)


@dataclass(frozen=True, eq=False)
class Rules(Reasons):
    """Forbids pairs of choices: treatment `t` at instrument value `z`, with `t2` at `z2`. All four are positions."""

    treatments: tuple[Level, ...]
    instrument: tuple[Level, ...]

    def forbidden(self, z: int, t: int) -> Bools:
        """Instrument values by treatments: what no one who takes `t` at `z` does. It must hold both ways round."""
        raise NotImplementedError

    def reason(self, z: int, t: int, z2: int, t2: int) -> str:
        raise NotImplementedError

    def against(self, path: Path) -> str:
        codes = [self.treatments.index(level) for level in path]
        tables = [self.forbidden(z, t) for z, t in enumerate(codes)]
        z, z2 = next(
            (z, z2) for z, z2 in combinations_with_replacement(range(len(codes)), 2) if tables[z][z2, codes[z2]]
        )
        return self.reason(z, codes[z], z2, codes[z2])

    def move(self, z: int, t: int, z2: int, t2: int) -> str:
        choices = dict.fromkeys(f"`{self.treatments[b]}` at `{self.instrument[a]}`" for a, b in ((z, t), (z2, t2)))
        return "takes " + " and ".join(choices)

    def paths(self) -> list[Path]:
        """Every type that breaks no rule. Each choice strikes out the later ones that it forbids."""
        values, levels = len(self.instrument), len(self.treatments)
        # The open choices are the bits of one integer. Each instrument value has a field with a spare top bit,
        # into which adding `full` carries unless the field is empty.
        full = _bits(np.ones((values, levels), dtype=bool))
        spare = sum(1 << (z * (levels + 1) + levels) for z in range(values))
        allows: dict[tuple[int, int], int] = {}
        found: list[Sequence[int]] = []
        stack: list[tuple[tuple[int, ...], int]] = [((), full)]
        steps = 0
        while stack:
            codes, choices = stack.pop()
            z = len(codes)
            if z == values:
                found.append(codes)
            field = choices >> (z * (levels + 1)) & ((1 << levels) - 1)
            while field:
                t = field.bit_length() - 1
                field, steps = field ^ (1 << t), steps + 1
                if (z, t) not in allows:
                    allows[z, t] = _bits(~self.forbidden(z, t))
                left = choices & allows[z, t]
                if left >> (z * (levels + 1) + t) & 1 and (left + full) & spare == spare:
                    stack.append(((*codes, t), left))
            if len(found) > MAX_TYPES or steps > _MOST_STEPS:
                fact = f"more than {MAX_TYPES:,} response types" if len(found) > MAX_TYPES else "too long a search"
                raise LimitError(
                    f"These rules leave {fact}, and the limit is {MAX_TYPES:,} types. Merge some values of the "
                    "instrument, or treatments that have the same effect, or forbid more moves that no one makes."
                )
        return [tuple(self.treatments[t] for t in codes) for codes in found]


def _bits(choices: Bools) -> int:
    padded = np.column_stack([choices, np.zeros(len(choices), dtype=bool)])
    return int.from_bytes(np.packbits(padded, bitorder="little").tobytes(), "little")
