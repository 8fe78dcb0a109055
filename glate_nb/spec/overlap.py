"""Rows with no one to compare them to: blocks and levels that lack an instrument value."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from math import lgamma

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import InferenceWarning, OverlapError, OverlapWarning, count, listing
from glate_nb.inference.units import Units
from glate_nb.sample.factors import Factor, few_valued
from glate_nb.sample.notes import Notes
from glate_nb.sample.sample import Sample

_GLIMPSE, _PREVIEW = 200, 4_000
_MOST_PAIRED = 40
# The log of a probability too small to be chance, even after a search over columns.
_UNLIKELY = -14


def with_every_arm(sample: Sample, factors: Sequence[Factor], overlap: str, notes: Notes) -> Sample:
    """The sample less the levels of `factors` that lack an instrument value."""
    kept = np.ones(sample.size, dtype=bool)
    found: dict[str, int] = {}
    example, noun = "", "level" if sample.blocks is None else "block"
    # Dropping one factor's levels can empty an arm in another's.
    while (step := next(filter(None, (_lacking(sample, factor, kept) for factor in factors)), None)) is not None:
        factor, lacking, absent = step
        found[factor.name] = found.get(factor.name, 0) + int(lacking.sum())
        example = example or f"no row with {factor.describe(int(lacking.argmax()))} has the instrument value `{absent}`"
        kept &= ~lacking[factor.codes]
    if kept.all():
        return sample
    if not kept.any():
        raise no_overlap(sample, list(found))
    where = ", ".join(f"{count(levels, noun)} of `{name}`" for name, levels in found.items())
    dropped = count(sample.sampling.tally(~kept), "row")
    fact = f"{dropped} in {where} with no one to compare them to: for example, {example}"
    if overlap == "raise":
        raise OverlapError(f"There are {fact}. Merge those {noun}s with others, or pass `overlap='drop'`.")
    notes.warn(
        f"Dropped {fact}. Results describe the remaining {count(sample.sampling.tally(kept), 'row')}, whose {noun}s "
        "have every instrument value.",
        OverlapWarning,
    )
    return sample.keep(kept, notes)


def _lacking(sample: Sample, factor: Factor, kept: Bools) -> tuple[Factor, Bools, object] | None:
    arms = len(sample.design.instrument)
    present = np.bincount(factor.codes * arms + sample.instrument, kept, factor.size * arms).reshape(-1, arms) > 0
    lacking = np.asarray(present.any(axis=1) & ~present.all(axis=1))
    if factor.is_indicator and lacking.any():
        # Among many rare indicators some miss an arm by chance. A slope serves for those.
        lacking &= _log_probabilities(sample, factor.codes) < _UNLIKELY / 2
    if not lacking.any():
        return None
    return factor, lacking, sample.design.instrument[int(present[lacking.argmax()].argmin())]


def check_not_determined(sample: Sample, factors: Sequence[Factor], notes: Notes) -> None:
    """Refuse an instrument that is a function of some discrete covariates, or a threshold on one quantity."""
    step = slice(None, None, 1 + sample.size // _PREVIEW)
    numbers = sample.covariates.numbers
    factors = [*factors, *few_valued(numbers, factors)]
    discrete, taken = {factor.name: factor.codes for factor in factors}, {t for f in factors for t in f.terms}
    quantities = {name: values for name, values in numbers.items() if name not in taken}
    # The first rows clear most columns: they show every arm, and none wholly below another.
    first = np.reshape([values[:_GLIMPSE] for values in quantities.values()], (-1, min(_GLIMPSE, sample.size)))
    are_mixed = ~_separate(first, sample.instrument[:_GLIMPSE]) & (
        len(set(sample.instrument[:_GLIMPSE].tolist())) == len(sample.design.instrument)
    )
    for (name, values), is_mixed in zip(quantities.items(), are_mixed, strict=True):
        if not is_mixed:
            _check_threshold(sample, name, values, step)
        _check_groups(sample, name, values, step, notes)
    arms = len(sample.design.instrument)
    if not discrete or _has_overlap([codes[step] for codes in discrete.values()], sample.instrument[step], arms):
        return
    for names in _subsets(list(discrete)):
        columns = [discrete[name] for name in names]
        if any(_has_overlap([c[rows] for c in columns], sample.instrument[rows], arms) for rows in (step, slice(None))):
            continue
        if _log_probabilities(sample, _combined(columns)).sum() < _UNLIKELY:
            raise no_overlap(sample, _needed(sample, discrete, names))


def _check_threshold(sample: Sample, name: Hashable, values: Floats, step: slice) -> None:
    if all(_separate(values[rows], sample.instrument[rows]) for rows in (step, slice(None))):
        units = np.sort(sample.assigned.count_in(sample.instrument))
        if lgamma(units[0] + 1) + lgamma(units[1] + 1) - lgamma(units[0] + units[1] + 1) < _UNLIKELY:
            raise no_overlap(sample, [name])


def _check_groups(sample: Sample, name: Hashable, values: Floats, step: slice, notes: Notes) -> None:
    if sample.sampling.clusterings or sample.sampling.counts is not None:
        return
    some = values[step]
    if 2 * len(pd.unique(some[: len(some) // 2 + 1])) < len(some) and 2 * len(pd.unique(some)) < len(some):
        groups = Units(sample.size, pd.factorize(values)[0])
        if groups.share(sample.instrument) and _log_probabilities(sample, groups.row_codes).sum() < _UNLIKELY:
            notes.warn(
                f"The instrument never varies among rows with the same `{name}`, so it seems to have been assigned to "
                f"{groups.count:,} groups. If so, standard errors are too small: pass the group as `cluster`.",
                InferenceWarning,
            )


def no_overlap(sample: Sample, names: Sequence[Hashable]) -> OverlapError:
    roles, several = sample.roles, len(names) > 1
    subject = f"`{roles.treatment if roles.instrument is None else roles.instrument}`"
    if sample.blocks is not None and list(names) == [sample.blocks.name]:
        return OverlapError(
            f"No block of {listing(names)} has every value of {subject}, so there is no one to compare within blocks. "
            "If whole groups were assigned, pass them as `cluster`, with `experiment=True`. Or use larger blocks."
        )
    fact = f"The covariate {listing(names)} determines"
    if several:
        fact = f"Together, the covariates {listing(names)} determine"
    remedy = "" if roles.is_randomised else " If the assignment was random, pass `experiment=True`."
    return OverlapError(
        f"{fact} {subject}: rows with the same covariates never have all its values, so there is no one to compare. "
        f"Remove {'some of them' if several else 'it'} from `covariates`, or use coarser ones. If whole groups were "
        f"assigned, pass the group as `cluster` instead.{remedy}"
    )


def _subsets(names: list[str]) -> Iterator[Sequence[str]]:
    """Many columns leave one row in each cell, which hides what one or two of them do."""
    yield from ([name] for name in names)
    yield from combinations(names[:_MOST_PAIRED], 2)
    yield names


def _needed(sample: Sample, discrete: dict[str, Ints], names: Sequence[str]) -> Sequence[str]:
    for name in list(names):
        rest = [other for other in names if other != name]
        if rest and not _has_overlap([discrete[n] for n in rest], sample.instrument, len(sample.design.instrument)):
            names = rest
    return names


def _combined(columns: Sequence[Ints]) -> Ints:
    cells = columns[0]
    for codes in columns[1:]:
        cells = pd.factorize(cells * (int(codes.max()) + 1) + codes)[0]
    return cells


def _has_overlap(columns: Sequence[Ints], instrument: Ints, arms: int) -> bool:
    cells = _combined(columns)
    return bool(
        np.bincount(cells * arms + instrument, minlength=(cells.max() + 1) * arms).reshape(-1, arms).all(1).any()
    )


def _log_probabilities(sample: Sample, cells: Ints) -> np.ndarray:
    """For each cell, a bound on the log of the chance that random assignment would leave it without some arm."""
    by_arm, sizes = sample.assigned.count_in(sample.instrument), sample.assigned.count_in(cells)
    return np.minimum(np.logaddexp.reduce(np.outer(np.log1p(-by_arm / by_arm.sum()), sizes), axis=0), 0)


def _separate(values: Floats, instrument: Ints) -> Bools:
    """Along the last axis, whether all of one arm lies below all of another."""
    arms = [values[..., own] for z in range(instrument.max() + 1) if (own := instrument == z).any()]
    lows, highs = [own.min(axis=-1) for own in arms], [own.max(axis=-1) for own in arms]
    return np.asarray((np.min(highs, axis=0) < np.max(lows, axis=0)) | (len(arms) == 1))
