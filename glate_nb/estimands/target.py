"""Whom a question is about: a group of types, perhaps only those who took one treatment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design import Among, Contrast, Design, identification
from glate_nb.display.document import Caution
from glate_nb.errors import EstimationError, InferenceWarning, InputError, WeakShareWarning, warn
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Estimates, Ratio, Term, Weakness, unequal_clusters, warnings_of
from glate_nb.labels import Level, level_list
from glate_nb.sample import Sample

# Stock and Yogo's (2005) first-stage F at which a 5% test on one instrument has size at most 10%.
WEAK_F = 16.38


@dataclass(frozen=True, eq=False)
class Group:
    design: Design
    members: Bools
    given: int | None = None

    @classmethod
    def of(cls, sample: Sample, among: Among, given: Level | None, *treatments: int) -> "Group":
        """By default, those who switch between `treatments`."""
        return cls(
            sample.design, sample.design.members(among, *treatments), None if given is None else sample.code(given)
        )

    def __str__(self) -> str:
        label = self.design.label(self.members)
        return label if self.given is None else f"{label}, given {self.design.treatments[self.given]}"

    @property
    def phrase(self) -> str:
        return identification.describe(self.design, self.members, self.given)

    def name(self, kind: str, subject: object, extra: str = "") -> str:
        """A term's name, such as `mean(some | to_some, given some)`."""
        group = str(self).removeprefix("everyone").removeprefix(", ") if self.members.all() else str(self)
        return f"{kind}({subject}{f' | {group}' if group else ''}{extra})"

    def share_contrast(self) -> Contrast:
        return identification.share_contrast(self.design, self.members, self.given)

    def under(self, treatment: int) -> "Target":
        contrast = identification.outcome_contrast(self.design, treatment, self.members, self.given)
        return Target(self, str(self.design.treatments[treatment]), contrast)

    def otherwise(self, treatment: int) -> "Target":
        """Under whatever each member takes when it does not take `treatment`."""
        split = identification.alternatives(self.design, treatment, self.members)
        if len(split) == 1:
            return self.under(next(iter(split)))
        return Target(
            self, "others", identification.alternative_contrast(self.design, treatment, self.members, self.given)
        )


@dataclass(frozen=True, eq=False)
class Target:
    """A group's outcome under one treatment, or under its alternatives."""

    group: Group
    treatment: str
    contrast: Contrast

    def name(self, kind: str, extra: str = "") -> str:
        return self.group.name(kind, self.treatment, extra)

    @property
    def is_mixture(self) -> bool:
        """Whether the outcome is under different treatments for different members."""
        return bool(self.contrast.cells.any(axis=1).sum() > 1)

    def versus(self, control: "Target", kind: str, extra: str = "") -> str:
        return self.group.name(kind, f"{self.treatment} vs {control.treatment}", extra)

    def ratio(self, scores: Scores, numerator: Average, origin: float = 0.0, unit: float = 0.0) -> Ratio:
        share = self.share(scores)
        return Ratio(numerator, share, origin, weakness(scores, self.group, share), unit)

    def share(self, scores: Scores) -> Average:
        """The group's share, by the route that its outcome takes."""
        if not self.has_rows(scores.sample):
            raise EstimationError(
                f"No row can belong to {self.group.phrase}: the sample lacks the treatment and instrument values "
                "that would show them. Their share is zero and they have no outcomes. Ask about another group."
            )
        return scores.share(self.contrast)

    def nonzero_share(self, scores: Scores) -> Average:
        """`share`, for estimators that cannot go on without one."""
        share = self.share(scores)
        if share.is_zero:
            raise EstimationError(
                f"The estimated share of {self.group.phrase} is exactly zero, so they have no distribution. "
                "Ask about another group."
            )
        return share

    def has_rows(self, sample: Sample) -> bool:
        return bool(sample.counts[self.contrast.cells].any())


def targets(sample: Sample, treatment: Any, among: Among, given: Level | None) -> list[Target]:
    """One for each treatment: `treatment` may be one, a list, or `None` for all of them."""
    if treatment is None:
        treatment = sample.design.treatments
    codes = [sample.code(level) for level in level_list(treatment, sample.design.treatments)]
    if not codes:
        raise InputError("The list of treatments is empty. Name at least one.")
    return [Group.of(sample, among, given, code).under(code) for code in codes]


def comparison(
    sample: Sample, treatment: Level, versus: Level | None, among: Among, given: Level | None
) -> tuple[Target, Target]:
    codes = compared_codes(sample, treatment, versus)
    group = Group.of(sample, among, given, *codes)
    identification.check_effect(sample.design, group.members, group.given, *codes)
    return group.under(codes[0]), group.otherwise(codes[0]) if versus is None else group.under(codes[1])


def compared_codes(sample: Sample, treatment: Level, versus: Level | None) -> list[int]:
    codes = [sample.code(treatment), *([] if versus is None else [sample.code(versus)])]
    if len(set(codes)) < len(codes):
        raise InputError(f"`treatment` and `versus` are both `{treatment}`. Name two different treatments.")
    return codes


def spread(scores: Scores, share: Average) -> float:
    """The standard error of a share."""
    return float(np.sqrt(scores.sample.sampling.variance(share.rows - share.value)))


def weakness(scores: Scores, group: Group, share: Average) -> Weakness | None:
    """The warning for a share that is negative or close to zero."""
    error = spread(scores, share)
    if share.value > WEAK_F**0.5 * error:
        return None
    if group.given is not None:
        # One warning serves a group and its parts.
        whole = replace(group, given=None)
        if identification.share_weights(group.design, group.members) is not None:
            message = weakness(scores, whole, scores.share(whole.share_contrast()))
            if message:
                return message
    if share.is_zero:
        fact = f"The estimated share of {group.phrase} is exactly zero, so they have no estimates"
        return Weakness(fact, "Check the data")
    size = f"{share.value:.1%} (± {error:.1%})"
    if share.value < 0:
        fact = (
            f"The estimated share of {group.phrase} is negative, {size}, so the group may not exist or the design "
            "may be wrong"
        )
        return Weakness(fact, "Run `fit.test_validity()`")
    return Weakness(f"Only {size} of rows are {group.phrase}")


def to_estimates(scores: Scores, terms: Iterable[Term], notes: Iterable[str] = ()) -> Estimates:
    """The terms as `Estimates`, with their warnings given."""
    sample = scores.sample
    terms, notes = tuple(terms), list(dict.fromkeys(notes))
    for warning in warnings_of(terms):
        warn(warning, WeakShareWarning)
    influences = (term.influence for term in terms if term.influence is not None)
    if any(unequal_clusters.rests_on_unequal_clusters(influence, sample.sampling) for influence in influences):
        warn(unequal_clusters.CAUTION, InferenceWarning)
        notes.append(Caution(unequal_clusters.CAUTION))
    return Estimates(terms, sample.sampling, str(sample.roles.outcome), notes=tuple(notes))
