"""The notes and warnings that go with bounds."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from glate_nb.assume import Assumption
from glate_nb.bounds.ranges import Range
from glate_nb.bounds.result import Bounds
from glate_nb.display.document import Caution
from glate_nb.errors import (
    EstimationError,
    GlateWarning,
    InferenceWarning,
    NotIdentifiedError,
    WeakShareWarning,
    listing,
    warn,
)
from glate_nb.estimands.target import Group, weakness
from glate_nb.estimators import Scores
from glate_nb.inference import Estimates, advise, warnings_of

IDENTIFIED_BY_ASSUMPTION = "The assumptions identify this, so the bounds are its estimate."


def warning(message: str, category: type[GlateWarning]) -> Caution:
    """Warn now, and keep the warning for display."""
    warn(message, category)
    return Caution(message)


def of_estimate(estimate: Estimates) -> list[str]:
    return [*estimate.notes, *map(Caution, warnings_of(estimate.terms))]


def of_range(scores: Scores, group: Group, found: Range, is_outcome: bool, kept: Sequence[Assumption]) -> list[str]:
    over = f" over {found.strata} covariate strata" if found.strata > 1 else ""
    assumed = f", assuming {listing(kept)}" if kept else ""
    notes = [f"The design does not identify this, and these are its bounds{over}{assumed}."]
    if found.distance > 1e-8:
        notes.append(
            f"The sample fits the design{' and the assumptions' * bool(kept)} only after moving probabilities by up to "
            f"{found.distance:.2g}. Noise does this too; `fit.test_validity()` says whether it is more than noise."
        )
    if np.isinf(found.ends).any():
        notes.append("Some of the group never show this outcome, so one side has no bound without `outcome_range`.")
    if found.may_be_empty:
        notes.append("The group may be empty, and so as small and as extreme as the outcomes allow.")
    if is_outcome:
        with suppress(NotIdentifiedError):
            weak = weakness(scores, group, scores.share(group.share_contrast()))
            advice = advise(weak, "their bounds are imprecise. Rely on `.conf_int()`.")
            notes += [warning(message, WeakShareWarning) for message in advice]
    return notes


def refuted(assumption: Assumption, kept: Sequence[Assumption]) -> Caution:
    others = f", taken with {listing(kept)}" if kept else ""
    return warning(
        f"The data refute `{assumption}`{others}: no population that meets it comes within sampling error of them. "
        "These bounds leave it out. Check its direction, or drop it.",
        InferenceWarning,
    )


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
    message = f"Do not rely on these bounds or their interval, which take the design to be right. {verdict}"
    note = warning(message, InferenceWarning)
    return [replace(bounds, notes=(*bounds.notes, note)) for bounds in found]
