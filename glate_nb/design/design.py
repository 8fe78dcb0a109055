"""A design: the response types that exist."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.design import groups, identification
from glate_nb.design.implications import Implications, derive_implications
from glate_nb.design.rules import Reasons, Removal
from glate_nb.design.table import MAX_TYPES, Among, TypeTable
from glate_nb.display.document import Displayed, Part
from glate_nb.errors import DesignError, InputError, LimitError, listing
from glate_nb.labels import Level, locate_level

if TYPE_CHECKING:
    import pandas as pd


class Design(TypeTable, Displayed):
    """The response types that exist, and so what the data can identify.

    `types` maps each type's name to the treatment it takes at each value of `instrument`.
    `treatments` fixes the order of the treatments in tables, and `assumptions` are sentences
    to display with the design.
    """

    #: Why other types are left out. Presets supply their own.
    reasons = Reasons()

    @property
    def is_unordered_monotone(self) -> bool:
        """Whether each move of the instrument pushes everyone toward, or everyone away from, each treatment."""
        return self._monotonicity_violation is None

    @cached_property
    def is_overidentified(self) -> bool:
        """Whether the design forces equalities on the data, such as Xie's (2020) eq. 8."""
        if any(np.linalg.matrix_rank(takes) < takes.any(axis=1).sum() for takes in self.response):
            return True
        # Probabilities add up to one at each instrument value in any data, which is no restriction.
        return bool(np.linalg.matrix_rank(self.response[self.possible]) <= self.possible.sum() - len(self.instrument))

    def weights(self, treatment: Level, among: Among = None) -> Floats:
        """Xie's b̃: the shortest weights on instrument values that isolate `among` under `treatment`."""
        code = self.code(treatment)
        contrast = identification.outcome_contrast(self, code, self.members(among, code))
        return contrast.parts[0][1][code]

    def takes_at(self, treatment: Level, among: Among = None) -> tuple[Level, ...]:
        """Xie's W: the instrument values at which all of `among` take `treatment`."""
        code = self.code(treatment)
        takes = self.response[code][:, self.members(among, code)]
        if (takes != takes[:, :1]).any():
            raise DesignError(
                f"These types take `{treatment}` at different instrument values, so they have no one set W. "
                "Ask about each separately."
            )
        return tuple(value for value, taken in zip(self.instrument, takes[:, 0], strict=True) if taken)

    def identified(self, *, complete: bool = False) -> "pd.DataFrame":
        """For each group of types, whether its share is identified, and its outcome under which treatments.

        Identified groups that share no type are identified together too. `complete` lists all such groups.
        """
        import pandas as pd

        rows = []
        for group in groups.every_group(self) if complete else groups.listed_groups(self):
            known = [
                str(level)
                for code, level in enumerate(self.treatments)
                if identification.outcome_weights(self, code, group) is not None
            ]
            share = identification.share_weights(self, group) is not None
            rows.append((self.label(group), "yes" if share else "no", ", ".join(known) or "(bounds only)"))
        return pd.DataFrame(rows, columns=["group", "share_identified", "outcomes_identified_under"])

    def explain(self, path: Sequence[Level] | Mapping[Level, Level]) -> str:
        """The rule that leaves a type out. `path` is its treatment at each instrument value, as a list or a dict."""
        taken = self._path(path)
        for name, other in self._types.items():
            if other == taken:
                return f"That type is in the design, as `{name}`."
        return self.reasons.against(taken)

    def excluded(self) -> "pd.DataFrame":
        """Every type that is left out, with the rule that removed it."""
        import pandas as pd

        kept = set(self._types.values())
        if len(self.treatments) ** len(self.instrument) - len(kept) > MAX_TYPES:
            raise LimitError(
                f"The design leaves out more than {MAX_TYPES:,} types, which is the limit. Ask about one with "
                "`design.explain`."
            )
        paths = (path for path in product(self.treatments, repeat=len(self.instrument)) if path not in kept)
        rows = [[*map(str, path), self.reasons.against(path)] for path in paths]
        return pd.DataFrame(rows, columns=[*(f"Z = {value}" for value in self.instrument), "rule"])

    def without(self, types: str | Iterable[str]) -> "Design":
        """The design that also assumes that these types do not exist."""
        removed = self.names(self.members([] if types is None else types))
        kept = {name: path for name, path in self._types.items() if name not in removed}
        treatments = [level for level in self.treatments if any(level in path for path in kept.values())]
        if len(treatments) < 2:
            raise DesignError(f"Without {listing(removed)}, no two treatments are left to compare. Keep more types.")
        assumptions = [*self.assumptions, f"No one is {listing(removed)}."]
        design = Design(self.instrument, kept, treatments=treatments, assumptions=assumptions)
        design.reasons = Removal(self.reasons, self.instrument, {self._types[name]: name for name in removed})
        design.is_terse = self.is_terse
        return design

    def implications(self) -> Implications:
        """What the design implies for the observed data (Xie 2020, section 6)."""
        return self._implications

    def _path(self, path: Any) -> tuple[Level, ...]:
        if isinstance(path, str):
            path = self._types.get(path, path.split("/"))
        if isinstance(path, Mapping):
            given = {locate_level(value, self.instrument, "instrument value"): level for value, level in path.items()}
            path = [given[code] for code in sorted(given)]
        levels = list(path) if isinstance(path, Iterable) else [path]
        if len(levels) != len(self.instrument):
            raise InputError(
                f"A type takes one treatment at each of {listing(self.instrument)}, but this one lists "
                f"{listing(levels) or 'none'}. Give {len(self.instrument)}, in that order."
            )
        return tuple(self.treatments[self.code(level)] for level in levels)

    @cached_property
    def _implications(self) -> Implications:
        return derive_implications(self)

    @cached_property
    def _monotonicity_violation(self) -> str | None:
        for level, takes in zip(self.treatments, self.response, strict=True):
            for first, second in combinations(np.flatnonzero(takes.any(axis=1)), 2):
                joins, leaves = takes[second] & ~takes[first], takes[first] & ~takes[second]
                if joins.any() and leaves.any():
                    return (
                        f"as the instrument moves from `{self.instrument[first]}` to "
                        f"`{self.instrument[second]}`, type `{self.names(joins)[0]}` moves into `{level}` "
                        f"while type `{self.names(leaves)[0]}` moves out of it"
                    )
        return None

    def _parts(self) -> list[Part]:
        if self.is_unordered_monotone:
            monotone = "Unordered monotonicity holds."
        else:
            monotone = (
                f"Unordered monotonicity fails: {self._monotonicity_violation}. "
                "What the table below lists is identified all the same."
            )
        if self.is_overidentified:
            monotone += " The design is overidentified: it forces equalities on the data."
        sizes = f"{len(self._types)} response type{'s' * (len(self._types) > 1)}"
        return [
            f"A design with {sizes}, {len(self.treatments)} treatments and {len(self.instrument)} "
            "instrument values. It assumes that no other type exists.",
            self.table(),
            *self.assumptions,
            monotone,
            self.identified(),
            *groups.unlisted_note(self),
        ]
