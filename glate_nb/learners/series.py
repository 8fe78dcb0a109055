"""Series least squares and the multinomial logit series estimator (Cattaneo 2010, section 5.4)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InputError, check_choice, check_integer, count
from glate_nb.learners import expansions
from glate_nb.learners.basis import Basis, LeastSquares
from glate_nb.learners.candidate_logits import LogLoss
from glate_nb.learners.candidates import Candidates, Loss
from glate_nb.learners.expansions import Shape
from glate_nb.learners.linear import linear_basis, note_redundant
from glate_nb.learners.logit import fit_logit
from glate_nb.learners.products import FEW_PRODUCTS, SCREENINGS, Screen
from glate_nb.learners.training import Classes, Classification, ConditionalMean, Learner, Training
from glate_nb.limits import check_width

_SIZES = {"spline": (1, 2, 3, 5, 8, 12), "polynomial": (1, 2, 3, 4, 5, 7)}
_TUNING_ROWS = 20_000
_MOST_TERMS = 250
# A logit has a coefficient for each term and class. With many classes, such as years of schooling, it takes minutes.
_MANY_CLASSES, _MOST_COEFFICIENTS = 8, 300
_ROWS_PER_TERM = 6
# So few columns' products are cheap to take together. They lack room only in a rare cell, which hardly matters.
_SLIGHT_COLUMNS, _SLIGHT_ROWS = 3, 250
# Worth less than one row of data: it stops wild extrapolation, and vanishes as the sample grows.
_RIDGE = 0.4


@dataclass(frozen=True)
class Series(Learner):
    """Regressions and logits on a basis that grows with the sample.

    Args:
        basis: `"spline"` (cubic B-splines with knots at quantiles) or `"polynomial"`.
        size: Terms for each covariate. By default cross-validation chooses it for each nuisance function.
        interactions: Whether to add products of covariates. By default cross-validation decides on all of
            them, or else on the few that stand out. There are none by default if `size` is given.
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
        def careful(split: Training, shape: Shape) -> Floats:
            return fit_logit(self._basis(split, shape), classes, _RIDGE, tolerance=1e-2).probabilities

        def losses(candidates: Candidates, rows: Ints) -> Loss:
            return LogLoss(candidates, classes, partial(careful, training.for_tuning(_TUNING_ROWS)[0]))

        most = _MOST_TERMS if len(classes) <= _MANY_CLASSES else _MOST_COEFFICIENTS // len(classes)
        shape = self._choose(training, [pair for pairs in classes for pair in pairs], losses, most)
        return fit_logit(
            self._basis(training, shape), classes, self._penalty(training), description=self._describe(shape)
        )

    def regress(self, training: Training, pair: int, outcome: Floats) -> ConditionalMean:
        shape = self._choose(training, [pair], lambda candidates, rows: candidates.squared_loss(pair, outcome[rows]))
        return LeastSquares(self._basis(training, shape), pair, self._penalty(training), self._describe(shape))

    def least_rows(self, training: Training) -> int:
        return 10 if self.size is None else self._basis(training, self._first_shape).rank + 3

    def _penalty(self, training: Training) -> float:
        return 0.0 if self.size is not None else _RIDGE / 4 if training.undersmooth else _RIDGE

    @property
    def _first_shape(self) -> Shape:
        return Shape(self.size or 1, 2 if self.interactions else 1)

    def _choose(
        self,
        training: Training,
        pairs: list[int],
        losses_of: Callable[[Candidates, Ints], Loss],
        most: int = _MOST_TERMS,
    ) -> Shape:
        """Grow the additive terms while they help, then the interactions."""
        if self.size is not None:
            return self._first_shape
        candidates, screen, used = training.shared(("candidates", self.basis), partial(self._candidates, training))
        tuning = candidates.split
        rows = tuning.fewest_rows(pairs)
        if not rows:
            return Shape(0, 1)
        if tuning.size == training.size:
            note_redundant(candidates.linear, training.notes)
        if candidates.linear.rank * _ROWS_PER_TERM > training.people:
            training.notes.add("too_wide_for_series", columns=len(training.columns), people=training.people)
        smooth, loss = candidates.smooth, losses_of(candidates, used)

        def spare(shape: Shape) -> float:
            columns = len(tuning.columns)
            terms = columns + smooth * (shape.size - 1) + expansions.interaction_count(columns, shape.order)
            limit = min(_MOST_TERMS if shape == first else most, rows / _ROWS_PER_TERM, 2e8 / training.size)
            return limit - terms

        def fits(shape: Shape) -> bool:
            return spare(shape) >= max(len(shape.products) - FEW_PRODUCTS, 0)

        def grown(start: Shape) -> Shape:
            for step, size in enumerate(sizes[sizes.index(start.size) + 1 :], sizes.index(start.size) + 1):
                trial = start._replace(size=size)
                if not fits(trial) or step - sizes.index(min(losses, key=losses.__getitem__).size) > 3:
                    break
                losses[trial] = loss(trial)
            return min(losses, key=losses.__getitem__)

        def with_products(shape: Shape) -> Shape:
            for _ in range(SCREENINGS):
                room = int(max(spare(shape), 0)) + FEW_PRODUCTS - len(shape.products)
                found = screen.standing_out(
                    partial(candidates.terms, shape), loss.residuals(shape), len(shape.products), room
                )
                trial = shape._replace(products=tuple(sorted({*shape.products, *found})))
                if trial == shape or losses.setdefault(trial, loss(trial)) >= losses[shape]:
                    break
                shape = grown(trial)
            return shape

        first = self._first_shape
        sizes = _SIZES[self.basis] if smooth else (1,)
        losses = {first: loss(first)}
        best = grown(first)
        may_interact = self.interactions is not False and len(tuning.columns) > 1
        for order in (2, 3) if may_interact else ():
            trial = best._replace(order=order)
            if trial not in losses and fits(trial):
                losses[trial] = loss(trial)
            if losses.get(trial, losses[best] + 1) > losses[best]:
                break
            best = trial
        is_slight = len(tuning.columns) <= _SLIGHT_COLUMNS and (rows < _SLIGHT_ROWS or fits(best._replace(order=2)))
        if may_interact and best.order == 1 and not is_slight:
            best = with_products(best)
        if training.undersmooth:
            # What prediction can spare may still bias a plug-in, so take the roughest of these that fits.
            larger = next((size for size in sizes if size > max(best.size, 3)), best.size)
            order = best.order if self.interactions is False else max(best.order, 2)
            rougher = [Shape(larger, order), Shape(min(larger, max(best.size, 3)), order), best._replace(size=larger)]
            return next(filter(fits, rougher), best)
        # Slopes are given up only where the rows are too few to estimate them.
        if not fits(first) and loss(Shape(0, 1)) < losses[best]:
            return Shape(0, 1)
        return best

    def _candidates(self, training: Training) -> tuple[Candidates, Screen, Ints]:
        split, rows = training.for_tuning(_TUNING_ROWS)
        candidates = Candidates(linear_basis(split), self.basis, _RIDGE)
        order = candidates.linear.order
        counts = None if split.counts is None else split.counts[order]
        clusters = None if split.clusters is None else split.clusters[order]
        return candidates, Screen(candidates.columns, split.row_weights[order], counts, clusters), rows

    def _basis(self, training: Training, shape: Shape) -> Basis:
        if shape == Shape(1, 1):
            return linear_basis(training)
        columns = training.columns
        check_width(training.size, len(columns) * shape.size + expansions.interaction_count(len(columns), shape.order))
        expand = partial(expansions.expand, shape=shape, basis=self.basis)
        return training.shared(("series", self.basis, shape), partial(Basis, training, columns, expand))

    def _describe(self, shape: Shape) -> str:
        named = ("constant", "linear", "quadratic", "cubic")
        terms = named[shape.size] if shape.size < len(named) else f"{self.basis} of size {shape.size}"
        if shape.products:
            return f"{terms}, {count(len(shape.products), 'product')}"
        return terms + (f", interactions to degree {shape.order}" if shape.order > 1 else "")
