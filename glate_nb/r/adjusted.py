"""Every share, mean and effect of the summary, and their joint covariance, by our own formulas written in R."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from glate_nb.estimands.summary import identified_means, identified_shares
from glate_nb.r.comparison import FORMULA, TOLERANCE, Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.questions import questions_for_r, summary_questions
from glate_nb.r.twins import Twin, Twins

FUNCTION = "gmm::evalGmm, survey::svycontrast"
WITH_BLOCKS = "survey::svycontrast"
# R holds a column for each equation, and differentiates them all numerically.
_MOST_EQUATIONS = 1_000
_MOST_NUMBERS = 5e7


def adjusted_estimates(twins: Twins) -> Iterator[Check]:
    twin, own = twins.adjusted, twins.own.fit
    function = WITH_BLOCKS if twin.absorption else FUNCTION
    note = "R works out the contrasts from the table of types. "
    note += "It then follows our method." if twin.absorption else "Its packages fit the models and give the covariance."
    if twin.label:
        note += " These are refitted on the same rows and covariates, with an estimator that R has."
        estimator = f"`{own.method}` with `{own.learner}`{_obstacle(twins.own)}"
        reason = f"R has no twin of this fit ({estimator}), so a refit stands in for it."
        yield Skipped("the fit's own estimates", "", reason)
    summary, questions = twin.fit.summary(), summary_questions(own.design)
    names = [name for name, value in summary.params.items() if np.isfinite(value)]
    for name in (name for name in summary.names if name not in names):
        yield Skipped(name + twin.label, function, "The group's estimated share is zero, so it has no value.")
    # With cell frequencies the methods coincide, so R takes another route to the same numbers.
    method = "ipw" if twin.uses_cells else twin.fit.method
    models = len(own.design.instrument) - 1
    if method != "ipw" and not twin.absorption:
        models += 2 * int(np.count_nonzero(twin.sample.counts))
    equations = 2 * _count_pieces(twin) + models * twin.columns
    if max(equations, len(names)) > _MOST_EQUATIONS or equations * own.n > _MOST_NUMBERS:
        size = f"{len(names):,} terms from about {equations:,} equations on {own.n:,} rows"
        reason = f"{size} are too many to repeat in R. Check a smaller model or sample."
        yield Skipped("shares, means and effects", function, reason)
        return
    yield from _variances_left_out(twin, function)
    quantities, wanted = _quantities(twin, names)
    asked = questions_for_r(own.design, [questions[name] for name in names])
    arguments: dict[str, Any] = {"data": twin.data, "questions": asked, "wanted": wanted}
    adapter, packages = "by_blocks", ["survey"]
    if not twin.absorption:
        adapter, packages = "by_gmm", ["gmm", "survey", *([] if twin.uses_cells else ["nnet"])]
        arguments["method"] = method
    yield Comparison(function, packages, adapter, arguments, quantities, note, FORMULA, not twin.label)


def _variances_left_out(twin: Twin, function: str) -> Iterator[Skipped]:
    sampling = twin.plain.sample.sampling
    if not _has_errors(twin):
        yield Skipped("standard errors", function, "Small blocks with clusters that cross them have no twin in R.")
        return
    if twin.fit.variance == "corrected":
        reason = (
            "R's packages have no HC2 or CR2 for our estimator with covariates, `given`, two-way clusters, or blocks "
            "other than pairs. Those terms' standard errors are compared under the plain variance."
        )
        yield Skipped("corrected standard errors", function, reason)
    if len(sampling.draws) == 2:
        reason = "A two-way covariance is repaired where it is not positive semi-definite, so its diagonal is compared."
        yield Skipped("joint covariance", function, reason)


def _has_errors(twin: Twin) -> bool:
    """R takes each small block as one cluster, which needs any clusters to lie within blocks."""
    sampling, blocks = twin.plain.sample.sampling, twin.absorption and twin.absorption.blocks
    if not blocks or not sampling.clusterings:
        return True
    arms = len(twin.sample.design.instrument)
    cells = blocks.codes * arms + twin.sample.instrument
    if all(units.count_in(cells).min() > 1 for units in sampling.clusterings):
        return True
    return len(sampling.clusterings) == 1 and sampling.clusterings[0].share(blocks.codes)


def _quantities(twin: Twin, names: list[str]) -> tuple[list[Quantity], dict[str, Any]]:
    """Each estimate and standard error, and then the covariance. Also, R's argument `wanted`."""
    values, plain = twin.fit.summary().params[names], twin.plain.fit.summary()[names]
    errors = plain.std_errors.to_numpy()
    is_share = np.array([name.startswith("share") for name in names])
    allowed = np.array([tolerance(twin.sample, e, is_share=s) for e, s in zip(errors, is_share, strict=True)])
    estimates = [Quantity(name + twin.label, values[name], limit) for name, limit in zip(names, allowed, strict=True)]
    if not _has_errors(twin):
        return estimates, {"is_constant": None}
    # The floor is for a term with no variance, whose covariances are all rounding.
    scales = np.maximum(errors, allowed / TOLERANCE / twin.fit.n**0.5)
    joint = TOLERANCE * np.outer(scales, scales)
    # A square root would magnify that rounding, so such a term's variance is compared instead.
    is_constant = errors < allowed
    quantities = []
    for k, term in enumerate(names):
        name = term + twin.plain.label
        spread = Quantity(f"s.e. of {name}", errors[k], allowed[k])
        if is_constant[k]:
            spread = Quantity(f"variance of {name}", errors[k] ** 2, joint[k, k])
        quantities += [estimates[k], spread]
    is_one_way = len(twin.sample.sampling.draws) == 1
    if is_one_way:
        quantities.append(Quantity(f"joint covariance{twin.plain.label}", plain.cov.to_numpy().ravel(), joint.ravel()))
    return quantities, {"is_constant": is_constant, "joint": is_one_way}


def _obstacle(own: Twin) -> str:
    """What sets apart a fit whose method and learner R otherwise has."""
    if own.absorption is not None:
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


def _count_pieces(twin: Twin) -> int:
    """About how many sets W, treatments and instrument values R will need a mean for. It only sizes the job."""
    design = twin.sample.design
    contrasts = [group.share_contrast() for group in identified_shares(design)]
    contrasts += [target.contrast for target in identified_means(design)]
    parts = (part for contrast in contrasts for part in contrast.parts)
    return len({(tuple(within), *cell) for within, b in parts for cell in np.argwhere(b * twin.sample.counts)})
