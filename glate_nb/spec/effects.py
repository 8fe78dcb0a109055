"""Fixed effects: which to absorb, which rows they let us compare, and whether each arm can have its own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from glate_nb import thresholds
from glate_nb.arrays import Bools
from glate_nb.codes import combine, crosstab
from glate_nb.errors import InputError, OverlapError, listing
from glate_nb.inference.units import Units
from glate_nb.learners.fixed_effects import FixedEffects
from glate_nb.notes import Note, Notes, note
from glate_nb.sample import Sample
from glate_nb.sample.factor import Factor
from glate_nb.spec.absorbing import followed_combination
from glate_nb.spec.combined import warn_if_set_for_combinations
from glate_nb.spec.determined import check_not_determined, log_probability_of_gap
from glate_nb.spec.overlap import with_every_arm
from glate_nb.spec.request import Request
from glate_nb.spec.small_blocks import with_small_blocks_whole
from glate_nb.spec.structure import Structure


class Absorbing(NamedTuple):
    """The rows kept; the estimator; the factors that it absorbs, largest first; and the reason for the estimator."""

    facts: Structure
    estimator: str
    effects: list[Factor]
    reason: Note


def check_declared(request: Request, sample: Sample) -> None:
    if not request.may_absorb:
        raise InputError(
            "Fixed effects in `absorb` or `panel` are fitted by least squares, with the covariates beside them. A "
            "named learner would shrink or overfit them. Leave `learner` as `auto`."
        )
    if sample.roles.experiment:
        raise InputError(
            "`experiment=True` says that the instrument was randomised in the whole sample, and `absorb` or `panel` "
            "that it was not. Leave one out. In an experiment, categories among `covariates` add precision."
        )


def found_among_covariates(facts: Structure, would_absorb: Callable[[], bool]) -> bool:
    """Whether crossed categories are taken as fixed effects. `would_absorb` is the verdict of `auto` on one of them."""
    sample = facts.sample
    crossed = _crossed(facts.factors)
    if len(crossed) < 2 or crossed[0].size < thresholds.SEVERAL_LEVELS:
        return False
    if _are_sparse(sample, crossed) or (crossed[1].size >= thresholds.CROSSED_LEVELS and would_absorb()):
        return True
    # An instrument that is set for whole combinations, such as a county in one year, leaves no other way.
    cells = combine(*(factor.codes for factor in crossed))
    is_set = not crosstab(cells, sample.instrument, len(sample.design.instrument)).all(axis=1).any()
    return is_set and bool(log_probability_of_gap(sample, cells).sum() < thresholds.UNLIKELY)


def choose(request: Request, facts: Structure, notes: Notes) -> Absorbing:
    """For an instrument that is as good as random given the effects."""
    check_not_determined(facts, notes, additive=True)
    # Leaving out one level's rows can leave another without an arm, or cut it off from the rest.
    while True:
        factors = candidates(facts)
        if (kept := with_every_arm(facts, factors, request.overlap, notes)) is facts:
            effects = _crossed(factors)
            if len(effects) < 2:
                return Absorbing(facts, "absorbed", effects, note("estimator_absorbed"))
            is_thin = _too_thin(facts, effects)
            linked = (_reached_with_shared_effects if is_thin else _reached_by_every_arm)(facts.sample, effects)
            if linked.all() and is_thin:
                return Absorbing(facts, "absorbed", effects, is_thin)
            if linked.all():
                return Absorbing(facts, "additive", effects, note("estimator_additive"))
            kept = _without_unlinked(facts, effects, linked, request.overlap, notes)
        facts = kept


def declared(sample: Sample) -> list[Factor]:
    return [*sample.effects, *filter(None, [sample.blocks])]


def candidates(facts: Structure) -> list[Factor]:
    """The declared effects and the covariates that are categories. With none declared, a combination may join them."""
    given = declared(facts.sample)
    is_settled = given or (len(facts.groupings) == 2 and _are_sparse(facts.sample, _crossed(facts.factors)))
    return [*given, *facts.factors, *filter(None, [None if is_settled else followed_combination(facts)])]


def _are_sparse(sample: Sample, crossed: Sequence[Factor]) -> bool:
    """Whether two large factors leave most rows alone in their combinations, so that only their sum can be fitted."""
    if len(crossed) < 2 or crossed[1].size <= thresholds.MANY_LEVELS:
        return False
    some = crossed[0].codes < thresholds.MANY_LEVELS
    return bool(2 * combine(crossed[0].codes[some], crossed[1].codes[some]).max() > sample.sampling.tally(some))


def outermost(factors: Sequence[Factor]) -> list[Factor]:
    """The largest first, less any that a finer one absorbs, as counties absorb states."""
    found: list[Factor] = []
    for factor in sorted(factors, key=lambda factor: -factor.size):
        if not any(Units(len(finer.codes), finer.codes).share(factor.codes) for finer in found):
            found.append(factor)
    return found


def reached(sample: Sample, effects: Sequence[Factor], arm: int) -> Bools:
    """The rows that an additive fit on one arm can predict."""
    return FixedEffects([factor.codes for factor in effects], (sample.instrument == arm) * 1.0).reaches()


def _crossed(factors: Sequence[Factor]) -> list[Factor]:
    return outermost([factor for factor in factors if not factor.is_indicator])


def _too_thin(facts: Structure, effects: Sequence[Factor]) -> Note | None:
    """The reason to give all but the largest factor the same effects in every arm, as slopes on indicators."""
    sample, others = facts.sample, sum(factor.size - 1 for factor in effects[1:])
    if others > thresholds.MOST_INDICATORS:
        return None
    cells = Units(sample.size, combine(*(factor.codes for factor in effects))).count_in(sample.instrument)
    if (cells.min() - effects[0].size) / others >= thresholds.CELLS_PER_EFFECT:
        return None
    return note("too_thin_by_arm", name=effects[0].name, others=[factor.name for factor in effects[1:]])


def _reached_by_every_arm(sample: Sample, effects: Sequence[Factor]) -> Bools:
    return np.asarray(np.all([reached(sample, effects, z) for z in range(len(sample.design.instrument))], axis=0))


def _reached_with_shared_effects(sample: Sample, effects: Sequence[Factor]) -> Bools:
    """The absorbed estimator has a mean for each arm in the first factor's levels, unless they are small."""
    blocks, arms = effects[0].codes, len(sample.design.instrument)
    has_own = ~with_small_blocks_whole(sample.sampling, blocks, sample.instrument)[1][blocks]
    # The rows as they are, and then each as it would be in each arm.
    cells = np.concatenate([blocks * arms + has_own * z for z in (sample.instrument, *range(arms))])
    factors = [cells, *(np.tile(factor.codes, arms + 1) for factor in effects[1:])]
    found = FixedEffects(factors, (np.arange(len(cells)) < sample.size) * 1.0).reaches()
    return np.asarray(found.reshape(arms + 1, -1).all(axis=0))


def _without_unlinked(
    facts: Structure, effects: Sequence[Factor], kept: Bools, overlap: str, notes: Notes
) -> Structure:
    sample, names = facts.sample, [factor.name for factor in effects]
    fact = note("unlinked", people=sample.sampling.tally(~kept), names=names, instrument=sample.roles.arms)
    if overlap == "raise" or not kept.any():
        drop = "Pass `overlap='drop'` to leave them out, or absorb" if kept.any() else "Absorb"
        raise OverlapError(
            f"There are {fact}. {drop} coarser groups than {listing(names)} if the instrument is as good as random "
            "given those."
        )
    notes.add("unlinked_dropped", fact=fact, remaining=sample.sampling.tally(kept))
    return facts.keep(kept, notes)
