"""Whether the instrument raises response in some groups and lowers it in others, which Lee's bounds rule out."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
from scipy import special, stats

from glate_nb.arrays import Floats, Ints
from glate_nb.bounds.responses import SEEN
from glate_nb.estimators import Scores
from glate_nb.sample import Sample
from glate_nb.sample.bins import cut
from glate_nb.sample.roles import names_in

_BINS = 4
_LEVEL = 0.01


def opposing_columns(scores: Scores, base: int, other: int) -> list[Hashable]:
    """The blocks or the covariate whose groups most clearly respond in opposite directions, or none."""
    sample, propensity = scores.sample, scores.nuisances[0].propensity
    signs = (sample.instrument == other) / propensity[other] - (sample.instrument == base) / propensity[base]
    weights = sample.sampling.weigh(np.where(np.isin(sample.instrument, (base, other)), signs, 0.0))
    tests = [(_gail_simon(_differences(sample, weights, codes)), names) for names, codes in _groupings(sample)]
    pvalue, names = min(tests, key=lambda test: test[0], default=(1.0, []))
    return names if pvalue * len(tests) < _LEVEL else []


def _groupings(sample: Sample) -> Iterator[tuple[list[Hashable], Ints]]:
    if sample.blocks is not None:
        yield list(names_in(sample.roles.blocks)), sample.blocks.codes
    for name, column in sample.covariates.frame.items():
        is_category = column.dtype == "category"
        codes = pd.factorize(column)[0] if is_category else cut(column.to_numpy(), _BINS, sample.sampling.weights).codes
        yield [name], codes


def _differences(sample: Sample, weights: Floats, codes: Ints) -> Floats:
    """Each group's score statistic for equal response. Unlike a t statistic, it stays small in a group of a few."""
    seen, sizes = sample.treatment == SEEN, np.abs(weights)
    rates = np.bincount(codes, sizes * seen) / np.maximum(np.bincount(codes, sizes), 1e-300)
    rows = weights * (seen - rates[codes])
    units, first = sample.assigned.pieces(codes)
    group, people = codes[first], np.broadcast_to(sample.assigned.row_copies, sample.size)[first]
    counts = np.bincount(group, people * (np.bincount(units, sizes) > 0))
    variances = np.bincount(group, np.bincount(units, rows) ** 2 / people) * counts / np.maximum(counts - 1, 1)
    varies = (rates > 1e-9) & (rates < 1 - 1e-9) & (variances > 0)
    return np.asarray(np.bincount(codes, rows)[varies] / np.sqrt(variances[varies]))


def _gail_simon(statistics: Floats) -> float:
    """The p-value of the hypothesis that all the differences have one sign (Gail and Simon 1985)."""
    smaller = min((statistics[statistics > 0] ** 2).sum(), (statistics[statistics < 0] ** 2).sum())
    if not smaller > 0:
        return 1.0
    df = np.arange(1, len(statistics))
    return float(stats.binom.pmf(df, len(df), 0.5) @ special.chdtrc(df, smaller))
