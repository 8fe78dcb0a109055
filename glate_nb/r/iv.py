"""Shares, means and effects that are IV regressions on two instrument values, against `AER` and `estimatr`."""

from collections.abc import Iterator

from glate_nb.r.comparison import FORMULA, Check, Comparison, Quantity, Skipped
from glate_nb.r.data import data_for_r
from glate_nb.r.pairs import fits_cr2, pair_quantities, pair_questions
from glate_nb.r.questions import Question, adapter_arguments, questions_for_r, summary_questions
from glate_nb.r.refits import MOST_COLUMNS, Refit, Refits

_MOST_REGRESSIONS = 40
_MOST_ROWS_AS_CLUSTERS = 1_000


def iv_regressions(refits: Refits) -> Iterator[Check]:
    refit = refits.unadjusted
    sampling, found = refit.sample.sampling, pair_questions(refit.sample.design, refit.fit.summary())
    if not found:
        reason = "No mean or effect in this design is a contrast of two instrument values."
        yield Skipped("IV regressions", "AER::ivreg", reason)
        return
    if len(found) > _MOST_REGRESSIONS:
        reason = f"Only the first {_MOST_REGRESSIONS} are run, to save time."
        yield Skipped(f"{len(found) - _MOST_REGRESSIONS:,} more IV regressions", "AER::ivreg", reason)
        found = found[:_MOST_REGRESSIONS]
    arguments, is_two_way = adapter_arguments(refit, found), len(sampling.clusterings) == 2
    aside = " Refitted on the same rows with no adjustment, as an IV regression is." if refit.label else ""
    note = f"{'Two-way ' * is_two_way}{'CR' if sampling.clusterings else 'HC'}0.{aside}"
    quantities = pair_quantities(refit.plain, found, 1)
    yield Comparison("AER::ivreg, sandwich::vcovCL", ["AER", "sandwich"], "by_ivreg", arguments, quantities, note)
    if is_two_way:
        yield Skipped("IV regressions", "estimatr::iv_robust", "It clusters one way only.")
        return
    if refit.fit.variance == "corrected" and not fits_cr2(sampling, len(found)):
        reason = "The clusters are too large or too many for its CR2, so the plain variance is compared."
        yield Skipped("corrected standard errors", "estimatr::iv_robust", reason)
        refit = refit.plain
    yield _against_iv_robust(refit, found, aside)


def _against_iv_robust(refit: Refit, found: list[Question], aside: str) -> Comparison:
    sampling, corrected = refit.sample.sampling, refit.fit.variance == "corrected"
    as_clusters = refit.sample.roles.cluster is not None
    note = f"{'CR' if as_clusters else 'HC'}{2 * corrected}."
    if corrected and not as_clusters:
        as_clusters = refit.sample.roles.weights is None and sampling.size <= _MOST_ROWS_AS_CLUSTERS
        note += " Our degrees of freedom are Bell and McCaffrey's, which `estimatr` gives only for clusters"
        unlike = ". Its own are the rows less the coefficients, so the two need not agree."
        note += ", so each row is one." if as_clusters else unlike
    quantities = pair_quantities(refit, found, 1 + corrected, alike=1 + as_clusters)
    arguments = adapter_arguments(refit, found, corrected=corrected, as_clusters=as_clusters)
    return Comparison("estimatr::iv_robust", ["estimatr"], "by_iv_robust", arguments, quantities, note + aside)


def corrected_errors(refits: Refits) -> Iterator[Check]:
    """The terms of an unadjusted fit that no IV regression gives, such as the means of those who never switch."""
    refit = refits.own
    if refit.fit.variance != "corrected" or refits.unadjusted is not refit or len(refit.sample.sampling.draws) == 2:
        return
    design, summary = refit.sample.design, refit.fit.summary()
    done = {question.name for question in pair_questions(design, summary)}
    varying = [name for name, error in summary.std_errors.items() if error > 0 and name not in done]
    found = [q for q in map(summary_questions(design).get, varying) if q and q.given is None][:_MOST_REGRESSIONS]
    if found and fits_cr2(refit.sample.sampling, len(found)):
        note = (
            "R forms each term's variable from its own contrasts, and `estimatr` gives HC2 or CR2 for the arms' means."
        )
        arguments, quantities = adapter_arguments(refit, found), pair_quantities(refit, found, 1)
        yield Comparison("estimatr::lm_robust", ["estimatr"], "by_lm_robust", arguments, quantities, note, FORMULA)


def two_stage_least_squares(refits: Refits) -> Iterator[Check]:
    own, sample = refits.own, refits.own.sample
    if sample.roles.instrument is None or sample.covariates.width >= MOST_COLUMNS:
        return
    summary = own.fit.summary()
    found = [each for each in pair_questions(sample.design, summary) if each.kind == "effect"]
    if found and (sample.covariates.width or sample.blocks):
        data = data_for_r(sample, own.fit.spec, uses_cells=False)
        yield Comparison(
            "AER::ivreg",
            ["AER"],
            "by_adjusted_ivreg",
            {"data": data, "questions": questions_for_r(sample.design, found)},
            [Quantity(f"{each.name} beside 2SLS", summary.params[each.name], None) for each in found],
            "2SLS with covariates or blocks weights each of their values by the instrument's variance there. It is "
            "not the switchers' mean effect, so the two need not agree.",
        )
