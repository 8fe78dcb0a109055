"""Pairs of instrument values that more rows can compare than can compare every value. `gl.fit(arms=)` fits one."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Ints
from glate_nb.errors import OverlapError
from glate_nb.labels import Level
from glate_nb.notes import Note, note
from glate_nb.sample import Sample

# With more values than this, only the pairs with the first are tried.
_MOST_VALUES = 10
_MOST_NAMED = 4
# A pair's own fit is worth reading if it has this many times the rows that the pair has in the fit of every value.
_WORTHWHILE = 1.1


class ArmPair(NamedTuple):
    #: What to pass as `arms`.
    arms: list[Level]
    #: The rows that their own fit would keep, and those that they have in the fit of every value.
    rows: int
    before: int


class IncompleteError(OverlapError):
    """Some levels lack an instrument value, and these `pairs` could be fitted."""

    pairs: Sequence[ArmPair] = ()


def pairs_worth_fitting(source: Iterable[Note] | Exception) -> list[ArmPair]:
    """From a fit's `notes`, or the error that refused it. Pairs with the first instrument value come first."""
    if isinstance(source, Exception):
        found = list(source.pairs) if isinstance(source, IncompleteError) else []
    else:
        found = [pair for one in source if (advice := one.figures.get("advice")) for pair in advice.figures["found"]]
    unique = {tuple(pair.arms): pair for pair in reversed(found)}
    return [pair for pair in found if unique[tuple(pair.arms)] is pair and pair.rows >= _WORTHWHILE * pair.before]


def advise_pairs(sample: Sample, levels: Sequence[Ints], kept: Bools, noun: str) -> Note | None:
    """Names the pairs that would keep more than the `kept` rows, given that each of `levels` must have both values."""
    design, found = sample.design, []
    values = len(design.instrument)
    for first, second in combinations(range(values), 2) if values > 2 else ():
        if first and values > _MOST_VALUES:
            break
        rows = np.flatnonzero((sample.instrument == first) | (sample.instrument == second))
        people = np.ones(len(rows)) if sample.sampling.counts is None else sample.sampling.counts[rows]
        both = _with_both([codes[rows] for codes in levels], sample.instrument[rows] == second)
        pair = ArmPair(
            [design.instrument[first], design.instrument[second]],
            *(round(people[one].sum()) for one in (both, kept[rows])),
        )
        if pair.rows > pair.before and design.moves_between(first, second):
            found.append(pair)
    if not found:
        return None
    named = [note("one_pair", arms=pair.arms, rows=pair.rows) for pair in found[:_MOST_NAMED]]
    return note("try_arms", pairs=named, more=", and so on" * (len(found) > _MOST_NAMED), noun=noun, found=tuple(found))


def with_advice(message: str, advice: Note | None) -> OverlapError:
    if advice is None:
        return OverlapError(message)
    error = IncompleteError(f"{message} {advice}")
    error.pairs = advice.figures["found"]
    return error


def _with_both(levels: Sequence[Ints], is_second: Bools) -> Bools:
    kept, before = np.ones(len(is_second), dtype=bool), -1
    while before != (before := int(kept.sum())):
        for codes in levels:
            for side in (is_second, ~is_second):
                kept &= np.bincount(codes, kept & side)[codes] > 0
    return kept
