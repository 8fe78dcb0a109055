"""What the runner runs: scenarios, each with a way to make one draw."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glate_nb.inference import Estimates

# For each term, its measures in one draw: `estimate`, `std_error`, `coverage`, and any others to average.
Draw = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Scenario:
    """`settings` become columns of the results, and seed the draws: rewording one changes them."""

    settings: Mapping[str, Any]
    truth: Mapping[str, float]
    draw: Callable[[np.random.Generator], Draw]


@dataclass(frozen=True)
class Experiment:
    """A Monte Carlo study."""

    name: str
    description: str
    #: The number of draws at full size.
    replications: int
    scenarios: Sequence[Scenario]
    #: Anything else that a checkpoint must agree on.
    details: Mapping[str, Any] = field(default_factory=dict)


def measure(estimates: Estimates, truth: Mapping[str, float], *, robust: bool = False, power: bool = False) -> Draw:
    """The measures of `estimates`, whose terms are in the order of `truth`."""
    table, draw = estimates.tidy(), {}
    for one, row, (name, true) in zip(estimates, table.itertuples(), truth.items(), strict=True):
        # The margin keeps rounding from uncovering an estimate that has no sampling error.
        covers = row.conf_low - 1e-12 <= true <= row.conf_high + 1e-12
        draw[name] = {"estimate": row.estimate, "std_error": row.std_error, "coverage": float(covers)}
        if power:
            draw[name]["power"] = float(row.p_value < 0.05)
        if robust and one.terms[0].ratio is not None:
            found = one.robust_set()
            draw[name] |= {"robust_coverage": float(true in found), "unbounded": float(not found.is_bounded)}
    return draw


def measure_robust(estimates: Estimates, truth: Mapping[str, float], alternative: float) -> Draw:
    """`coverage` is the Anderson–Rubin set's, and `power` is its test's against the truth plus `alternative`."""
    draw = measure(estimates, truth, robust=True)
    for one, (name, true) in zip(estimates, truth.items(), strict=True):
        measures = draw[name]
        measures["usual_coverage"], measures["coverage"] = measures["coverage"], measures.pop("robust_coverage")
        measures["power"] = float(true + alternative not in one.robust_set())
    return draw


def rejection(test: Any) -> dict[str, float]:
    """The measure of a 5% test, given the test or its p-value."""
    return {"rejection": float(getattr(test, "pvalue", test) < 0.05)}


def band_coverage(estimates: Estimates, truth: Any, **options: Any) -> dict[str, float]:
    """The measure of a simultaneous band: whether it holds every true value."""
    band = estimates.conf_int(simultaneous=True, **options)
    return {"coverage": float(((band["conf_low"] <= truth) & (band["conf_high"] >= truth)).all())}
