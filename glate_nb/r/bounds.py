"""The bounds that have a closed form, as trimmed means in R. Ours come from a linear programme."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glate_nb.bounds import Bounds
from glate_nb.bounds.knots import Knots
from glate_nb.bounds.responses import SEEN, response_sample
from glate_nb.design import identification
from glate_nb.estimators.run import refit
from glate_nb.fit import Fit
from glate_nb.notes import Notes
from glate_nb.r.comparison import FORMULA, Check, Comparison, Quantity, Skipped, inference, tolerance
from glate_nb.r.formulas import lacks_weights, packages
from glate_nb.r.questions import Question, Subject

_MOST_BOUNDS = 4
_NOTE = (
    "Without strata. A row is context where the sample had to be moved to fit the design, which trimming does not do. "
    "The intervals rest on random perturbations, and are not compared."
)


def trimmed(subject: Subject) -> Iterator[Check]:
    """With a binary instrument, a switcher of known share who is mixed with others under one of its treatments."""
    fit, design = subject.fit, subject.fit.design
    if len(design.instrument) != 2 or design.is_long:
        return
    found = []
    for name in design.switchers():
        members, path = design.members(name), [design.code(level) for level in design.types[name]]
        known = [identification.outcome_weights(design, t, members) is not None for t in path]
        if sum(known) == 1 and identification.share_weights(design, members) is not None:
            t = path[known.index(False)]
            mixture = (design.response[t] == design.response[t][:, members]).all(axis=0)
            if identification.outcome_weights(design, t, mixture) is not None:
                found.append((name, t, path[known.index(True)]))
    if found and (reason := lacks_weights(subject)):
        yield Skipped("bounds", "", reason)
        return
    questions, quantities = dict[str, object](), []
    for name, t, versus in found[:_MOST_BOUNDS]:
        treatment, other = design.treatments[t], design.treatments[versus]
        knots = Knots(subject.sample).detailed(np.arange(len(design.treatments)) == t, 1)
        question = Question("bounds", (name,), None, treatment, other, numbers={"knots": knots})
        questions[str(len(questions))] = question.for_r
        quantities += _ends(subject, fit.bounds(treatment, name, versus=other, strata=1))
    if found:
        arguments, note = {"fit": subject.export, "questions": questions}, f"R is given the outcome's knots. {_NOTE}"
        yield Comparison("bounds", packages(subject), "by_trimming", arguments, quantities, note, FORMULA)


def lee(subject: Subject) -> Iterator[Check]:
    """Response rates and Lee's bounds, if some rows lack the outcome."""
    spec = subject.fit.spec
    everyone = response_sample(subject.sample, spec.request.missing, Notes(silent=True))
    if everyone is None:
        return
    found, responses = subject.fit.attrition(strata=1), Subject(Fit(refit(everyone, spec), ()))
    if reason := responses.export.obstacle or lacks_weights(responses):
        yield Skipped("Lee's bounds", "", reason)
        return
    arguments, needed = {"fit": responses.export}, packages(responses)
    quantities = [one for term in found.rates for one in inference(term, everyone, is_share=True)]
    yield Comparison("Lee's bounds", needed, "by_response_rates", arguments, quantities, kind=FORMULA)
    quantities = [one for bounds in found.bounds for one in _ends(subject, bounds)]
    knots = Knots(responses.sample).detailed(np.arange(2) == SEEN, 1)
    yield Comparison("Lee's bounds", needed, "by_lee", arguments | {"knots": knots}, quantities, _NOTE, FORMULA)


def _ends(subject: Subject, bounds: Bounds) -> list[Quantity]:
    allowed = tolerance(subject.sample, bounds.upper - bounds.lower)
    ends = [Quantity(f"{end} bound on {bounds.name}", getattr(bounds, end), allowed) for end in ("lower", "upper")]
    return ends if bounds.distance < 1e-9 else [replace(end, tolerance=None) for end in ends]
