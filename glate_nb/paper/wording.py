"""Groups and effects in plain words, for readers who have not seen the interface."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np

from glate_nb.design import Design
from glate_nb.display.words import Labels
from glate_nb.errors import in_words
from glate_nb.estimands.summary import identified_effects
from glate_nb.labels import Level

_MOST_SPELT_OUT = 3


@dataclass(frozen=True)
class Wording:
    """`units` is what the rows are, such as `households`."""

    design: Design
    labels: Labels
    units: str = "people"

    @property
    def instrument(self) -> str:
        return self.labels.get(self.labels.instrument, "the instrument")

    def treatment(self, level: Level | None) -> str:
        """For a sentence. A level with no label is quoted, as `none` or `some` would read as part of it."""
        if level is None:
            return "what they would otherwise have"
        words = self.heading(level)
        return f"“{words}”" if words == level and not self.labels.value(self.labels.treatment, level) else words

    def heading(self, level: Level) -> str:
        """A treatment, to stand alone in a table or a figure."""
        is_a_word = isinstance(level, str) and level[:1].isalpha()
        column = self.labels.treatment
        return self.labels.value(column, level) or (str(level) if is_a_word else self.labels.condition(column, level))

    def arm(self, level: Level) -> str:
        return self.labels.condition(self.labels.instrument, level)

    def who(self, types: Sequence[str]) -> str:
        """Such as `households that eligibility moves from an IRA to a 401(k)`."""
        design, members = self.design, self.design.members(types)
        if members.all():
            return f"all {self.units}"
        if design.label(members) in self.labels:
            return self.labels[design.label(members)]
        paths = [design.types[name] for name in types]
        moved = f"{self.units} {'whom' if self.units == 'people' else 'that'} {self.instrument} moves"
        if design.stayers[members].all():
            return f"{self.units} with {self._either(path[0] for path in paths)} regardless of {self.instrument}"
        if len(design.instrument) == 2 and set(paths) == set(product(*zip(*paths, strict=True))):
            before, after = zip(*paths, strict=True)
            if not design.stayers[members].any():
                return f"{moved} from {self._either(before)} to {self._either(after)}"
        if set(types) == set(design.switchers()):
            return moved
        if len(paths) == 1:
            steps = zip(paths[0], design.instrument, strict=True)
            return f"{self.units} with {in_words(f'{self.treatment(t)} under {self.arm(z)}' for t, z in steps)}"
        return self._by_one_treatment(set(types), moved) or self._listed(types)

    def effect(self, treatment: Level, versus: Level | None, among: Sequence[str]) -> str:
        return f"{self.treatment(treatment)} against {self.treatment(versus)}, among {self.who(among)}"

    def _either(self, levels: Iterable[Level]) -> str:
        return in_words(map(self.treatment, dict.fromkeys(levels)), "or")

    def _by_one_treatment(self, types: set[str], moved: str) -> str | None:
        design = self.design
        for level, takes in list(zip(design.treatments, design.response, strict=True))[::-1]:
            words, arms = self.treatment(level), list(zip(map(self.arm, design.instrument), takes, strict=True))
            if types == set(design.switchers(level)):
                return f"{moved} into or out of {words}"
            for arm, inside in arms:
                if types == set(design.names(inside)):
                    return f"{self.units} with {words} under {arm}"
            for (arm, inside), (other, outside) in permutations(arms, 2):
                if types == set(design.names(inside & ~outside)):
                    return f"{self.units} with {words} under {arm} but not under {other}"
        return None

    def _listed(self, types: Sequence[str]) -> str:
        if len(types) <= _MOST_SPELT_OUT:
            return ", and ".join(self.who([name]) for name in types)
        return f"{self.units} of the types {in_words(map(self.labels.column, types))}"


def whole_effects(design: Design, names: Container[str] | None = None) -> list[dict[str, Any]]:
    """The arguments of `fit.effect` for each identified effect on a whole group, or each that is in `names`."""
    levels = {str(level): level for level in design.treatments}
    return [
        {
            "treatment": levels[treated.treatment],
            "versus": None if control.is_mixture else levels[control.treatment],
            "among": design.names(treated.group.members),
        }
        for treated, control in identified_effects(design)
        if treated.group.given is None and (names is None or treated.versus(control, "effect") in names)
    ]


def is_a_dose(design: Design) -> bool:
    """Whether the treatments are numbers that the instrument only raises."""
    if any(isinstance(level, str | tuple) for level in design.treatments):
        return False
    return bool((np.diff(np.array(list(design.types.values()), dtype=float)) >= 0).all())
