"""Who lacks an outcome in each arm, and bounds on the instrument's effect that allow for it (Lee's trimming)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.bounds.directions import opposing_columns
from glate_nb.bounds.knots import Knots
from glate_nb.bounds.masses import CellWeights
from glate_nb.bounds.model import BoundsModel
from glate_nb.bounds.problem import NoRoomError, Problem
from glate_nb.bounds.ranges import Range
from glate_nb.bounds.responses import MISSING, SEEN, response_sample
from glate_nb.bounds.result import Bounds, BoundsTable, Interval
from glate_nb.bounds.solver import tightened
from glate_nb.bounds.strata import check_strata, find_strata
from glate_nb.design import Design
from glate_nb.display.document import Displayed, Part
from glate_nb.display.words import named
from glate_nb.errors import EstimationError, InputError
from glate_nb.estimands.assignment import at_arm
from glate_nb.estimands.target import to_estimates
from glate_nb.estimators import Scores
from glate_nb.estimators.run import refit
from glate_nb.inference import Average, ChiSquareTest, Estimates
from glate_nb.inference.exports import Exportable
from glate_nb.labels import Level, locate_level
from glate_nb.notes import Notes
from glate_nb.pickling import HoldsFunctions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The arm in which fewer respond comes first. The instrument may move outcomes, so each arm's are a treatment.
_LEE = Design(
    ["fewer", "more"],
    {"never": ["missing", "missing"], "marginal": ["missing", "more"], "always": ["fewer", "more"]},
    treatments=["missing", "fewer", "more"],
)


@dataclass(frozen=True, repr=False, eq=False)
class Attrition(Displayed, Exportable, HoldsFunctions):
    """What `fit.attrition` returns: who lacks an outcome in each arm, and Lee's bounds on the instrument's effect.

    If the instrument changes who responds, the arms' respondents are no longer alike. Lee's bounds trim the extra
    respondents from the top of the outcomes, and then from the bottom. They assume that the instrument moves response
    in one direction only.

    Attributes:
        rates: `Estimates` of the share with an outcome, were everyone given each instrument value.
        test: The test that those shares are equal.
        bounds: A row for each comparison of two values, among those who would have an outcome at either.
        notes: What was noticed, such as rows that were left out.

    Examples:
        >>> import glate_nb as gl
        >>> found = gl.fit(gl.datasets.card(), outcome="fatheduc", treatment="ba", instrument="nearc4").attrition()
        >>> found.rates.params.round(2).tolist()
        [0.75, 0.78]
        >>> round(found.lower, 1), round(found.upper, 1)
        (0.9, 1.4)
    """

    rates: Estimates
    test: ChiSquareTest
    bounds: BoundsTable
    notes: tuple[str, ...]
    _outcome: Hashable

    @property
    def pvalue(self) -> float:
        """The p-value of the test that every arm responds equally."""
        return self.test.pvalue

    @property
    def lower(self) -> float:
        """Lee's lower bound, when only two instrument values are compared."""
        return self._only.lower

    @property
    def upper(self) -> float:
        """Lee's upper bound, when only two instrument values are compared."""
        return self._only.upper

    def conf_int(self, *, level: float = 0.95, covers: str = "set") -> Interval:
        """A confidence interval around Lee's bounds, when only two instrument values are compared.

        Args:
            level: The confidence level.
            covers: `"set"` or `"parameter"`, as for `Bounds.conf_int`.

        Returns:
            The pair `conf_low`, `conf_high`.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.fit(gl.datasets.card(), outcome="fatheduc", treatment="ba", instrument="nearc4").attrition()
            >>> [round(end, 1) for end in found.conf_int()]
            [0.4, 1.9]
        """
        return self._only.conf_int(level=level, covers=covers)

    def tidy(self, *, level: float = 0.95, covers: str = "set") -> pd.DataFrame:
        """Lee's bounds and their interval, with a row for each comparison.

        Args:
            level: The confidence level.
            covers: `"set"` or `"parameter"`, as for `Bounds.conf_int`.

        Returns:
            The columns `term`, `lower`, `upper`, `conf_low` and `conf_high`.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.fit(gl.datasets.card(), outcome="fatheduc", treatment="ba", instrument="nearc4").attrition()
            >>> found.tidy()[["term", "lower", "upper"]].round(1)
                                           term  lower  upper
            0  effect of the instrument(1 vs 0)    0.9    1.4
        """
        return self.bounds.tidy(level=level, covers=covers)

    def plot(self, *, level: float = 0.95, covers: str = "set", ax: Axes | None = None) -> Axes:
        """Draw Lee's bounds on their intervals.

        Args:
            level: The confidence level.
            covers: `"set"` or `"parameter"`, as for `Bounds.conf_int`.
            ax: Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.fit(gl.datasets.card(), outcome="fatheduc", treatment="ba", instrument="nearc4").attrition()
            >>> found.plot().get_xlabel()
            'Effect on fatheduc'
        """
        return self.bounds.plot(level=level, covers=covers, ax=ax)

    @property
    def _only(self) -> Bounds:
        if len(self.bounds) > 1:
            raise InputError(
                f"There are {len(self.bounds)} comparisons. Choose one from `.bounds`, or two instrument values with "
                "`fit.attrition(between=...)`."
            )
        return self.bounds[0]

    def _shown_names(self) -> Iterable[str]:
        return [*self.rates.term_names, *(row.name for row in self.bounds)]

    def _parts(self) -> list[Part]:
        return [
            f"The share of each arm that has the outcome `{self._outcome}`:",
            self.rates.tidy().drop(columns=["statistic", "p_value"]),
            f"Equal shares: {self.test!r}",
            "Lee's bounds on the instrument's effect, among those who would have an outcome in either arm. They "
            "assume that the instrument moves response in one direction only.",
            self.tidy(),
            *self.notes,
        ]


