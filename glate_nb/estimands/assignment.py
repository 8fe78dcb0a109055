"""What the instrument itself does: its effect on the outcome, and on each treatment's take-up."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from glate_nb.design import Contrast
from glate_nb.display.document import Part
from glate_nb.errors import InputError
from glate_nb.estimands.target import to_estimates
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Estimates, Ratio, Term
from glate_nb.sample import Sample


@dataclass(frozen=True, eq=False, repr=False)
class ArmEffects(Estimates):
    """Each instrument value against the first, as `Estimates`. `control_means` are the levels at the first."""

    control_means: Estimates = field(kw_only=True)

    def _parts(self) -> list[Part]:
        means = self.control_means.tidy()[["term", "estimate", "std_error"]]
        return [*super()._parts(), "Were everyone in the control arm:", means]


def itt(scores: Scores) -> ArmEffects:
    sample = scores.sample
    check_instrument(sample, "intention-to-treat effect")
    control, *others = (scores.outcome(at_arm(sample, z)) for z in range(len(sample.design.instrument)))
    terms = [
        _term(f"itt({arm_name(sample, z)})", mean.plus(control, -1), unit=sample.spread)
        for z, mean in enumerate(others, 1)
    ]
    return _arm_effects(
        scores, terms, [_term(f"control_mean({sample.roles.outcome})", control, sample.origin, sample.spread)]
    )


def first_stage(scores: Scores) -> ArmEffects:
    sample, terms, means = scores.sample, [], []
    check_instrument(sample, "first stage")
    for t, level in enumerate(sample.design.treatments):
        control, *others = (scores.share(at_arm(sample, z, t)) for z in range(len(sample.design.instrument)))
        means.append(_term(f"control_share({level})", control))
        terms += [
            _term(f"first_stage({level}, {arm_name(sample, z)})", share.plus(control, -1))
            for z, share in enumerate(others, 1)
        ]
    return _arm_effects(scores, terms, means)


def at_arm(sample: Sample, arm: int, treatment: int | slice = slice(None)) -> Contrast:
    """The contrast for a mean were everyone given one instrument value, counting those who then take `treatment`."""
    weights = np.zeros(sample.counts.shape)
    weights[treatment, arm] = 1
    return Contrast.unconditional(weights)


def arm_name(sample: Sample, arm: int) -> str:
    """Such as `offer=1 vs 0`."""
    roles, levels = sample.roles, sample.design.instrument
    return f"{roles.arms}={levels[arm]} vs {levels[0]}"


def check_instrument(sample: Sample, what: str) -> None:
    if sample.roles.instrument is None:
        raise InputError(f"The fit has no instrument, so it has no {what}. Use `fit.effect`, or pass `instrument`.")


def _term(name: str, average: Average, origin: float = 0.0, unit: float = 1.0) -> Term:
    return Ratio(average, Average(1.0, np.ones(len(average.rows))), origin, unit=unit).term(name)


def _arm_effects(scores: Scores, terms: Sequence[Term], means: Sequence[Term]) -> ArmEffects:
    control = to_estimates(scores, means)
    return ArmEffects(tuple(terms), control.sampling, control.outcome, control_means=control)
