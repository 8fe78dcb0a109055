"""The effects that a paper states, each in the direction in which the instrument moves people."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from glate_nb.design import Design
from glate_nb.estimands.summary import identified_effects
from glate_nb.inference import Estimates
from glate_nb.labels import Level


@dataclass(frozen=True)
class DirectedEffect:
    """The mean gain of the types `among` as each goes from one of `untreated` to one of `treated`."""

    treated: tuple[Level, ...]
    untreated: tuple[Level, ...]
    among: tuple[str, ...]

    @classmethod
    def directed(
        cls, design: Design, one: Sequence[Level], other: Sequence[Level], among: Sequence[str]
    ) -> "DirectedEffect":
        """`one` against `other`, unless every type takes `one` at an earlier instrument value than `other`."""
        firsts = (next(level for level in design.types[name] if level in (*one, *other)) for name in among)
        sides = (other, one) if all(level in one for level in firsts) else (one, other)
        return cls(tuple(sides[0]), tuple(sides[1]), tuple(among))

    @property
    def sign(self) -> int:
        """−1 where `question` asks for the way back, since its `treatment` must be a single one."""
        return -1 if len(self.treated) > 1 else 1

    @property
    def question(self) -> dict[str, Any]:
        """The arguments of `fit.effect` and its like. The effect is `sign` times their answer."""
        (treatment,), others = (self.treated, self.untreated)[:: self.sign]
        return {"treatment": treatment, "versus": others[0] if len(others) == 1 else None, "among": self.among}

    def estimate(self, fit: Any) -> Estimates:
        found: Estimates = fit.effect(**self.question)
        return found if self.sign > 0 else -found


def comparisons(design: Design) -> list[DirectedEffect]:
    """Each identified effect on a whole group, once. Those on the most types come first."""
    levels, found = {str(level): level for level in design.treatments}, []
    for treated, control in identified_effects(design):
        if treated.group.given is None:
            members, level = treated.group.members, levels[treated.treatment]
            taken = (one for one, takers in zip(design.treatments, design.ever, strict=True) if takers[members].any())
            others = [one for one in taken if one != level] if control.is_mixture else [levels[control.treatment]]
            found.append(DirectedEffect.directed(design, [level], others, design.names(members)))
    return sorted(dict.fromkeys(found), key=lambda one: -len(one.among))
