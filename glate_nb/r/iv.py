"""The fit's own terms that another package also estimates: as IV regressions, weighted quantiles or mean effects."""

from collections.abc import Iterator

import numpy as np

from glate_nb.estimands.target import Group
from glate_nb.r.comparison import Check, Comparison, Skipped
from glate_nb.r.pairs import fits_cr2, is_stratified, is_weighting, pair_quantities, pair_questions
from glate_nb.r.questions import Asked, Subject, for_r

_MOST_REGRESSIONS = 40
_MOST_ROWS_AS_CLUSTERS = 1_000


def iv_regressions(subject: Subject) -> Iterator[Check]:
    """With no adjustment, a term that contrasts two instrument values is an IV regression."""
    sample, sampling = subject.sample, subject.sample.sampling
    if (
        not is_stratified(subject)
        or sample.covariates.width
        or subject.fit.spec.absorbed
        or not (found := pair_questions(subject))
    ):
        return
    if len(found) > _MOST_REGRESSIONS:
        reason = f"Only the first {_MOST_REGRESSIONS} are run, to save time."
        yield Skipped(f"{len(found) - _MOST_REGRESSIONS:,} more IV regressions", "AER::ivreg", reason)
        found = found[:_MOST_REGRESSIONS]
    is_two_way, is_plain = len(sampling.clusterings) == 2, subject.fit.variance == "plain"
    note = f"{'Two-way ' * is_two_way}{'CR' if sampling.clusterings else 'HC'}0."
    note += "" if is_plain else " Our variance is corrected, so only the estimates need agree."
    arguments = {"fit": subject.export, "questions": for_r(found)}
    quantities = pair_quantities(subject, found, 1, alike=int(is_plain))
    yield Comparison("AER::ivreg, sandwich::vcovCL", ["AER", "sandwich"], "by_ivreg", arguments, quantities, note)
    if is_two_way:
        yield Skipped("IV regressions", "estimatr::iv_robust", "It clusters one way only.")
    elif not is_plain and not fits_cr2(sampling, len(found)):
        yield Skipped("IV regressions", "estimatr::iv_robust", "The clusters are too large or too many for its CR2.")
    else:
        yield _against_iv_robust(subject, found)


def _against_iv_robust(subject: Subject, found: Asked) -> Comparison:
    sampling, corrected = subject.sample.sampling, subject.fit.variance == "corrected"
    as_clusters = subject.sample.roles.cluster is not None
    note = f"{'CR' if as_clusters else 'HC'}{2 * corrected}."
    if corrected and as_clusters:
        note += " Our degrees of freedom for a mean or a share also allow for unequal clusters, so they need not agree."
    if corrected and not as_clusters:
        as_clusters = subject.sample.roles.weights is None and sampling.size <= _MOST_ROWS_AS_CLUSTERS
        note += " Our degrees of freedom are Bell and McCaffrey's, which `estimatr` gives only for clusters"
        unlike = ". Its own are the rows less the coefficients, so the two need not agree."
        note += ", so each row is one." if as_clusters else unlike
    quantities = pair_quantities(subject, found, 1 + corrected, alike=1 + as_clusters)
    arguments = {"fit": subject.export, "questions": for_r(found), "corrected": corrected, "as_clusters": as_clusters}
    return Comparison("estimatr::iv_robust", ["estimatr"], "by_iv_robust", arguments, quantities, note)


def weighted_quantiles(subject: Subject) -> Iterator[Check]:
    """`rq` takes no negative weights, which the quantiles of most switchers need."""
    if not is_weighting(subject):
        return
    sample, found = subject.sample, Asked()
    for question, term in subject.quantiles:
        if question.kind == "quantile":
            contrast = Group.of(sample, question.among, None).under(sample.code(question.treatment)).contrast
            found += [(question, term)] * bool(np.all(contrast.parts[0][1] * (sample.counts > 0) >= 0))
    if found:
        arguments, quantities = {"fit": subject.export, "questions": for_r(found)}, pair_quantities(subject, found, 0)
        note = "R weights each row by its inverse propensity, times the contrast that it finds for the group."
        yield Comparison("quantreg::rq", ["quantreg"], "by_rq", arguments, quantities, note)


def mean_effects(subject: Subject) -> Iterator[Check]:
    """With a binary instrument, the doubly robust score is that of `grf`."""
    spec, sample = subject.fit.spec, subject.sample
    is_doubly_robust = spec.estimator == "modelled" and spec.method in ("aipw", "dml") and spec.repeats == 1
    if not is_doubly_robust or len(sample.design.instrument) != 2 or len(sample.sampling.clusterings) > 1:
        return
    found = [asked for asked in pair_questions(subject) if asked[0].kind != "share"][:_MOST_REGRESSIONS]
    found += [asked for asked in subject.further if asked[0].kind in ("outcome", "take_up") and len(asked[0].arms) == 2]
    note = (
        "It is given R's nuisance predictions in place of its forests'. A mean or an effect is the ratio of two of its "
        "effects. Its variance is taken without its factor G / (G - 1)."
    )
    arguments = {"fit": subject.export, "questions": for_r(found)}
    quantities = pair_quantities(subject, found, 1, alike=int(spec.variance == "plain"))
    if found:
        yield Comparison("grf::average_treatment_effect", ["grf"], "by_grf", arguments, quantities, note)
