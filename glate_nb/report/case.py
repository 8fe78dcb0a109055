"""One fit in a report, and the results that the findings share with the sections behind them."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from glate_nb.bounds import Attrition, Bounds
from glate_nb.errors import EstimationError, GlateError, NotIdentifiedError, OverlapError
from glate_nb.estimands.balance import Balance
from glate_nb.fit import Fit
from glate_nb.inference import Estimates
from glate_nb.paper.comparisons import DirectedEffect, comparisons
from glate_nb.paper.wording import Wording
from glate_nb.report.analysis import Analysis
from glate_nb.report.prose import Prose
from glate_nb.spec.pairs import pairs_worth_fitting
from glate_nb.study import Study
from glate_nb.validity import ValidityTest

T = TypeVar("T")
_MOST_LEADING = 4


class StatedEffect(NamedTuple):
    comparison: DirectedEffect
    estimate: Estimates


@dataclass(frozen=True)
class Case:
    """`settings` are the study's `[report]` table. A check that the fit refuses is `None` here."""

    analysis: Analysis
    settings: Mapping[str, Any] = field(default_factory=dict)

    @property
    def fit(self) -> Fit:
        return self.analysis.fit

    @cached_property
    def words(self) -> Wording:
        return Wording(self.fit.design, self.fit.labels, self.settings.get("units", "people"))

    @cached_property
    def prose(self) -> Prose:
        return Prose(self.fit, self.words)

    @property
    def has_instrument(self) -> bool:
        return self.fit.roles["instrument"] is not None

    @property
    def is_randomised(self) -> bool:
        roles = self.fit.spec.request.roles
        return roles.is_randomised or roles.propensity is not None

    @property
    def arms(self) -> str:
        """Such as `an offer against no offer`."""
        control, *others = map(self.words.arm, self.fit.design.instrument)
        return f"{others[0] if len(others) == 1 else 'each other arm'} against {control}"

    @cached_property
    def effects(self) -> list[StatedEffect]:
        """Each identified effect on a whole group to which some row can belong."""
        found = []
        for one in comparisons(self.fit.design):
            with suppress(EstimationError):
                found.append(StatedEffect(one, one.estimate(self.fit)))
        return found

    @property
    def leading(self) -> list[StatedEffect]:
        """The effects for the findings. Of many, they are the first few that have one comparison group."""
        found = self.effects
        if len(found) > _MOST_LEADING:
            found = [one for one in found if one.comparison.untreated == found[0].comparison.untreated]
        return found[:_MOST_LEADING]

    @cached_property
    def bounded(self) -> list[tuple[DirectedEffect, Bounds | GlateError]]:
        """Each effect that is not identified, and its bounds or why it has none."""
        return self.analysis.effect_bounds if self.prose.lists_types else []

    def share(self, among: Sequence[str]) -> Estimates | None:
        with suppress(NotIdentifiedError):
            return self.fit.share(among)
        return None

    @property
    def baseline(self) -> list[Any]:
        return list(self.settings.get("balance") or self.fit.roles["covariates"])

    @cached_property
    def balance(self) -> Balance | None:
        return unless_refused(lambda: self.fit.balance(self.baseline)) if self.baseline else None

    @cached_property
    def attrition(self) -> Attrition | None:
        return unless_refused(self.fit.attrition)

    @property
    def validity(self) -> ValidityTest | None:
        found = self.analysis.validity if self.prose.lists_types else None
        return found if isinstance(found, ValidityTest) else None

    @property
    def is_rejected(self) -> bool:
        return self.validity is not None and self.validity.verdict.code == "design_rejected"


def cases_of(study: Study) -> tuple[Fit, list[Case]]:
    """The study's fit, and what to report: that fit or, if many blocks lack some arm, one for each pair of arms.

    If no block has every arm there is no whole fit, and the first pair's stands in for it.
    """
    try:
        fits = [study.fit()]
        pairs = pairs_worth_fitting(fits[0].notes)
    except OverlapError as error:
        fits, pairs = [], pairs_worth_fitting(error)
        if not pairs:
            raise
    chosen = [pair.arms for pair in pairs]
    if fits and chosen:
        # An arm that gains no rows on its own must not vanish from the report.
        control, *others = fits[0].design.instrument
        chosen = [[control, other] for other in others]
    # Pairs with the first value come first. Another pair is needed only for an arm that those leave out.
    chosen = [arms for at, arms in enumerate(chosen) if not set(arms) <= {z for one in chosen[:at] for z in one}]
    parts = [study.fit(arms=arms) for arms in chosen] or fits
    return [*fits, *parts][0], [Case(Analysis(fit), study.report) for fit in parts]


def unless_refused(step: Callable[[], T]) -> T | None:
    with suppress(GlateError):
        return step()
    return None
