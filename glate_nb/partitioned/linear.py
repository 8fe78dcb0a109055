"""The `linear` learner. Least squares needs only the points, and the logits and the scores need the rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Contrast
from glate_nb.nuisance import clipping
from glate_nb.nuisance.choice import Learners
from glate_nb.nuisance.crossfit import Cell, Nuisance, arm_pairs, fit_responses
from glate_nb.nuisance.linear import Linear, linear_basis, note_separation
from glate_nb.nuisance.logit import class_chances
from glate_nb.nuisance.plan import Plan
from glate_nb.nuisance.training import Classes, Classification, Training
from glate_nb.nuisance.variance import settle_variance
from glate_nb.partitioned.condensed import Chunk, Condensed, RowFunctions
from glate_nb.partitioned.logits import fit_logits
from glate_nb.partitioned.model import Model, Request, Variable
from glate_nb.partitioned.points import Affine
from glate_nb.sample import Remarks, Sample
from glate_nb.scores import Scores
from glate_nb.scores.methods import ONE, DoublyRobust


@dataclass(frozen=True, eq=False)
class _Chances:
    """The instrument's and the treatment's probabilities at any row."""

    #: Log odds: the instrument's, and the treatment's in each arm that has a logit.
    arms: Affine
    treatments: Mapping[int, Affine]
    floors: Floats
    #: Each cell's probability, where no logit gives it.
    shares: Mapping[Cell, Floats]
    #: Each kind's arm, and its code for the arm and the treatment.
    instrument: Ints
    pair: Ints

    def unclipped(self, chunk: Chunk) -> Floats:
        return class_chances(self.arms(chunk.kinds, chunk.terms).T.copy())

    def propensity(self, chunk: Chunk) -> Floats:
        return clipping.raised_to(self.floors, self.unclipped(chunk)).T

    def split(self, chunk: Chunk) -> DoublyRobust:
        """The in-memory score, on stand-ins that hold just what it reads."""
        choice, propensity, arms = dict(self.shares), self.propensity(chunk).T, self.instrument[chunk.kinds]
        for z, odds in self.treatments.items():
            cells = [cell for cell in choice if cell[1] == z]
            choice.update(zip(cells, class_chances(odds(chunk.kinds, chunk.terms).T.copy()), strict=True))
        inverse = 1 / propensity[arms, np.arange(len(arms))]
        sample: Any = SimpleNamespace(instrument=arms, pair=self.pair[chunk.kinds], size=len(arms))
        nuisance: Any = SimpleNamespace(
            propensity=propensity, inverse_propensity=inverse, choice=choice, propensity_model=self.arms
        )
        return DoublyRobust(sample, nuisance)


class LinearModel(Model):
    def __init__(self, data: Condensed, plan: Plan, remarks: Remarks) -> None:
        sample, lift = data.sample, data.points.lift
        training, pairs = plan.training(sample, None, remarks), arm_pairs(sample)
        basis, least = linear_basis(training), Linear().least_rows(training)
        regressors = basis.fitted(np.eye(basis.rank)[None])
        arms = [z for z, own in enumerate(pairs) if len(own) > 1 and training.fewest_rows(own) >= least]
        classes = [pairs, *([[pair] for pair in pairs[z]] for z in arms)]
        coefficients = fit_logits(data, regressors, [data.by_kind(training.labels(one)) for one in classes])
        odds = [own @ regressors for own in coefficients]
        propensity, *choices = (Classification(class_chances(own.copy())) for own in odds)
        for fitted in (propensity, *choices):
            note_separation(fitted.probabilities, remarks)
        clipping.check_not_predicted(propensity.probabilities, sample, is_cross_fitted=False)
        solved = _Solved({pairs[z][0]: choice for z, choice in zip(arms, choices, strict=True)})
        responses, floors = (
            fit_responses(sample, Learners(*[solved] * 3), training),
            clipping.arm_floors(plan.clip, sample),
        )
        chances = clipping.raised_to(floors, propensity.probabilities)
        nuisance = Nuisance(training, chances, np.zeros(1, dtype=bool), propensity, *responses, sample, False)
        sample = replace(sample, sampling=settle_variance(plan.variance, [nuisance], True, remarks))
        super().__init__(data, Scores(sample, (replace(nuisance, sample=sample),), "aipw"))
        self._chances = _Chances(
            lift(odds[0]),
            {z: lift(own) for z, own in zip(arms, odds[1:], strict=True)},
            floors,
            {cell: chance[:1] for cell, chance in responses.choice.items()},
            data.by_kind(sample.instrument),
            data.by_kind(sample.pair),
        )
        self._warn_of_clipping(sample, remarks)

    def scores(self, requests: Sequence[Request]) -> RowFunctions:
        variables, regressions = self.variables(requests), self.fitted.nuisances[0].regressions
        needed = [(variable, cell) for contrast, variable in requests for cell in regressions if contrast.cells[cell]]
        columns = {key: column for column, key in enumerate(dict.fromkeys(needed))}
        predicted = [self._at_points(regressions[cell].predict(variables[variable])) for variable, cell in columns]
        lifted = self.data.points.lift(np.array(predicted or [variables["share"]]))
        origin = self.fitted.sample.origin
        return partial(_scores, chances=self._chances, requests=requests, lifted=lifted, columns=columns, origin=origin)

    def signed_weights(self, contrast: Contrast) -> RowFunctions:
        split = self.fitted.splits()[0]
        cells = split.cells(contrast.cells)
        loadings = partial(_loadings, chances=self._chances, contrast=contrast, cells=cells)
        projected = self.data.project(loadings, len(cells), "Weighting the rows")
        through = split.pass_through(dict(zip(cells, projected, strict=True))) / split.sampling.row_weights
        return partial(_weights, chances=self._chances, contrast=contrast, lifted=self.data.points.lift(through[None]))

    def propensity(self) -> RowFunctions:
        return self._chances.propensity

    def _at_points(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self.fitted.sample.size)

    def _warn_of_clipping(self, sample: Sample, remarks: Remarks) -> None:
        floors = self._chances.floors[:, 0]
        add, start = partial(_add_clipped, chances=self._chances), partial(np.zeros, len(floors) + 1)
        *by_arm, people = self.data.total(add, start, "Checking overlap")
        if people:
            clipping.warn_of_clipping(floors[np.array(by_arm) > 0].max(), int(people), remarks)


@dataclass(frozen=True)
class _Solved(Linear):
    """With the treatment's logits in hand, by the first pair of their arm."""

    logits: Mapping[int, Classification] = field(default_factory=dict)

    def classify(self, training: Training, classes: Classes) -> Classification:
        return self.logits[classes[0][0]]


