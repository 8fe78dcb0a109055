"""The fit itself where R has its estimator, and otherwise a refit on the same rows by one that R has."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.errors import EstimationError
from glate_nb.estimators.run import estimate
from glate_nb.fit import Fit
from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Absorbed, Linear
from glate_nb.learners.training import Learner
from glate_nb.notes import Notes
from glate_nb.r.data import data_for_r, regressors
from glate_nb.sample import Sample
from glate_nb.sample.covariates import Covariates
from glate_nb.spec import Spec
from glate_nb.spec.learners import Learners

# R gets a dense column for each cell or regressor.
MOST_COLUMNS = 200
_MOST_LOGIT_WORK = 2e9
_SEPARATED = 1e-8


@dataclass(frozen=True, eq=False)
class Refit:
    """`changes` say how it differs from the user's own fit."""

    fit: Fit
    changes: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """Follows the name of each quantity."""
        return f" [refit: {', '.join(self.changes)}]" if self.changes else ""

    @property
    def sample(self) -> Sample:
        return self.fit._sample

    @property
    def uses_cells(self) -> bool:
        return not self.is_absorbed and self.fit.spec.learner.are(Cells)

    @property
    def is_absorbed(self) -> bool:
        return self.fit.spec.estimator == "absorbed"

    @property
    def columns(self) -> int:
        """How many columns R's models have."""
        covariates = self.sample.covariates
        if self.is_absorbed:
            return len(self.fit.spec.columns(self.sample)) + 1
        if not self.uses_cells:
            return covariates.width + 1
        return int(covariates.cells.max()) + 1 if self.sample.propensity is None else 1

    @cached_property
    def data(self) -> dict[str, Any]:
        return data_for_r(self.sample, self.fit.spec, uses_cells=self.uses_cells)

    @cached_property
    def plain(self) -> "Refit":
        """The same estimates, with no small-sample correction."""
        if self.fit.variance == "plain":
            return self
        return self.refit("plain variance", self.sample, replace(self.fit.spec, variance="plain"))

    def refit(self, change: str, sample: Sample, spec: Spec) -> "Refit":
        sample = replace(sample, sampling=replace(sample.sampling, enlarged=(), hat=None, has_covariates=False))
        return Refit(Fit(estimate(sample, spec, Notes(silent=True)), ()), (*self.changes, change))


