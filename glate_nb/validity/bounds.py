"""Identified sets for shares, means and effects, with confidence intervals."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Among, identification
from glate_nb.display.document import Caution, Displayed, Part
from glate_nb.errors import (
    EstimationError,
    InferenceWarning,
    InputError,
    LimitError,
    NotIdentifiedError,
    WeakShareWarning,
    check_fraction,
    check_integer,
    count,
    listing,
    warn,
)
from glate_nb.estimands import means
from glate_nb.estimands.target import Group, compared_codes, deliver, weakness
from glate_nb.inference import Average, Ratio, Term, advise, robust
from glate_nb.inference.exports import Exportable
from glate_nb.labels import Level
from glate_nb.nuisance.folds import draw_folds
from glate_nb.scores import Scores
from glate_nb.validity.masses import Masses
from glate_nb.validity.programme import Programme
from glate_nb.validity.supremum import objection

MAX_TYPES = 500
MAX_STRATA = 50
_ROWS_PER_STRATUM = 400
_FOLDS = 4


class Interval(NamedTuple):
    conf_low: float
    conf_high: float


@dataclass(frozen=True, repr=False, eq=False)
class Bounds(Displayed, Exportable):
    """The values from `lower` to `upper` are all consistent with the data and the design."""

    name: str
    lower: float
    upper: float
    #: The most by which a cumulative probability had to move for the design to fit the sample.
    distance: float
    notes: tuple[str, ...]
    _interval: Callable[[float], tuple[float, float]]

    def conf_int(self, *, level: float = 0.95) -> Interval:
        """An interval that covers the whole identified set, and so the true value."""
        check_fraction("level", level)
        low, high = self._interval(level)
        return Interval(min(float(low), self.lower), max(float(high), self.upper))

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        return pd.DataFrame(
            [{"term": self.name, "lower": self.lower, "upper": self.upper, **self.conf_int(level=level)._asdict()}]
        )

    def _parts(self) -> list[Part]:
        return [self.tidy(), *self.notes]


def share_bounds(scores: Scores, among: Among, strata: int | None, seed: int) -> Bounds:
    group = Group.of(scores.sample, among, None)
    with suppress(NotIdentifiedError):
        return _checked(scores, seed, _point(scores, means.share_term(scores, group)))
    return _checked(scores, seed, _Problem(scores, group, {}, (0.0, 1.0), strata, seed).bounds(f"share({group})"))


def outcome_bounds(
    scores: Scores,
    treatment: Level,
    among: Among,
    versus: Level | None,
    outcome_range: Any,
    strata: int | None,
    seed: int,
) -> Bounds:
    sample, levels = scores.sample, scores.sample.design.treatments
    codes = compared_codes(sample, treatment, versus)
    group = Group.of(sample, among, None, *codes)
    ends = _outcome_range(scores, group, codes, outcome_range)
    with suppress(NotIdentifiedError):
        found = [group.under(code) for code in codes]
        term = means.mean_term(scores, *found) if versus is None else means.effect_term(scores, *found)
        return _checked(scores, seed, _point(scores, term))
    name = group.name("mean" if versus is None else "effect", " vs ".join(str(levels[code]) for code in codes))
    problem = _Problem(scores, group, dict(zip(codes, (1, -1), strict=False)), ends, strata, seed)
    return _checked(scores, seed, problem.bounds(name))


def _checked(scores: Scores, seed: int, bounds: Bounds) -> Bounds:
    """Data that the design cannot produce have no bounds, yet the nearest that it can often have narrow ones."""
    verdict = objection(scores, seed)
    if verdict is None:
        return bounds
    caution = f"Do not rely on these bounds or their interval, which take the design to be right. {verdict}"
    warn(caution, InferenceWarning)
    return replace(bounds, notes=(*bounds.notes, Caution(caution)))


class _Problem:
    """The members' mean of the outcomes under `signs` or, with no signs, their share.

    Outcomes are measured from the middle of `ends`, in units of their range.
    """

    def __init__(
        self,
        scores: Scores,
        group: Group,
        signs: Mapping[int, int],
        ends: tuple[float, float],
        strata: int | None,
        seed: int,
    ) -> None:
        sample = scores.sample
        if len(sample.design.types) > MAX_TYPES:
            raise LimitError(
                f"The design has {len(sample.design.types):,} types, and bounds take at most {MAX_TYPES}. "
                "Merge some levels of the treatment or the instrument."
            )
        if strata is None:
            strata = int(
                np.clip(sample.sampling.units // _ROWS_PER_STRATUM, 1, min(10, 1 + 100 // len(sample.design.types)))
            )
        check_integer("strata", strata, 1)
        if strata > MAX_STRATA:
            raise LimitError(f"Bounds take at most {MAX_STRATA} strata, not {strata:,}.")
        self.scores, self.group, self.signs = scores, group, signs
        self.unit, middle = (ends[1] - ends[0]) or 1.0, (ends[0] + ends[1]) / 2
        self.origin, self.limit = middle * sum(signs.values()), len(signs) / 2
        self.masses = Masses(scores, list(signs), strata)
        knots = [(points - middle) / self.unit for points in self.masses.knots]
        self.programme = Programme(sample.design, group.members, knots, self.masses.stratum_count)
        folds = min(_FOLDS, sample.sampling.units)
        self.folds = draw_folds(sample.pair, sample.sampling.clusters, folds, np.random.default_rng(seed))
        self.totals = self.masses.totals(self.folds)
        self.nearest, self.distance = self.programme.project(self.totals.sum(axis=0))
        # The upper bound is minus the lower bound of the negative.
        self.sides = [self._lowest(side) for side in (1, -1)]

    def bounds(self, name: str) -> Bounds:
        lower, upper = sorted(self._restore(side * value) for side, (value, _) in zip((1, -1), self.sides, strict=True))
        strata = self.masses.stratum_count
        over = f" over {strata} covariate strata" if strata > 1 else ""
        notes = [f"The design does not identify this, and these are its bounds{over}."]
        if self.distance > 1e-8:
            notes.append(
                f"The sample fits the design only after moving probabilities by up to {self.distance:.2g}. Noise does "
                "this too; `fit.test_validity()` says whether it is more than noise."
            )
        if self.signs and self._share is not None:
            advice = "their bounds are imprecise. Rely on `.conf_int()`."
            for caution in advise(weakness(self.scores, self.group, self._share), advice):
                warn(caution, WeakShareWarning)
                notes.append(Caution(caution))
        elif self.signs and self._least_share < 1e-8:
            notes.append("The group may be empty, so the bounds are the extremes of the outcomes seen.")
        return Bounds(name, lower, upper, self.distance, tuple(notes), self._interval)

    def _restore(self, value: float) -> float:
        return float(self.origin + self.unit * value) + 0.0

    def _lowest(self, side: int) -> tuple[float, Floats]:
        """The least value of `side` times the quantity, and an objective whose minimum is zero there."""
        programme, share = self.programme, self.programme.share
        if not self.signs:
            return float(side * share @ programme.minimise(side * share, self.nearest)), side * share
        total = programme.total({t: side * sign for t, sign in self.signs.items()}, (-0.5, 0.5))
        # Dinkelbach's iteration for a ratio. It starts above every possible value.
        ratio = self.limit + 1
        while True:
            point = programme.minimise(total - ratio * share, self.nearest)
            if (total - ratio * share) @ point > -1e-9:
                break
            ratio = float(total @ point / (share @ point))
            if self._share is not None:
                break
        if ratio > self.limit + 0.5:
            raise EstimationError(
                f"The sample leaves no room for {self.group.phrase}: their share is zero or less, so they have no "
                "outcomes to bound. See `fit.share_bounds` and `fit.test_validity()`."
            )
        return ratio, total - ratio * share

    @cached_property
    def _share(self) -> Average | None:
        if identification.share_weights(self.group.design, self.group.members) is None:
            return None
        return self.masses.scores.share(self.group.share_contrast())

    @cached_property
    def _least_share(self) -> float:
        return float(self.programme.share @ self.programme.minimise(self.programme.share, self.nearest))

    @cached_property
    def _certified(self) -> Floats:
        """For each side, per-row scores whose mean is at most the objective's minimum.

        Any dual solution gives such scores (weak duality). Each fold uses one found on the folds before
        it, and the first is left at zero. So noise cannot tighten the bound, and the mean is asymptotically
        normal even at a kink, where ordinary cross-fitting undercovers.
        """
        sampling = self.scores.sample.sampling
        sizes = np.bincount(self.masses.strata, sampling.row_weights) / sampling.rows
        slack = 0.3 * np.sqrt(sizes / sampling.units) / max(map(len, self.masses.knots))
        certificates = np.zeros((len(self.sides), *self.totals.shape))
        for fold in range(1, len(self.totals)):
            nearest = self.programme.project(self.totals[:fold].sum(axis=0) / sampling.mean((self.folds < fold) * 1.0))[
                0
            ]
            certificates[:, fold] = [self.programme.certificate(goal, nearest, slack) for _, goal in self.sides]
        return self.masses.combine(certificates, self.folds)

    def _interval(self, level: float) -> tuple[float, float]:
        sampling = self.scores.sample.sampling
        members = 1.0 if not self.signs else self._share.rows if self._share else self._least_share
        scored = members * (self.folds > 0).astype(float)
        share = Average(sampling.mean(scored), scored)
        ends = []
        for side, (value, _), rows in zip((1, -1), self.sides, self._certified, strict=True):
            ratio = Ratio(Average(sampling.mean(rows), rows), share, value if self.signs else 0.0)
            accepted = robust.robust_set(ratio, sampling, (1 + level) / 2, "greater").intervals
            lowest = accepted[0][0] if accepted and share.value > 1e-8 else -np.inf
            floor = -self.limit if self.signs else min(side, 0)
            ends.append(self._restore(side * max(lowest, floor)))
        return ends[0], ends[1]


def _point(scores: Scores, term: Term) -> Bounds:
    estimate = deliver(scores, [term])
    notes = ("The design identifies this, so the bounds are its estimate.", *map(Caution, term.cautions))
    return Bounds(
        term.name, term.value, term.value, 0.0, notes, lambda level: tuple(estimate.conf_int(level=level).iloc[0])
    )


def _outcome_range(scores: Scores, group: Group, codes: list[int], given: Any) -> tuple[float, float]:
    outcome, design = scores.sample.outcome, group.design
    low, high = float(outcome.min()), float(outcome.max())
    if given is None:
        for code in codes:
            never = design.names(group.members & ~design.response[code].any(axis=0))
            if never:
                raise InputError(
                    f"The outcome under `{design.treatments[code]}` is never observed for {listing(never)}, so bounds "
                    f"need the range that it could take. Pass `outcome_range=(low, high)`; the data run from {low:g} "
                    f"to {high:g}."
                )
        return low, high
    ends = np.asarray(given)
    if ends.shape != (2,) or ends.dtype.kind not in "if" or not np.isfinite(ends).all():
        raise InputError(f"`outcome_range` must be two finite numbers, (low, high), not {given!r}.")
    outside = int(((outcome < ends[0]) | (outcome > ends[1])).sum())
    if outside:
        raise InputError(
            f"The outcome is outside `outcome_range` in {count(outside, 'row')}. "
            f"Widen it to at least ({low:g}, {high:g})."
        )
    return float(ends[0]), float(ends[1])
