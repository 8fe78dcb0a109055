"""`fit.two_stage()`, against the 2SLS of `AER`, `ivreg`, `fixest`, `estimatr` and `clubSandwich`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from glate_nb.errors import NotIdentifiedError
from glate_nb.inference import Estimates
from glate_nb.labels import Level
from glate_nb.r.comparison import Check, Comparison, Quantity, Skipped, inference
from glate_nb.r.export import texts
from glate_nb.r.pairs import fits_cr2
from glate_nb.r.questions import Subject
from glate_nb.sample.covariates import expand_categories

# R gets a dense column for each control and, for a corrected variance, for each absorbed level.
_MOST_COLUMNS, _MOST_ENTRIES = 400, 2e7


def two_stage(subject: Subject) -> Iterator[Check]:
    sample, sampling = subject.sample, subject.sample.sampling
    if sample.roles.instrument is None:
        return
    treatments, found = _identified(subject)
    model = _model(subject) | {"treatments": texts(treatments)}
    if (columns := model["controls"].shape[1]) > _MOST_COLUMNS or columns * sampling.size > _MOST_ENTRIES:
        yield Skipped("2SLS", "AER::ivreg", f"Its {columns:,} controls are too many to repeat in R.")
        return
    arguments, is_plain = {"fit": subject.export, "model": model}, subject.fit.variance == "plain"

    def quantities(count: int, alike: int = 5) -> list[Quantity]:
        each = (enumerate(inference(term, sample)[:count]) for term in found)
        return [one if k < alike else replace(one, tolerance=None) for own in each for k, one in own]

    plain = quantities(2, 1 + is_plain)
    note = "HC0 or CR0." + ("" if is_plain else " Our variance is corrected, so only the estimates need agree.")
    for package in ("AER", "ivreg"):
        function, own = f"{package}::ivreg, sandwich::vcovCL", arguments | {"package": package}
        yield Comparison(function, [package, "sandwich"], "by_two_stage", own, plain, note)
    yield Comparison("fixest::feols", ["fixest"], "by_fixest", arguments, plain, note)
    if is_plain:
        return
    columns += len(np.unique(model["group"]))
    if len(sampling.clusterings) > 1:
        yield Skipped("corrected standard errors of 2SLS", "estimatr::iv_robust", "It clusters one way only.")
    elif (
        columns > _MOST_COLUMNS or columns * sampling.size > _MOST_ENTRIES or not fits_cr2(sampling, 1 + columns // 10)
    ):
        reason = "The clusters or the absorbed levels are too large or too many for it."
        yield Skipped("corrected standard errors of 2SLS", "estimatr::iv_robust", reason)
    else:
        yield Comparison(
            "estimatr::iv_robust", ["estimatr"], "by_two_stage_robust", arguments, quantities(5), "HC2 or CR2."
        )
        if sampling.clusterings and sample.roles.weights is None:
            packages = ["AER", "clubSandwich"]
            yield Comparison("clubSandwich::coef_test", packages, "by_club_sandwich", arguments, quantities(4), "CR2.")


def _identified(subject: Subject) -> tuple[list[Level], Estimates]:
    """Every treatment against the first or, failing that, the last that the instrument moves against the rest."""
    levels = subject.fit.design.treatments
    for treatments in [list(levels[1:]), *([level] for level in levels[:0:-1])]:
        with suppress(NotIdentifiedError):
            return treatments, subject.fit.two_stage(treatments)
    return [levels[0]], subject.fit.two_stage([levels[0]])


def _model(subject: Subject) -> dict[str, Any]:
    """The factor to absorb and every other control, in the table's rows."""
    sample, rows = subject.sample, subject.export.rows
    factors = subject.fit.spec.categories(sample)
    absorbed = sample.blocks or max(factors, key=lambda factor: factor.size, default=None)
    terms = sample.covariates.regressors.drop(columns=[term for factor in factors for term in factor.terms])
    columns = list(expand_categories(terms, skip_first=True).values())
    columns += [one.codes == level for one in factors if one is not absorbed for level in range(1, one.size)]
    columns += [] if sample.propensity is None else [np.broadcast_to(one, sample.size) for one in sample.propensity]
    group = np.zeros(sample.size, dtype=np.intp) if absorbed is None else absorbed.codes
    return {"group": group[rows], "controls": np.column_stack([np.zeros(sample.size), *columns])[rows]}
