"""Propensities against `nnet`, and weighted quantiles against `quantreg`."""

from collections.abc import Iterator

import numpy as np

from glate_nb.errors import listing
from glate_nb.estimands.quantiles import quantile
from glate_nb.estimands.summary import identified_means
from glate_nb.r.comparison import Check, Comparison, Quantity, Skipped, tolerance
from glate_nb.r.data import table_rows
from glate_nb.r.questions import Question, adapter_arguments, whom
from glate_nb.r.refits import Refits

_QUARTILES = (0.25, 0.5, 0.75)


def propensities(refits: Refits) -> Iterator[Check]:
    if refits.own.sample.propensity is not None:
        yield Skipped("propensities", "nnet::multinom", "They were given, so nothing was estimated.")
        return
    if refits.own.sample.roles.is_randomised:
        yield Skipped("propensities", "nnet::multinom", "The instrument was randomised, so no model was fitted.")
        return
    refit = refits.weighting
    probabilities = refit.fit.nuisance.propensity.to_numpy()
    # A refit by another method may still have the very propensities that the fit used.
    label = "" if np.array_equal(probabilities, refits.own.fit.nuisance.propensity) else refit.label
    quantity = Quantity("propensities", probabilities[table_rows(refit.sample)].ravel(order="F"), refit=label)
    note = "`multinom` stops early, so R adds one Newton step to its solution."
    yield Comparison("nnet::multinom", ["nnet"], "by_multinom", {"data": refit.data}, [quantity], note)


def weighted_quantiles(refits: Refits) -> Iterator[Check]:
    refit = refits.weighting
    sample, asked, quantities, signed = refit.sample, [], [], []
    for target in identified_means(sample.design):
        if target.group.given is not None or not target.has_rows(sample):
            continue
        weights = target.contrast.parts[0][1] * (sample.counts > 0)
        if (weights < 0).any():
            signed.append(target.name("quantile"))
            continue
        asked.append(Question(target.name("mean"), "mean", *whom(target.group), target.treatment))
        for name, value in quantile(refit.fit._scores, [target], _QUARTILES, "density").params.items():
            quantities.append(Quantity(name, value, tolerance(sample), refit.label))
    if asked:
        arguments = adapter_arguments(refit, asked, levels=_QUARTILES)
        note = "R weights each row by its inverse propensity, times the contrast that it finds for the group."
        packages = ["quantreg", *([] if refit.uses_cells or refit.is_absorbed else ["nnet"])]
        yield Comparison("quantreg::rq", packages, "by_rq", arguments, quantities, note)
    if signed:
        reason = f"`rq` takes no negative weights, which these need: {listing(signed, 4)}."
        yield Skipped("quantiles of switchers", "quantreg::rq", reason)
