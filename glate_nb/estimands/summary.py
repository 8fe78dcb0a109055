"""Every identified share, mean and effect."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Real
from typing import TypeVar

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.design import Design, groups, identification
from glate_nb.errors import NotIdentifiedError
from glate_nb.estimands.means import effect_term, mean_term, share_term
from glate_nb.estimands.target import Group, Target
from glate_nb.estimators import Scores
from glate_nb.inference import Term
from glate_nb.notes import note

T = TypeVar("T")


def summary_terms(scores: Scores) -> tuple[list[Term], list[str]]:
    """The terms, and notes on what is left out."""
    design, sample = scores.sample.design, scores.sample
    means = identified_means(design)
    found = [_if_identified(share_term, scores, group) for group in identified_shares(design)]
    found += [_if_identified(mean_term, scores, target) for target in means if target.has_rows(sample)]
    pairs = [*identified_effects(design), *identified_moves(design)]
    pairs = [pair for pair in pairs if all(target.has_rows(sample) for target in pair)]
    # An estimator may identify less than the design does, and the fit's notes then say so.
    terms = list(filter(None, [*found, *(_if_identified(effect_term, scores, *pair) for pair in pairs)]))
    notes = []
    empty = dict.fromkeys(str(t.group) for t in means if t.group.given is None and not t.has_rows(sample))
    if empty:
        notes.append(note("empty_groups", groups=list(empty)))
    if not groups.listed_pairs(design)[1]:
        notes.append(note("effects_against_first"))
    if not pairs and len(design.treatments) > 2 and all(isinstance(level, Real) for level in design.treatments):
        notes.append(note("levels_may_be_doses"))
    return terms, [*notes, *groups.unlisted_note(design)]


def identified_shares(design: Design) -> list[Group]:
    """Whole groups first, and then their parts by the treatment taken."""
    whole = [Group(design, members) for members in groups.listed_groups(design)]
    found = [group for group in whole if not group.members.all()]
    found += [part for group in whole for part in _parts(group)]
    return [group for group in found if _if_identified(group.share_contrast) is not None]


def identified_means(design: Design) -> list[Target]:
    whole = [(t, Group(design, m)) for t in range(len(design.treatments)) for m in groups.outcome_groups(design, t)]
    many = len(design.treatments) > groups.MOST_TREATMENTS_PAIRED
    parts = [(t, part) for t, group in whole for part in _parts(group) if not many or part.given == t]
    return [target for t, group in whole + parts if (target := _if_identified(group.under, t))]


def identified_effects(design: Design) -> list[tuple[Target, Target]]:
    """Each effect, followed by the same effect on the treated."""
    if design.is_dose:
        return []
    treatments = range(len(design.treatments))
    known = [{m.tobytes(): m for m in groups.outcome_groups(design, t)} for t in treatments]
    pairs = []
    for versus, treatment in groups.listed_pairs(design)[0]:
        for members in (m for key, m in known[treatment].items() if key in known[versus]):
            for group in (Group(design, members), Group(design, members, treatment)):
                with suppress(NotIdentifiedError):
                    pairs.append((group.under(treatment), group.under(versus)))
    for treatment in treatments:
        for members in known[treatment].values():
            with suppress(NotIdentifiedError):
                if len(identification.alternatives(design, treatment, members)) > 1:
                    for group in (Group(design, members), Group(design, members, treatment)):
                        pairs.append((group.under(treatment), group.otherwise(treatment)))
    return pairs


def identified_moves(design: Design) -> list[tuple[Target, Target]]:
    """The effect on all who switch, if they leave several treatments for several others.

    With one treatment on either side, `identified_effects` has it already.
    """
    inside = destinations(design)
    with suppress(NotIdentifiedError):
        if inside.any():
            pair = Group(design, ~design.stayers).moving_into(inside)
            return [pair] if all(target.is_mixture for target in pair) else []
    return []


def destinations(design: Design) -> Bools:
    """The treatments that switchers take, but never at the instrument's first value."""
    takes = np.asarray(design.response[:, :, ~design.stayers].any(axis=2))
    return np.asarray(takes.any(axis=1) & ~takes[:, 0])


def _parts(group: Group) -> Iterator[Group]:
    """The group split by each treatment that all its types take, if some of them take another too."""
    for given, takes in enumerate(group.design.response[:, :, group.members]):
        if takes.any(axis=0).all() and not takes.all():
            yield Group(group.design, group.members, given)


def _if_identified(build: Callable[..., T], *arguments: object) -> T | None:
    try:
        return build(*arguments)
    except NotIdentifiedError:
        return None
