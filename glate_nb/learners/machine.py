"""Cross-fitting for scikit-learn estimators, and the machine learners that come ready-made."""

from abc import abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.errors import EstimationError, GlateError, InputError, check_fraction, check_integer, listing
from glate_nb.learners import nested
from glate_nb.learners.cells import CellMeans
from glate_nb.learners.training import Classes, Classification, ConditionalMean, Learner, Training
from glate_nb.parallel import run_tasks, single_threaded

# Standardised outcomes are rounded to this grid, so that rounding in other units cannot tip a tied split.
_GRID = 2.0**-27
# With fewer rows times columns than this, handing work to threads costs a model more than it saves.
_THREADED_ENTRIES = 100_000
_MOST_CLASSES = 50
_MOST_COPIES = 100_000


class MachineLearner(Learner):
    """A learner made of a scikit-learn regressor and classifier."""

    is_machine = True

    @abstractmethod
    def estimator(self, classifies: bool, rows: int) -> Any:
        """An unfitted estimator for a training set of this size."""

    def layouts(self, training: Training, classifies: bool) -> list[Floats | pd.DataFrame]:
        """The forms in which to offer the covariates, in order."""
        return [training.matrix]

    def classify(self, training: Training, classes: Classes) -> Classification:
        labels = training.labels(classes)
        return Classification(self.cross_fit(training, labels >= 0, labels, len(classes)))

    def regress(self, training: Training, pair: int, outcome: Floats) -> ConditionalMean:
        return _Refitted(self, training, training.pair == pair)

    def cross_fit(self, training: Training, eligible: Bools, target: Any, classes: int = 0) -> Floats:
        """Outputs by rows: one output, or one for each of `classes`."""
        copies, weights = _copies(training)
        splits = [(sources.repeat(copies[sources]), targets) for sources, targets in training.splits(eligible)]
        layouts = self.layouts(training, classes > 0)
        tasks = [
            partial(
                _fit_and_predict,
                self.estimator(classes > 0, len(sources)),
                layouts,
                target,
                weights,
                sources,
                targets,
                classes,
                training.seed,
            )
            for sources, targets in splits
        ]
        predictions = np.empty((max(classes, 1), training.size))
        results = run_tasks(tasks, n_jobs=training.n_jobs, progress=training.progress, label=self.name)
        for (_, targets), result in zip(splits, results, strict=True):
            predictions[:, targets] = result
        return predictions


@dataclass(frozen=True)
class Pair(MachineLearner):
    """Your own scikit-learn regressor and classifier. They are cloned, and seeded if they are not."""

    regressor: Any
    classifier: Any

    name = "scikit-learn pair"

    def __post_init__(self) -> None:
        usable = all(hasattr(model, "get_params") for model in (self.regressor, self.classifier))
        if not (
            usable and nested.offers(self.regressor, "predict") and nested.offers(self.classifier, "predict_proba")
        ):
            raise InputError(
                "A pair of learners must be scikit-learn estimators in the order (regressor, classifier), and the "
                "classifier needs `predict_proba` (for a vote, set `voting='soft'`)."
            )

    def estimator(self, classifies: bool, rows: int) -> Any:
        return self.classifier if classifies else self.regressor

    def layouts(self, training: Training, classifies: bool) -> list[Floats | pd.DataFrame]:
        if training.load_table is None:
            return [training.matrix]
        table = training.load_table()
        return [table] if nested.picks_by_name(self.estimator(classifies, 0)) else [training.matrix, table]

    def regress(self, training: Training, pair: int, outcome: Floats) -> ConditionalMean:
        if nested.offers(self.regressor, "predict_proba") or nested.needs_own_scale(self.regressor):
            return _OnOwnScale(self.regressor, training, training.pair == pair, outcome)
        return super().regress(training, pair, outcome)


@dataclass(frozen=True)
class Lasso(MachineLearner):
    """The lasso selects covariates, and least squares or a logit is then refitted on those.

    Use it when there are many covariates, even more than rows, and few of them matter. The default penalty is the level
    that about one irrelevant column would exceed by chance, so nothing is cross-validated.

    Args:
        penalty: A multiple of the default penalty. A larger one keeps fewer covariates.

    Examples:
        >>> import glate_nb as gl
        >>> roles = {"outcome": "nettfa", "treatment": "p401k", "instrument": "e401k"}
        >>> data = gl.datasets.k401().query("fsize == 1")
        >>> learner = gl.learners.Lasso(penalty=0.5)
        >>> fit = gl.fit(data, **roles, covariates=["inc", "age", "male"], learner=learner, folds=2)
        >>> round(fit.effect(1).params.item())
        10
    """

    penalty: float = 1.0

    name = "lasso"

    def __post_init__(self) -> None:
        if not isinstance(self.penalty, int | float) or self.penalty <= 0:
            raise InputError(f"`penalty` must be a positive number, not {self.penalty!r}.")

    def estimator(self, classifies: bool, rows: int) -> Any:
        from glate_nb.learners.post_lasso import PostLassoClassifier, PostLassoRegressor

        return (PostLassoClassifier if classifies else PostLassoRegressor)(self.penalty)


