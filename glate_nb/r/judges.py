"""A judge design's 2SLS and OLS, against `AER` and `fixest`. R does not repeat its jackknife."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.leniency.front import Judges
from glate_nb.r.comparison import TOLERANCE, Check, Comparison, Quantity, Skipped
from glate_nb.r.two_stage import MOST_COLUMNS, MOST_ENTRIES
from glate_nb.sample.combinations import names_in
from glate_nb.sample.covariates import expand_categories

_NOTE = "HC0 or CR0. Our standard error for 2SLS also allows for effects that vary, and need not agree."


def judge_checks(fit: Judges) -> Iterator[Check]:
    yield Skipped(
        "the fit's own estimates", "", "R has no counterpart here of UJIVE, so only 2SLS and OLS are compared."
    )
    cases, data = fit._cases, fit.data
    numbers = expand_categories(cases.covariates.regressors.select_dtypes(exclude="category"), skip_first=True)
    if (columns := len(numbers) + cases.judge.size) > MOST_COLUMNS or columns * fit.n > MOST_ENTRIES:
        yield Skipped("2SLS and OLS", "", f"Its {columns:,} judges and controls are too many to repeat in R.")
        return
    levels, zeros = np.arange(len(fit.treatments)) + 1, np.zeros(fit.n)
    weights = 1 + zeros if cases.roles.weights is None else data[cases.roles.weights].to_numpy(float)
    clusters = {str(k): pd.factorize(data[name])[0] + 1 for k, name in enumerate(names_in(cases.roles.cluster))}
    rows = {"n": fit.n, "first": zeros == 0, "y": cases.outcome, "w": weights / weights.mean(), "clusters": clusters}
    rows |= {"t": cases.treatment.codes + 1, "treatments": levels}
    groups = np.column_stack([factor.codes for factor in cases.effects] or [zeros.astype(np.intp)])
    model = {"groups": groups, "controls": np.column_stack([zeros, *numbers.values()]), "treatments": levels[1:]}
    # OLS is 2SLS with each treatment as its own instrument.
    for found, codes, has_errors in (
        (fit.two_stage(), cases.judge.codes, False),
        (fit.ols(), cases.treatment.codes, fit.variance == "plain"),
    ):
        arguments: dict[str, Any] = {"fit": {"rows": rows | {"z": codes + 1, "arms": np.unique(codes)}}, "model": model}
        quantities = []
        for term in found.tidy().itertuples():
            allowed = TOLERANCE * max(min(1.0, float(cases.outcome.std())), term.std_error)
            error = Quantity(f"s.e. of {term.term}", term.std_error, allowed if has_errors else None)
            quantities += [Quantity(term.term, term.estimate, allowed), error]
        function, own = "AER::ivreg, sandwich::vcovCL", arguments | {"package": "AER"}
        yield Comparison(function, ["AER", "sandwich"], "by_two_stage", own, quantities, _NOTE)
        own = arguments | {"is_ols": codes is not cases.judge.codes}
        yield Comparison("fixest::feols", ["fixest"], "by_fixest", own, quantities, _NOTE)
