"""The summary's terms as questions: whom each is about and under which treatments, but not how to answer it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from glate_nb.design import Design
from glate_nb.estimands.summary import identified_effects, identified_means, identified_shares
from glate_nb.estimands.target import Group
from glate_nb.r.data import written
from glate_nb.r.refits import Refit


@dataclass(frozen=True)
class Question:
    """Levels are spelt as in the term's name. An effect with no `versus` is against each type's own alternative."""

    name: str
    kind: str
    among: tuple[str, ...]
    given: str | None
    treatment: str | None = None
    versus: str | None = None


def summary_questions(design: Design) -> dict[str, Question]:
    """By the name of the term."""
    found = [Question(f"share({group})", "share", *whom(group)) for group in identified_shares(design)]
    found += [Question(t.name("mean"), "mean", *whom(t.group), t.treatment) for t in identified_means(design)]
    for treated, control in identified_effects(design):
        versus = None if control.is_mixture else control.treatment
        name = treated.versus(control, "effect")
        found.append(Question(name, "effect", *whom(treated.group), treated.treatment, versus))
    return {question.name: question for question in found}


def whom(group: Group) -> tuple[tuple[str, ...], str | None]:
    design = group.design
    return design.names(group.members), None if group.given is None else str(design.treatments[group.given])


def adapter_arguments(refit: Refit, questions: Sequence[Question], **more: Any) -> dict[str, Any]:
    """What every R function that answers questions takes, and `more`."""
    return {"data": refit.data, "questions": questions_for_r(refit.sample.design, questions), **more}


def questions_for_r(design: Design, questions: Sequence[Question]) -> dict[str, Any]:
    """`among` has a row for each question, and a column for each row of the table of types."""

    def levels(field: str) -> np.ndarray:
        return np.array(["" if (level := getattr(q, field)) is None else written(level) for q in questions])

    return {
        "kind": np.array([question.kind for question in questions]),
        "among": np.array([np.isin(list(design.types), question.among) for question in questions]),
        **{field: levels(field) for field in ("treatment", "versus", "given")},
    }
