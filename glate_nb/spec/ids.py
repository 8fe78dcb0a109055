"""Whole-number covariates that are really ids: their levels differ in ways that no smooth curve follows."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.codes import representatives
from glate_nb.sample.sample import Sample
from glate_nb.thresholds import ID_P_VALUE, ID_ROUGHNESS

_PREVIEW = 200


def numbered_ids(sample: Sample) -> list[Hashable]:
    covariates = sample.covariates
    own = {name: values for name, values in covariates.numbers.items() if name in covariates.frame}
    return [name for name, values in own.items() if _is_whole(values) and _is_id(sample, values)]


def _is_whole(values: Floats) -> bool:
    return values[0] % 1 == 0 and all((part == np.round(part)).all() for part in (values[:_PREVIEW], values))


def _is_id(sample: Sample, values: Floats) -> bool:
    codes, levels = pd.factorize(values, sort=True)
    sampling, arms = sample.sampling, len(sample.design.instrument)
    by_arm = sample.by_arm(codes, sampling.people)
    people = by_arm.sum(axis=1)
    if len(levels) < 4 or people[people == 1].sum() > sampling.size / 2:
        return False
    if people[np.count_nonzero(by_arm, axis=1) == 1].sum() > 0.9 * sampling.size:
        return _numbers_the_groups(sample, codes, levels)
    # The treatment's own effect would hide the outcome's levels where the instrument's shares differ.
    outcome = sample.outcome - _means(sample.pair, sample.outcome, sampling.row_counts)[sample.pair]
    variables = [outcome, *((sample.instrument == z).astype(float) for z in range(arms == 2, arms))]
    counts = sampling.row_counts
    if sample.assigned.codes is not None and sample.assigned.share(codes):
        clusters = sample.assigned.codes
        variables = [_means(clusters, variable, counts) for variable in variables]
        codes, counts = codes[representatives(clusters)], np.ones(len(variables[0]))
    if counts.sum() < len(levels) + 2:
        return False
    found = [_roughness(levels, codes, variable, counts) for variable in variables]
    rough = [share if p_value < ID_P_VALUE else 0.0 for share, p_value in found]
    has_quotas = any(p_value > 1 - ID_P_VALUE**2 and share < -ID_ROUGHNESS for share, p_value in found[1:])
    # In a large sample, slight roughness in both is enough to bias an estimate by a third of its standard error.
    return has_quotas or max(rough) > ID_ROUGHNESS or rough[0] * max(rough[1:]) * counts.sum() > 1


def _numbers_the_groups(sample: Sample, codes: Ints, levels: Floats) -> bool:
    """Where the instrument is assigned to whole groups, any trait of theirs looks rough. An id counts them off."""
    sampling = sample.sampling
    if len(levels) < 0.9 * (levels[-1] - levels[0] + 1) or np.ptp(sample.instrument[representatives(codes)]) == 0:
        return False
    if sample.assigned.codes is not None:
        return len(levels) == sample.assigned.count >= 8
    return sampling.size >= 4 * len(levels) >= 40


def _means(codes: Ints, values: Floats, counts: Floats) -> Floats:
    return np.bincount(codes, counts * values) / np.maximum(np.bincount(codes, counts), 1)


def _roughness(levels: Floats, codes: Ints, values: Floats, counts: Floats) -> tuple[float, float]:
    """The share of the variance that levels explain beyond a polynomial and beyond chance, and its F test."""
    from scipy.special import fdtrc

    sizes, means = np.bincount(codes, counts), _means(codes, values, counts)
    degree = int(np.clip(len(levels) // 3, 2, 6))
    scales = ((levels - levels[0]) / (levels[-1] - levels[0]), np.cumsum(sizes) / sizes.sum())
    curves = [np.polynomial.legendre.legvander(2 * scale - 1, degree) * np.sqrt(sizes)[:, None] for scale in scales]
    target = means * np.sqrt(sizes)
    # A skewed quantity may be smooth only in its ranks.
    between = min(((target - curve @ np.linalg.lstsq(curve, target)[0]) ** 2).sum() for curve in curves)
    within = counts @ (values - means[codes]) ** 2
    top, bottom = len(levels) - degree - 1, sizes.sum() - len(levels)
    if not within > 1e-12 * (counts @ values**2):
        return 0.0, 0.5
    share = (between - top * within / bottom) / (between + within)
    return float(share), float(fdtrc(top, bottom, between / top / (within / bottom)))
