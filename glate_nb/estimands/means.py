"""Shares, means and effects (Xie 2020, eq. 1 to 7 and 18 to 21)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glate_nb.design import Contrast
from glate_nb.estimands.target import Group, Target, spread, weakness
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Ratio, Term
from glate_nb.inference.terms import FirstStage, combine
from glate_nb.notes import note

# Below these, a proportion is too lumpy and skewed for any symmetric interval.
_FEW_PEOPLE, _SMALL_ARM = 10, 50


def share_term(scores: Scores, group: Group) -> Term:
    if group.given is not None and not group.design.ever[group.given, group.members].any():
        return Term(group.share_name, 0.0, np.zeros(scores.sample.size))
    share = scores.share(group.share_contrast())
    warning = weakness(scores, group, share) if share.value < -1e-12 else None
    # For a proportion, this is about the number of people on its scarcer side.
    people = (min(share.value, 1 - share.value) / (spread(scores, share) or np.inf)) ** 2
    if not warning and 0 < people < _FEW_PEOPLE and scores.sample.counts.sum(axis=0).min() < _SMALL_ARM:
        warning = note("share_of_few", group=group.phrase)
    return replace(share.term(group.share_name), warnings=(warning,) if warning else ())


def mean_term(scores: Scores, target: Target) -> Term:
    sample = scores.sample
    return target.ratio(scores, scores.outcome(target.contrast), sample.origin, sample.spread).term(target.name("mean"))


def effect_term(
    scores: Scores, treated: Target, control: Target, *, outcome: Callable[[Contrast], Average] | None = None
) -> Term:
    """`outcome` takes the place of `scores.outcome`."""
    term = _effect(scores, treated, control, outcome or scores.outcome)
    if scores.sample.roles.instrument is None or term.ratio is None:
        return term
    # An effect on those who took a treatment divides by only part of the first stage.
    share = term.ratio.denominator.value if treated.group.given is None else None
    return replace(term, first_stage=FirstStage(value=share))


def _effect(scores: Scores, treated: Target, control: Target, outcome: Callable[[Contrast], Average]) -> Term:
    name = treated.versus(control, "effect")
    if not scores.sample.design.is_overidentified and treated.has_rows(scores.sample):
        # Both routes give the same share, so one ratio does the work of two.
        difference = outcome(treated.contrast + control.contrast * -1)
        return treated.ratio(scores, difference, unit=scores.sample.spread).term(name)
    first, second = (target.ratio(scores, outcome(target.contrast)) for target in (treated, control))
    # The routes give different shares in the sample. The effect stays the difference of the two means,
    # and its robust set takes the average share.
    share = first.denominator.plus(second.denominator).times(0.5)
    ratio = Ratio(first.numerator.plus(second.numerator, -1), share, 0.0, first.weakness or second.weakness)
    return replace(combine(first.term(name), "-", second.term(name), name), ratio=ratio)
