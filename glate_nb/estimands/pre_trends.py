"""Whether a panel's trends were parallel before exposure (Borusyak, Jaravel and Spiess 2024)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.display.document import Part
from glate_nb.display.words import named
from glate_nb.errors import EstimationError, InputError, check_integer, count
from glate_nb.estimands.controls import Controls
from glate_nb.estimators import Scores
from glate_nb.inference import ChiSquareTest, Estimates, Term
from glate_nb.linalg import whitening
from glate_nb.notes import note, warning
from glate_nb.sample import Sample
from glate_nb.sample.options import read_sampling
from glate_nb.spec.panel import first_period

_PERIODS, _LEVEL = 3, 0.05
_AXIS = "Periods from exposure"
# Against a variable's own spread, residuals this small are the solver's error.
_EXACT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class PreTrends(Estimates):
    """What `fit.pre_trends` returns: departures from parallel trends before exposure, as `Estimates`.

    There is a term for each period, for the outcome and for the take-up of each treatment but the first. A take-up that
    does not vary before exposure has none. `plot()` draws them against time.

    Attributes:
        joint_test: The joint test that all are zero. To test some, select them and call `wald()`.

    Examples:
        >>> import glate_nb as gl
        >>> from glate_nb.simulation.studies.fixed_effects import example
        >>> fit = gl.fit(example(), outcome="y", treatment="t", instrument="z", panel=["county", "year"])
        >>> fit.pre_trends(periods=1).names
        ('pre_trend(y, period=-1)', 'pre_trend(t=1, period=-1)')
    """

    joint_test: ChiSquareTest = field(kw_only=True)

    @property
    def pvalue(self) -> float:
        """The p-value of `joint_test`."""
        return self.joint_test.pvalue

    def _parts(self) -> list[Part]:
        return [*Estimates._parts(replace(self, notes=())), repr(self.joint_test), *self.notes]


def pre_trends(scores: Scores, periods: int | None) -> PreTrends:
    spec = scores.spec
    if spec.exposed is None or spec.whole is None:
        raise InputError(
            "`pre_trends` tests the parallel trends of a panel, and this fit has none. If the instrument switches on "
            "and stays on, pass `panel=[unit, time]`. Otherwise check it with `fit.balance`."
        )
    if periods is not None:
        check_integer("periods", periods, 1)
    sample = spec.whole.sample
    before = sample.instrument != spec.exposed
    identity = tuple(values[before] for values in sample.sampling.identity)
    sampling = read_sampling(sample.rows.keep(before), sample.roles, identity, sample.design)
    controls, weights = Controls(sample, spec, sampling, before), sampling.row_weights
    leads = _leads(sample, before, controls, weights, periods)

    root = whitening(leads, weights)
    loadings = exact = root.T @ root @ leads * sampling.rows
    df: Floats = np.full(len(leads), np.inf)
    # Several restrictions at once need the correction sooner than one estimate does.
    if spec.request.variance != "plain":
        loadings, df = controls.corrected(loadings, root @ leads)
    terms = []
    for name, values in _variables(sample, before):
        left = controls.partialled([values])[0]
        if np.abs(left).max() <= _EXACT * np.ptp(values) or not np.ptp(values):
            continue
        slopes = exact @ (weights * left) / sampling.rows
        residuals, curve = left - slopes @ leads, named("{:name}", name, kind="pre_trend")
        for k, period in enumerate(range(-len(leads), 0)):
            label = named("{:name}, period={}", name, period, kind="pre_trend")
            terms.append(Term(label, slopes[k], loadings[k] * residuals, point=(curve, _AXIS, period), df=df[k]))
    if not terms:
        raise EstimationError("Before exposure, the fixed effects explain the outcome and take-up exactly.")
    found = Estimates(tuple(terms), sampling, str(sample.roles.outcome))
    test = replace(found.wald(), name="Joint test of parallel trends")
    verdict = warning("pre_trends_differ", p_value=test.pvalue) if test.pvalue < _LEVEL else note("pre_trends_hold")
    heading = note("pre_trends_heading", periods=len(leads))
    return PreTrends(found.terms, sampling, found.outcome, (heading,), (verdict,), joint_test=test)


def _leads(sample: Sample, before: Bools, controls: Controls, weights: Floats, periods: int | None) -> Floats:
    """The partialled indicators of the last periods before exposure, the earliest first."""
    unit, time = sample.effects[:2]
    wait = (first_period(sample, ~before)[unit.codes] - time.codes)[before]
    asked = min(periods or _PERIODS, time.size)
    leads = controls.partialled([wait == k for k in range(1, asked + 1)])
    most = next((k for k in range(asked) if len(whitening(leads[: k + 1], weights)) <= k), asked)
    if not most:
        raise EstimationError(
            "No trend can be tested: that needs a unit with two periods before its exposure, and others that are "
            "unexposed in both and are exposed later or never. Add earlier periods."
        )
    if most < (periods or 0):
        raise InputError(
            f"`periods` is {periods}, but only {count(most, 'period')} before exposure can be told from the fixed "
            "effects. Ask for no more, or add earlier periods."
        )
    return leads[:most][::-1]


def _variables(sample: Sample, rows: Bools) -> Iterator[tuple[str, Floats]]:
    """The outcome, and each take-up but the first that occurs, which the others imply."""
    yield str(sample.roles.outcome), sample.centred_outcome[rows]
    taken = sample.treatment[rows]
    for t in np.unique(taken)[1:]:
        yield f"{sample.roles.treatment}={sample.design.treatments[t]}", (taken == t) * 1.0
