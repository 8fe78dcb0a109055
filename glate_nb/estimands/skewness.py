"""A skewed outcome in a small arm. That arm often lacks the rare large values, so its mean and error are low."""

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.estimators import Scores
from glate_nb.inference import Sampling
from glate_nb.notes import Notes

# Beyond this skewness of the estimate itself, 95% intervals for a difference of two means cover under about 93%.
_MOST_SKEWNESS = 0.35


def warn_of_skewness(scores: Scores, notes: Notes) -> None:
    """The skewness is taken from all the arms, since the samples that mislead show little of it in the small one."""
    sample, sampling = scores.sample, scores.sample.sampling
    if sample.is_constant:
        return
    sizes = sample.counts.sum(axis=0) * 1.0
    if sampling.weights is not None:
        by_arm = (sampling.weights * (sample.instrument == z) for z in range(len(sizes)))
        sizes = np.array([sampling.effective_size(weights) for weights in by_arm])
    small, large = sizes.min(), sizes.max()
    # In arms of one size, the skewness of their means cancels.
    passed_on = (small**-2 - large**-2) / (1 / small + 1 / large) ** 1.5
    if passed_on * _skewness(sample.centred_outcome, sampling) <= _MOST_SKEWNESS:
        return
    skewness = _skewness(scores.residuals(np.zeros(len(sample.counts)))[0], sampling)
    if passed_on * skewness > _MOST_SKEWNESS:
        arm, people = sample.design.instrument[sizes.argmin()], sample.counts[:, sizes.argmin()].sum()
        notes.add("skewed_in_small_arm", outcome=sample.roles.outcome, skewness=skewness, arm=arm, people=people)


def _skewness(values: Floats, sampling: Sampling) -> float:
    centred = values - sampling.mean(values)
    squares = centred * centred
    return abs(sampling.mean(squares * centred)) / (sampling.mean(squares) ** 1.5 or np.inf)
