"""Fits within blocks or covariate cells, against `estimatr`'s blocked difference in means."""

from collections.abc import Iterator

import numpy as np

from glate_nb.r.comparison import Check, Comparison, Skipped
from glate_nb.r.pairs import fits_cr2, pair_quantities, pair_questions
from glate_nb.r.questions import adapter_arguments
from glate_nb.r.refits import Refit, Refits

FUNCTION = "estimatr::difference_in_means"
# It fits each block separately, in R code.
_MOST_BLOCK_FITS = 10_000
_MOST_TERMS = 40


def differences_in_means(refits: Refits) -> Iterator[Check]:
    refit = refits.stratified
    if refit is None:
        return
    sample = refit.sample
    blocks = refit.fit.spec.absorbed.codes if refit.fit.spec.absorbed else sample.covariates.cells
    found = pair_questions(sample.design, refit.fit.summary())
    most = min(_MOST_TERMS, max(_MOST_BLOCK_FITS // (int(blocks.max()) + 1), int(blocks.max() < _MOST_BLOCK_FITS)))
    if len(found) > most:
        yield Skipped(f"{len(found) - most:,} blocked differences", FUNCTION, "They would take too long in R.")
    if not (found := found[:most]):
        return
    extras, alike, variances = _variances(refit, blocks, len(found))
    note = f"A share is one blocked difference in means, and a mean or an effect is the ratio of two. {variances}"
    arguments = adapter_arguments(refit, found, extras=extras)
    quantities = pair_quantities(refit, found, extras, alike=alike)
    yield Comparison(FUNCTION, ["estimatr"], "by_difference_in_means", arguments, quantities, note)


def _variances(refit: Refit, blocks: np.ndarray, terms: int) -> tuple[int, int, str]:
    """How many of a standard error and its degrees of freedom R gives, how many are ours, and why."""
    sample, sampling = refit.sample, refit.sample.sampling
    arms = len(sample.design.instrument)
    units = sample.by_arm(blocks, sample.assigned)
    is_pairs = arms == 2 and (units == 1).all() and sample.roles.weights is None
    if is_pairs and not sampling.clusterings and refit.fit.variance == "corrected":
        return 2, 2, "The variance is that of matched pairs."
    differs = "Its variance holds the blocks fixed. Ours also counts how effects vary between them"
    if is_pairs:
        differs = "It corrects the variance of pairs in its own way"
    is_assigned_whole = all(one.share(blocks) and one.share(sample.instrument) for one in sampling.clusterings)
    is_defined = is_assigned_whole and len(sampling.clusterings) < 2 and (is_pairs or units.min() > 1)
    if sample.blocks and is_defined and fits_cr2(sampling, 3 * terms):
        return 1, 0, f"{differs}, so standard errors need not agree."
    return 0, 0, f"{differs}, so only the estimates are compared."
