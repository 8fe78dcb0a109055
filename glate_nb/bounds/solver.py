"""Bounds for any model on one fit, overall and within covariate strata."""

from contextlib import suppress
from copy import copy
from dataclasses import replace

from glate_nb.arrays import Ints
from glate_nb.bounds.knots import Knots
from glate_nb.bounds.masses import CellWeights
from glate_nb.bounds.model import BoundsModel
from glate_nb.bounds.problem import NoRoomError, Problem
from glate_nb.bounds.ranges import Range
from glate_nb.bounds.strata import check_strata, find_strata
from glate_nb.errors import LimitError
from glate_nb.estimators import Scores

MAX_TYPES = 500
# The test is one-sided, so a true assumption is refuted in about 2.5% of samples at most.
_REFUTING_LEVEL = 0.95


class Solver:
    """It keeps what several models share: the cells' weights, the knots and the strata."""

    def __init__(self, scores: Scores, most_strata: int | None) -> None:
        check_strata(most_strata)
        self.scores, self._most_strata = scores, most_strata
        self._cells, self._knots = CellWeights(scores), Knots(scores.sample)
        self._strata: dict[bytes, Ints | None] = {}

    @property
    def cell_scores(self) -> Scores:
        """The estimator that the bounds rest on, which need not be the fit's own."""
        return self._cells.scores

    def range(self, model: BoundsModel) -> Range:
        pooled, treatments = self._problem(model, None).range(), model.compared
        if treatments.tobytes() not in self._strata:
            types = len(model.design.types)
            self._strata[treatments.tobytes()] = find_strata(self.scores, treatments, types, self._most_strata)
        strata = self._strata[treatments.tobytes()]
        return pooled if strata is None else tightened(pooled, self._problem(model, strata))

    def without_strata(self) -> "Solver":
        pooled = copy(self)
        pooled._most_strata, pooled._strata = 1, {}
        return pooled

    def is_refuted(self, model: BoundsModel) -> bool:
        return self._problem(model, None).is_refuted(_REFUTING_LEVEL)

    def _problem(self, model: BoundsModel, strata: Ints | None) -> Problem:
        if len(model.design.types) > MAX_TYPES:
            raise LimitError(
                f"The design has {len(model.design.types):,} types, and bounds take at most {MAX_TYPES}. "
                "Merge some levels of the treatment or the instrument."
            )
        knots = self._knots.of(model, 1 if strata is None else int(strata.max()) + 1)
        return Problem(self._cells, model, knots, strata)


def tightened(pooled: Range, stratified: Problem) -> Range:
    """Strata can only tighten bounds, so where their noise would widen an end or a limit, the overall one stands."""
    with suppress(NoRoomError):
        if stratified.masses.is_balanced and (found := stratified.range()).overlaps(pooled):
            return replace(found.within(pooled), influence=pooled.influence)
    return pooled
