"""Estimated instrument probabilities that come close to zero."""

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.notes import Notes
from glate_nb.sample import Sample
from glate_nb.spec.determined import no_overlap

# An arm with less than this share of the rows is rare for everyone, which is no failure of overlap.
_RARE = 0.03
_DETERMINED = 0.95
# Even with clipping off, a probability of exactly zero cannot be divided by.
_LEAST = 1e-12


def clip_propensity(
    probabilities: Floats, floor: float, exact: bool, sample: Sample, notes: Notes
) -> tuple[Floats, Bools]:
    """Raise small probabilities to `floor`, at the expense of the others. A rare arm's floor follows its share."""
    if probabilities.min() >= max(floor, _LEAST):
        return probabilities, np.zeros(probabilities.shape[1], dtype=bool)
    floors = arm_floors(floor, sample)
    low = np.asarray((probabilities < floors).any(axis=0))
    if not low.any():
        return probabilities, low
    people = sample.sampling.tally(np.broadcast_to(low, sample.size))
    applied = floors[(probabilities < floors).any(axis=1)].max()
    if exact:
        # Clipping a cell's own frequencies would leave the estimate as it is and understate its variance.
        notes.add("small_cell_frequencies", people=people, floor=applied)
        return probabilities, np.zeros_like(low)
    warn_of_clipping(applied, people, notes)
    return raised_to(floors, probabilities), low


def arm_floors(floor: float, sample: Sample) -> Floats:
    """A column with each arm's floor."""
    floor, shares = max(floor, _LEAST), np.bincount(sample.instrument, sample.sampling.weights) / sample.size
    return np.where(shares < _RARE, np.minimum(floor, shares / 10), floor)[:, None]


def raised_to(floors: Floats, probabilities: Floats) -> Floats:
    excess = np.maximum(probabilities - floors, 0)
    return np.where(
        (probabilities < floors).any(axis=0), floors + excess * (1 - floors.sum()) / excess.sum(axis=0), probabilities
    )


def warn_of_clipping(floor: float, people: int, notes: Notes) -> None:
    if not notes.with_code("clipped"):
        notes.add("clipped", floor=floor, people=people)


def check_not_predicted(probabilities: Floats, sample: Sample, is_cross_fitted: bool) -> None:
    """Refuse an instrument that a model predicts almost without error, unless overfitting could explain that."""
    if probabilities.shape[1] == 1 or probabilities.max() < _DETERMINED:
        return
    if not is_cross_fitted and sample.arm_units.min() < 10 * (sample.covariates.width + 1):
        return
    weights = sample.sampling.row_weights
    for z, probability in enumerate(probabilities):
        inside = sample.instrument == z
        if (
            np.average(probability, weights=weights * inside) - np.average(probability, weights=weights * ~inside)
            > _DETERMINED
        ):
            raise no_overlap(sample, list(sample.covariates.frame))
