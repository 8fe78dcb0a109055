"""Fits the three nuisance functions on one split of the rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import DataWarning, EstimationError, OverlapWarning, count
from glate_nb.nuisance.cells import CellMeans, Cells
from glate_nb.nuisance.choice import Learners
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
    choice: dict[Cell, Floats]
    #: By instrument value, for those at which more than one treatment occurs.
    choice_models: dict[int, Classification]
    regressions: dict[Cell, Regression]
    #: E[Y | T=t, Z=z, X], less the outcome's overall mean.
    outcome: dict[Cell, Floats]
    sample: Sample
    #: Whether every function is a table of cell means over all rows. All methods then have one influence function.
    is_saturated: bool

    @cached_property
    def inverse_propensity(self) -> Floats:
        """One over the probability of the instrument value that each row has."""
        if self.propensity.shape[1] == 1:
            return (1 / self.propensity[:, 0])[self.sample.instrument]
        return 1 / np.take_along_axis(self.propensity, self.sample.instrument[None], 0)[0]


def fit_nuisance(sample: Sample, learners: Learners, training: Training, clip: float) -> Nuisance:
    treatments, values = sample.counts.shape
    taken = [np.flatnonzero(sample.counts[:, z]).tolist() for z in range(values)]
    pairs = [[z * treatments + t for t in taken[z]] for z in range(values)]
    for value, members in zip(sample.design.instrument, pairs, strict=True):
        if not training.fewest_rows(members):
            raise EstimationError(
                f"All the rows with the instrument value `{value}` are in one fold, so nothing is left to learn them "
                "from. Merge that value with another, use other folds, or use `method='aipw'`."
            )

    model = None
    if sample.propensity is None:
        model = learners.propensity.classify(training, pairs)
        exact = isinstance(learners.propensity, Cells) and training.folds is None
        propensity, clipped = _clip(model.probabilities, clip, exact, training)
    else:
        propensity, clipped = sample.propensity, np.zeros(1, dtype=bool)

    choice, choice_models, regressions = {}, {}, {}
    for z in range(values):
        chances: Floats = np.ones((1, 1))
        if len(taken[z]) > 1:
            choice_models[z] = _classify(learners.treatment, training, [[pair] for pair in pairs[z]], sample, z)
            chances = choice_models[z].probabilities
        for t, pair, chance in zip(taken[z], pairs[z], chances, strict=True):
            choice[t, z] = chance
            regressions[t, z] = _regress(learners.outcome, training, pair, sample, (t, z))
    outcome = {cell: regression.predict(sample.centred_outcome) for cell, regression in regressions.items()}
    training.release()
    saturated = model is not None and training.folds is None and all(isinstance(one, Cells) for one in learners)
    return Nuisance(
        training, propensity, clipped, model, choice, choice_models, regressions, outcome, sample, saturated
    )


def with_linear_regressions(nuisance: Nuisance) -> Nuisance:
    """Series in place of machine-learned regressions, for work that regresses many functions of the outcome."""
    if all(regression.is_linear for regression in nuisance.regressions.values()):
        return nuisance
    sample, training = nuisance.sample, replace(nuisance.training, remarks=Remarks(silent=True), cache={})
    learner = Series() if 10 * len(training.columns) <= min(training.size, 2_000) else None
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


def _clip(chances: Floats, floor: float, exact: bool, training: Training) -> tuple[Floats, Bools]:
    """Raise small probabilities to `floor`, at the expense of the others."""
    # Even with clipping off, a probability of exactly zero cannot be divided by.
    low = chances.min(axis=0) < max(floor, 1e-12)
    if not low.any():
        return chances, low
    rows = count(int(np.broadcast_to(low, training.size).sum()), "row")
    if exact:
        # Clipping a cell's own frequencies would leave the estimate as it is and understate its variance.
        training.remarks.warn(
            f"In {rows} an instrument value has a probability below {floor:g}, so a few rows carry much weight. "
            "Cell frequencies are exact and are not clipped. Consider coarser covariates.",
            OverlapWarning,
        )
        return chances, np.zeros_like(low)
    floor = max(floor, 1e-12)
    excess = np.maximum(chances - floor, 0)
    raised = floor + excess * (1 - len(chances) * floor) / excess.sum(axis=0)
    if not any(remark.startswith("Clipped") for remark in training.remarks):
        training.remarks.warn(
            f"Clipped the estimated instrument probabilities at {floor:g} in {rows}, where the covariates nearly "
            "determine the instrument and estimates lean on extrapolation. See `fit.overlap()`; restrict the "
            "sample, or change `clip`.",
            OverlapWarning,
        )
    return np.where(low, raised, chances), low
