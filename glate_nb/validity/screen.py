"""A quick look at the implications, which spares most sound samples the full test when bounds are asked for."""

import numpy as np

from glate_nb.design import Contrast
from glate_nb.design.entanglement import is_entangled
from glate_nb.errors import LimitError
from glate_nb.estimators import Scores
from glate_nb.estimators.regions import partitions
from glate_nb.sample.bins import cut
from glate_nb.validity.evidence import run_totals
from glate_nb.validity.supremum import test_validity

_BINS = 20
# After its search over sets, the test needs a larger violation than this to reject.
_SUSPICIOUS = 1.5


def screened_objection(scores: Scores) -> str | None:
    """The default test's verdict, if some implication looks violated and the test rejects the design."""
    if not _is_suspicious(scores):
        return None
    test = test_validity(scores, "scores", _BINS, None, 999, scores.spec.request.seed)
    return test.verdict if test.pvalue < 0.05 else None


def _is_suspicious(scores: Scores) -> bool:
    """It takes the test's sets, but plain weighted totals and the variance of independent rows."""
    sample, design = scores.sample, scores.sample.design
    try:
        if any(map(is_entangled, design.response)):
            return True
        implications = design.implications().items
    except LimitError:
        return True
    bins, splits = (
        cut(sample.outcome, _BINS, sample.sampling.weights),
        partitions(sample, scores.nuisances[0].propensity),
    )
    # Totals and variances, by treatment, instrument value, region and bin.
    tables = np.zeros((2, *sample.counts.shape, sum(len(split.names) for split in splits), len(bins)))
    for t, z in np.argwhere(sample.counts):
        cell = np.zeros(sample.counts.shape)
        cell[t, z] = 1
        weights = scores.signed_weights(Contrast.unconditional(cell))
        rows = np.flatnonzero(weights)
        slots = [(split.codes[rows] * np.intp(len(bins)) + bins.codes[rows], len(split.names)) for split in splits]
        for table, values in zip(
            tables, (weights[rows], weights[rows] ** 2 / sample.sampling.row_counts[rows]), strict=True
        ):
            totals = [np.bincount(slot, values, regions * len(bins)) for slot, regions in slots]
            table[t, z] = np.concatenate(totals).reshape(-1, len(bins))
    for item in implications:
        parts = np.array([np.tensordot(item.weights, tables[0], 2), np.tensordot(item.weights**2, tables[1], 2)])
        total, variance = parts.sum(axis=-1) if item.treatment is None else run_totals(parts)
        if ((np.abs(total) if item.is_equality else -total) > _SUSPICIOUS * np.sqrt(np.abs(variance)) + 1e-12).any():
            return True
    return False
