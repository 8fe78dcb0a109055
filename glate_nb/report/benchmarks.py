"""The refits behind a robustness value. Each benchmark costs one, so only a few covariates are tried."""

from collections.abc import Hashable

import pandas as pd

from glate_nb.fit import Fit
from glate_nb.fit import fit as fit_anew
from glate_nb.sample.columns import as_numbers
from glate_nb.sample.roles import column_list

_MOST, _BINS = 5, 10


def likely_confounders(fit: Fit) -> list[Hashable]:
    """Every covariate or, of many, those that on their own explain most of both the outcome and the instrument."""
    roles, data = fit.roles, fit.data
    if len(roles["covariates"]) <= _MOST:
        return list(roles["covariates"])
    outcome = pd.DataFrame(as_numbers(data[roles["outcome"]], "outcome"), data.index)
    assigned = column_list(roles["treatment" if roles["instrument"] is None else "instrument"], "instrument")
    arms = pd.get_dummies(data.groupby(assigned, observed=True).ngroup(), dtype=float)

    def strength(name: Hashable) -> float:
        column = data[name]
        is_quantity = pd.api.types.is_numeric_dtype(column) and column.nunique() > _BINS
        groups = column.rank(pct=True).mul(_BINS).round() if is_quantity else column
        return _explained(outcome, groups) * _explained(arms, groups)

    return sorted(roles["covariates"], key=strength, reverse=True)[:_MOST]


def reduced_form(fit: Fit) -> Fit:
    """The same rows and controls, with the instrument as the treatment."""
    request = fit.spec.request
    same = {role: fit.roles[role] for role in ("outcome", "weights", "cluster", "frequency", "absorb")}
    options = {"covariates": request.roles.covariates, "learner": request.learner, "seed": request.seed}
    return fit_anew(fit.data, treatment=fit.roles["instrument"], **same, **options)


def _explained(values: pd.DataFrame, groups: pd.Series) -> float:
    """The R² of group means, less what chance gives so many groups."""
    between = values.groupby(groups, observed=True).transform("mean").var().sum()
    return max(float(between / (values.var().sum() or 1) - (groups.nunique() - 1) / len(values)), 0.0)
