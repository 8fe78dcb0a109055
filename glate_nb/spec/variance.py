"""Settles `variance`: which fit's leverage corrects it, whether that is needed, and when nothing can help."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.errors import InferenceWarning, count
from glate_nb.estimators.nuisance import Nuisance
from glate_nb.inference import Sampling
from glate_nb.inference.leverage import Hat, Leverage
from glate_nb.inference.units import Units
from glate_nb.learners.within import Within, whitening
from glate_nb.sample import Notes, Sample
from glate_nb.spec.small_blocks import with_small_blocks_whole

VARIANCES = ("auto", "plain", "corrected")
# `auto` corrects when plain 95% intervals for some arm would cover less than this, and `plain` warns below the second.
_ADEQUATE, _MISLEADING = 0.946, 0.93
# Joint tests grow with the number of arms, and so does the sample that they need.
_DF_PER_ARM = 25
_PLENTY = 20_000
_TOO_FEW = 3
_FEW_CLUSTERS = 30


def settle_variance(choice: str, nuisances: Sequence[Nuisance], fits_in_sample: bool, notes: Notes) -> Sampling:
    """`fits_in_sample` says that the residuals come from regressions on the rows' own covariates."""
    nuisance = nuisances[0]
    sample, sampling = nuisance.sample, nuisance.sample.sampling
    has_cells = nuisance.is_saturated and sample.covariates.width > 0
    is_simple = nuisance.adjustment is None and not has_cells and sampling.weights is None and not sampling.clusterings
    if (
        choice != "corrected"
        and is_simple
        and sample.counts.sum(axis=0).min() > _PLENTY + 100 * sample.covariates.width
    ):
        return sampling
    hat = _hat(nuisances, has_cells, fits_in_sample)
    corrects = choice == "corrected" or (choice == "auto" and _has_small_cells(hat, sampling))
    leverages = () if corrects else tuple(Leverage(hat, units, sampling.counts) for units in sampling.draws)
    if not corrects:
        coverage, df = np.min([_plain_coverage(leverage) for leverage in leverages], axis=0)
        corrects = choice == "auto" and (coverage < _ADEQUATE or df < _DF_PER_ARM * hat.arm_count)
        clusters = sampling.clusterings[0].count if sampling.clusterings else np.inf
        if not corrects and (coverage < _MISLEADING or clusters < _FEW_CLUSTERS):
            few = f"only {clusters} clusters" if sampling.clusterings else "few rows"
            notes.warn(
                f"With {few} to compare, plain standard errors are likely to be too small. Use `variance='auto'`.",
                InferenceWarning,
            )
    if corrects:
        if has_cells:
            sampling = with_small_blocks_whole(sampling, hat.blocks, hat.arms)[0]
        has_covariates = bool(sample.covariates.width or sample.blocks)
        sampling = replace(sampling, hat=hat, has_covariates=has_covariates, leverages=leverages)
    for units in sampling.draws:
        _warn_if_beyond_help(hat, units, sample, notes)
    return sampling


def describe_variance(sampling: Sampling) -> str:
    kind = "HC" if sampling.clusters is None else "two-way CR" if len(sampling.draws) > 1 else "CR"
    text = (
        f"Variance `plain` ({kind}0, normal" if sampling.hat is None else f"Variance `corrected` ({kind}2, Student's t"
    )
    return text + (", with each small block as one cluster)." if sampling.enlarged else ").")


def _hat(nuisances: Sequence[Nuisance], has_cells: bool, fits_in_sample: bool) -> Hat:
    nuisance = nuisances[0]
    if nuisance.adjustment is not None:
        return nuisance.adjustment.hat()
    sample, weights = nuisance.sample, nuisance.sample.sampling.row_weights
    arms = sample.instrument
    if has_cells:
        return Hat(arms, sample.covariates.cells, weights, weights)
    reweighted = weights * np.mean([one.inverse_propensity for one in nuisances], axis=0)
    slopes = _slopes_by_arm(sample, reweighted) if fits_in_sample else None
    return Hat(arms, np.zeros_like(arms), weights, reweighted, slopes)


def _slopes_by_arm(sample: Sample, weights: Floats) -> Floats | None:
    """The linear part of each arm's regressions, where its leverage can matter and there are rows to find it."""
    columns, units = sample.covariates.width, sample.assigned.count_in(sample.instrument).min()
    if not units / 200 < columns < sample.counts.sum(axis=0).min() / 2:
        return None
    centred = Within(sample.instrument, weights).standardised(list(sample.covariates.columns.values()))
    own = [centred * (sample.instrument == z) for z in range(len(sample.design.instrument))]
    return np.vstack([whitening(columns, weights) @ columns for columns in own])


def _has_small_cells(hat: Hat, sampling: Sampling) -> bool:
    """Whether the blocks' means alone take up enough of the rows to settle it, with no need to work out leverage."""
    return len(hat.block_shares) * hat.arm_count > 0.04 * sampling.size


def _plain_coverage(leverage: Leverage) -> tuple[float, float]:
    """Roughly how often plain 95% intervals cover in the worst arm, and the fewest degrees of freedom."""
    hat, units, arms = leverage.hat, leverage.units, leverage.hat.arms[leverage.first]
    copies = np.broadcast_to(units.row_copies, units.rows)[leverage.first]
    noise = leverage.sums(hat.shares**2 / leverage.counts)
    total = np.bincount(arms, copies * noise)
    absorbed = np.where(leverage.singleton, 1, leverage.of_means + leverage.of_slopes)
    kept = np.maximum(1 - np.bincount(arms, copies * noise * absorbed) / total, 0)
    if units.codes is not None:
        group = units.row_codes[leverage.first] * hat.arm_count + arms
        noise = np.bincount(group, noise)[group] ** 0.5 * noise**0.5
    df = np.maximum(total**2 / np.bincount(arms, copies * noise**2) - 1, 1)
    # A normal approximation to Student's t spares large fits the import of SciPy.
    critical = 1.96 * np.sqrt(kept)
    scores = critical * (1 - 1 / (4 * df)) / np.sqrt(1 + critical**2 / (2 * df))
    return math.erf(scores.min() / math.sqrt(2)), float(df.min())


def _warn_if_beyond_help(hat: Hat, units: Units, sample: Sample, notes: Notes) -> None:
    noun = "row" if units.codes is None else "cluster" if sample.sampling.clusterings else "block"
    piece, first = units.pieces(hat.arms)
    shares = np.bincount(piece, hat.shares / units.row_copies)
    for z, (level, number) in enumerate(zip(sample.design.instrument, units.count_in(hat.arms), strict=True)):
        largest = shares[hat.arms[first] == z].max()
        if number <= _TOO_FEW:
            fact = f"The instrument value `{level}` occurs in only {count(int(number), noun)}"
        elif largest > np.clip(3 / number, 1 / 3, 1 / 2):
            fact = f"One {noun} carries {largest:.0%} of the weight at the instrument value `{level}`"
        else:
            continue
        notes.warn(
            f"{fact}, so no correction makes standard errors reliable for estimates that use that value. Treat their "
            "intervals as rough, or merge it with another value.",
            InferenceWarning,
        )
