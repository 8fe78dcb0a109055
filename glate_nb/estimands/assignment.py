"""What the instrument itself does: its effect on the outcome, and on each treatment's take-up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from glate_nb.design import Contrast
from glate_nb.display.document import Part
from glate_nb.display.words import named
from glate_nb.errors import InputError
from glate_nb.estimands.target import to_estimates
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Estimates, Ratio, Term
from glate_nb.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class ArmEffects(Estimates):
    """What `fit.itt` and `fit.first_stage` return: each instrument value against the first, as `Estimates`.

    Attributes:
        control_means: The levels that the differences start from, were everyone given the first value.

    Examples:
        >>> import glate_nb as gl
        >>> fit = gl.load_study("card").fit()
        >>> itt = fit.itt()
        >>> round(float(itt.control_means), 2), round(float(itt), 2)
        (6.24, 0.04)
    """

    control_means: Estimates = field(kw_only=True)

    def _shown_names(self) -> Iterable[str]:
        return [*self.term_names, *self.control_means.term_names]

    def _parts(self) -> list[Part]:
        means = self.control_means.tidy()[["term", "estimate", "std_error"]]
        return [*super()._parts(), "Were everyone in the control arm:", means]


def itt(scores: Scores) -> ArmEffects:
    sample = scores.sample
    check_instrument(sample, "intention-to-treat effect")
    control, *others = (scores.outcome(at_arm(sample, z)) for z in range(len(sample.design.instrument)))
    terms = [
        _term(named("{:arms}", against_first(sample, z), kind="itt"), mean.plus(control, -1), unit=sample.spread)
        for z, mean in enumerate(others, 1)
    ]
    name = named("{:name}", sample.roles.outcome, kind="control_mean")
    return _arm_effects(scores, terms, [_term(name, control, sample.origin, sample.spread)])


def first_stage(scores: Scores) -> ArmEffects:
    sample, terms, means = scores.sample, [], []
    check_instrument(sample, "first stage")
    for t, level in enumerate(sample.design.treatments):
        control, *others = (scores.share(at_arm(sample, z, t)) for z in range(len(sample.design.instrument)))
        means.append(_term(named("{:treatment}", level, kind="control_share"), control))
        for z, share in enumerate(others, 1):
            name = named("{:treatment}, {:arms}", level, against_first(sample, z), kind="first_stage")
            terms.append(_term(name, share.plus(control, -1)))
    return _arm_effects(scores, terms, means)


def at_arm(sample: Sample, arm: int, treatment: int | slice = slice(None)) -> Contrast:
    """The contrast for a mean were everyone given one instrument value, counting those who then take `treatment`."""
    weights = np.zeros(sample.counts.shape)
    weights[treatment, arm] = 1
    return Contrast.unconditional(weights)


def against_first(sample: Sample, arm: int) -> tuple[object, ...]:
    """The part of a name that reads as `offer=1 vs 0`."""
    return sample.roles.arms, sample.design.instrument[arm], sample.design.instrument[0]


def check_instrument(sample: Sample, what: str) -> None:
    if sample.roles.instrument is None:
        raise InputError(f"The fit has no instrument, so it has no {what}. Use `fit.effect`, or pass `instrument`.")


def _term(name: str, average: Average, origin: float = 0.0, unit: float = 1.0) -> Term:
    return Ratio(average, Average(1.0, np.ones(len(average.rows))), origin, unit=unit).term(name)


def _arm_effects(scores: Scores, terms: Sequence[Term], means: Sequence[Term]) -> ArmEffects:
    control = to_estimates(scores, means)
    return ArmEffects(tuple(terms), control.sampling, control.outcome, control_means=control)
