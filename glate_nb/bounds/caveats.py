"""The notes and warnings that go with bounds."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from glate_nb.assume import Assumption
from glate_nb.bounds.ranges import Range
from glate_nb.bounds.result import Bounds
from glate_nb.errors import EstimationError, NotIdentifiedError
from glate_nb.estimands.target import Group, weakness
from glate_nb.estimators import Scores
from glate_nb.inference import Estimates, warnings_of
from glate_nb.notes import Note, Notes, note, warning


def of_estimate(estimate: Estimates) -> list[str]:
    return [*estimate.notes, *warnings_of(estimate.terms)]


def only_bounded(found: Range, kept: Sequence[Assumption]) -> Note:
    strata = note("over_strata", strata=found.strata) if found.strata > 1 else ""
    return note("only_bounded", strata=strata, assuming=note("assuming", assumptions=kept) if kept else "")


def of_range(scores: Scores, group: Group, found: Range, is_outcome: bool, kept: Sequence[Assumption]) -> Notes:
    notes = Notes()
    if (
        scores.spec.method in ("cep", "ipw")
        and scores.spec.estimator == "modelled"
        and not scores.spec.is_saturated(scores.sample)
    ):
        notes.add("bounds_are_doubly_robust", method=scores.spec.method)
    if found.distance > 1e-8:
        notes.add("moved_to_fit", distance=found.distance, assumptions=note("and_assumptions") if kept else "")
    if np.isinf(found.ends).any():
        notes.add("unbounded_side")
    if found.may_be_empty:
        notes.add("may_be_empty")
    with suppress(NotIdentifiedError):
        if is_outcome and (weak := weakness(scores, group, scores.share(group.share_contrast()), "weak_bounds")):
            notes.record([weak])
    return notes


def refuted(assumption: Assumption, kept: Sequence[Assumption]) -> Note:
    others = note("taken_with", assumptions=kept) if kept else ""
    return warning("assumption_refuted", assumption=assumption, others=others)


def no_room(group: Group) -> EstimationError:
    return EstimationError(
        f"The sample leaves no room for {group.phrase}: their share is zero or less, so they have no "
        "outcomes to bound. See `fit.share_bounds` and `fit.test_validity()`."
    )


def with_objection(found: list[Bounds], objection: Callable[[], str | None]) -> list[Bounds]:
    """Data that the design cannot produce have no bounds, yet the nearest that it can often have narrow ones."""
    verdict = objection()
    if verdict is None:
        return found
    objected = warning("bounds_of_rejected_design", verdict=verdict)
    return [replace(bounds, notes=(*bounds.notes, objected)) for bounds in found]
