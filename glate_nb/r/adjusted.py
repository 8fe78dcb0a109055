"""Every share, mean and effect of the summary, and their joint covariance, as an M-estimation in R."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from glate_nb.design import Contrast
from glate_nb.estimands.summary import identified_effects, identified_means, identified_shares
from glate_nb.r.comparison import TOLERANCE, Check, Comparison, Quantity, Skipped, with_error
from glate_nb.r.twins import Twin, Twins

FUNCTION = "gmm::evalGmm, survey::svycontrast"
# R holds a column for each equation, and differentiates them all numerically.
_MOST_EQUATIONS = 1_000
_MOST_NUMBERS = 1e8


def adjusted_estimates(twins: Twins) -> Iterator[Check]:
    twin, own = twins.adjusted, twins.own.fit
    note = ""
    if twin.label:
        note = "Refitted on the same rows and covariates, with an estimator that R has."
        yield Skipped(
            "the fit's own estimates",
            "",
            f"R has no twin of this fit (`{own.method}` with `{own.learner}`{_obstacle(twins.own)}), so a refit "
            "stands in for it.",
        )
    summary, definitions = twin.fit.summary(), _definitions(twin)
    # A group whose share is exactly zero has no mean.
    names = [name for name in definitions if np.isfinite(summary.params.get(name, np.nan))]
    for name in (name for name in summary.names if name not in names):
        yield Skipped(
            name + twin.label, FUNCTION, "The group's estimated share is zero, so this has no value."
        )
    arguments = _arguments(twin, [definitions[name] for name in names])
    arguments["is_share"] = np.array([name.startswith("share") for name in names])
    models = 1 + (len(twin.fit._scores.nuisances[0].choice) if arguments["method"] == "cep" else 0)
    equations = 2 * len(arguments["blocks"]) + twin.rows["x"].shape[1] * (
        len(own.design.instrument) + 2 * models - 3
    )
    if equations > _MOST_EQUATIONS or equations * own.n > _MOST_NUMBERS:
        reason = f"About {equations:,} equations on {own.n:,} rows are too many for R. Check a smaller model or sample."
        yield Skipped("shares, means and effects", FUNCTION, reason)
        return
    summary = summary[names]
    quantities = [
        quantity
        for name, value, error in zip(names, summary.params, summary.std_errors, strict=True)
        for quantity in with_error(twin.sample, name + twin.label, value, error, name.startswith("share"))
    ]
    # The floor spares a term that has no variance, whose covariances are all rounding.
    floors = np.array([quantity.tolerance for quantity in quantities[::2]]) / TOLERANCE / own.n**0.5
    scales = np.maximum(summary.std_errors.to_numpy(), floors)
    covariance = Quantity(
        f"joint covariance of {len(names):,} terms{twin.label}",
        summary.cov.to_numpy().ravel(),
        TOLERANCE * np.outer(scales, scales).ravel(),
    )
    packages = ["gmm", "survey", *([] if twin.uses_cells else ["nnet"])]
    yield Comparison(FUNCTION, packages, "by_gmm", arguments, [*quantities, covariance], note, not twin.label)


def _obstacle(own: Twin) -> str:
    """What sets apart a fit whose method and learner R otherwise has."""
    if own.fit.method == "dml" or own.fit.learner not in ("cells", "linear"):
        return ""
    if own.uses_cells:
        return ", and so many cells" if own.sample.propensity is None else ", and a known propensity"
    if own.fit._scores.nuisances[0].clipped.any():
        return ", and clipped propensities"
    return ", and too few rows somewhere for its regressions to have one solution"


def _definitions(twin: Twin) -> dict[str, list[Contrast]]:
    """For each term, the contrast of a share or a mean, or the two contrasts of an effect."""
    design = twin.sample.design
    return {
        **{f"share({group})": [group.share_contrast()] for group in identified_shares(design)},
        **{target.name("mean"): [target.contrast] for target in identified_means(design)},
        **{a.versus(b, "effect"): [a.contrast, b.contrast] for a, b in identified_effects(design)},
    }


def _arguments(twin: Twin, terms: list[list[Contrast]]) -> dict[str, Any]:
    """A block is one set W, treatment and instrument value. Each contrast is a row of loadings on the blocks."""
    sets: dict[tuple[bool, ...], int] = {}
    blocks: dict[tuple[int, int, int], int] = {}
    entries = []
    for position, contrasts in enumerate(terms):
        for side, contrast in enumerate(contrasts):
            for within, weights in contrast.parts:
                which = sets.setdefault(tuple(within), len(sets))
                for t, z in np.argwhere(weights * (twin.sample.counts > 0)):
                    entries.append(
                        (position, side, blocks.setdefault((which, t, z), len(blocks)), weights[t, z])
                    )
    loadings = np.zeros((len(terms), 2, len(blocks)))
    for position, side, block, weight in entries:
        loadings[position, side, block] = weight
    return {
        "rows": twin.rows,
        # With cell frequencies the methods coincide, so R takes another route to the same numbers.
        "method": "ipw" if twin.uses_cells else twin.fit.method,
        "sets": np.array(list(sets), dtype=float).T,
        "blocks": np.array(list(blocks)) + 1,
        "loadings": loadings,
    }
