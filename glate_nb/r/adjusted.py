"""Every share, mean and effect of the summary, and their joint covariance, by our own formulas written in R."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from glate_nb.estimands.summary import identified_means, identified_shares
from glate_nb.r.comparison import FORMULA, TOLERANCE, Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.questions import Question, adapter_arguments, summary_questions
from glate_nb.r.refits import Refit, Refits

FUNCTION = "gmm::evalGmm, survey::svycontrast"
WITH_BLOCKS = "survey::svycontrast"
# R holds a column for each equation, and differentiates them all numerically.
_MOST_EQUATIONS = 1_000
_MOST_NUMBERS = 5e7


def adjusted_estimates(refits: Refits) -> Iterator[Check]:
    refit, own = refits.adjusted, refits.own.fit
    function = WITH_BLOCKS if refit.is_absorbed else FUNCTION
    note = "R works out the contrasts from the table of types. "
    note += (
        "It then follows our method." if refit.is_absorbed else "Its packages fit the models and give the covariance."
    )
    if refit.label:
        note += " These are refitted on the same rows and covariates, with an estimator that R has."
        estimator = f"`{own.method}` with `{own.learner}`{_obstacle(refits.own)}"
        reason = f"R has no counterpart of this fit ({estimator}), so a refit stands in for it."
        yield Skipped("the fit's own estimates", "", reason)
    summary, questions = refit.fit.summary(), summary_questions(own.design)
    names = [name for name, value in summary.params.items() if np.isfinite(value)]
    for name in (name for name in summary.names if name not in names):
        yield Skipped(name + refit.label, function, "The group's estimated share is zero, so it has no value.")
    for name in (name for name in names if name not in questions):
        yield Skipped(name + refit.label, function, "It is a weighted sum of the means, which are checked one by one.")
    names = [name for name in names if name in questions]
    # With cell frequencies the methods coincide, so R takes another route to the same numbers.
    method = "ipw" if refit.uses_cells else refit.fit.method
    models = len(own.design.instrument) - 1
    if method != "ipw" and not refit.is_absorbed:
        models += 2 * int(np.count_nonzero(refit.sample.counts))
    equations = 2 * _count_pieces(refit) + models * refit.columns
    if max(equations, len(names)) > _MOST_EQUATIONS or equations * own.n > _MOST_NUMBERS:
        size = f"{len(names):,} terms from about {equations:,} equations on {own.n:,} rows"
        reason = f"{size} are too many to repeat in R. Check a smaller model or sample."
        yield Skipped("shares, means and effects", function, reason)
        return
    yield from _variances_left_out(refit, function)
    asked = [questions[name] for name in names]
    quantities, wanted = _quantities(refit, asked)
    arguments = adapter_arguments(refit, asked, wanted=wanted)
    adapter, packages = "by_blocks", ["survey"]
    if not refit.is_absorbed:
        adapter, packages = "by_gmm", ["gmm", "survey", *([] if refit.uses_cells else ["nnet"])]
        arguments["method"] = method
    yield Comparison(function, packages, adapter, arguments, quantities, note, FORMULA, not refit.label)


def _variances_left_out(refit: Refit, function: str) -> Iterator[Skipped]:
    sampling = refit.plain.sample.sampling
    if not _has_errors(refit):
        yield Skipped("standard errors", function, "R has no variance for small blocks with clusters that cross them.")
        return
    if refit.fit.variance == "corrected":
        reason = (
            "R's packages have no HC2 or CR2 for our estimator with covariates, `given`, two-way clusters, or blocks "
            "other than pairs. Those terms' standard errors are compared under the plain variance."
        )
        yield Skipped("corrected standard errors", function, reason)
    if len(sampling.draws) == 2:
        reason = "A two-way covariance is repaired where it is not positive semi-definite, so its diagonal is compared."
        yield Skipped("joint covariance", function, reason)


def _has_errors(refit: Refit) -> bool:
    """R takes each small block as one cluster, which needs any clusters to lie within blocks."""
    sampling, blocks = refit.plain.sample.sampling, refit.fit.spec.absorbed
    if not blocks or not sampling.clusterings:
        return True
    if all(refit.sample.by_arm(blocks.codes, units).min() > 1 for units in sampling.clusterings):
        return True
    return len(sampling.clusterings) == 1 and sampling.clusterings[0].share(blocks.codes)


def _quantities(refit: Refit, questions: list[Question]) -> tuple[list[Quantity], dict[str, Any]]:
    """Each estimate and standard error, and then the covariance. Also, R's argument `wanted`."""
    names = [question.name for question in questions]
    values, plain = refit.fit.summary().params[names], refit.plain.fit.summary()[names]
    errors = plain.std_errors.to_numpy()
    is_share = [question.kind == "share" for question in questions]
    allowed = np.array([tolerance(refit.sample, e, is_share=s) for e, s in zip(errors, is_share, strict=True)])
    estimates = [Quantity(name, values[name], limit, refit.label) for name, limit in zip(names, allowed, strict=True)]
    if not _has_errors(refit):
        return estimates, {"is_constant": None}
    # The floor is for a term with no variance, whose covariances are all rounding.
    scales = np.maximum(errors, allowed / TOLERANCE / refit.fit.n**0.5)
    joint = TOLERANCE * np.outer(scales, scales)
    # A square root would magnify that rounding, so such a term's variance is compared instead.
    is_constant = errors < allowed
    quantities = []
    for k, name in enumerate(names):
        spread = Quantity(f"s.e. of {name}", errors[k], allowed[k], refit.plain.label, is_standard_error=True)
        if is_constant[k]:
            spread = replace(spread, subject=f"variance of {name}", ours=errors[k] ** 2, tolerance=joint[k, k])
        quantities += [estimates[k], spread]
    is_one_way = len(refit.sample.sampling.draws) == 1
    if is_one_way:
        quantities.append(Quantity("joint covariance", plain.cov.to_numpy().ravel(), joint.ravel(), refit.plain.label))
    return quantities, {"is_constant": is_constant, "joint": is_one_way}


def _obstacle(own: Refit) -> str:
    """What sets apart a fit whose method and learner R otherwise has."""
    if own.is_absorbed:
        if own.sample.propensity is not None:
            return ", and a known propensity"
        return "" if own.sample.roles.is_randomised else ", which chooses its own curves and weights"
    if own.fit.method == "dml" or own.fit.learner not in ("cells", "linear"):
        return ""
    if own.uses_cells:
        return ", and so many cells" if own.sample.propensity is None else ", and a known propensity"
    if own.fit._scores.nuisances[0].clipped.any():
        return ", and clipped propensities"
    return ", and too few rows somewhere for its regressions to have one solution"


def _count_pieces(refit: Refit) -> int:
    """About how many sets W, treatments and instrument values R will need a mean for. It only sizes the job."""
    design = refit.sample.design
    contrasts = [group.share_contrast() for group in identified_shares(design)]
    contrasts += [target.contrast for target in identified_means(design)]
    parts = (part for contrast in contrasts for part in contrast.parts)
    return len({(tuple(within), *cell) for within, b in parts for cell in np.argwhere(b * refit.sample.counts)})
