"""The rows that have someone to be compared with, as the chosen learners will compare them."""

from collections.abc import Hashable, Sequence

from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Absorbed
from glate_nb.learners.training import Learner
from glate_nb.sample import Notes, Sample
from glate_nb.sample.factors import Factor
from glate_nb.spec import auto, cells, overlap

# The rows that are kept, and the covariates that are categories in them.
Comparable = tuple[Sample, list[Factor]]


def within_blocks(sample: Sample, choice: str, notes: Notes) -> Sample:
    """Throughout, `choice` is `gl.fit`'s `overlap`."""
    return overlap.with_every_arm(sample, [sample.blocks] if sample.blocks else [], choice, notes)


def within_levels(
    sample: Sample, chosen: Sequence[Learner | None], ids: Sequence[Hashable], choice: str, notes: Notes
) -> Comparable:
    factors = sample.covariates.factors(ids)
    if sample.propensity is not None and not any(isinstance(learner, Absorbed) for learner in chosen):
        return sample, factors
    overlap.check_not_determined(sample, factors, notes)
    if any(isinstance(learner, Cells) for learner in chosen):
        return sample, factors
    kept = overlap.with_every_arm(sample, factors, choice, notes)
    return kept, kept.covariates.factors(ids)


def within_combinations(sample: Sample, ids: Sequence[Hashable], choice: str, notes: Notes) -> Comparable:
    """If the assignment follows the combinations of some factors, those are one more factor."""
    while crossed := auto.crossed_factor(sample, sample.covariates.factors(ids)):
        kept = overlap.with_every_arm(sample, [crossed], choice, notes)
        if kept is sample:
            return sample, [*sample.covariates.factors(ids), crossed]
        sample = kept
    return sample, sample.covariates.factors(ids)


def within_cells(sample: Sample, ids: Sequence[Hashable], choice: str, notes: Notes) -> Comparable:
    kept = cells.with_overlap(sample, choice, notes)
    return kept, kept.covariates.factors(ids if kept is sample else ())
