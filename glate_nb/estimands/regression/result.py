"""Runs a regression, and presents it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from glate_nb.errors import InputError, check_choice
from glate_nb.estimands.regression.estimators import KappaWeighting, efficient_solution
from glate_nb.estimands.regression.families import MEAN_FAMILIES, Family, custom_family
from glate_nb.estimands.regression.margins import marginal_effects
from glate_nb.estimands.regression.model import Model, Specification
from glate_nb.estimands.regression.quantile import QuantileFamily
from glate_nb.estimands.target import deliver
from glate_nb.inference import Estimates, Term, advise
from glate_nb.scores import Scores


@dataclass(frozen=True, eq=False, repr=False)
class Regression(Estimates):
    """The coefficients, as `Estimates`."""

    _margins: Callable[[], tuple[list[Term], list[str]]] = field(kw_only=True)

    def marginal_effects(self) -> Estimates:
        """Average marginal effects among the group: slopes, or differences for levels and 0/1 covariates."""
        terms, notes = self._margins()
        return replace(self._with(replace(term, cautions=self.terms[0].cautions) for term in terms), notes=tuple(notes))


def regress(scores: Scores, specification: Specification) -> Regression:
    sample, family = scores.sample, _family(specification)
    family.check(sample.outcome, sample.roles.outcome)
    model = Model(scores, specification)
    first = KappaWeighting(model, family)
    solution = efficient_solution(first, specification.form) if specification.efficient else first.solution()
    solution.influence[:] -= [[sample.sampling.mean(rows)] for rows in solution.influence]
    cautions = advise(model.weakness, "their regression is unreliable. Prefer `fit.effect`, which has a robust set.")
    values, influence = model.to_raw @ solution.coefficients, model.to_raw @ solution.influence
    # The spline terms come last and have no names. With them, the constant is part of the unknown function.
    terms = [
        Term(name, float(value), rows, cautions=cautions)
        for name, value, rows in zip(model.names, values, influence, strict=False)
        if not (model.smooth and name == "Intercept")
    ]
    if not terms:
        raise InputError("The formula has no term besides the unknown function. Add the treatment to it.")
    estimator = f"efficient, {specification.form} form" if specification.efficient else "kappa weighting"
    kind = (
        f"{family.q:g} quantile" if isinstance(family, QuantileFamily) else family.name.replace("_", " ").capitalize()
    )
    heading = f"{kind} regression of `{sample.roles.outcome}` among {model.group.phrase} ({estimator})."
    notes = [f"`{name}` enters through a cubic spline, which is not shown." for name in model.smooth]
    if specification.efficient:
        notes.append(
            "The efficient estimator takes the model to hold at every value of the covariates. If effects vary in a "
            "way that the formula omits, it leans toward the least noisy rows: compare with `efficient=False`."
        )
    if family.name == "negative_binomial":
        notes.append(f"The dispersion α is {solution.family.dispersion:.4g}, with variance = mean + α · mean².")
    plain = deliver(scores, terms, notes)
    margins = partial(marginal_effects, model, solution)
    return Regression(plain.terms, plain.sampling, plain.outcome, (heading,), plain.notes, _margins=margins)


def _family(specification: Specification) -> Family:
    name = specification.family
    if name == "quantile":
        return QuantileFamily.of(specification.q, specification.censor)
    if specification.q is not None or specification.censor is not None:
        raise InputError("`q` and `censor` belong to `family='quantile'`. Choose that family, or leave them out.")
    if callable(name):
        return custom_family(name)
    check_choice("family", name, [*MEAN_FAMILIES, "quantile"])
    return MEAN_FAMILIES[name]
