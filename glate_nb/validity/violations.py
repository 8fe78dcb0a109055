"""Violations, as rows of a table and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.sample import Roles
from glate_nb.validity.evidence import Evidence, Gap


class Violation(NamedTuple):
    kind: str
    treatment: str
    group: str
    outcome_low: float
    outcome_high: float
    region: str
    estimate: float
    statistic: float
    words: str


@dataclass(frozen=True, eq=False)
class ViolationWording:
    """The names of things. `lowest` and `highest` are the ends of the outcome's bins."""

    design: Design
    roles: Roles
    regions: list[str]
    lowest: Floats
    highest: Floats

    def listed(self, evidence: Evidence) -> Iterator[Violation]:
        """In each region, the worst run of bins."""
        first, last = np.triu_indices(len(self.lowest))
        item = evidence.implication
        for region, run in enumerate(evidence.statistics.argmax(axis=1)):
            treatment, span, event = "(several)", (-np.inf, np.inf), ""
            if item.treatment is not None:
                treatment = str(self.design.treatments[item.treatment])
                span = self.lowest[first[run]], self.highest[last[run]]
                event = f", where A is {self._outcomes(span)}"
            estimate, statistic = evidence.estimates[region, run], evidence.statistics[region, run]
            words = (
                f"{self._where(region)}, the design implies that {item.text}{event}. The left side is "
                f"{'below' if estimate < 0 else 'above'} the right by {abs(estimate):.1%} of all rows."
            )
            yield Violation(item.kind, treatment, item.group, *span, self.regions[region], estimate, statistic, words)

    def linked(self, gap: Gap) -> Violation:
        design = self.design
        treatment, (more, fewer) = design.treatments[gap.treatment], (design.instrument[z] for z in gap.arms)
        event = f"take `{treatment}`" + (f" and have {self._outcomes(gap.span)}" if gap.span else "")
        reason = (
            f"too few can be moving into or out of `{treatment}` to change its outcomes so much"
            if gap.span
            else "no mix of its types gives these shares together with these outcomes"
        )
        words = (
            f"{self._where(gap.region)}, {gap.seen[0]:.1%} {event} when `{self.roles.instrument}` is `{more}`, and "
            f"{gap.seen[1]:.1%} when it is `{fewer}`. The nearest that the design allows is {gap.allowed[0]:.1%} and "
            f"{gap.allowed[1]:.1%}: {reason}."
        )
        (low, high), group = gap.span or (-np.inf, np.inf), f"all who take {treatment}"
        found = self.regions[gap.region], gap.room * gap.region_share, gap.statistic
        return Violation("outcomes against shares", str(treatment), group, low, high, *found, words)

    def _where(self, region: int) -> str:
        return "Over all rows" if self.regions[region] == "all rows" else f"Among rows with `{self.regions[region]}`"

    def _outcomes(self, span: tuple[float, float]) -> str:
        low, high = span
        return f"`{self.roles.outcome}` " + (f"equal to {low:zg}" if low == high else f"from {low:z.4g} to {high:z.4g}")
