"""Fits the three nuisance functions on one split of the rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import DataWarning, EstimationError, count
from glate_nb.nuisance.adjustment import Adjustment
from glate_nb.nuisance.cells import CellMeans, Cells
from glate_nb.nuisance.choice import Learners
from glate_nb.nuisance.clipping import check_not_predicted, clip_chances
from glate_nb.nuisance.series import Series
from glate_nb.nuisance.training import Classes, Classification, Learner, Regression, Training
from glate_nb.sample import Remarks, Sample

# A treatment's and an instrument value's positions in the design.
Cell = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Nuisance:
    """Predictions for every row. The dicts hold only the cells that occur; the others have probability zero."""

    training: Training
    #: P(Z=z | X), instrument values by rows, after clipping.
    propensity: Floats
    clipped: Bools
    #: `None` if the propensity is known.
    propensity_model: Classification | None
    #: P(T=t | Z=z, X).
    choice: Mapping[Cell, Floats]
    #: By instrument value, for those at which more than one treatment occurs.
    choice_models: Mapping[int, Classification]
    regressions: Mapping[Cell, Regression]
    #: E[Y | T=t, Z=z, X], less the outcome's overall mean.
    outcome: Mapping[Cell, Floats]
    sample: Sample
    #: Whether every function is a table of cell means over all rows. All methods then have one influence function.
    is_saturated: bool
    #: With absorbed blocks, this makes every estimate, and the models of the treatment and the outcome are auxiliary.
    adjustment: Adjustment | None = None

    @cached_property
    def inverse_propensity(self) -> Floats:
        """One over the probability of the instrument value that each row has."""
        if self.propensity.shape[1] == 1:
            return (1 / self.propensity[:, 0])[self.sample.instrument]
        return 1 / np.take_along_axis(self.propensity, self.sample.instrument[None], 0)[0]


class Responses(NamedTuple):
    """The `Nuisance` members of the same names."""

    choice: dict[Cell, Floats]
    choice_models: dict[int, Classification]
    regressions: dict[Cell, Regression]
    outcome: dict[Cell, Floats]


def arm_pairs(sample: Sample) -> list[list[int]]:
    """For each instrument value, the codes of its pairs that occur."""
    treatments = len(sample.counts)
    return [(z * treatments + np.flatnonzero(counts)).tolist() for z, counts in enumerate(sample.counts.T)]


def fit_nuisance(sample: Sample, learners: Learners, training: Training, clip: float) -> Nuisance:
    pairs = arm_pairs(sample)
    for value, members in zip(sample.design.instrument, pairs, strict=True):
        if not training.fewest_rows(members):
            raise EstimationError(
                f"All the rows with the instrument value `{value}` are in one fold, so nothing is left to learn them "
                "from. Merge that value with another, use other folds, or use `method='aipw'`."
            )
    model = None
    if sample.propensity is None:
        model = learners.propensity.classify(training, pairs)
        if training.folds is not None or not learners.propensity.is_machine:
            check_not_predicted(model.probabilities, sample, is_cross_fitted=training.folds is not None)
        exact = isinstance(learners.propensity, Cells) and training.folds is None
        propensity, clipped = clip_chances(model.probabilities, clip, exact, sample, training.remarks)
    else:
        propensity, clipped = sample.propensity, np.zeros(1, dtype=bool)
    saturated = model is not None and training.folds is None and all(isinstance(one, Cells) for one in learners)
    return Nuisance(training, propensity, clipped, model, *fit_responses(sample, learners, training), sample, saturated)


def fit_responses(sample: Sample, learners: Learners, training: Training) -> Responses:
    choice, choice_models, regressions = {}, {}, {}
    for z, pairs in enumerate(arm_pairs(sample)):
        chances: Floats = np.ones((1, 1))
        if len(pairs) > 1:
            choice_models[z] = _classify(learners.treatment, training, [[pair] for pair in pairs], sample, z)
            chances = choice_models[z].probabilities
        for pair, chance in zip(pairs, chances, strict=True):
            cell = pair % len(sample.counts), z
            choice[cell], regressions[cell] = chance, _regress(learners.outcome, training, pair, sample, cell)
    outcome = {cell: regression.predict(sample.centred_outcome) for cell, regression in regressions.items()}
    training.release()
    return Responses(choice, choice_models, regressions, outcome)


def with_linear_regressions(nuisance: Nuisance) -> Nuisance:
    """Series in place of machine-learned regressions, for work that regresses many functions of the outcome."""
    if nuisance.adjustment is not None or all(regression.is_linear for regression in nuisance.regressions.values()):
        return nuisance
    sample, training = nuisance.sample, replace(nuisance.training, remarks=Remarks(silent=True), cache={})
    learner = Series() if 10 * len(training.columns) <= min(training.people, 2_000) else None
    regressions: dict[Cell, Regression] = {}
    for t, z in nuisance.regressions:
        pair = z * len(sample.design.treatments) + t
        if learner is None:
            regressions[t, z] = _plain_mean(training, pair)
        else:
            regressions[t, z] = _regress(learner, training, pair, sample, (t, z))
    training.release()
    return replace(nuisance, regressions=regressions)


def _classify(learner: Learner, training: Training, classes: Classes, sample: Sample, z: int) -> Classification:
    pairs = [pair for members in classes for pair in members]
    if training.fewest_rows(pairs) >= learner.least_rows(training):
        return learner.classify(training, classes)
    _warn_rare(
        training,
        learner,
        int(sample.counts[:, z].sum()),
        f"`{sample.design.instrument[z]}` of the instrument",
    )
    labels = training.labels(classes)
    shares = CellMeans(training, labels >= 0).predict((labels == np.arange(len(classes))[:, None]).astype(float))
    return Classification(shares, "mean")


def _regress(learner: Learner, training: Training, pair: int, sample: Sample, cell: Cell) -> Regression:
    if training.fewest_rows([pair]) >= learner.least_rows(training):
        return learner.regress(training, pair, sample.centred_outcome)
    design = sample.design
    where = f"`{design.treatments[cell[0]]}` at the instrument value `{design.instrument[cell[1]]}`"
    _warn_rare(training, learner, int(sample.counts[cell]), where)
    return _plain_mean(training, pair)


def _plain_mean(training: Training, pair: int) -> Regression:
    """The pair's mean or, if some fold has none of its rows to train on, everyone's."""
    mean = CellMeans(training, training.pair == pair if training.fewest_rows([pair]) else np.ones(training.size, bool))
    mean.description = "mean"
    return mean


def _warn_rare(training: Training, learner: Learner, rows: int, where: str) -> None:
    training.remarks.warn(
        f"There {'is' if rows == 1 else 'are'} only {count(rows, 'row')} with {where}, too few for the "
        f"`{learner.name}` learner, so a plain mean stands in for it there. Merge rare levels if that matters.",
        DataWarning,
    )
