"""Runs a regression, and presents it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from glate_nb.display.words import named
from glate_nb.errors import EstimationError, InputError, check_choice
from glate_nb.estimands.quantiles import number_list
from glate_nb.estimands.regression.estimators import Kappa, KappaWeighting, Solution, efficient_solution
from glate_nb.estimands.regression.families import MEAN_FAMILIES, Family, custom_family
from glate_nb.estimands.regression.margins import marginal_effects
from glate_nb.estimands.regression.model import RegressionModel, Specification
from glate_nb.estimands.regression.quantile import QuantileFamily
from glate_nb.estimands.regression.system import System, is_system
from glate_nb.estimands.target import to_estimates
from glate_nb.estimators import Scores
from glate_nb.inference import Estimates, Term
from glate_nb.notes import Note, note
from glate_nb.pickling import HoldsFunctions
from glate_nb.sample import Sample

# The marginal effects, and notes on any that do not exist.
Margins = Callable[[], tuple[list[Term], list[Note]]]


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Estimates, HoldsFunctions):
    """What `fit.regress` returns: the coefficients of a model of one group's outcome, as `Estimates`.

    Examples:
        >>> import glate_nb as gl
        >>> fit = gl.fit(gl.datasets.card(), outcome="lwage", treatment="ba", instrument="nearc4")
        >>> fit.regress("ba").params.round(1).to_dict()
        {'Intercept': 4.4, 'ba': 2.3}
    """

    _margins: Margins = field(kw_only=True)

    @property
    def _unnamed_measure(self) -> str:
        return "Coefficient"

    def marginal_effects(self) -> Estimates:
        """The average change in the outcome for a change in each regressor, among the group.

        It is a slope for a quantity, and a difference from the first level for a treatment, a category or a covariate
        with two values. Your own residuals or moments have none.

        Returns:
            `Estimates` in the outcome's units.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.fit(gl.datasets.card(), outcome="lwage", treatment="ba", instrument="nearc4")
            >>> fit.regress("ba", family="poisson").marginal_effects().params.round(1).to_dict()
            {'ba: 1 vs 0': 2.3}
        """
        terms, notes = self._margins()
        return replace(self._with(replace(term, warnings=self.terms[0].warnings) for term in terms), notes=tuple(notes))


def regress(scores: Scores, specification: Specification) -> Regression:
    sample, families = scores.sample, _families(specification, scores.sample)
    families[0].check(sample.outcome, sample.roles.outcome)
    model = RegressionModel(scores, specification)
    function = specification.family
    if callable(function) and (specification.start is not None or is_system(model, function)):
        found = _fit_system(model, specification)
    else:
        found = _fit_families(model, families, specification)
    estimator = f"efficient, {specification.form} form" if specification.efficient else "kappa weighting"
    heading = f"{found.heading[0]} regression of `{sample.roles.outcome}` among {model.group.phrase} ({estimator})."
    notes: list[str] = [note("spline_not_shown", column=name) for name in model.smooth]
    if specification.efficient:
        notes.append(note("efficient_regression"))
    notes += found.notes
    if omitted := [name for name in sample.covariates.frame if name not in (*model.formula.columns, *model.smooth)]:
        notes.append(note("regression_omits", columns=omitted))
    terms = [replace(term, warnings=model.warnings) for term in found.terms]
    plain = to_estimates(scores, terms, notes)
    return replace(found, terms=plain.terms, outcome=plain.outcome, heading=(heading,), notes=plain.notes)


def _fit_families(model: RegressionModel, families: list[Family], specification: Specification) -> Regression:
    """One family, or one for each quantile. Their influence functions are on the same rows, so inference is joint."""
    kappa, sampling, is_list = Kappa(model), model.sample.sampling, np.ndim(specification.q) > 0
    levels = [family.q for family in families if isinstance(family, QuantileFamily)]
    solutions = []
    for number, family in enumerate(families):
        try:
            first = KappaWeighting(kappa, family)
            solution = efficient_solution(first, specification.form) if specification.efficient else first.solution()
        except EstimationError as error:
            if is_list:
                raise EstimationError(f"At q={levels[number]:g}: {error}") from None
            raise
        solution.influence[:] -= [[sampling.mean(rows)] for rows in solution.influence]
        solutions.append(solution)

    def gathered(by_family: Iterable[list[Term]]) -> list[Term]:
        """Each term's quantiles come together, as points on its curve."""
        if not is_list:
            return next(iter(by_family))
        return [
            replace(term, name=named("{:name}, q={:g}", term.name, q), point=(term.name, "q", q))
            for across in zip(*by_family, strict=True)
            for term, q in zip(across, levels, strict=True)
        ]

    def margins() -> tuple[list[Term], list[Note]]:
        terms, notes = zip(*(marginal_effects(model, solution) for solution in solutions), strict=True)
        return gathered(terms), notes[0]

    family = solutions[0].family
    title = f"{levels[0]:g} quantile" if levels and not is_list else family.name.replace("_", " ").capitalize()
    notes = [one for solution in solutions for one in solution.family.notes]
    terms = gathered(_coefficients(model, _orthonormal(solution, model)) for solution in solutions)
    return Regression(tuple(terms), sampling, heading=(title,), notes=tuple(notes), _margins=margins)


