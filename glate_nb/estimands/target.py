"""Whom a question is about: a group of types, perhaps only those who took one treatment."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design import Among, Contrast, Design, identification
from glate_nb.display.words import Name, kind_of, named
from glate_nb.errors import EstimationError, InputError, NotIdentifiedError, listing
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Estimates, Ratio, Term, unequal_clusters, warnings_of
from glate_nb.labels import Level, level_list
from glate_nb.notes import Note, Notes, note, warning
from glate_nb.sample import Sample

# Stock and Yogo's (2005) first-stage F at which a 5% test on one instrument has size at most 10%.
WEAK_F = 16.38
# What a design calls the group of all its types.
_EVERYONE = "everyone"
# The kinds of term that describe a group, and compare nothing.
_LEVELS = {"share", "mean", "control_share", "control_mean", "response", "cdf", "quantile", "quantile_range", "std"}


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
    def share_name(self) -> Name:
        return named("{:name}", str(self), kind="share")

    @property
    def phrase(self) -> str:
        return identification.describe(self.design, self.members, self.given)

    def name(self, kind: str, subject: str, extra: str = "") -> Name:
        """A term's name, such as `mean(some | to_some, given some)`. The group of everyone goes without saying."""
        if not (self.members.all() and self.design.label(self.members) == _EVERYONE):
            return named("{:name} | {:name}{}", subject, str(self), extra, kind=kind)
        if self.given is None:
            return named("{:name}{}", subject, extra, kind=kind)
        return named("{:name} | given {:treatment}{}", subject, self.design.treatments[self.given], extra, kind=kind)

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

    def moving_into(self, inside: Bools) -> tuple["Target", "Target"]:
        """Under the one treatment `inside` that each member takes, and under the one outside."""
        design, sides = self.design, []
        whom = self.members if self.given is None else self.members & design.ever[self.given]
        if not whom.any():
            self.share_contrast()  # It explains that no member takes `given`.
        for side in (inside, ~inside):
            takers = design.ever & whom & side[:, None]
            if (unclear := whom & (takers.sum(axis=0) != 1)).any():
                raise NotIdentifiedError(
                    f"{listing(design.names(unclear))} does not take exactly one treatment in `into` and one outside "
                    "it, so it has no single effect of moving in. Leave it out of `among`, or name one `treatment`."
                )
            codes = np.flatnonzero(takers.any(axis=1)).tolist()
            parts = [replace(self, members=takers[code]).under(code) for code in codes]
            name = named(" or ".join(["{:treatment}"] * len(parts)), *(part.treatment for part in parts))
            is_others = side is not inside and len(parts) > 1
            sides.append(Target(self, "others" if is_others else name, reduce(add, (part.contrast for part in parts))))
        return sides[0], sides[1]


@dataclass(frozen=True, eq=False)
class Target:
    """A group's outcome under one treatment, or under whichever of several each member takes."""

    group: Group
    treatment: str
    contrast: Contrast

    def name(self, kind: str, extra: str = "") -> Name:
        return self.group.name(kind, versus_name(self.treatment), extra)

    @property
    def is_mixture(self) -> bool:
        """Whether the outcome is under different treatments for different members."""
        return bool(self.contrast.cells.any(axis=1).sum() > 1)

    def versus(self, control: "Target", kind: str, extra: str = "") -> Name:
        return self.group.name(kind, versus_name(self.treatment, control.treatment), extra)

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


def versus_name(*treatments: Level) -> Name:
    """One treatment, or two as `a vs b`. Either may be a `Name` for several."""
    return named(" vs ".join("{:name}" if isinstance(t, Name) else "{:treatment}" for t in treatments), *treatments)


def targets(sample: Sample, treatment: Any, among: Among, given: Level | None) -> list[Target]:
    """One for each treatment: `treatment` may be one, a list, or `None` for all of them."""
    if treatment is None:
        treatment = sample.design.treatments
    codes = [sample.code(level) for level in level_list(treatment, sample.design.treatments)]
    if not codes:
        raise InputError("The list of treatments is empty. Name at least one.")
    return [Group.of(sample, among, given, code).under(code) for code in codes]


