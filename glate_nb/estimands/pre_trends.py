"""Whether a panel's trends were parallel before exposure (Borusyak, Jaravel and Spiess 2024)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.display.document import Part
from glate_nb.display.words import labelled_plot, named
from glate_nb.errors import EstimationError, InputError, check_integer, count
from glate_nb.estimands.controls import Controls, with_own_account
from glate_nb.estimators import Scores
from glate_nb.inference import ChiSquareTest, Estimates, Term
from glate_nb.linalg import whitening
from glate_nb.notes import note, warning
from glate_nb.sample import Sample
from glate_nb.sample.options import read_sampling
from glate_nb.spec.panel import first_period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PERIODS, _LEVEL = 3, 0.05
# Against a variable's own spread, residuals this small are the solver's error.
_EXACT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class PreTrends(Estimates):
    """What `fit.pre_trends` returns: departures from parallel trends before exposure, as `Estimates`.

    There is a term for each period, for the outcome and for the take-up of each treatment but the first. A take-up that
    does not vary before exposure has none.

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
    #: Each term's variable and period.
    _places: tuple[tuple[str, int], ...] = field(kw_only=True)

    @property
    def pvalue(self) -> float:
        """The p-value of `joint_test`."""
        return self.joint_test.pvalue

    @labelled_plot
    def plot(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw the departures against time, with a panel for the outcome and one for each take-up.

        Args:
            level: The confidence level.
            ax: Matplotlib axes to draw them all on. By default a new figure is made.

        Returns:
            The first panel's axes.

        Examples:
            >>> import glate_nb as gl
            >>> from glate_nb.simulation.studies.fixed_effects import example
            >>> fit = gl.fit(example(), outcome="y", treatment="t", instrument="z", panel=["county", "year"])
            >>> fit.pre_trends().plot().get_ylabel()
            'y'
        """
        from glate_nb.display.trend_plot import trends

        variables, periods = zip(*self._places, strict=True)
        return trends(self.tidy(level=level).assign(variable=variables, period=periods), level, ax)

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
    # A joint test needs more clusters than restrictions.
    default = int(np.clip(sampling.units // (2 * len(sample.design.treatments)), 1, _PERIODS))
    leads = _leads(sample, before, controls, weights, periods, default)

    root = whitening(leads, weights)
    exact = root.T @ root @ leads * sampling.rows
    loadings: Floats = exact
    df: Floats = np.full(len(leads), np.inf)
    # Several restrictions at once need the correction sooner than one estimate does.
    if spec.request.variance != "plain":
        loadings, df = controls.corrected(loadings, root @ leads)
    terms, places = [], []
    for name, shown, values in _variables(sample, before):
        left = controls.partialled([values])[0]
        if np.abs(left).max() <= _EXACT * np.ptp(values) or not np.ptp(values):
            continue
        slopes = exact @ (weights * left) / sampling.rows
        residuals = left - slopes @ leads
        for k, period in enumerate(range(-len(leads), 0)):
            label = named("{:name}, period={}", name, period, kind="pre_trend")
            terms.append(Term(label, slopes[k], loadings[k] * residuals, df=df[k]))
            places.append((shown, period))
    if not terms:
        raise EstimationError("Before exposure, the fixed effects explain the outcome and take-up exactly.")
    sampling = with_own_account(sampling, scores, spec.request.variance != "plain")
    found = Estimates(tuple(terms), sampling, str(sample.roles.outcome))
    test = replace(found.wald(), name="Joint test of parallel trends")
    verdict = warning("pre_trends_differ", p_value=test.pvalue) if test.pvalue < _LEVEL else note("pre_trends_hold")
    heading = note("pre_trends_heading", periods=len(leads))
    return PreTrends(
        found.terms, sampling, found.outcome, (heading,), (verdict,), joint_test=test, _places=tuple(places)
    )


def _leads(
    sample: Sample, before: Bools, controls: Controls, weights: Floats, periods: int | None, default: int
) -> Floats:
    """The partialled indicators of the last periods before exposure, the earliest first."""
    unit, time = sample.effects[:2]
    wait = (first_period(sample, ~before)[unit.codes] - time.codes)[before]
    asked = min(periods or default, time.size)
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


def _variables(sample: Sample, rows: Bools) -> Iterator[tuple[str, str, Floats]]:
    """The outcome, and each take-up but the first that occurs, which the others imply: in a name, and in words."""
    yield str(sample.roles.outcome), sample.labels.column(sample.roles.outcome), sample.centred_outcome[rows]
    taken = sample.treatment[rows]
    for t in np.unique(taken)[1:]:
        column, level = sample.roles.treatment, sample.design.treatments[t]
        yield f"{column}={level}", f"Share with {sample.labels.condition(column, level)}", (taken == t) * 1.0
