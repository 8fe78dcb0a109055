"""Whether to correct the variance for a small sample, and when nothing can help.

This decision waits for the estimator, since leverage depends on the weights that it gives the rows.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glate_nb import thresholds
from glate_nb.errors import count
from glate_nb.inference import Sampling
from glate_nb.inference.leverage import Hat, Leverage
from glate_nb.inference.units import Units
from glate_nb.notes import Note, Notes, note
from glate_nb.sample import Sample
from glate_nb.spec.small_blocks import with_small_blocks_whole
from glate_nb.spec.spec import Spec, revised


def choose_variance(sample: Sample, spec: Spec, find_hat: Callable[[], Hat], notes: Notes) -> tuple[Sampling, Spec]:
    """The sampling that gives the variance, and the finished spec. `find_hat` gives the estimator's leverage."""
    sampling, asked, width = sample.sampling, spec.variance, sample.covariates.width
    has_cells = spec.is_saturated(sample) and width > 0
    is_simple = not spec.absorbs and not has_cells and sampling.weights is None and not sampling.clusterings
    if asked != "corrected" and is_simple and sample.arm_units.min() > thresholds.PLENTY_OF_ROWS + 100 * width:
        reason = note("plenty_of_rows", rows=thresholds.PLENTY_OF_ROWS) if asked == "auto" else note("as_asked")
        return sampling, _finished(spec, sampling, reason)
    hat = find_hat()
    levels = sum(factor.size for factor in spec.effects) or len(hat.block_shares)
    corrects, reason, leverages = _needs_correction(asked, hat, levels, sampling, notes)
    if corrects:
        if has_cells:
            sampling = with_small_blocks_whole(sampling, hat.blocks, hat.arms)[0]
        sampling = replace(sampling, hat=hat, has_covariates=bool(width or spec.absorbed), leverages=leverages)
    for units in sampling.draws:
        _warn_if_beyond_help(hat, units, sample, notes)
    return sampling, _finished(spec, sampling, reason)


def _finished(spec: Spec, sampling: Sampling, reason: Note) -> Spec:
    family = "HC" if sampling.clusters is None else "two-way CR" if len(sampling.draws) > 1 else "CR"
    variance, form = ("plain", "0, normal") if sampling.hat is None else ("corrected", "2, Student's t")
    blocks = ", with each small block as one cluster" if sampling.enlarged else ""
    effects = ", scaled up for the fixed effects" if spec.effects and sampling.hat else ""
    return revised(spec, {"variance": reason}, variance=variance, variance_form=family + form + blocks + effects)


def _needs_correction(
    asked: str, hat: Hat, levels: int, sampling: Sampling, notes: Notes
) -> tuple[bool, Note, tuple[Leverage, ...]]:
    """Also returns any leverage that was worked out on the way, which the correction needs too."""
    if asked == "corrected":
        return True, note("as_asked"), ()
    means = levels * hat.arm_count
    if asked == "auto" and means > thresholds.MEANS_SHARE * sampling.size:
        return True, note("many_means", means=means), ()
    leverages = tuple(Leverage(hat, units, sampling.counts) for units in sampling.draws)
    coverage, df = np.min([_plain_coverage(leverage) for leverage in leverages], axis=0)
    adequate, needed = thresholds.ADEQUATE_COVERAGE, thresholds.DF_PER_ARM * hat.arm_count
    if asked == "auto" and (coverage < adequate or df < needed):
        return True, note("plain_is_inadequate", coverage=coverage, df=df, adequate=adequate, needed=needed), leverages
    is_misleading = coverage < thresholds.MISLEADING_COVERAGE
    if sampling.clusterings and (is_misleading or sampling.clusterings[0].count < thresholds.FEW_CLUSTERS):
        notes.add("plain_with_few_clusters", clusters=sampling.clusterings[0].count)
    elif is_misleading:
        notes.add("plain_with_few_rows")
    return False, note("plain_is_adequate", coverage=coverage, df=df) if asked == "auto" else note("as_asked"), ()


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
        if number <= thresholds.TOO_FEW_UNITS:
            notes.add("arm_with_few_units", arm=level, units=count(int(number), noun))
        elif largest > np.clip(3 / number, 1 / 3, 1 / 2):
            notes.add("arm_with_heavy_unit", arm=level, noun=noun, share=largest)
