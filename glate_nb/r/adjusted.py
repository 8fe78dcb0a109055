"""Every share, mean and effect of the summary, and their joint covariance, as an M-estimation in R."""

from collections.abc import Iterator

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.estimands.summary import identified_means, identified_shares
from glate_nb.inference import Estimates
from glate_nb.r.comparison import FORMULA, TOLERANCE, Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.questions import questions_for_r, summary_questions
from glate_nb.r.twins import Twin, Twins

FUNCTION = "gmm::evalGmm, survey::svycontrast"
# R holds a column for each equation, and differentiates them all numerically.
_MOST_EQUATIONS = 1_000
_MOST_NUMBERS = 5e7


def adjusted_estimates(twins: Twins) -> Iterator[Check]:
    twin, own = twins.adjusted, twins.own.fit
    note = "R works out the contrasts from the table of types. Its packages fit the models and give the covariance."
    if twin.label:
        note += " These are refitted on the same rows and covariates, with an estimator that R has."
        estimator = f"`{own.method}` with `{own.learner}`{_obstacle(twins.own)}"
        reason = f"R has no twin of this fit ({estimator}), so a refit stands in for it."
        yield Skipped("the fit's own estimates", "", reason)
    summary, questions = twin.fit.summary(), summary_questions(own.design)
    names = [name for name, value in summary.params.items() if np.isfinite(value)]
    for name in (name for name in summary.names if name not in names):
        yield Skipped(name + twin.label, FUNCTION, "The group's estimated share is zero, so it has no value.")
    # With cell frequencies the methods coincide, so R takes another route to the same numbers.
    method = "ipw" if twin.uses_cells else twin.fit.method
    models = len(own.design.instrument) - 1
    if method != "ipw":
        models += 2 * int(np.count_nonzero(twin.sample.counts))
    equations = 2 * _count_pieces(twin) + models * twin.columns
    if max(equations, len(names)) > _MOST_EQUATIONS or equations * own.n > _MOST_NUMBERS:
        size = f"{len(names):,} terms from about {equations:,} equations on {own.n:,} rows"
        reason = f"{size} are too many to repeat in R. Check a smaller model or sample."
        yield Skipped("shares, means and effects", FUNCTION, reason)
        return
    quantities, is_constant = _quantities(twin, summary[names])
    asked = questions_for_r(own.design, [questions[name] for name in names])
    arguments = {"data": twin.data, "questions": asked, "method": method, "is_constant": is_constant}
    packages = ["gmm", "survey", *([] if twin.uses_cells else ["nnet"])]
    yield Comparison(FUNCTION, packages, "by_gmm", arguments, quantities, note, FORMULA, not twin.label)


def _quantities(twin: Twin, summary: Estimates) -> tuple[list[Quantity], Bools]:
    """Each estimate and standard error, and then the covariance. Also, which terms do not vary."""
    errors = summary.std_errors.to_numpy()
    is_share = np.array([name.startswith("share") for name in summary.names])
    allowed = np.array([tolerance(twin.sample, e, is_share=s) for e, s in zip(errors, is_share, strict=True)])
    # The floor is for a term with no variance, whose covariances are all rounding.
    scales = np.maximum(errors, allowed / TOLERANCE / twin.sample.size**0.5)
    joint = TOLERANCE * np.outer(scales, scales)
    # A square root would magnify that rounding, so such a term's variance is compared instead.
    is_constant = errors < allowed
    quantities = []
    for k, (term, value) in enumerate(summary.params.items()):
        name = term + twin.label
        spread = Quantity(f"s.e. of {name}", errors[k], allowed[k])
        if is_constant[k]:
            spread = Quantity(f"variance of {name}", errors[k] ** 2, joint[k, k])
        quantities += [Quantity(name, value, allowed[k]), spread]
    name = f"joint covariance{twin.label}"
    quantities.append(Quantity(name, summary.cov.to_numpy().ravel(), joint.ravel()))
    return quantities, is_constant


def _obstacle(own: Twin) -> str:
    """What sets apart a fit whose method and learner R otherwise has."""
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
