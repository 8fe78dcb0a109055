"""Series least squares and the multinomial logit series estimator (Cattaneo 2010, section 5.4)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from glate_nb.arrays import Floats
from glate_nb.errors import InferenceWarning, InputError, check_choice, check_integer
from glate_nb.nuisance import expansions
from glate_nb.nuisance.basis import Basis, LeastSquares
from glate_nb.nuisance.linear import linear_basis
from glate_nb.nuisance.logit import fit_logit
from glate_nb.nuisance.training import Classes, Classification, Learner, Regression, Training, log_loss, squared_loss
from glate_nb.sample.limits import check_width

_SIZES = {"spline": (1, 2, 3, 5, 8, 12), "polynomial": (1, 2, 3, 4, 5, 7)}
_TUNING_ROWS = 20_000
_MOST_TERMS = 250
# A logit has a coefficient for each term and class. With many classes, such as years of schooling, it takes minutes.
_MANY_CLASSES, _MOST_COEFFICIENTS = 8, 300
_ROWS_PER_TERM = 6
# Worth less than one row of data: it stops wild extrapolation, and vanishes as the sample grows.
_RIDGE = 0.4


class _Shape(NamedTuple):
    #: Terms for each covariate. Zero leaves the constant alone.
    size: int
    #: The total degree of products of different covariates. One means none.
    order: int


@dataclass(frozen=True)
class Series(Learner):
    """Regressions and logits on a basis that grows with the sample.

    Args:
        basis: `"spline"` (cubic B-splines with knots at quantiles) or `"polynomial"`.
        size: Terms for each covariate. By default cross-validation chooses it for each nuisance function.
        interactions: Whether to add products of covariates. By default cross-validation decides, or there
            are none if `size` is given.
    """

    basis: str = "spline"
    size: int | None = None
    interactions: bool | None = None

    name = "series"

    def __post_init__(self) -> None:
        check_choice("basis", self.basis, _SIZES)
        if self.size is not None:
            check_integer("size", self.size, 1)
        if self.interactions not in (None, True, False):
            raise InputError(f"`interactions` must be true or false, not {self.interactions!r}.")

    def classify(self, training: Training, classes: Classes) -> Classification:
        def loss(tuning: Training, shape: _Shape) -> float:
            fitted = fit_logit(self._basis(tuning, shape), classes, _RIDGE, tolerance=1e-2)
            return log_loss(fitted.probabilities, tuning.labels(classes), tuning.row_weights)

        most = _MOST_TERMS if len(classes) <= _MANY_CLASSES else _MOST_COEFFICIENTS // len(classes)
        shape = self._choose(training, [pair for pairs in classes for pair in pairs], loss, most)
        return fit_logit(
            self._basis(training, shape), classes, self._penalty(training), description=self._describe(shape)
        )

    def regress(self, training: Training, pair: int, outcome: Floats) -> Regression:
        def loss(tuning: Training, shape: _Shape) -> float:
            values = outcome[training.for_tuning(_TUNING_ROWS)[1]]
            predictions = LeastSquares(self._basis(tuning, shape), pair, _RIDGE).predict(values)
            return squared_loss(predictions, values, tuning.pair == pair, tuning.row_weights)

        shape = self._choose(training, [pair], loss)
        return LeastSquares(self._basis(training, shape), pair, self._penalty(training), self._describe(shape))

    def least_rows(self, training: Training) -> int:
        return 10 if self.size is None else self._basis(training, self._first_shape).rank + 3

    def _penalty(self, training: Training) -> float:
        return 0.0 if self.size is not None else _RIDGE / 4 if training.undersmooth else _RIDGE

    @property
    def _first_shape(self) -> _Shape:
        return _Shape(self.size or 1, 2 if self.interactions else 1)

    def _choose(
        self, training: Training, pairs: list[int], loss: Callable[[Training, _Shape], float], most: int = _MOST_TERMS
    ) -> _Shape:
        """Grow the additive terms while they help, then the interactions."""
        if self.size is not None:
            return self._first_shape
        tuning = training.for_tuning(_TUNING_ROWS)[0]
        rows = tuning.fewest_rows(pairs)
        if not rows:
            return _Shape(0, 1)
        if linear_basis(tuning).rank * _ROWS_PER_TERM > training.people:
            training.remarks.warn(
                f"There are {len(training.columns):,} covariate columns for {training.people:,} rows, too many for a "
                "series to adjust for well. Use `learner='lasso'`.",
                InferenceWarning,
            )
        smooth = sum(expansions.distinct_values(column, 3) == 3 for column in tuning.columns)

        def fits(shape: _Shape) -> bool:
            columns = len(tuning.columns)
            terms = columns + smooth * (shape.size - 1) + expansions.interaction_count(columns, shape.order)
            return terms <= min(_MOST_TERMS if shape == first else most, rows / _ROWS_PER_TERM, 2e8 / training.size)

        first = self._first_shape
        sizes = _SIZES[self.basis] if smooth else (1,)
        losses = {first: loss(tuning, first)}
        for step, size in enumerate(sizes[1:], 1):
            best = min(losses, key=losses.__getitem__)
            if not fits(first._replace(size=size)) or step - sizes.index(best.size) > 3:
                break
            losses[first._replace(size=size)] = loss(tuning, first._replace(size=size))
        best = min(losses, key=losses.__getitem__)
        for order in () if self.interactions is False or len(tuning.columns) < 2 else (2, 3):
            trial = best._replace(order=order)
            if trial not in losses and fits(trial):
                losses[trial] = loss(tuning, trial)
            if losses.get(trial, losses[best] + 1) > losses[best]:
                break
            best = trial
        if training.undersmooth:
            # What prediction can spare may still bias a plug-in, so take the roughest of these that fits.
            larger = next((size for size in sizes if size > max(best.size, 3)), best.size)
            order = best.order if self.interactions is False else max(best.order, 2)
            rougher = [_Shape(larger, order), _Shape(min(larger, max(best.size, 3)), order), best._replace(size=larger)]
            return next(filter(fits, rougher), best)
        # Slopes are given up only where the rows are too few to estimate them.
        if not fits(first) and loss(tuning, _Shape(0, 1)) < losses[best]:
            return _Shape(0, 1)
        return best

    def _basis(self, training: Training, shape: _Shape) -> Basis:
        if shape == (1, 1):
            return linear_basis(training)
        key = "series", self.basis, shape
        if key not in training.cache:
            columns = training.columns if shape.size else []
            check_width(
                training.size, len(columns) * shape.size + expansions.interaction_count(len(columns), shape.order)
            )
            terms = [t for c in columns for t in expansions.smooth_terms(c, shape.size, self.basis, training.weights)]
            terms += expansions.interaction_terms(columns, shape.order, training.weights)
            training.cache[key] = Basis(training, terms, bounded=True)
        basis: Basis = training.cache[key]
        return basis

    def _describe(self, shape: _Shape) -> str:
        named = ("constant", "linear", "quadratic", "cubic")
        terms = named[shape.size] if shape.size < len(named) else f"{self.basis} of size {shape.size}"
        return terms + (f", interactions to degree {shape.order}" if shape.order > 1 else "")
