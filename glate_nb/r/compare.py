"""`crosscheck`: lists the comparisons that apply, and runs each in R."""

import warnings
from collections.abc import Iterator

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.errors import GlateError, GlateWarning, InputError, listing
from glate_nb.fit import Fit
from glate_nb.r import adjusted, blocked, cran, iv, session, weighting
from glate_nb.r.comparison import REFIT, Check, Comparison, Quantity, Skipped
from glate_nb.r.refits import Refits
from glate_nb.r.result import Crosscheck, Row

_MOST_EXPANDED = 2_000_000
_GENERAL = (
    ("shares, means and effects", adjusted.FUNCTION, adjusted.adjusted_estimates),
    ("blocked differences", blocked.FUNCTION, blocked.differences_in_means),
    ("IV regressions", "AER::ivreg", iv.iv_regressions),
    ("corrected standard errors", "estimatr::lm_robust", iv.corrected_errors),
    ("2SLS", "AER::ivreg", iv.two_stage_least_squares),
    ("propensities", "nnet::multinom", weighting.propensities),
    ("quantiles", "quantreg::rq", weighting.weighted_quantiles),
)
_BINARY = (
    ("weighted LATE", "causalweight::lateweight", cran.lateweight),
    ("kappa regression", "LARF::larf", cran.larf),
    ("profiles of the types", "ivdesc::ivdesc", cran.ivdesc),
)


def crosscheck(fit: Fit) -> Crosscheck:
    """Compare a fit's numbers with those of R's packages, on the same rows.

    It needs R and rpy2 (`docs/r.md`). The result keeps apart what an R package's own estimator confirms, what our
    formula gives when it is written in R, and what could be compared only after a refit.

    Args:
        fit: The result of `gl.fit`.

    Returns:
        The comparisons, with `passed`, `verdict` and `tidy()`.

    Examples:
        >>> import glate_nb as gl
        >>> fit = gl.fit(gl.datasets.card().head(500), outcome="lwage", treatment="ba", instrument="nearc4")
        >>> gl.r.crosscheck(fit).passed
        True
    """
    if not isinstance(fit, Fit):
        raise InputError(f"`crosscheck` takes the result of `gl.fit`, not a {type(fit).__name__}. Pass the fit.")
    fit._scores.require_rows("`gl.r.crosscheck`")
    session.start()
    rows: list[Row] = []
    covers_summary = covers_errors = False
    for check in checks(fit):
        found = run(check)
        rows += found
        if isinstance(check, Comparison) and found[0].status != "skipped":
            covers_summary |= check.is_summary
            own = (each for each in check.quantities if each.tolerance is not None and not each.refit)
            covers_errors |= any(each.is_standard_error for each in own)
    return Crosscheck(tuple(rows), fit._description, session.version("base") or "", covers_summary, covers_errors)


def checks(fit: Fit) -> list[Check]:
    """Every comparison with our side computed, or the reason that it does not apply."""
    if fit._sample.sampling.counts is not None and fit.n > _MOST_EXPANDED:
        reason = f"R needs a row for each of the {fit.n:,} people counted, and the limit is {_MOST_EXPANDED:,}."
        return [Skipped("every comparison", "", f"{reason} Check the table with its counts scaled down.")]
    refits, obstacle = Refits(fit), cran.why_not(fit._sample)
    found: list[Check] = []
    with warnings.catch_warnings():
        # The user has seen the fit's own warnings, and those of a refit would mislead.
        warnings.simplefilter("ignore", GlateWarning)
        for name, function, build in _GENERAL + (() if obstacle else _BINARY):
            try:
                found += list(build(refits))
            except GlateError as error:
                found.append(Skipped(name, function, str(error)))
    return found + [Skipped(name, function, obstacle) for name, function, _ in _BINARY if obstacle]


def run(check: Check) -> list[Row]:
    if isinstance(check, Skipped):
        return [Row(check.name, function=check.function, note=check.reason)]
    absent = [package for package in check.packages if session.version(package) is None]
    if absent:
        return [_not_run(check, f"R lacks {listing(absent)}. Use `install.packages` in R to add it.")]
    try:
        answers = r_values(check)
    except session.RError as error:
        return [_not_run(check, f"R stopped: {error}")]
    return list(_judged(check, answers))


def r_values(comparison: Comparison) -> list[Floats]:
    """R's numbers for each quantity."""
    answer = session.call("as.double", session.call(comparison.adapter, **comparison.arguments))
    values, sizes = session.as_array(answer), [np.size(each.ours) for each in comparison.quantities]
    if len(values) != sum(sizes):
        raise session.RError(f"it gave {len(values):,} numbers where {sum(sizes):,} were expected")
    return np.split(values, np.cumsum(sizes)[:-1])


def versions(comparison: Comparison) -> str:
    return ", ".join(f"{package} {session.version(package)}" for package in comparison.packages)


def _not_run(comparison: Comparison, reason: str) -> Row:
    first, others = comparison.quantities[0].name, len(comparison.quantities) - 1
    return Row(first + (f" and {others:,} more" if others else ""), function=comparison.function, note=reason)


def _judged(comparison: Comparison, answers: list[Floats]) -> Iterator[Row]:
    version = versions(comparison)
    for quantity, theirs in zip(comparison.quantities, answers, strict=True):
        ours, r, allowed = _furthest(quantity, theirs)
        # A number on one side and NaN on the other is a failure.
        status = "context" if quantity.tolerance is None else "pass" if abs(ours - r) <= allowed else "fail"
        name = quantity.name + (f" (furthest apart of {len(theirs):,})" if len(theirs) > 1 else "")
        kind = REFIT if quantity.refit else comparison.kind
        yield Row(name, ours, r, comparison.function, version, ours - r, allowed, status, comparison.note, kind)


def _furthest(quantity: Quantity, theirs: Floats) -> tuple[float, float, float]:
    allowed = np.nan if quantity.tolerance is None else quantity.tolerance
    ours, theirs, limits = np.broadcast_arrays(quantity.ours, theirs, allowed)
    worst = np.argmax(np.abs(ours - theirs) / limits)
    return float(ours[worst]), float(theirs[worst]), float(limits[worst])
