"""A fit's terms as questions: whom each is about and under which treatments, but not how to answer it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from glate_nb.errors import GlateError
from glate_nb.estimands import summary
from glate_nb.estimands.target import Group, Target
from glate_nb.fit import Fit
from glate_nb.inference import Estimates
from glate_nb.labels import Level
from glate_nb.r.export import Export, texts, written

_QUARTILES = (0.25, 0.5, 0.75)
_MOST_DISTRIBUTIONS = 6


@dataclass(frozen=True, eq=False)
class Question:
    """An effect with no `versus` is against each type's own alternative. `answers.R` lists the kinds."""

    kind: str
    among: tuple[str, ...] = ()
    given: Level | None = None
    treatment: Level | None = None
    versus: Level | None = None
    into: tuple[Level, ...] = ()
    #: One instrument value, or two to take the difference between.
    arms: tuple[Level, ...] = ()
    #: A quantile's `q`, and the like.
    numbers: dict[str, Any] = field(default_factory=dict)

    @property
    def for_r(self) -> dict[str, Any]:
        one = {name: getattr(self, name) for name in ("treatment", "versus", "given")}
        several = {name: texts(levels) for name in ("among", "into", "arms") if (levels := getattr(self, name))}
        return {
            "kind": self.kind,
            **{k: written(v) for k, v in one.items() if v is not None},
            **several,
            **self.numbers,
        }

    @property
    def is_share(self) -> bool:
        return self.kind in ("share", "take_up")


#: Each question, with the one term that answers it.
Asked = list[tuple[Question, Estimates]]


def for_r(asked: Iterable[tuple[Question, Estimates]]) -> dict[str, Any]:
    return {written(found.names[0]): question.for_r for question, found in asked}


class Subject:
    """The fit that is being checked, and what is asked of it."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.sample, self.export = fit, fit._sample, Export(fit._scores)

    @cached_property
    def summary(self) -> Asked:
        """The terms of `fit.summary()`."""
        design = self.fit.design
        if design.is_long:
            return []
        named = {f"share({group})": _about("share", group) for group in summary.identified_shares(design)}
        named |= {
            t.name("mean"): _about("mean", t.group, treatment=t.treatment) for t in summary.identified_means(design)
        }
        for pair in summary.identified_effects(design):
            named[pair[0].versus(pair[1], "effect")] = _comparing("effect", *pair)
        for treated, control in summary.identified_moves(design):
            named[treated.versus(control, "effect")] = _about("effect", treated.group, into=self._destinations)
        return [(named[one.names[0]], one) for one in self.fit.summary()]

    @cached_property
    def further(self) -> Asked:
        """The effect on all who move, the effect per unit of a dose, the ITT and the first stage."""
        fit, design, found = self.fit, self.fit.design, Asked()
        if fit.roles["instrument"] is None:
            return found
        control, *others = design.instrument
        with suppress(GlateError):
            if not design.is_dose and (into := self._destinations):
                inside = summary.destinations(design)
                movers = design.names(np.asarray(design.ever[inside].any(axis=0) & design.ever[~inside].any(axis=0)))
                found.append((Question("effect", movers, into=into), fit.effect(into=list(into))))
        with suppress(GlateError):
            if len(design.treatments) > 2 and all(isinstance(level, Real) for level in design.treatments):
                ends, doses = (others[-1], control), {"doses": np.array(design.treatments, dtype=float)}
                found.append((Question("per_unit", arms=ends, numbers=doses), fit.causal_response(between=ends)[0]))
        itt, first_stage = fit.itt(), fit.first_stage()
        found += zip([Question("outcome", arms=(arm, control)) for arm in others], itt, strict=True)
        found.append((Question("outcome", arms=(control,)), itt.control_means))
        changes = [Question("take_up", treatment=t, arms=(arm, control)) for t in design.treatments for arm in others]
        found += zip(changes, first_stage, strict=True)
        levels = [Question("take_up", treatment=t, arms=(control,)) for t in design.treatments]
        return found + list(zip(levels, first_stage.control_means, strict=True))

    @cached_property
    def main(self) -> Asked:
        """The summary and `further`, with the headline first. A term whose group has a share of zero is left out."""

        def rank(asked: tuple[Question, Estimates]) -> tuple[int, int]:
            question = asked[0]
            if question.kind == "effect" and question.given is None:
                return 0, -len(question.among)
            return {"per_unit": 1, "outcome": 2}.get(question.kind, 3), 0

        found = [asked for asked in self.further + self.summary if np.isfinite(float(asked[1]))]
        ordered = [min(found, key=rank), *(asked for asked in self.summary + self.further if asked in found)]
        return list({asked[1].names[0]: asked for asked in ordered}.values())

    @cached_property
    def quantiles(self) -> Asked:
        """The quartiles of the first few groups' outcomes, and of the first effect."""
        return list(self._quantiles())

    def _quantiles(self) -> Iterator[tuple[Question, Estimates]]:
        design, levels = self.fit.design, {str(level): level for level in self.fit.design.treatments}
        whole = [question for question, _ in self.main if question.given is None and not question.into]
        means = [question for question in whole if question.kind == "mean"]
        means.sort(key=lambda question: design.stayers[design.members(question.among)].all())
        for one in means[:_MOST_DISTRIBUTIONS] + [question for question in whole if question.kind == "effect"][:1]:
            treatment, versus = levels[str(one.treatment)], levels.get(str(one.versus)) if one.versus else None
            if one.kind == "mean":
                kind, found = "quantile", self.fit.quantile(treatment, one.among, q=_QUARTILES)
            else:
                kind, found = "quantile_effect", self.fit.quantile_effect(treatment, versus, one.among, q=_QUARTILES)
            for q, term in zip(_QUARTILES, found, strict=True):
                yield Question(kind, one.among, None, treatment, versus, numbers={"q": q}), term

    @property
    def _destinations(self) -> tuple[Level, ...]:
        design = self.fit.design
        return tuple(design.treatments[t] for t in np.flatnonzero(summary.destinations(design)))


def _about(kind: str, group: Group, **more: Any) -> Question:
    design = group.design
    given = None if group.given is None else design.treatments[group.given]
    return Question(kind, design.names(group.members), given, **more)


def _comparing(kind: str, treated: Target, control: Target) -> Question:
    versus = None if control.is_mixture else control.treatment
    return _about(kind, treated.group, treatment=treated.treatment, versus=versus)