def _fit_system(model: RegressionModel, specification: Specification) -> Regression:
    if specification.form != "weighting":
        raise InputError("The projection form takes a single `residual(y, index)`. Leave out `form`.")
    if model.smooth and specification.start is not None:
        raise InputError(
            "`smooth` adds to the formula's index, which a function of `theta` does not use. Leave it out, and "
            "put those columns in your function and in the formula."
        )
    found = System(Kappa(model), specification.family, specification.start).solve(specification.efficient)
    terms = tuple(_coefficients(model, found)) if specification.start is None else found.terms

    def margins() -> tuple[list[Term], list[Note]]:
        raise InputError(
            "Your own moments do not say what the outcome's mean is, so they have no marginal effects. Read their "
            "parameters, or name a `family`."
        )

    return Regression(terms, found.sampling, heading=("Conditional moment",), j_test=found.j_test, _margins=margins)


def _orthonormal(solution: Solution, model: RegressionModel) -> Estimates:
    terms = (Term("", value, rows) for value, rows in zip(solution.coefficients, solution.influence, strict=True))
    return Estimates(tuple(terms), model.sample.sampling)


def _coefficients(model: RegressionModel, orthonormal: Estimates) -> list[Term]:
    # The spline terms come last and have no names. With them, the constant is part of the unknown function.
    shown = [number for number, name in enumerate(model.names) if not (model.smooth and name == "Intercept")]
    if not shown:
        raise InputError("The formula has no term besides the unknown function. Add the treatment to it.")
    names, slopes = [model.names[number] for number in shown], model.to_raw[shown]
    return list(orthonormal.linear(names, slopes @ orthonormal.params.to_numpy(), slopes).terms)


def _families(specification: Specification, sample: Sample) -> list[Family]:
    name = specification.family
    if specification.start is not None and not callable(name):
        raise InputError("`start` belongs to your own moments, `family=function(y, x, theta)`. Leave it out.")
    if name == "quantile":
        levels = number_list(0.5 if specification.q is None else specification.q, "q")
        if len(set(levels)) < len(levels):
            raise InputError(f"`q` repeats a value in {levels}. List each quantile once.")
        return [QuantileFamily.of(q, specification.censor, sample) for q in levels]
    if specification.q is not None or specification.censor is not None:
        raise InputError("`q` and `censor` belong to `family='quantile'`. Choose that family, or leave them out.")
    if callable(name):
        return [custom_family(name)]
    check_choice("family", name, [*MEAN_FAMILIES, "quantile"])
    return [MEAN_FAMILIES[name]]
