"""Two-step GMM on the scores of possibly discontinuous moments (Xie 2020, eq. 31 to 36)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.errors import EstimationError, InputError
from glate_nb.estimands.gmm_search import MomentProblem
from glate_nb.estimands.moments import Moment
from glate_nb.estimands.target import deliver, targets
from glate_nb.inference import ChiSquareTest, Estimates, Term, advise
from glate_nb.inference.smooth import Parameters, labelled_values
from glate_nb.inference.wald import full_whitener
from glate_nb.scores import Scores


def gmm(scores: Scores, moments: Moment | Sequence[Moment], start: Any) -> Estimates:
    moments = [moments] if isinstance(moments, Moment) else moments
    if not isinstance(moments, Sequence) or not all(isinstance(moment, Moment) for moment in moments):
        raise InputError("`moments` must be a list of `gl.Moment`, such as `gl.Moment.mean(treatment, among)`.")
    names, point = labelled_values(start, "theta")
    if not 0 < len(point) <= len(moments) or not np.isfinite(point).all():
        raise InputError(
            f"`start` has {len(point)} parameters for {len(moments)} moments. It needs finite values, and no more "
            "parameters than moments."
        )
    model = _Model(scores, moments, names)
    problem = model.problem
    model.check_start(point)
    point = problem.leave_plateaus(point)
    # Step one weights the moments equally, each in units of its own spread, so that the outcome's units
    # do not matter. The spread is measured again once the start has been left behind.
    for _ in range(2):
        point = problem.minimise(point, np.diag(1 / problem.spreads(point)), polish=False)
        # A step from one tail can overshoot the other.
        point = problem.leave_plateaus(point)
    for _ in range(1 if scores.is_linear else 2):
        root = full_whitener(model.covariance(model.evaluate(point)), "moments")
        point = problem.minimise(point, root, polish=True)
    at_solution = model.evaluate(point)
    distance = root @ problem.means(point)
    test = ChiSquareTest("J test", float(distance @ distance), len(moments) - len(point))
    if not test.df and test.statistic > 1:
        raise EstimationError(
            f"GMM did not converge: the moments stay {test.statistic**0.5:.1f} standard errors from zero. Try another "
            "`start`. A quantile of a discrete outcome solves no moment: use `fit.quantile` for it."
        )
    slopes = -problem.solver(root @ problem.jacobian(point)) @ root
    parameters = Estimates(tuple(at_solution), scores.sample.sampling).linear(names, point, slopes)
    advice = "the intervals and the J test are unreliable. Use `.robust_set()` on `fit.mean`."
    weaknesses = dict.fromkeys(term.ratio.weakness for term in at_solution if term.ratio)
    cautions = tuple(text for weakness in weaknesses for text in advise(weakness, advice))
    return replace(deliver(scores, [replace(term, cautions=cautions) for term in parameters.terms]), j_test=test)


class _Model:
    """The moments of one fit, each divided by its group's share."""

    def __init__(self, scores: Scores, moments: Sequence[Moment], names: list[str]) -> None:
        self._scores, self._moments, self._names = scores, moments, pd.Index(names)
        self._targets = [targets(scores.sample, [m.treatment], m.among, m.given)[0] for m in moments]
        by_contrast = {t.contrast.key: t for t in self._targets}
        weights = {
            key: scores.signed_weights(t.contrast) / t.nonzero_share(scores).value for key, t in by_contrast.items()
        }
        signed = np.array([weights[target.contrast.key] for target in self._targets])
        self.problem = MomentProblem(self._values, signed, scores.sample.sampling.units)

    def check_start(self, start: Floats) -> None:
        finite = np.isfinite(self._values(start)).all(axis=1)
        if not finite.all():
            raise InputError(
                f"Moment {int(finite.argmin()) + 1} is not finite in every row at `start`. Choose a start at which it "
                "is defined."
            )

    def evaluate(self, point: Floats) -> list[Term]:
        """The moments with their influence functions. A machine learner's regressions are anchored here."""
        values, scores = self._values(point), self._scores
        terms = [
            t.ratio(scores, scores.average(t.contrast, v)).term("") for t, v in zip(self._targets, values, strict=True)
        ]
        if not scores.is_linear:
            self.problem.offsets += [term.value for term in terms] - self.problem.means(point)
        return terms

    def covariance(self, terms: list[Term]) -> Floats:
        return self._scores.sample.sampling.covariance([term.gradient_rows for term in terms])

    def _values(self, point: Floats) -> Floats:
        sample, theta = self._scores.sample, Parameters(point, index=self._names)
        outcome = sample.outcome.view()
        outcome.flags.writeable = False
        values = np.empty((len(self._moments), sample.size))
        for number, moment in enumerate(self._moments):
            try:
                with np.errstate(all="ignore"):
                    result = np.asarray(moment.function(outcome, sample.covariates.frame, theta), dtype=float)
            except KeyError as error:
                raise InputError(
                    f"Moment {number + 1} asks for {error}, which is neither one of the fit's covariates nor a "
                    "parameter in `start`. Add it to one of them."
                ) from error
            if result.shape != (sample.size,):
                raise InputError(
                    f"Moment {number + 1} returned shape {result.shape}, but it must return one value for each of the "
                    f"{sample.size:,} rows. Give each condition its own `gl.Moment`."
                )
            values[number] = result
        return values