def _scores(
    chunk: Chunk,
    chances: _Chances,
    requests: Sequence[Request],
    lifted: Affine,
    columns: Mapping[tuple[Variable, Cell], int],
    origin: float,
) -> Floats:
    split, predicted = chances.split(chunk), lifted(chunk.kinds, chunk.terms).T.copy()
    found = np.empty((len(requests), len(chunk.kinds)))
    for row, (contrast, variable) in zip(found, requests, strict=True):
        if isinstance(variable, str):
            values = ONE if variable == "share" else chunk.outcome - origin
        else:
            values = (chunk.outcome <= variable).astype(float)
        row[:] = split.score(
            contrast, values, {c: predicted[columns[variable, c]] for c in split.cells(contrast.cells)}
        )
    return found.T


def _loadings(chunk: Chunk, chances: _Chances, contrast: Contrast, cells: list[Cell]) -> Floats:
    through = chances.split(chunk).coefficients(contrast)[1]
    return np.column_stack([through[cell] for cell in cells])


def _weights(chunk: Chunk, chances: _Chances, contrast: Contrast, lifted: Affine) -> Floats:
    return chances.split(chunk).coefficients(contrast)[0][:, None] + lifted(chunk.kinds, chunk.terms)


def _add_clipped(chunk: Chunk, totals: Floats, chances: _Chances) -> None:
    low = chances.unclipped(chunk) < chances.floors
    totals += np.vstack([low, low.any(axis=0)]) @ chunk.counts
