"""The fit's own numbers, against our formulas written again in R on models that R fits for itself."""

from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from glate_nb.errors import listing
from glate_nb.fit import Fit
from glate_nb.inference import Estimates
from glate_nb.inference.stacking import stack
from glate_nb.r.comparison import (
    FORMULA,
    PACKAGE,
    TOLERANCE,
    Check,
    Comparison,
    Quantity,
    Skipped,
    Verified,
    inference,
    magnification,
    tolerance,
)
from glate_nb.r.models import leak
from glate_nb.r.questions import Asked, Question, Subject, for_r
from glate_nb.sample.subgroups import Subgroups

MAIN = "main table"
_MOST_TERMS = 400


def packages(subject: Subject) -> list[str]:
    """R's own distribution has them all."""
    kinds = {model.kind for model in subject.export.models}
    found = {"nnet": kinds & {"linear", "series"}, "splines": "series" in kinds}
    is_sparse = subject.fit.variance != "plain" or bool(subject.fit.spec.effects)
    return ["stats", *(name for name, used in found.items() if used)] + ["Matrix"] * is_sparse


def main_table(subject: Subject) -> Iterator[Check]:
    asked = subject.main[:_MOST_TERMS]
    for _, term in subject.summary:
        if not np.isfinite(float(term)):
            yield Skipped(term.names[0], MAIN, "The group's estimated share is zero, so it has no value.")
    if left := len(subject.main) - len(asked):
        yield Skipped(f"{left:,} more terms", MAIN, f"Only the first {_MOST_TERMS} are run, to save time.")
    note = "The shares, means, effects, ITT and first stage. R works out the contrasts from the table of types, "
    note += "and fits the chosen models again, on any folds that the fit used."
    if given := {model.learner.name for model in subject.export.models if model.kind == "given"}:
        note += f" It has no counterpart of {listing(sorted(given))}, and is given those predictions."
    yield replace(_results(subject, MAIN, asked, note), is_main=True)
    # A two-way covariance is repaired as a whole, so it depends on which terms it has.
    terms = [one for one in subject.summary if np.isfinite(float(one[1]))][:_MOST_TERMS]
    if len(subject.sample.sampling.draws) > 1:
        terms = [one for one in terms if one[1].std_errors.iloc[0] > 0]
    if len(terms) > 1:
        joint = stack([term for _, term in terms])
        # The floor is for a term with no variance, whose covariances are all rounding.
        floors = [tolerance(subject.sample, is_share=question.is_share) / TOLERANCE for question, _ in terms]
        errors = joint.std_errors.to_numpy() * [magnification(term) for _, term in terms]
        scales = np.maximum(errors, np.array(floors) / subject.fit.n**0.5)
        quantity = Quantity(
            "joint covariance", joint.cov.to_numpy().ravel(), TOLERANCE * np.outer(scales, scales).ravel()
        )
        arguments = {"fit": subject.export, "questions": for_r(terms)}
        yield Comparison(MAIN, packages(subject), "by_covariance", arguments, [quantity], note, FORMULA)


def paper_table(subject: Subject) -> Iterator[Check]:
    """The cells of `fit.table()`."""
    questions, asked, name = {term.names[0]: question for question, term in subject.main}, Asked(), "the paper's table"
    for question, term in subject.main:
        # The table states each effect in the direction in which the instrument moves people.
        questions[(-term).names[0]] = replace(question, numbers={**question.numbers, "reversed": True})
    (row,) = subject.fit.table()._rows
    for heading, term in row.cells.items():
        if (found := questions.get(term.names[0])) and np.isfinite(float(term)):
            asked.append((found, term.rename(f"the table's {heading}")))
        else:
            yield Skipped(f"the table's {heading}", name, "R is not asked this question.")
    if asked:
        yield _results(subject, name, asked)
    arguments, people = {"fit": subject.export}, Quantity("the table's N", row.n)
    yield Comparison(name, ["stats"], "by_people", arguments, [people], kind=FORMULA)


def quantiles(subject: Subject) -> Iterator[Check]:
    if reason := lacks_weights(subject):
        yield Skipped("quantiles", "", reason)
    elif subject.quantiles:
        yield _results(subject, "quantiles", subject.quantiles)
        if any(term.terms[0].interval for _, term in subject.quantiles):
            yield Skipped("intervals of quantiles near ties", "", "They invert a band that rests on random draws.")


