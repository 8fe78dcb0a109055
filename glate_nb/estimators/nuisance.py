"""Fits the three nuisance functions on one split of the rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.errors import DataWarning, EstimationError, count
from glate_nb.estimators.absorbed.adjustment import Adjustment
from glate_nb.estimators.clipping import check_not_predicted, clip_propensity
from glate_nb.learners.basis import LeastSquares
from glate_nb.learners.cells import CellMeans, Cells
from glate_nb.learners.series import Series
from glate_nb.learners.training import Classes, Classification, ConditionalMean, Learner, Training
from glate_nb.sample import Memo, Notes, Sample
from glate_nb.spec.learners import Learners

# A treatment's and an instrument value's positions in the design.
Cell = tuple[int, int]
_MOST_NAMED = 8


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
    regressions: Mapping[Cell, ConditionalMean]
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

    def of(self, sample: Sample) -> "Nuisance":
        """The same predictions, for a sample that differs only in its design or its variance."""
        nuisance = replace(self, sample=sample)
        vars(nuisance).update(vars(self) | vars(nuisance))
        return nuisance


class Responses(NamedTuple):
    """The `Nuisance` members of the same names."""

    choice: dict[Cell, Floats]
    choice_models: dict[int, Classification]
    regressions: dict[Cell, ConditionalMean]
    outcome: dict[Cell, Floats]


def arm_pairs(sample: Sample) -> list[list[int]]:
    """For each instrument value, the codes of its pairs that occur."""
    treatments = len(sample.counts)
    return [(z * treatments + np.flatnonzero(counts)).tolist() for z, counts in enumerate(sample.counts.T)]


def fit_nuisance(sample: Sample, learners: Learners, training: Training, clip: float, memo: Memo) -> Nuisance:
    training.cache.update(memo.work)
    fit_propensity = partial(_fit_propensity, sample, learners.propensity, training, clip)
    propensity, clipped, model = memo.recall("propensity", training.notes, fit_propensity)
    saturated = model is not None and training.folds is None and all(isinstance(one, Cells) for one in learners)
    responses = fit_responses(sample, learners, training, memo)
    return Nuisance(training, propensity, clipped, model, *responses, sample, saturated)


def _fit_propensity(
    sample: Sample, learner: Learner, training: Training, clip: float
) -> tuple[Floats, Bools, Classification | None]:
    pairs = arm_pairs(sample)
    for value, members in zip(sample.design.instrument, pairs, strict=True):
        if not training.fewest_rows(members):
            raise EstimationError(
                f"All the rows with the instrument value `{value}` are in one fold, so nothing is left to learn them "
                "from. Merge that value with another, use other folds, or use `method='aipw'`."
            )
    if sample.propensity is not None:
        return sample.propensity, np.zeros(1, dtype=bool), None
    model = learner.classify(training, pairs)
    if training.folds is not None or not learner.is_machine:
        check_not_predicted(model.probabilities, sample, is_cross_fitted=training.folds is not None)
    exact = isinstance(learner, Cells) and training.folds is None
    return *clip_propensity(model.probabilities, clip, exact, sample, training.notes), model


def fit_responses(sample: Sample, learners: Learners, training: Training, memo: Memo | None = None) -> Responses:
    choice, choice_models, regressions = {}, {}, {}
    memo, rare = memo or Memo(), _Rare(sample)
    for z, pairs in enumerate(arm_pairs(sample)):
        probabilities: Floats = np.ones((1, 1))
        if len(pairs) > 1:
            classify = partial(_mean_shares, training, [[pair] for pair in pairs])
            if rare.has_enough(learners.treatment, training, pairs):
                classify = partial(learners.treatment.classify, training, [[pair] for pair in pairs])
            choice_models[z] = memo.recall(("treatment", z), training.notes, classify)
            probabilities = choice_models[z].probabilities
        for pair, probability in zip(pairs, probabilities, strict=True):
            cell = pair % len(sample.counts), z
            choice[cell], regressions[cell] = probability, _regress(learners.outcome, training, pair, sample, rare)
    rare.warn(training.notes)
    predictions = LeastSquares.predict_each(list(regressions.values()), sample.centred_outcome)
    is_own, memo.work = training.is_split_by_outcome, {}
    memo.work = training.release(keep_candidates=memo.is_revisited)
    if is_own:
        memo.forget()
    return Responses(choice, choice_models, regressions, dict(zip(regressions, predictions, strict=True)))


def with_linear_regressions(nuisance: Nuisance) -> Nuisance:
    """Series in place of machine-learned regressions, for work that regresses many functions of the outcome."""
    if nuisance.adjustment is not None or all(regression.is_linear for regression in nuisance.regressions.values()):
        return nuisance
    sample, training = nuisance.sample, replace(nuisance.training, notes=Notes(silent=True), cache={})
    learner = Series() if 10 * len(training.columns) <= min(training.people, 2_000) else None
    regressions: dict[Cell, ConditionalMean] = {}
    for t, z in nuisance.regressions:
        pair = z * len(sample.design.treatments) + t
        if learner is None:
            regressions[t, z] = _plain_mean(training, pair)
        else:
            regressions[t, z] = _regress(learner, training, pair, sample, _Rare(sample))
    training.release()
    return replace(nuisance, regressions=regressions)


class _Rare:
    """The arms and pairs with too few rows for their learner, gathered for one warning."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._places: dict[str, list[str]] = {}

    def has_enough(self, learner: Learner, training: Training, pairs: list[int]) -> bool:
        """`pairs` is one pair, or all those of an instrument value."""
        if training.fewest_rows(pairs) >= learner.least_rows(training):
            return True
        design, counts = self._sample.design, self._sample.counts
        z, t = divmod(pairs[0], len(counts))
        where = f"`{design.treatments[t]}` at the instrument value `{design.instrument[z]}`"
        if len(pairs) > 1:
            where = f"`{design.instrument[z]}` of the instrument"
        rows = count(int(counts.T.ravel()[pairs].sum()), "row")
        self._places.setdefault(learner.name, []).append(f"{rows} with {where}")
        return False

    def warn(self, notes: Notes) -> None:
        for name, places in self._places.items():
            listed = places[:_MOST_NAMED]
            if len(places) > len(listed):
                listed.append(f"few in {count(len(places) - len(listed), 'more such group')}")
            facts = " and ".join(filter(None, [", ".join(listed[:-1]), listed[-1]]))
            notes.warn(
                f"There {'is' if facts.startswith('1 row ') else 'are'} only {facts}, too few for the `{name}` "
                "learner, so a plain mean stands in for it there. Merge rare levels if that matters.",
                DataWarning,
            )


def _mean_shares(training: Training, classes: Classes) -> Classification:
    labels = training.labels(classes)
    shares = CellMeans(training, labels >= 0).predict((labels == np.arange(len(classes))[:, None]).astype(float))
    return Classification(shares, "mean")


def _regress(learner: Learner, training: Training, pair: int, sample: Sample, rare: _Rare) -> ConditionalMean:
    if rare.has_enough(learner, training, [pair]):
        return learner.regress(training, pair, sample.centred_outcome)
    return _plain_mean(training, pair)


def _plain_mean(training: Training, pair: int) -> ConditionalMean:
    """The pair's mean or, if some fold has none of its rows to train on, everyone's."""
    mean = CellMeans(training, training.pair == pair if training.fewest_rows([pair]) else np.ones(training.size, bool))
    mean.description = "mean"
    return mean
