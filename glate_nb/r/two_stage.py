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
from glate_nb.r.export import Export, texts
from glate_nb.r.pairs import fits_cr2
from glate_nb.r.questions import Subject
from glate_nb.sample.covariates import expand_categories
from glate_nb.spec.effects import declared

# R gets a dense column for each control and, for a corrected variance, for each absorbed level.
MOST_COLUMNS, MOST_ENTRIES, _MOST_INDICATORS = 400, 2e7, 3e6


def two_stage(subject: Subject) -> Iterator[Check]:
    scores, spec = subject.fit._scores, subject.fit.spec
    # 2SLS keeps the rows that the fit's fixed effects left without a comparison.
    export = Export(scores.replacing(spec.whole.sample, spec) if spec.whole else scores, only_rows=True)
    sample, sampling = export.sample, export.sample.sampling
    if sample.roles.instrument is None:
        return
    treatments, found = _identified(subject)
    model: dict[str, Any] = {**_model(export), "treatments": texts(treatments)}
    if (columns := model["controls"].shape[1]) > MOST_COLUMNS or columns * sampling.size > MOST_ENTRIES:
        yield Skipped("2SLS", "AER::ivreg", f"Its {columns:,} controls are too many to repeat in R.")
        return
    arguments, is_plain = {"fit": export, "model": model}, subject.fit.variance == "plain"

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
    levels = sorted(len(np.unique(codes)) for codes in model["groups"].T)
    columns += sum(levels)
    is_large = columns > MOST_COLUMNS or columns * sampling.size > MOST_ENTRIES
    # With so many indicators we give HC1 or CR1.
    is_large |= sum(levels[:-1]) * sampling.size > _MOST_INDICATORS
    if len(sampling.clusterings) > 1:
        yield Skipped("corrected standard errors of 2SLS", "estimatr::iv_robust", "It clusters one way only.")
    elif is_large or not fits_cr2(sampling, 1 + columns // 10):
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


def _model(export: Export) -> dict[str, Any]:
    """The factors to absorb and every other control, in the table's rows."""
    sample = export.sample
    categories = export.spec.categories(sample)
    groups = [factor.codes for factor in [*declared(sample), *categories]] or [np.zeros(sample.size, dtype=np.intp)]
    terms = sample.covariates.regressors.drop(columns=[term for factor in categories for term in factor.terms])
    columns = [np.zeros(sample.size), *expand_categories(terms, skip_first=True).values()]
    columns += [] if sample.propensity is None else [np.broadcast_to(one, sample.size) for one in sample.propensity]
    return {"groups": np.column_stack(groups)[export.rows], "controls": np.column_stack(columns)[export.rows]}
