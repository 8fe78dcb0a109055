"""The fit itself where R has its estimator, and otherwise a refit on the same rows by one that R has."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.errors import EstimationError
from glate_nb.fit import Fit
from glate_nb.nuisance.cells import Cells
from glate_nb.nuisance.choice import Learners
from glate_nb.nuisance.linear import Linear
from glate_nb.nuisance.training import Learner
from glate_nb.r.data import data_for_r, regressors
from glate_nb.sample import Remarks, Sample
from glate_nb.sample.covariates import Covariates
from glate_nb.scores import Scores

# R gets a dense column for each cell or regressor.
MOST_COLUMNS = 200
_MOST_LOGIT_WORK = 2e9
_SEPARATED = 1e-8


@dataclass(frozen=True, eq=False)
class Twin:
    """`label` follows the name of each quantity, and is empty for the user's own fit."""

    fit: Fit
    label: str = ""

    @property
    def sample(self) -> Sample:
        return self.fit._sample

    @property
    def uses_cells(self) -> bool:
        return _uses(self.fit, Cells)

    @property
    def columns(self) -> int:
        """How many columns R's models have."""
        covariates = self.sample.covariates
        if not self.uses_cells:
            return covariates.width + 1
        return int(covariates.cells.max()) + 1 if self.sample.propensity is None else 1

    @cached_property
    def data(self) -> dict[str, Any]:
        return data_for_r(self.sample, uses_cells=self.uses_cells)


class Twins:
    def __init__(self, fit: Fit) -> None:
        self.own = Twin(fit)

    @cached_property
    def unadjusted(self) -> Twin:
        """No covariates, which makes each switcher mean an IV regression."""
        fit, sample = self.own.fit, self.own.sample
        if not sample.covariates.width and sample.propensity is None and fit.method != "dml":
            return self.own
        bare = replace(sample, covariates=Covariates(pd.DataFrame(index=range(sample.size)), []), propensity=None)
        return Twin(_refit(fit, bare, "cep", Cells()), " [refit: unadjusted]")

    @cached_property
    def weighting(self) -> Twin:
        """Inverse probability weighting, which with cell frequencies is every method but `dml`."""
        fit, sample = self.own.fit, self.own.sample
        is_estimated = sample.propensity is None
        if _uses(fit, Cells) and is_estimated and _is_small(sample, sample.covariates.cells.max() + 1):
            if fit.method != "dml":
                return self.own
            return Twin(_refit(fit, sample, "cep", Cells()), " [refit: cep, cells]")
        if not _is_small(sample, sample.covariates.width + 1):
            raise EstimationError(
                f"A logit on {sample.covariates.width:,} covariate columns and {sample.size:,} rows is too "
                "large to repeat in R. Check a fit with fewer of either."
            )
        twin = self.own
        if not (fit.method == "ipw" and (_is_plain_linear(fit) or not is_estimated)):
            label = f" [refit: ipw, {'linear' if is_estimated else 'known propensity'}]"
            twin = Twin(_refit(fit, sample, "ipw", Linear()), label)
        if is_estimated and twin.fit._scores.nuisances[0].propensity.min() < _SEPARATED:
            raise EstimationError(
                "The covariates predict the instrument perfectly in some rows, so a logit has no finite "
                "solution for R to find. Drop those rows, or use coarser covariates."
            )
        return twin

    @cached_property
    def adjusted(self) -> Twin:
        """The nearest to the fit's own estimator that R can reproduce."""
        fit = self.own.fit
        if fit.method in ("cep", "aipw") and _is_plain_linear(fit) and _has_regular_cells(fit):
            return self.own
        return self.weighting


def _is_small(sample: Sample, columns: int) -> bool:
    coefficients = int(columns) * (len(sample.design.instrument) - 1)
    return columns <= MOST_COLUMNS and sample.size * coefficients**2 <= _MOST_LOGIT_WORK


def _refit(fit: Fit, sample: Sample, method: str, learner: Learner) -> Fit:
    plan = replace(fit._plan, method=method, learner=Learners(learner, learner, learner), repeats=1, clip=0)
    remarks = Remarks(silent=True)
    return Fit(Scores(sample, plan.run(sample, remarks), method), plan, remarks)


def _uses(fit: Fit, kind: type[Learner]) -> bool:
    return all(isinstance(learner, kind) for learner in fit._plan.learner)


def _is_plain_linear(fit: Fit) -> bool:
    """Whether the nuisance functions are what `lm` and `multinom` fit: linear, and not clipped."""
    nuisance = fit._scores.nuisances[0]
    return (
        _uses(fit, Linear)
        and fit._sample.covariates.width < MOST_COLUMNS
        and not nuisance.clipped.any()
        and nuisance.propensity.min() >= _SEPARATED
    )


def _has_regular_cells(fit: Fit) -> bool:
    """Whether each treatment and instrument value has one finite solution, and needed no stand-in."""
    sample, nuisance = fit._sample, fit._scores.nuisances[0]
    x = regressors(sample)
    x[:, 1:] = (x[:, 1:] - x[:, 1:].mean(axis=0)) / np.where(np.ptp(x[:, 1:], axis=0), x[:, 1:].std(axis=0), np.inf)
    rank = np.linalg.matrix_rank(x, rtol=1e-7)
    for (t, z), chance in nuisance.choice.items():
        inside = x[(sample.treatment == t) & (sample.instrument == z)]
        if len(inside) < rank + 3 or chance.min() < _SEPARATED or np.linalg.matrix_rank(inside, rtol=1e-4) < rank:
            return False
    return True