class Refits:
    def __init__(self, fit: Fit) -> None:
        self.own = Refit(fit)

    @cached_property
    def unadjusted(self) -> Refit:
        """No covariates or blocks, which makes each switcher mean an IV regression."""
        fit, sample = self.own.fit, self.own.sample
        if not sample.covariates.width and sample.propensity is None and fit.method != "dml" and not sample.blocks:
            return self.own
        bare = replace(_without_covariates(sample), roles=replace(sample.roles, blocks=None), blocks=None)
        return self._refit("unadjusted", bare, "cep", Cells())

    @cached_property
    def stratified(self) -> Refit | None:
        """Plain means within the fit's blocks or cells, if it has any."""
        own, sample = self.own, self.own.sample
        if not own.is_absorbed:
            return self._cells if own.uses_cells and sample.covariates.width and sample.propensity is None else None
        if own.fit.spec.absorbed is None:
            return None
        if own.columns == 1 and sample.propensity is None and own.fit.spec.learner.are(Linear):
            return own
        return self._refit("blocks alone", _without_covariates(sample), "aipw", Absorbed())

    @cached_property
    def weighting(self) -> Refit:
        """Inverse probability weighting, which with cell frequencies is every method but `dml`."""
        fit, sample = self.own.fit, self.own.sample
        if sample.roles.is_randomised:
            return self.stratified or self.unadjusted
        is_estimated = sample.propensity is None
        if self.own.uses_cells and is_estimated and _is_small(sample, sample.covariates.cells.max() + 1):
            return self._cells
        if not _is_small(sample, sample.covariates.width + 1):
            raise EstimationError(
                f"A logit on {sample.covariates.width:,} covariate columns and {fit.n:,} rows is too "
                "large to repeat in R. Check a fit with fewer of either."
            )
        refit = self.own
        if not (fit.method == "ipw" and not refit.is_absorbed and (_is_plain_linear(fit) or not is_estimated)):
            refit = self._refit(f"ipw, {'linear' if is_estimated else 'known propensity'}", sample, "ipw", Linear())
        if is_estimated and refit.fit._scores.nuisances[0].propensity.min() < _SEPARATED:
            raise EstimationError(
                "The covariates predict the instrument perfectly in some rows, so a logit has no finite "
                "solution for R to find. Drop those rows, or use coarser covariates."
            )
        return refit

    @cached_property
    def adjusted(self) -> Refit:
        """The nearest to the fit's own estimator that R can reproduce."""
        own, fit, sample = self.own, self.own.fit, self.own.sample
        if not own.is_absorbed:
            is_matched = fit.method in ("cep", "aipw") and _is_plain_linear(fit) and _has_regular_cells(fit)
            return own if is_matched else self.weighting
        if not sample.roles.is_randomised and own.fit.spec.absorbed is None:
            return self.weighting
        has_no_slopes = own.columns == 1 and (fit.spec.learner.are(Linear) or not sample.covariates.width)
        if sample.propensity is None and (
            has_no_slopes or (sample.roles.is_randomised and fit.spec.learner.are(Linear))
        ):
            return own
        declared = replace(sample, roles=replace(sample.roles, experiment=True), propensity=None)
        return self._refit("absorbed, common slopes", declared, "aipw", Absorbed())

    @cached_property
    def _cells(self) -> Refit:
        return self.own if self.own.fit.method != "dml" else self._refit("cep, cells", self.own.sample, "cep", Cells())

    def _refit(self, change: str, sample: Sample, method: str, learner: Learner) -> Refit:
        own, is_absorbed = self.own.fit.spec, isinstance(learner, Absorbed)
        spec = replace(
            own,
            request=replace(own.request, clip=0),
            estimator="absorbed" if is_absorbed else "modelled",
            absorbed=own.absorbed if is_absorbed else None,
            factors=own.factors if sample.covariates.width else (),
            learner=Learners.of(learner),
            method=method,
            folds=None,
            repeats=1,
        )
        return self.own.refit(change, sample, spec)


def _without_covariates(sample: Sample) -> Sample:
    return replace(sample, covariates=Covariates(pd.DataFrame(index=range(sample.size)), []), propensity=None)


def _is_small(sample: Sample, columns: int) -> bool:
    coefficients = int(columns) * (len(sample.design.instrument) - 1)
    return columns <= MOST_COLUMNS and sample.sampling.size * coefficients**2 <= _MOST_LOGIT_WORK


def _is_plain_linear(fit: Fit) -> bool:
    """Whether the nuisance functions are what `lm` and `multinom` fit: linear, and not clipped."""
    nuisance = fit._scores.nuisances[0]
    return (
        fit.spec.learner.are(Linear)
        and fit._sample.covariates.width < MOST_COLUMNS
        and not nuisance.clipped.any()
        and nuisance.propensity.min() >= _SEPARATED
    )


def _has_regular_cells(fit: Fit) -> bool:
    """Whether each treatment and instrument value has one finite solution, and needed no stand-in."""
    sample, nuisance = fit._sample, fit._scores.nuisances[0]
    x = regressors(sample, fit.spec)
    x[:, 1:] = (x[:, 1:] - x[:, 1:].mean(axis=0)) / np.where(np.ptp(x[:, 1:], axis=0), x[:, 1:].std(axis=0), np.inf)
    rank = np.linalg.matrix_rank(x, rtol=1e-7)
    for (t, z), probability in nuisance.responses.choice.items():
        inside = x[(sample.treatment == t) & (sample.instrument == z)]
        if len(inside) < rank + 3 or probability.min() < _SEPARATED or np.linalg.matrix_rank(inside, rtol=1e-4) < rank:
            return False
    return True