def comparison(
    sample: Sample,
    treatment: Level | None,
    versus: Level | None,
    among: Among,
    given: Level | None = None,
    into: Any = None,
) -> tuple[Target, Target]:
    """The two sides of an effect: of one `treatment`, or of moving `into` any of several."""
    if (treatment is None) == (into is None) or not (into is None or versus is None):
        raise InputError(
            "Name either one `treatment`, with `versus` if you like, or several treatments in `into`, which are "
            "compared with whatever each person would otherwise take."
        )
    if treatment is None:
        return _move(sample, into, among, given)
    codes = compared_codes(sample, treatment, versus)
    group = Group.of(sample, among, given, *codes)
    identification.check_effect(sample.design, group.members, group.given, *codes)
    return group.under(codes[0]), group.otherwise(codes[0]) if versus is None else group.under(codes[1])


def _move(sample: Sample, into: Any, among: Among, given: Level | None) -> tuple[Target, Target]:
    design, levels = sample.design, level_list(into, sample.design.treatments)
    inside = np.isin(np.arange(len(design.treatments)), [sample.code(level) for level in levels])
    movers = design.names(np.asarray(design.ever[inside].any(axis=0) & design.ever[~inside].any(axis=0)))
    if not movers:
        raise InputError(
            f"No type in this design moves between the treatments in `into` ({listing(levels) or 'none'}) and the "
            "rest. List only the treatments that the instrument leads people to take."
        )
    return Group.of(sample, movers if among is None else among, given).moving_into(inside)


def compared_arms(sample: Sample, treated: Target, control: Target) -> Bools:
    """The instrument values whose rows an effect draws on."""
    return np.any((treated.contrast.cells | control.contrast.cells) & (sample.counts > 0), axis=0)


def compared_codes(sample: Sample, treatment: Level, versus: Level | None) -> list[int]:
    codes = [sample.code(treatment), *([] if versus is None else [sample.code(versus)])]
    if len(set(codes)) < len(codes):
        raise InputError(f"`treatment` and `versus` are both `{treatment}`. Name two different treatments.")
    return codes


def spread(scores: Scores, share: Average) -> float:
    """The standard error of a share."""
    return float(np.sqrt(scores.sample.sampling.variance(share.rows - share.value)))


def weakness(scores: Scores, group: Group, share: Average, code: str = "weak_mean") -> Note | None:
    """The warning for a share that is negative or close to zero. `code` says which result rests on the share."""
    error = spread(scores, share)
    if share.value > WEAK_F**0.5 * error:
        return None
    if group.given is not None and identification.share_weights(group.design, group.members) is not None:
        # One warning serves a group and its parts.
        whole = replace(group, given=None)
        if of_whole := weakness(scores, whole, scores.share(whole.share_contrast()), code):
            return of_whole
    figures = {"group": group.phrase, "share": share.value, "error": error}
    if share.value > 0 and not share.is_zero:
        return note(code, fact=note("small_share", **figures))
    fact, check = ("zero_share", "check_data") if share.is_zero else ("negative_share", "check_design")
    return note(
        "suspect_mean" if code == "weak_mean" else "suspect_share", fact=note(fact, **figures), check=note(check)
    )


def weak_warnings(scores: Scores, targets: Iterable[Target], code: str) -> tuple[Note, ...]:
    """The `weakness` of each of these groups that has one."""
    found = (weakness(scores, target.group, target.share(scores), code) for target in targets)
    return tuple(dict.fromkeys(filter(None, found)))


def to_estimates(scores: Scores, terms: Iterable[Term], notes: Iterable[str] = ()) -> Estimates:
    """The terms as `Estimates`, with their warnings raised."""
    sample = scores.sample
    terms = tuple(replace(term, is_level=kind_of(term.name) in _LEVELS) for term in terms)
    notes = list(dict.fromkeys(notes))
    Notes().record(warnings_of(terms))
    influences = (term.influence for term in terms if term.influence is not None and not term.is_level)
    if any(unequal_clusters.rests_on_unequal_clusters(influence, sample.sampling) for influence in influences):
        notes.append(warning("unequal_clusters"))
    return Estimates(terms, sample.sampling, str(sample.roles.outcome), notes=tuple(notes))
