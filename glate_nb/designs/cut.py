"""A design cut down to some of its instrument values, for `gl.fit(arms=)`."""

from collections.abc import Sequence
from dataclasses import dataclass

from glate_nb.arrays import Bools
from glate_nb.design import Design
from glate_nb.design.rules import Path, Principle, Reasons
from glate_nb.designs.derived import path_name
from glate_nb.designs.doses import Ordered
from glate_nb.errors import DesignError, InputError, listing
from glate_nb.labels import Level, find_level

# More merged types than this are not spelled out when the design is printed.
_MOST_LISTED = 12


class CutDesign(Design):
    """It remembers what the whole design had, to explain a name that is gone."""

    #: The treatments that no type takes at these instrument values.
    gone: tuple[Level, ...] = ()
    #: For each of the whole design's types, the name of the type that it is part of here.
    renamed: dict[str, str]

    def code(self, treatment: Level) -> int:
        if find_level(treatment, self.treatments) is None and find_level(treatment, self.gone) is not None:
            raise InputError(
                f"No one takes `{treatment}` at {listing(self.instrument)}, the instrument values in `arms`. Fit "
                "again with a value at which someone does."
            )
        return super().code(treatment)

    def _labelled(self, label: object) -> Bools:
        if isinstance(label, str) and label in self.renamed:
            raise InputError(
                f"With only {listing(self.instrument)} in `arms`, the type `{label}` goes by `{self.renamed[label]}`, "
                "with any others that take the same treatments there. Ask about that type."
            )
        return super()._labelled(label)


@dataclass(frozen=True)
class _Cut(Reasons):
    whole: Reasons

    def against(self, path: Path) -> str:
        if isinstance(self.whole, Principle):
            return self.whole.sentence
        return "No type of the whole design takes these treatments at these instrument values."

    def against_choice(self, treatment: Level, value: Level) -> str:
        return self.whole.against_choice(treatment, value)


def cut(design: Design, codes: Sequence[int]) -> Design:
    """The design at these positions of its instrument. Types that then coincide are merged, and named by their path."""
    values = [design.instrument[z] for z in codes]
    if len(values) == len(design.instrument):
        return design
    if design.is_dose:
        return Ordered(design.treatments, values)
    merged: dict[Path, list[str]] = {}
    for name, path in design.types.items():
        merged.setdefault(tuple(path[z] for z in codes), []).append(name)
    treatments = [level for level, at in zip(design.treatments, design.possible, strict=True) if at[list(codes)].any()]
    if len(treatments) < 2:
        raise DesignError(
            f"Everyone in the design takes `{treatments[0]}` at {listing(values)}, so there is nothing to compare. "
            "Add to `arms` a value at which someone takes another treatment."
        )
    types: dict[str, Path] = {}
    for path, (first, *others) in merged.items():
        # A type that is merged with none is the same people as before, so a name that says who they are still does.
        name = path_name(path) if others or first == path_name(design.types[first]) else first
        types[name if name not in types else f"{name} ({len(types) + 1})"] = path
    joined = [f"`{name}` is {listing(merged[path], 4)}" for name, path in types.items() if len(merged[path]) > 1]
    how = f"This is a design for {listing(design.instrument)}, cut down to {listing(values)}."
    if joined:
        how += f" Types that then coincide are merged{': ' + '; '.join(joined) if len(joined) <= _MOST_LISTED else ''}."
    found = CutDesign(values, types, treatments=treatments, assumptions=[*design.assumptions, how])
    found.reasons, found.is_terse = _Cut(design.reasons), design.is_terse
    found.gone = tuple(level for level in design.treatments if level not in treatments)
    found.renamed = {old: name for name, path in types.items() for old in merged[path]}
    return found