def lacks_weights(subject: Subject) -> str | None:
    """Why R cannot find a distribution, which takes a regression of each function of the outcome."""
    regressions = [model for model in subject.export.models if model.function == "outcome"]
    if subject.fit.spec.estimator == "modelled" and any(model.kind in ("given", "lasso") for model in regressions):
        return f"They need further regressions by `{subject.fit.spec.learner.outcome.name}`, which R cannot fit."
    return None


def propensities(subject: Subject) -> Iterator[Check]:
    model = next((model for model in subject.export.models if model.function == "instrument"), None)
    if model is None or model.kind == "given":
        return
    ours = subject.fit.nuisance.propensity.to_numpy()[subject.export.rows].ravel(order="F")
    is_plain = model.kind == "linear" and not subject.fit._scores.nuisances[0].clipped.any()
    function, kind = ("nnet::multinom", PACKAGE) if is_plain else ("propensities", FORMULA)
    note = "`multinom` stops early, so R adds Newton's steps to its solution." * is_plain
    quantities = [Quantity("propensities", ours)]
    yield Comparison(function, packages(subject), "by_propensities", {"fit": subject.export}, quantities, note, kind)


def cross_fitting(subject: Subject) -> Iterator[Check]:
    """That clusters keep to one fold, and that no prediction which R is given used its own fold."""
    folds = {model.repeat: model.training.folds for model in subject.export.models if model.training.folds is not None}
    if folds and subject.sample.sampling.clusterings:
        arguments = {"fit": subject.export, "folds": np.column_stack(list(folds.values()))[subject.export.rows]}
        quantities = [Quantity("clusters that lie in several folds", 0.0)]
        yield Comparison("folds", ["stats"], "by_split_clusters", arguments, quantities, kind=FORMULA)
    note = (
        "Each fold's responses were shuffled and the model fitted again, which must not move that fold's predictions."
    )
    for model in subject.export.models:
        if model.kind == "given" and model.training.folds is not None:
            repeat = f", repeat {model.repeat + 1}" * (len(folds) > 1)
            yield Verified(f"own fold's effect on the {model.name(subject.fit.design)}{repeat}", leak(model), note)


def subgroups(subject: Subject, groups: Subgroups[Fit], column: Hashable) -> Iterator[Check]:
    """The headline in each subgroup, and its difference from the first subgroup's."""
    question, headline = subject.main[0]
    name, parts, terms = headline.names[0], [], list[Estimates]()
    for level, reason in groups.skipped.items():
        yield Skipped(f"the subgroup `{level}`", "subgroups", reason)
    for level, fit in groups.items():
        part = Subject(fit)
        found = [term for _, term in part.main if term.names[0] == name]
        if part.export.obstacle or not found:
            yield Skipped(f"the subgroup `{level}`", "subgroups", part.export.obstacle or f"It has no `{name}`.")
            continue
        parts.append(part)
        terms += found
        yield from (one for one in cross_fitting(part) if isinstance(one, Verified))
    if len(parts) < 2:
        return
    joined = stack(terms)
    quantities = [
        one
        for term in [*joined, *(joined[1:] - joined[0])]
        for one in inference(term, subject.sample, is_share=question.is_share)
    ]
    arguments = {"fits": {str(k): part.export for k, part in enumerate(parts)}, "questions": for_r(subject.main[:1])}
    needed = list(dict.fromkeys(package for part in parts for package in packages(part)))
    yield Comparison(f"subgroups by {column}", needed, "by_subgroups", arguments, quantities, kind=FORMULA)


def _results(subject: Subject, what: str, asked: Asked, note: str = "") -> Comparison:
    quantities = [one for question, term in asked for one in _quantities(subject, question, term)]
    arguments = {"fit": subject.export, "questions": for_r(asked)}
    return Comparison(what, packages(subject), "by_results", arguments, quantities, note, FORMULA)


def _quantities(subject: Subject, question: Question, term: Estimates) -> list[Quantity]:
    """As `results` in `answers.R` gives them."""
    found, ends = inference(term, subject.sample, is_share=question.is_share), np.full(4, np.inf)
    has_set = question.kind in ("mean", "effect", "per_unit") and not found[-1].is_unused and term.terms[0].ratio
    if has_set:
        own = np.ravel(term.robust_set().intervals)
        ends[: len(own)] = own
    # An end is far from the estimate when the share is nearly insignificant, and is then as sensitive to rounding.
    reach = np.where(np.isfinite(ends), np.abs(ends - float(term)), 0) / (term.std_errors.iloc[0] if has_set else 1)
    allowed = np.multiply(found[0].tolerance or 0, (1 + reach) ** 2)
    return [*found, Quantity(f"Anderson–Rubin set of {term.names[0]}", ends, allowed, not has_set)]