def attrition(scores: Scores, between: Any, strata: int | None) -> Attrition:
    check_strata(strata)
    outcome, levels = scores.sample.roles.outcome, scores.sample.design.instrument
    pairs, notes = _read_pairs(levels, between), Notes()
    everyone = response_sample(scores.sample, scores.spec.request.missing, notes)
    if everyone is None:
        notes.add("no_attrition", outcome=outcome)
        rates = [Average(1.0, np.ones(scores.sample.size))] * len(levels)
    else:
        scores = refit(everyone, scores.spec)
        if left_out := everyone.sampling.size - scores.sample.sampling.size:
            notes.add("attrition_without_comparison", people=left_out)
        rates = [scores.share(at_arm(scores.sample, z, SEEN)) for z in range(len(levels))]
    names = [named("{:arm}", level, kind="response") for level in levels]
    estimates = to_estimates(scores, map(Average.term, rates, names))
    rows = []
    for base, other in pairs:
        name = named("{:arm} vs {:arm}", levels[other], levels[base], kind="effect of the instrument")
        if everyone is None:
            change = at_arm(scores.sample, other) + at_arm(scores.sample, base) * -1
            found = Range.point(to_estimates(scores, [scores.outcome(change).term(name)]))
        else:
            found = _trimmed(scores, base, other, strata)
            if columns := opposing_columns(scores, base, other):
                notes.add("attrition_both_ways", columns=columns, arm=levels[other])
        if found.strata > 1:
            notes.add("trimmed_within_strata", strata=found.strata)
        rows.append(Bounds(name, found, _outcome=str(outcome)))
    test = _test_equal(estimates[sorted({z for pair in pairs for z in pair})])
    return Attrition(estimates, test, BoundsTable(tuple(rows)), tuple(notes), outcome)


def _test_equal(rates: Estimates) -> ChiSquareTest:
    """Arms in which everyone responds have no sampling error, and count as one."""
    is_full = rates.std_errors.to_numpy() == 0
    distinct = rates[list(~is_full | (is_full.cumsum() == 1))]
    return (distinct[1:] - distinct[0]).wald() if len(distinct) > 1 else ChiSquareTest("Wald test", 0.0, len(rates) - 1)


def _read_pairs(levels: Sequence[Level], between: Any) -> list[tuple[int, int]]:
    if between is None:
        return [(0, other) for other in range(1, len(levels))]
    listed = between if isinstance(between, list | tuple) else []
    codes = [locate_level(level, levels, "instrument value") for level in listed]
    if len(codes) != 2 or codes[0] == codes[1]:
        raise InputError(f"`between` must list two different instrument values, the base first, not {between!r}.")
    return [(codes[0], codes[1])]


def _trimmed(scores: Scores, base: int, other: int, most_strata: int | None) -> Range:
    sample, everyone = scores.sample, np.ones(2, dtype=bool)
    cells = CellWeights(scores).with_codes([MISSING, SEEN, SEEN], [base, other])
    rates = [cells.get(everyone, 1, z).weights.sum() for z in (0, 1)]
    sign = 1 if rates[1] >= rates[0] else -1
    cells = cells.with_codes([MISSING, SEEN, SEEN], [base, other][::sign])
    seen = sample.outcome[sample.treatment == SEEN]
    ends = float(seen.min()), float(seen.max())
    model = replace(BoundsModel.of(_LEE, _LEE.members("always"), None, {2: sign, 1: -sign}), ends=ends)
    knots, is_seen = Knots(sample), np.arange(2) == SEEN

    def problem(strata: Any, extra: Sequence[float] = ()) -> Problem:
        trimmed = np.union1d(knots.detailed(is_seen, 1 if strata is None else int(strata.max()) + 1), extra)
        return Problem(cells, model, [np.zeros(1), np.unique(ends), trimmed], strata)

    cell = cells.get(everyone, 2, 1)
    try:
        pooled = problem(None, _cuts(sample.outcome[cell.rows], cell.weights, min(rates), ends)).range()
    except NoRoomError:
        raise EstimationError(
            f"No row has an outcome at `{sample.design.instrument[[base, other][::sign][0]]}` of the instrument, so "
            "there is no one to compare. Choose two other values with `between`."
        ) from None
    strata = find_strata(scores, is_seen, len(_LEE.types), most_strata)
    return pooled if strata is None else tightened(pooled, problem(strata))


def _cuts(outcomes: Floats, weights: Floats, kept: float, ends: tuple[float, float]) -> list[float]:
    """The outcomes at which trimming from either end leaves `kept`. With knots there, the bounds are exact."""
    order = np.argsort(outcomes)
    reached = np.maximum.accumulate(weights[order].cumsum())
    places = np.searchsorted(reached, np.array([kept, weights.sum() - kept]) - 1e-12)
    return list(np.clip(outcomes[order[np.minimum(places, len(order) - 1)]], *ends)) if len(order) else []