@dataclass(frozen=True)
class Forest(MachineLearner):
    """Random forests, from scikit-learn.

    A forest averages deep trees, each grown on a resample of the rows. It finds thresholds and interactions without
    being told of them, but needs more rows than a series to fit a smooth curve. `gl.fit`'s `seed` fixes the draws.

    Args:
        trees: How many trees each forest has.
        leaf_size: The fewest rows in a leaf. By default it grows with the square root of the number of rows, which
            keeps probabilities away from 0 and 1.

    Examples:
        >>> import glate_nb as gl
        >>> roles = {"outcome": "nettfa", "treatment": "p401k", "instrument": "e401k"}
        >>> data = gl.datasets.k401().query("fsize == 1")
        >>> learner = gl.learners.Forest(trees=5)
        >>> fit = gl.fit(data, **roles, covariates=["inc", "age"], learner=learner, folds=2)
        >>> fit.learner, fit.method
        ('forest', 'dml')
    """

    trees: int = 100
    leaf_size: int | None = None

    name = "forest"

    def __post_init__(self) -> None:
        check_integer("trees", self.trees, 1)
        check_integer("leaf_size", 1 if self.leaf_size is None else self.leaf_size, 1)

    def estimator(self, classifies: bool, rows: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

        leaf = self.leaf_size or max(5, round(rows**0.5 / (2 if classifies else 4)))
        forest = RandomForestClassifier if classifies else RandomForestRegressor
        return forest(self.trees, min_samples_leaf=leaf, max_features=0.7)


@dataclass(frozen=True)
class Boosting(MachineLearner):
    """Gradient-boosted shallow trees, from scikit-learn.

    Each round fits a small tree to what the earlier rounds left unexplained. It suits large samples in which the
    covariates matter through thresholds and interactions. There is no early stopping, so no rows are set aside.

    Args:
        rounds: How many trees to add. By default it grows with the square root of the number of rows, from 20 to 400.
        learning_rate: The share of each tree's fit that is added. A smaller one needs more rounds.
        depth: Each tree's depth, which is the most covariates that can interact. With 1 the model is additive.

    Examples:
        >>> import glate_nb as gl
        >>> roles = {"outcome": "nettfa", "treatment": "p401k", "instrument": "e401k"}
        >>> data = gl.datasets.k401().query("fsize == 1")
        >>> learner = gl.learners.Boosting(rounds=10, learning_rate=0.3)
        >>> fit = gl.fit(data, **roles, covariates=["inc", "age"], learner=learner, folds=2)
        >>> round(fit.effect(1).params.item())
        10
    """

    rounds: int | None = None
    learning_rate: float = 0.1
    depth: int = 2

    name = "boosting"

    def __post_init__(self) -> None:
        check_integer("rounds", 1 if self.rounds is None else self.rounds, 1)
        check_fraction("learning_rate", self.learning_rate)
        check_integer("depth", self.depth, 1)

    def estimator(self, classifies: bool, rows: int) -> Any:
        from glate_nb.learners.prebinned import BoostingClassifier, BoostingRegressor

        return (BoostingClassifier if classifies else BoostingRegressor)(
            max_iter=self.rounds or int(np.clip(rows**0.5 * (1.5 if classifies else 4), 20, 400)),
            learning_rate=self.learning_rate,
            max_depth=self.depth,
            min_samples_leaf=int(np.clip(rows // 20, 3, 20)),
            l2_regularization=1.0,
            early_stopping=False,
        )


class _Refitted(ConditionalMean):
    """Refits for each variable. Its transpose is that of the pair's mean, which stands in for it."""

    is_linear = False

    def __init__(self, learner: MachineLearner, training: Training, eligible: Bools) -> None:
        self._learner, self._training, self._eligible = learner, training, eligible

    def predict(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return np.array([self.predict(variable) for variable in values])
        own, weights = values[self._eligible], self._training.row_weights[self._eligible]
        if np.ptp(own) == 0:
            return np.full(len(values), own[0])
        centre = np.average(own, weights=weights)
        scale = np.sqrt(np.average((own - centre) ** 2, weights=weights))
        standard = np.round((values - centre) / scale / _GRID) * _GRID
        return centre + scale * self._learner.cross_fit(self._training, self._eligible, standard)[0]

    def transpose(self, loadings: Floats) -> Floats:
        return CellMeans(self._training, self._eligible).transpose(loadings)


class _OnOwnScale(_Refitted):
    """A model of counts, amounts or classes, which is given the outcome as it was measured."""

    def __init__(self, model: Any, training: Training, eligible: Bools, outcome: Floats) -> None:
        from sklearn.dummy import DummyClassifier

        super().__init__(Boosting(), training, eligible)
        self._outcome, self._classifies = outcome, nested.offers(model, "predict_proba")
        self._own = Pair(model, model if self._classifies else DummyClassifier())
        if self._classifies and (values := len(np.unique(training.outcome))) > _MOST_CLASSES:
            raise InputError(
                f"The outcome's learner is a classifier, but the outcome has {values:,} values, and the limit is "
                f"{_MOST_CLASSES}. Use a regressor. A pair goes in the order (regressor, classifier)."
            )

    def predict(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return super().predict(values)
        training, measured = self._training, self._training.outcome
        if values is self._outcome or np.ptp(values - measured) <= 1e-12 * np.abs(measured).max():
            return self._mean_of(measured) + np.mean(values - measured)
        if self._classifies and len(np.unique(values)) <= _MOST_CLASSES:
            return self._mean_of(values)
        training.notes.add("outcome_model_only", model=type(self._own.regressor).__name__)
        return super().predict(values)

    def _mean_of(self, values: Floats) -> Floats:
        if not self._classifies:
            return self._own.cross_fit(self._training, self._eligible, values)[0]
        levels, labels = np.unique(values, return_inverse=True)
        return levels @ self._own.cross_fit(self._training, self._eligible, labels, len(levels))


def _copies(training: Training) -> tuple[Ints, Floats | None]:
    """How often to repeat each row of a table of counts, and each copy's weight.

    scikit-learn sizes its penalties and leaves by rows, so it would take a few rows of large counts for a small sample.
    """
    if training.counts is None:
        return np.broadcast_to(1, training.size), training.weights
    copies = np.ceil(training.counts * min(_MOST_COPIES / training.people, 1)).astype(np.intp)
    weights = training.row_weights / copies
    return copies, None if np.ptp(weights) <= 1e-12 * weights.max() else weights


def _fit_and_predict(
    template: Any,
    layouts: list[Floats | pd.DataFrame],
    target: Any,
    weights: Floats | None,
    sources: Ints,
    targets: Ints,
    classes: int,
    seed: int,
) -> Floats:
    from sklearn import config_context

    predictions = np.zeros((max(classes, 1), len(targets)))
    if np.ptp(target[sources]) == 0:
        predictions[target[sources[0]] if classes else 0] = 1 if classes else target[sources[0]]
        return predictions
    options = {} if weights is None else {"sample_weight": weights[sources] / weights[sources].mean()}
    failures: list[Exception] = []
    for covariates in layouts:
        model = nested.prepared(template, seed % 2**32, weights is not None)
        is_small = len(sources) * covariates.shape[1] < _THREADED_ENTRIES
        try:
            with single_threaded() if is_small else nullcontext(), config_context(enable_metadata_routing=False):
                model.fit(covariates.take(sources, axis=0), target[sources], **options)
                if classes:
                    predictions[model.classes_] = model.predict_proba(covariates.take(targets, axis=0)).T
                else:
                    predictions[0] = np.ravel(model.predict(covariates.take(targets, axis=0)))
            if not np.isfinite(predictions).all():
                raise ValueError("it predicted values that are not finite")
            return predictions
        except (GlateError, MemoryError):
            raise
        except Exception as error:
            failures.append(error)
            # These are how a step of the user's own fails when it looks for a named column in an array.
            if not isinstance(error, IndexError | AttributeError | TypeError):
                break
    cause = str(failures[-1]).strip().partition("\n")[0] or type(failures[-1]).__name__
    rarest = f", {np.unique(target[sources], return_counts=True)[1].min():,} in its rarest class" if classes else ""
    named = f" It was given the columns {listing(covariates)}." if isinstance(covariates, pd.DataFrame) else ""
    raise EstimationError(
        f"{type(template).__name__} failed on a training set of {len(sources):,} rows{rarest}: {cause}{named} "
        "Check its settings, merge rare treatments, or use `learner='series'`."
    ) from failures[-1]
