"""Groups and effects in plain words, for readers who have not seen the interface."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations, product
from typing import Any

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design import Design
from glate_nb.design.groups import listed_groups
from glate_nb.display.words import Labels
from glate_nb.errors import in_words
from glate_nb.estimands.summary import identified_effects
from glate_nb.labels import Level, parts_of
from glate_nb.paper.comparisons import DirectedEffect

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

    def name(self, types: Sequence[str]) -> str:
        """A group's short name, such as `compliers from an IRA`, which `who` defines. No two groups share one."""
        design, members = self.design, self.design.members(types)
        if members.all():
            return f"all {self.units}"
        label = design.label(members)
        if label in self.labels and label not in (*self.labels.treatments, *self.labels.arms):
            return self.labels[label]
        named = (name for name, group in self._named_groups if np.array_equal(group, members))
        if found := next(named, None):
            return found
        if members.sum() == 1:
            return f"type “{label}”"
        if pair := self._between(members):
            return f"switchers between {pair[0]} and {pair[1]}"
        unions = [design.names(group) for group in listed_groups(design) if group.sum() > 1]
        return f"group {unions.index(design.names(members)) + 1}" if design.names(members) in unions else label

    def comparison(self, one: DirectedEffect) -> str:
        """Such as `a 401(k) against no plan or an IRA`."""
        return f"{self.either(one.treated)} against {self.either(one.untreated)}"

    def headings(self, comparisons: Sequence[DirectedEffect]) -> list[str]:
        """A distinct name for each effect, for a table. It names the group only where that tells two apart."""
        sides = [[in_words(map(self.heading, side), "or") for side in (c.treated, c.untreated)] for c in comparisons]
        names = [" vs ".join(pair) for pair in sides]
        times = Counter(names)
        pairs = zip(names, comparisons, strict=True)
        return [name if times[name] == 1 else f"{name}, for {self.name(one.among)}" for name, one in pairs]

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
            return f"{self.units} with {self.either(path[0] for path in paths)} regardless of {self.instrument}"
        if len(design.instrument) == 2 and set(paths) == set(product(*zip(*paths, strict=True))):
            before, after = zip(*paths, strict=True)
            if not design.stayers[members].any():
                return f"{moved} from {self.either(before)} to {self.either(after)}"
        if set(types) == set(design.switchers()):
            return moved
        if len(paths) == 1:
            steps = zip(paths[0], design.instrument, strict=True)
            return f"{self.units} with {in_words(f'{self.treatment(t)} under {self.arm(z)}' for t, z in steps)}"
        pair = self._between(members)
        by_two = pair and f"{self.units} with {pair[0]} under one arm and {pair[1]} under another"
        return self._by_one_treatment(set(types), moved) or by_two or self._listed(types)

    def effect(self, treatment: Level, versus: Level | None, among: Sequence[str]) -> str:
        return f"{self.treatment(treatment)} against {self.treatment(versus)}, among {self.who(among)}"

    def either(self, levels: Iterable[Level]) -> str:
        return in_words(map(self.treatment, dict.fromkeys(levels)), "or")

    @cached_property
    def _named_groups(self) -> list[tuple[str, Bools]]:
        """Names and the masks that they stand for, the simplest first."""
        return [*self._stayers(), *self._compliers()]

    def _stayers(self) -> Iterator[tuple[str, Bools]]:
        design = self.design
        paths = {design.types[name][0] for name in design.switchers()}
        is_binary = len(design.treatments) == 2 and len(paths) == 1
        for level, takers in zip(design.treatments, design.ever, strict=True):
            usual = "never-takers" if level in paths else "always-takers"
            yield usual if is_binary else f"stayers with {self.treatment(level)}", takers & design.stayers

    def _compliers(self) -> Iterator[tuple[str, Bools]]:
        design, moving = self.design, ~self.design.stayers
        paths = {design.types[name] for name in design.switchers()}
        # Where some move against the others, they cannot all be said to comply.
        noun = "switchers" if any(path[::-1] in paths for path in paths if len(path) == 2) else "compliers"
        yield noun, moving
        words = list(map(self.treatment, design.treatments))
        before = design.response[:, 0]
        if len(design.instrument) > 2:
            for text, takers, first in zip(words, design.ever, before, strict=True):
                yield f"{noun} {'for' if (first & moving).any() else 'to'} {text}", takers & moving
            for z, level in enumerate(design.instrument[1:], 1):
                changes = (design.response[:, z] != before).any(axis=0)
                yield f"{noun} under {self.arm(level)}", changes
                yield f"non-{noun} under {self.arm(level)}", ~changes
                if len(design.treatments) == 2:
                    earlier = (design.response[:, :z] != before[:, None]).any(axis=(0, 1))
                    yield f"{noun} first moved by {self.arm(level)}", changes & ~earlier
            return
        after = design.response[:, 1]
        yield from ((f"{noun} to {text}", takes & moving) for text, takes in zip(words, after, strict=True))
        yield from ((f"{noun} from {text}", takes & moving) for text, takes in zip(words, before, strict=True))
        for old, new in sorted(paths, key=str):
            mask = before[design.code(old)] & after[design.code(new)]
            yield f"{noun} from {self.treatment(old)} to {self.treatment(new)}", mask

    def _between(self, members: Bools) -> tuple[str, ...]:
        """Two treatments, if the group is all who switch between them."""
        design = self.design
        for pair in combinations(np.flatnonzero(design.ever[:, members].all(axis=1)), 2):
            if np.array_equal(design.ever[list(pair)].all(axis=0), members):
                return tuple(self.treatment(design.treatments[code]) for code in pair)
        return ()

    def _by_one_treatment(self, types: set[str], moved: str) -> str | None:
        design = self.design
        for level, takes in list(zip(design.treatments, design.response, strict=True))[::-1]:
            words, arms = self.treatment(level), list(zip(map(self.arm, design.instrument), takes, strict=True))
            if types == set(design.switchers(level)):
                return f"{moved} into {'or out of ' * bool((takes[0] & ~design.stayers).any())}{words}"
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
    if design.is_dose:
        return list(design.treatments) == sorted(design.treatments, key=parts_of)
    return bool((np.diff(np.array(list(design.types.values()), dtype=float)) >= 0).all())
