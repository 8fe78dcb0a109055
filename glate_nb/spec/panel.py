"""A panel in which the instrument switches on and stays on: which value is on, and which rows can be predicted."""

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import InputError, OverlapError, count, listing
from glate_nb.notes import Notes, note
from glate_nb.sample import Sample
from glate_nb.sample.factor import Factor
from glate_nb.spec.effects import Absorbing, declared, outermost, reached
from glate_nb.spec.request import Request
from glate_nb.spec.structure import Structure


def choose(request: Request, facts: Structure, notes: Notes) -> tuple[Absorbing, int]:
    """Also returns the position of the instrument value that is on."""
    sample = facts.sample
    if sample.propensity is not None or sample.blocks:
        raise InputError(
            "`panel` rests on parallel trends, and `propensity` and `blocks` on random assignment. Leave them out, "
            "and name any further fixed effects in `absorb`."
        )
    exposed, (unit, time) = exposed_value(sample), sample.roles.panel
    kept = reached(sample, _effects(facts), 1 - exposed)
    if not kept.all():
        fact = note("unpredicted", people=sample.sampling.tally(~kept), unit=unit, time=time)
        if not (kept & (sample.instrument == exposed)).any():
            raise OverlapError(
                f"There are {fact}. That is every exposed row. Add units that are exposed later or never, and leave "
                "out any fixed effect in whose levels all are exposed at once."
            )
        if request.overlap == "raise":
            raise OverlapError(f"There are {fact}. Pass `overlap='drop'` to estimate the effect on the others.")
        notes.add(
            "unpredicted_dropped", fact=fact, remaining=sample.sampling.tally(kept & (sample.instrument == exposed))
        )
        facts = facts.keep(kept, notes)
    if request.roles.cluster is None:
        notes.add("clustered_by_unit", unit=unit)
    level, people = sample.design.instrument[exposed], facts.sample.counts[:, exposed].sum()
    notes.add("parallel_trends", people=people, instrument=sample.roles.arms, on=level, unit=unit, time=time)
    return Absorbing(facts, "panel", _effects(facts), note("estimator_panel")), exposed


def exposed_value(sample: Sample) -> int:
    """The value that units move to. It must be the same for all, and none may move back."""
    name, levels, (unit, time) = sample.roles.arms, sample.design.instrument, sample.effects[:2]
    if len(levels) != 2:
        raise InputError(
            f"With `panel`, `{name}` must be off or on, but it has the values {listing(levels)}. Recode it to two, "
            "and to compare several policies fit each with the units that never have another."
        )
    times, arms = time.codes, sample.instrument
    # For each choice of the later value, the units that have the earlier one at the same time or after it.
    back = [first_period(sample, arms == z) <= -first_period(sample, arms != z, -times) for z in (0, 1)]
    exposed = int(back[1].sum() <= back[0].sum())
    if back[exposed].any():
        raise InputError(
            f"With `panel`, `{name}` must switch on and stay on, but it switches back or varies within a period in "
            f"{count(int(back[exposed].sum()), 'unit')}, such as {unit.describe(int(back[exposed].argmax()))}. The "
            f"periods of `{time.name}` were taken in the order {listing(time.levels, 6)}. Check that, and that `panel` "
            "is `[unit, time]`. Drop the rows from when it switches back or, if it varies at random, use `absorb`."
        )
    return exposed


def first_period(sample: Sample, rows: Bools, times: Ints | None = None) -> Floats:
    """For each unit, the earliest period among these rows, or infinity."""
    unit, time = sample.effects[:2]
    first = np.full(unit.size, np.inf)
    np.minimum.at(first, unit.codes[rows], (time.codes if times is None else times)[rows] * 1.0)
    return first


def _effects(facts: Structure) -> list[Factor]:
    return outermost([*declared(facts.sample), *(factor for factor in facts.factors if not factor.is_indicator)])
