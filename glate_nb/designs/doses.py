"""The design of a dose. Its types are listed only when a question needs them, since a long dose has thousands."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design import Design
from glate_nb.design.rules import Path, Principle
from glate_nb.design.table import MAX_TYPES, distinct_levels, frozen
from glate_nb.display.document import Part
from glate_nb.errors import LimitError, listing
from glate_nb.labels import Level

_MOST_PRINTED = 300
_ASSUMPTION = "A higher instrument value never lowers the treatment (Nekipelov 2007, appendix A.2)."


class Ordered(Design):
    """Every type whose treatment never falls as the instrument rises. `gl.designs.ordered` makes one."""

    def __init__(self, treatments: Sequence[Level], instrument: Sequence[Level]) -> None:
        self.treatments = distinct_levels(treatments, "treatments")
        self.instrument = distinct_levels(instrument, "instrument")
        self.assumptions, self.reasons = (_ASSUMPTION,), Principle(_ASSUMPTION)
        self.possible = frozen(np.ones((len(self.treatments), len(self.instrument)), dtype=bool))
        self.is_dose = len(self.treatments) > 2
        self.is_long = self.is_dose and self.type_count > _MOST_PRINTED

    @property
    def type_count(self) -> int:
        return comb(len(self.treatments) + len(self.instrument) - 1, len(self.instrument))

    @cached_property
    def _types(self) -> dict[str, Path]:  # type: ignore[override]
        if self.type_count > MAX_TYPES:
            ends = [self.instrument[0], self.instrument[-1]]
            pair = f"fit two instrument values, as with `arms={ends!r}`, or " * (len(self.instrument) > 2)
            raise LimitError(
                f"This question is about response types. The dose has {self.type_count:,} of them, and the limit is "
                f"{MAX_TYPES:,}. `fit.causal_response()` gives the effect per unit, and needs none. To ask about "
                f"types, {pair}merge levels that have the same effect."
            )
        return {_name(path): path for path in combinations_with_replacement(self.treatments, len(self.instrument))}

    def transitions(self, first: int, second: int) -> Bools:
        falls = np.tri(len(self.treatments), dtype=bool)
        return falls.T if first < second else falls if first > second else falls & falls.T

    def making(self, first: int, second: int, transitions: Bools) -> tuple[str, ...]:
        """People are named by their treatments at these two values alone."""
        pairs = np.argwhere(transitions & self.transitions(first, second))
        return tuple(_name(tuple(self.treatments[t] for t in sorted(pair))) for pair in pairs)

    def _parts(self) -> list[Part]:
        if not self.is_long:
            return super()._parts()
        return [
            f"A dose with the {len(self.treatments)} levels {listing(self.treatments)}, and the instrument values "
            f"{listing(self.instrument)}. Its {self.type_count:,} response types are too many to print.",
            *self.assumptions,
            "No effect of one level against another is identified. `fit.causal_response()` gives the effect per unit.",
        ]


def _name(path: Path) -> str:
    return f"always_{path[0]}" if len(set(path)) == 1 else "_to_".join(map(str, path))
