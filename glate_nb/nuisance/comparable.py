"""The rows that have someone to be compared with, as the chosen learners will compare them."""

from collections.abc import Hashable, Sequence

from glate_nb.nuisance import auto
from glate_nb.nuisance.cells import Cells
from glate_nb.nuisance.linear import Absorbed
from glate_nb.nuisance.training import Learner
from glate_nb.sample import Remarks, Sample, cells, overlap
from glate_nb.sample.factors import Factor

# The rows that are kept, and the covariates that are categories in them.
Comparable = tuple[Sample, list[Factor]]


def within_blocks(sample: Sample, choice: str, remarks: Remarks) -> Sample:
    """Throughout, `choice` is `gl.fit`'s `overlap`."""
    return overlap.with_every_arm(sample, [sample.blocks] if sample.blocks else [], choice, remarks)


def within_levels(
    sample: Sample, chosen: Sequence[Learner | None], ids: Sequence[Hashable], choice: str, remarks: Remarks
) -> Comparable:
    factors = sample.covariates.factors(ids)
    if sample.propensity is not None and not any(isinstance(learner, Absorbed) for learner in chosen):
        return sample, factors
    overlap.check_not_determined(sample, factors, remarks)
    if any(isinstance(learner, Cells) for learner in chosen):
        return sample, factors
    kept = overlap.with_every_arm(sample, factors, choice, remarks)
    return kept, kept.covariates.factors(ids)


def within_combinations(sample: Sample, ids: Sequence[Hashable], choice: str, remarks: Remarks) -> Comparable:
    """If the assignment follows the combinations of some factors, those are one more factor."""
    while crossed := auto.crossed_factor(sample, sample.covariates.factors(ids)):
        kept = overlap.with_every_arm(sample, [crossed], choice, remarks)
        if kept is sample:
            return sample, [*sample.covariates.factors(ids), crossed]
        sample = kept
    return sample, sample.covariates.factors(ids)


def within_cells(sample: Sample, ids: Sequence[Hashable], choice: str, remarks: Remarks) -> Comparable:
    kept = cells.with_overlap(sample, choice, remarks)
    return kept, kept.covariates.factors(ids if kept is sample else ())
