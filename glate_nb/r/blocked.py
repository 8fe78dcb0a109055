"""Fits within blocks or covariate cells, against `estimatr`'s blocked difference in means."""

from collections.abc import Iterator

import numpy as np

from glate_nb.r.comparison import Check, Comparison, Skipped
from glate_nb.r.pairs import fits_cr2, is_stratified, pair_quantities, pair_questions
from glate_nb.r.questions import Subject, for_r

FUNCTION = "estimatr::difference_in_means"
# It fits each block separately, in R code.
_MOST_BLOCK_FITS = 10_000
_MOST_TERMS = 40


def differences_in_means(subject: Subject) -> Iterator[Check]:
    sample, spec = subject.sample, subject.fit.spec
    if not is_stratified(subject) or not (spec.absorbed or sample.covariates.width):
        return
    blocks, found = spec.absorbed.codes if spec.absorbed else sample.covariates.cells, pair_questions(subject)
    most = min(_MOST_TERMS, max(_MOST_BLOCK_FITS // (int(blocks.max()) + 1), int(blocks.max() < _MOST_BLOCK_FITS)))
    if len(found) > most:
        yield Skipped(f"{len(found) - most:,} blocked differences", FUNCTION, "They would take too long in R.")
    if not (found := found[:most]):
        return
    extras, alike, variances = _variances(subject, blocks, len(found))
    note = f"A share is one blocked difference in means, and a mean or an effect is the ratio of two. {variances}"
    arguments = {"fit": subject.export, "questions": for_r(found), "extras": extras}
    quantities = pair_quantities(subject, found, extras, alike=alike)
    yield Comparison(FUNCTION, ["estimatr"], "by_difference_in_means", arguments, quantities, note)


def _variances(subject: Subject, blocks: np.ndarray, terms: int) -> tuple[int, int, str]:
    """How many of a standard error and its degrees of freedom R gives, how many are ours, and why."""
    sample, sampling = subject.sample, subject.sample.sampling
    arms = len(sample.design.instrument)
    units = sample.by_arm(blocks, sample.assigned)
    is_pairs = arms == 2 and (units == 1).all() and sample.roles.weights is None
    if is_pairs and not sampling.clusterings and subject.fit.variance == "corrected":
        return 2, 2, "The variance is that of matched pairs."
    differs = "Its variance holds the blocks fixed. Ours also counts how effects vary between them"
    if is_pairs:
        differs = "It corrects the variance of pairs in its own way"
    is_assigned_whole = all(one.share(blocks) and one.share(sample.instrument) for one in sampling.clusterings)
    is_defined = is_assigned_whole and len(sampling.clusterings) < 2 and (is_pairs or units.min() > 1)
    if sample.blocks and is_defined and fits_cr2(sampling, 3 * terms):
        return 1, 0, f"{differs}, so standard errors need not agree."
    return 0, 0, f"{differs}, so only the estimates are compared."
