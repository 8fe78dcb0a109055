"""The values that an outcome can take, which matter for types that never show it."""

from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any

import numpy as np

from glate_nb.bounds.model import BoundsModel
from glate_nb.errors import InputError, count, listing
from glate_nb.sample import Sample


def read_range(sample: Sample, given: Any) -> tuple[float, float]:
    """`outcome_range`, or else the range of the data."""
    outcome = sample.outcome
    low, high = float(outcome.min()), float(outcome.max())
    if given is None:
        return low, high
    ends = np.asarray(given)
    if ends.shape != (2,) or ends.dtype.kind not in "if" or not np.isfinite(ends).all():
        raise InputError(f"`outcome_range` must be two finite numbers, (low, high), not {given!r}.")
    outside = sample.sampling.tally((outcome < ends[0]) | (outcome > ends[1]))
    if outside:
        raise InputError(
            f"The outcome is outside `outcome_range` in {count(outside, 'row')}. "
            f"Widen it to at least ({', '.join(_printed_ends(sample))})."
        )
    return float(ends[0]), float(ends[1])


def widened(model: BoundsModel) -> BoundsModel:
    """With a range that reaches well beyond the model's own, and beyond its `at`."""
    inside = [*model.ends, *([model.at] if model.at is not None and np.isfinite(model.at) else [])]
    span = max(inside) - min(inside) or 1.0
    return replace(model, ends=(min(inside) - span, max(inside) + span))


def _printed_ends(sample: Sample) -> list[str]:
    """The outcome's least and greatest values, rounded outward so that they can be pasted as a range."""
    ends = (sample.outcome.min(), ROUND_FLOOR), (sample.outcome.max(), ROUND_CEILING)
    return [f"{float(Context(6, rounding).create_decimal(str(float(end)))):g}" for end, rounding in ends]


def missing_range(model: BoundsModel, sample: Sample) -> InputError:
    design, unseen = model.design, model.unseen & (model.signs != 0)
    code = int(unseen.any(axis=1).argmax())
    return InputError(
        f"The outcome under `{design.treatments[code]}` is never observed for {listing(design.names(unseen[code]))}, "
        "so bounds need the range that it could take. Pass `outcome_range=(low, high)`; the data run from "
        f"{' to '.join(_printed_ends(sample))}."
    )
