"""Two-step GMM on the scores of possibly discontinuous moments (Xie 2020, eq. 31 to 36)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.errors import EstimationError, InputError
from glate_nb.estimands.gmm_search import MomentPart, MomentProblem
from glate_nb.estimands.moments import Moment, parts_of
from glate_nb.estimands.target import Group, Target, to_estimates, weak_warnings
from glate_nb.estimators import Scores
from glate_nb.inference import ChiSquareTest, Estimates, Term
from glate_nb.inference.smooth import Parameters, labelled_values
from glate_nb.inference.wald import full_whitener, whitener
from glate_nb.sample import Sample

# From the parameters to the moments, with their influence functions.
Evaluate = Callable[[Floats], Estimates]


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
    model = _MomentModel(scores, moments, names)
    model.check_start(point)
    found = second_step(model.problem, model.evaluate, model.problem.search(point), names, scores.is_linear)
    warnings = weak_warnings(scores, model.targets, "weak_gmm")
    terms = [replace(term, warnings=warnings) for term in found.terms]
    return replace(to_estimates(scores, terms), j_test=found.j_test)


def second_step(
    problem: MomentProblem,
    evaluate: Evaluate,
    point: Floats,
    names: Sequence[str],
    is_linear: bool,
    may_repeat: bool = False,
) -> Estimates:
    """The optimally weighted estimates, with their J test. With `may_repeat`, redundant moments count once.

    Unless the scores are linear, the problem's weights only approximate them, and its offsets make up the gap.
    """

    def anchored(at: Floats) -> Estimates:
        moments = evaluate(at)
        if not is_linear:
            problem.offsets += moments.params.to_numpy() - problem.means(at)
        return moments

    for _ in range(1 if is_linear else 2):
        covariance = anchored(point).cov.to_numpy()
        root = whitener(covariance) if may_repeat else full_whitener(covariance, "moments")
        point = problem.minimise(point, root, polish=True)
    moments = anchored(point)
    distance, spare = root @ problem.means(point), len(root) - len(point)
    if not spare and distance @ distance > 1:
        raise EstimationError(
            f"GMM did not converge: the moments stay {np.linalg.norm(distance):.1f} standard errors from zero. Try "
            "another `start`. A quantile of a discrete outcome solves no moment: use `fit.quantile` for it."
        )
    test = ChiSquareTest("J test", float(distance @ distance), spare, moments.joint_df)
    slopes = -problem.solver(point, root) @ root
    return moments.linear(names, point, slopes).efficiently_weighted(test, moments.df.mean())


def call(function: Callable[..., Any], subject: str, sample: Sample, *arguments: Any) -> Any:
    """A user's function of the outcome, which it must not change, and of `arguments`."""
    outcome = sample.outcome.view()
    outcome.flags.writeable = False
    try:
        with np.errstate(all="ignore"):
            return function(outcome, *arguments)
    except KeyError as error:
        raise InputError(
            f"{subject} asks for {error}, which is neither one of the fit's covariates nor a parameter in `start`. "
            "Add it to one of them."
        ) from error


class _MomentModel:
    """The moments of one fit. Each of their parts is divided by its own group's share."""

    def __init__(self, scores: Scores, moments: Sequence[Moment], names: list[str]) -> None:
        self._scores, self._names = scores, pd.Index(names)
        self._functions = [(n, part.function) for n, moment in enumerate(moments) for part in parts_of(moment)]
        self.targets = [target for moment in moments for target in _targets(scores.sample, parts_of(moment))]
        by_contrast = {t.contrast.key: t for t in self.targets}
        weights = {
            key: scores.signed_weights(t.contrast) / t.nonzero_share(scores).value for key, t in by_contrast.items()
        }
        parts = [MomentPart(self._functions[j][0], j, weights[t.contrast.key]) for j, t in enumerate(self.targets)]
        self.problem = MomentProblem(self._values, parts, scores.sample.sampling.units)

    def check_start(self, start: Floats) -> None:
        finite = np.isfinite(self._values(start)).all(axis=1)
        if not finite.all():
            raise InputError(
                f"Moment {self._functions[finite.argmin()][0] + 1} is not finite in every row at `start`. Choose a "
                "start at which it is defined."
            )

    def evaluate(self, point: Floats) -> Estimates:
        scores, count = self._scores, len(self.problem.offsets)
        means, influences = np.zeros(count), np.zeros((count, scores.sample.size))
        for (number, _), target, values in zip(self._functions, self.targets, self._values(point), strict=True):
            part = target.ratio(scores, scores.average(target.contrast, values)).term("")
            means[number] += part.value
            influences[number] += part.gradient_rows
        terms = tuple(Term("moment", mean, rows) for mean, rows in zip(means, influences, strict=True))
        return Estimates(terms, scores.sample.sampling)

    def _values(self, point: Floats) -> Floats:
        sample, theta = self._scores.sample, Parameters(point, index=self._names)
        values = np.empty((len(self._functions), sample.size))
        for row, (number, function) in zip(values, self._functions, strict=True):
            subject = f"Moment {number + 1}"
            result = np.asarray(call(function, subject, sample, sample.covariates.frame, theta), dtype=float)
            if result.shape != (sample.size,):
                raise InputError(
                    f"{subject} returned shape {result.shape}, but it must return one value for each of the "
                    f"{sample.size:,} rows. Give each condition its own `gl.Moment`."
                )
            row[:] = result
        return values


def _targets(sample: Sample, parts: Sequence[Moment]) -> list[Target]:
    """Parts that name no group share one, as the two sides of an effect do."""
    shared = dict.fromkeys(sample.code(part.treatment) for part in parts if part.among is None)
    return [Group.of(sample, part.among, part.given, *shared).under(sample.code(part.treatment)) for part in parts]
