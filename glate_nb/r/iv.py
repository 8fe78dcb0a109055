"""Means and effects that are IV regressions on two instrument values, against `AER` and `estimatr`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.estimands.summary import identified_effects, identified_means
from glate_nb.estimands.target import Target
from glate_nb.r.comparison import Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.twins import MOST_COLUMNS, Twin, Twins, regressors
from glate_nb.sample import Sample

_MOST_REGRESSIONS = 40


@dataclass(frozen=True)
class _Regression:
    """`Y` for an effect, or else `Y · 1{T=t}`, on `1{T=t}`, between the instrument values `off` and `on`."""

    name: str
    treatment: int
    off: int
    on: int
    is_effect: bool


def iv_regressions(twins: Twins) -> Iterator[Check]:
    twin = twins.unadjusted
    summary = twin.fit.summary()
    found = [each for each in _regressions(twin.sample) if np.isfinite(summary.params.get(each.name, np.nan))]
    if not found:
        reason = "No mean or effect in this design is a contrast of two instrument values."
        yield Skipped("IV regressions", "AER::ivreg", reason)
        return
    if len(found) > _MOST_REGRESSIONS:
        reason = f"Only the first {_MOST_REGRESSIONS} are run, to save time."
        yield Skipped(f"{len(found) - _MOST_REGRESSIONS:,} more IV regressions", "AER::ivreg", reason)
        found = found[:_MOST_REGRESSIONS]
    quantities = []
    for each in found:
        name, error = each.name + twin.label, summary.std_errors[each.name]
        allowed = tolerance(twin.sample, error)
        quantities.append(Quantity(name, summary.params[each.name], allowed))
        quantities.append(Quantity(f"s.e. of {name}", error, allowed))
    note = "Refitted on the same rows with no adjustment, as an IV regression is." if twin.label else ""
    arguments = _arguments(twin, found)
    yield Comparison("AER::ivreg, sandwich::vcovCL", ["AER", "sandwich"], "by_ivreg", arguments, quantities, note)
    yield Comparison("estimatr::iv_robust", ["estimatr"], "by_iv_robust", arguments, quantities, note)


def two_stage_least_squares(twins: Twins) -> Iterator[Check]:
    sample = twins.own.sample
    if sample.roles.instrument is None or not 0 < sample.covariates.width < MOST_COLUMNS:
        return
    estimates = twins.own.fit.summary().params
    found = [each for each in _regressions(sample) if each.is_effect and each.name in estimates]
    if found:
        yield Comparison(
            "AER::ivreg",
            ["AER"],
            "by_adjusted_ivreg",
            {**_arguments(twins.unadjusted, found), "x": regressors(sample)},
            [Quantity(f"{each.name} beside 2SLS", estimates[each.name], None) for each in found],
            "2SLS with covariates weights each covariate value by the instrument's variance there. It is "
            "not the switchers' mean effect, so the two need not agree.",
        )


def _arguments(twin: Twin, found: list[_Regression]) -> dict[str, Any]:
    table = [(each.treatment + 1, each.off + 1, each.on + 1, each.is_effect) for each in found]
    return {"rows": twin.rows, "regressions": np.array(table)}


def _regressions(sample: Sample) -> Iterator[_Regression]:
    design = sample.design
    codes = {str(level): code for code, level in enumerate(design.treatments)}
    possible = np.asarray(design.response.any(axis=2))
    for treated, control in identified_effects(design):
        treatment = codes[treated.treatment]
        pair = _pair(treated, treatment, possible)
        # Wald's numerator counts every row at the two values, whatever it takes.
        if pair and _is_step(_weights(treated) - _weights(control), possible, *pair):
            yield _Regression(treated.versus(control, "effect"), treatment, *pair, True)
    for target in identified_means(design):
        if pair := _pair(target, codes[target.treatment], possible):
            yield _Regression(target.name("mean"), codes[target.treatment], *pair, False)


def _pair(target: Target, treatment: int, possible: Bools) -> tuple[int, int] | None:
    """Two instrument values between which just this group joins the treatment."""
    weights = _weights(target)[treatment]
    if target.group.given is not None or np.count_nonzero(weights) > 2:
        return None
    pairs = permutations(range(len(weights)), 2)
    return next((p for p in pairs if weights[p[1]] == 1 and _is_step(weights, possible[treatment], *p)), None)


def _weights(target: Target) -> Floats:
    return target.contrast.parts[0][1]


def _is_step(weights: Floats, possible: Bools, off: int, on: int) -> bool:
    step = np.zeros(weights.shape[-1])
    step[[off, on]] = -1, 1
    return bool(np.allclose(weights, step * possible))
