"""Average marginal effects among the group."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Contrast
from glate_nb.display.words import named
from glate_nb.errors import InputError
from glate_nb.estimands.regression.equation import slope
from glate_nb.estimands.regression.estimators import Solution
from glate_nb.estimands.regression.model import RegressionModel
from glate_nb.inference import Average, Ratio, Term
from glate_nb.notes import Note, note
from glate_nb.sample.combinations import names_in

# Whom to average over, the regressors after and before a change, and the size of the change.
Change = tuple[Contrast, Floats, Floats, Floats | float]
_MOST_LEVELS = 20


def marginal_effects(model: RegressionModel, solution: Solution) -> tuple[list[Term], list[Note]]:
    """The effects, and notes on any that do not exist."""
    if solution.family.mean is None:
        raise InputError(
            "A custom residual does not say what the outcome's mean is, so it has no marginal effects. Read its "
            "coefficients, or name a `family`."
        )
    notes: list[Note] = []
    terms = [_average(model, solution, name, changes) for name, changes in _changes(model, notes)]
    if not terms:
        raise InputError(" ".join(notes) or "The formula has no regressors, so there are no marginal effects. Add one.")
    return terms, notes


def _changes(model: RegressionModel, notes: list[Note]) -> Iterator[tuple[str, list[Change]]]:
    """Each treatment against the first; each covariate at the treatment that members actually take."""
    sample, base = model.sample, model.treatments[0]
    levels = sample.design.treatments
    if set(names_in(sample.roles.treatment)).intersection(model.formula.columns):
        for t in model.treatments[1:]:
            change = model.targets[t].contrast, model.regressors(t), model.regressors(base), 1.0
            yield (
                named("{:name}: {:treatment} vs {:treatment}", sample.roles.treatment, levels[t], levels[base]),
                [change],
            )
    takers = {t: replace(model.group, given=t).under(t).contrast for t in model.treatments}
    for name in model.formula.columns:
        if name in names_in(sample.roles.treatment) or name in model.smooth:
            continue
        column = sample.covariates.frame[name]
        values = list(column.cat.categories) if column.dtype == "category" else np.unique(column).tolist()
        if name in model.formula.stepped and len(values) > _MOST_LEVELS and column.dtype != "category":
            notes.append(note("no_marginal_effect", column=name))
            continue
        if column.dtype == "category" or len(values) == 2 or name in model.formula.stepped:
            settings = [pd.Series(value, column.index, column.dtype) for value in values]
            moves = [
                (named("{:name}: {} vs {}", name, _show(v), _show(values[0])), s, settings[0], 1.0)
                for v, s in zip(values, settings, strict=True)
            ][1:]
        else:
            # Staying inside the data's range keeps splines defined.
            up, down = (np.clip(column + sign * 1e-5 * column.std(), values[0], values[-1]) for sign in (1, -1))
            moves = [(named("{:name}", name), up, down, (up - down).to_numpy())]
        for label, after, before, size in moves:
            changes: list[Change] = [
                (contrast, model.regressors(t, {name: after}), model.regressors(t, {name: before}), size)
                for t, contrast in takers.items()
            ]
            yield label, changes


def _average(model: RegressionModel, solution: Solution, name: str, changes: list[Change]) -> Term:
    scores, mean, coefficients = model.scores, solution.family.mean, solution.coefficients
    assert mean is not None
    total = share = Average(0.0, np.zeros(model.sample.size))
    gradient = np.zeros(len(coefficients))
    for contrast, after, before, size in changes:
        total = total.plus(
            scores.covariate(contrast, (mean(after @ coefficients) - mean(before @ coefficients)) / size)
        )
        share = share.plus(scores.share(contrast))
        slopes = (after.T * slope(mean, after @ coefficients) - before.T * slope(mean, before @ coefficients)) / size
        gradient += slopes @ model.sample.sampling.weigh(scores.share(contrast).rows) / model.sample.size
    term = Ratio(total, share).term(name)
    return Term(name, term.value, term.gradient_rows + gradient @ solution.influence / share.value)


def _show(value: object) -> str:
    return f"{value:zg}" if isinstance(value, float) else str(value)
