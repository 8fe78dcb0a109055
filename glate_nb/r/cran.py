"""CRAN's packages for a binary treatment and instrument: `causalweight`, `LARF` and `ivdesc`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.estimators.run import refit
from glate_nb.fit import Fit
from glate_nb.r.comparison import REFIT, TOLERANCE, Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.pairs import is_weighting
from glate_nb.r.questions import Subject
from glate_nb.sample import Sample
from glate_nb.sample.covariates import Covariates
from glate_nb.sample.rows import Rows
from glate_nb.sample.table import Table

_MOST_PROFILED = 10


def why_not(sample: Sample) -> str | None:
    """Why none of these packages applies, if that is so."""
    design = sample.design
    if sample.roles.instrument is None or design.response.shape[:2] != (2, 2) or len(design.switchers()) != 1:
        return "The package needs a binary treatment and a binary instrument, with no defiers."
    if sample.roles.weights is not None or sample.roles.frequency is not None:
        return "The package takes no sampling weights or counts."
    if sample.roles.is_randomised or sample.effects:
        return "The package has no estimator for blocks, fixed effects or a declared experiment."
    return None if sample.covariates.width else "The package needs covariates."


def lateweight(subject: Subject) -> Iterator[Check]:
    if not is_weighting(subject) or {model.kind for model in subject.export.models[:1]} - {"linear", "cells"}:
        return
    if subject.sample.propensity is not None or subject.fit._scores.nuisances[0].clipped.any():
        yield Skipped("weighted LATE", "causalweight::lateweight", "It takes no known or clipped propensity.")
        return
    fit, (control, treated) = subject.fit, _path(subject.sample)
    effects = [fit.effect(treated, control), fit.effect(treated, control, given=treated)]
    quantities = [
        Quantity(each.names[0], float(each), tolerance(subject.sample, each.std_errors.iloc[0])) for each in effects
    ]
    quantities.append(Quantity(fit.share().names[0], float(fit.share())))
    note = "With a logit and no trimming. Its standard errors are bootstrapped, so they are not compared."
    yield Comparison(
        "causalweight::lateweight", ["causalweight"], "by_lateweight", {"fit": subject.export}, quantities, note
    )


def larf(subject: Subject) -> Iterator[Check]:
    if not is_weighting(subject):
        return
    control, treated = _path(subject.sample)
    x = _independent(np.column_stack(list(subject.sample.covariates.columns.values())))
    fit = _renamed(subject.fit, x)
    slope = fit.regress(" + ".join(["d", *fit._sample.covariates.frame]), efficient=False)[1]
    # Our coefficient is per unit of a numeric treatment, and otherwise that of its second level.
    is_text = isinstance(control, str) or isinstance(treated, str)
    step = (1 if treated == fit.design.treatments[1] else -1) if is_text else treated - control
    quantity = Quantity(
        f"kappa regression's effect of {treated}",
        step * float(slope),
        tolerance(subject.sample, abs(step) * slope.std_errors.iloc[0]),
    )
    note = "Linear in the covariates, given the propensity. Its standard errors follow another formula."
    yield Comparison("LARF::larf", ["LARF"], "by_larf", {"fit": subject.export, "x": x}, [quantity], note)


def ivdesc(subject: Subject) -> Iterator[Check]:
    """It adjusts for nothing, so the rows are fitted again without the covariates."""
    sample = subject.sample
    bare = replace(
        sample, covariates=Covariates(pd.DataFrame(index=range(sample.size)), []), propensity=None, folds=None
    )
    bare = bare.with_sampling(replace(sample.sampling, enlarged=(), hat=None))
    unadjusted = Fit(refit(bare, subject.fit.spec, method="cep", learner="cells", folds=None, repeats=1), ())
    columns = dict(list(sample.covariates.columns.items())[:_MOST_PROFILED])
    x = np.column_stack(list(columns.values()))
    fit, (control, treated) = _renamed(unadjusted, x), _path(sample)
    paths = {"co": (control, treated), "nt": (control, control), "at": (treated, treated)}
    types = {path: name for name, path in sample.design.types.items()}
    counts = {"nt": sample.counts[sample.code(control), 1], "at": sample.counts[sample.code(treated), 0]}
    if 1 in counts.values():
        yield Skipped("profiles of the types", "ivdesc::ivdesc", "It ignores a type that only one row reveals.")
        return
    groups = [group for group in paths if counts.get(group, 1)]
    quantities = [Quantity(f"share({types[paths[group]]})", float(fit.share(types[paths[group]]))) for group in groups]
    for position, (name, values) in enumerate(columns.items()):
        for group in groups:
            among = types[paths[group]]
            mean = float(fit.profile(f"x{position}", among))
            allowed = TOLERANCE * max(1.0, values.std() / len(values) ** 0.5)
            quantities.append(Quantity(f"mean({name} | {among})", mean, allowed))
    note = "It takes no covariates, so these come from the same rows fitted again without them."
    arguments = {"fit": subject.export, "x": x, "groups": np.isin(list(paths), groups)}
    yield Comparison("ivdesc::ivdesc", ["ivdesc"], "by_ivdesc", arguments, quantities, note, REFIT)


def _path(sample: Sample) -> tuple[Any, ...]:
    """What compliers take at each instrument value."""
    return sample.design.types[sample.design.switchers()[0]]


def _independent(x: np.ndarray) -> np.ndarray:
    """Uncorrelated columns that, with a constant, span the same space."""
    x = x[:, np.ptp(x, axis=0) > 0]
    vectors, sizes, _ = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), full_matrices=False)
    return vectors[:, sizes > 1e-6 * sizes.max(initial=0)] * len(x) ** 0.5


def _renamed(fit: Fit, x: np.ndarray) -> Fit:
    """The same fit under names that suit a formula: `d` for the treatment, and `x0`, `x1`, ... for `x`."""
    sample, frame = fit._sample, pd.DataFrame(x).add_prefix("x")
    sample = replace(
        sample,
        roles=replace(sample.roles, outcome="y", treatment="d", instrument="z"),
        rows=Rows(Table(frame), frame, np.arange(len(frame)), len(frame)),
        covariates=Covariates(frame, list(frame) if sample.covariates.width else []),
    )
    return Fit(fit._scores.replacing(sample, fit.spec), ())
