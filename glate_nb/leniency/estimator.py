"""Estimates and influence functions from a leave-out leniency.

With `P = A d` the instrument and `u` the first stage's residual, a row's score for `P'v` is `P (I − G) v + u A'v`. The
second part is the row's pull on other rows' instruments, and allows for effects that differ between cases.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from glate_nb import thresholds
from glate_nb.arrays import Floats
from glate_nb.errors import EstimationError, listing
from glate_nb.inference import Average, Estimates, Ratio, Term, warnings_of
from glate_nb.inference.terms import FirstStage
from glate_nb.leniency.cases import Cases
from glate_nb.leniency.projection import OwnPart
from glate_nb.notes import Note, Notes, note

#: A leave-out first stage is weak within this many standard errors of zero. Within 1.96, no interval is bounded.
WEAK_STATISTIC = 2.5
#: Below this many degrees of freedom, a normal interval covers less than `thresholds.ADEQUATE_COVERAGE`.
_ENOUGH_DF = 70


@dataclass(frozen=True, eq=False)
class Instrument:
    """`values` and the first stage's `noise`, for one treatment or a combination, and its variance's correction."""

    method: str
    values: Floats
    noise: Floats
    factors: Floats | float = 1.0
    df: float = np.inf

    @property
    def least_statistic(self) -> float:
        """Below this its first stage is weak. With very few clusters, Student's critical value is the higher."""
        return max(WEAK_STATISTIC, float(stdtrit(min(self.df, 1e6), 0.975)))


@dataclass(frozen=True, eq=False)
class LeaveOut:
    """`request` is the user's `variance`."""

    cases: Cases
    request: str
    _instruments: dict[tuple[int, str], Instrument] = field(default_factory=dict)

    @cached_property
    def variance(self) -> str:
        """Corrected if few units carry the leniencies, or if the controls use up much of the residuals."""
        if self.request != "auto":
            return self.request
        for code in range(1, len(self.cases.treatment.levels)):
            sizes, used, df = self._leverage(self._uncorrected(code, "ujive").values)
            if df < _ENOUGH_DF or sizes @ used > thresholds.MEANS_SHARE:
                return "corrected"
        return "plain"

    def instrument(self, code: int, method: str = "ujive") -> Instrument:
        """The instrument for one treatment against all others."""
        return self._corrected(self._uncorrected(code, method))

    def total(self, instrument: Instrument, values: Floats) -> Average:
        """The mean of the instrument times `values`."""
        within, pull = self.cases.jackknife.residuals(values, instrument.method)
        scores = instrument.factors * instrument.values * within + instrument.noise * pull
        return Average(self.cases.sampling.mean(instrument.values * values), scores)

    def strength(self, first_stage: Average) -> float:
        """A first stage over its standard error."""
        variance = self.cases.sampling.variance(first_stage.rows - first_stage.value)
        return 0.0 if first_stage.is_zero else first_stage.value / variance**0.5 if variance else np.inf

    def f_statistic(self, code: int) -> float:
        """The classical F of the judges' indicators, for one treatment."""
        jackknife, sampling, fitted = self.cases.jackknife, self.cases.sampling, self._uncorrected(code, "two_stage")
        signal, noise = sampling.mean(fitted.values**2), sampling.mean(fitted.noise**2)
        if min(signal, noise) < 1e-24:
            return 0.0 if signal < 1e-24 else np.inf
        return signal / jackknife.instruments / (noise / (sampling.rows - jackknife.own_full.rank))

    def ratio(self, name: str, instrument: Instrument, top: Floats, bottom: Floats, origin: float = 0.0) -> Term:
        """`origin + P'top / P'bottom`."""
        first_stage = self.total(instrument, bottom)
        if first_stage.is_zero:
            raise self._unmoved()
        weakness, stage = self._assess(name, instrument, first_stage, "weak_instrument")
        ratio = Ratio(self.total(instrument, top), first_stage, origin, weakness, abs(origin) + top.std())
        return replace(ratio.term(name), df=instrument.df, first_stage=stage)

    def coefficient(self, name: str, contrast: Floats, outcome: Floats, method: str) -> Term:
        """A combination of the coefficients on the indicators of every treatment but the first."""
        cases, codes = self.cases, range(1, len(contrast) + 1)
        if len(contrast) == 1:
            term = self.ratio(name, self.instrument(1, method), contrast[0] * outcome, cases.taken(1))
            return replace(term, first_stage=FirstStage(self.f_statistic(1))) if method == "two_stage" else term
        parts = [self._uncorrected(code, method) for code in codes]
        values, taken = np.array([part.values for part in parts]), np.array(list(map(cases.taken, codes)))
        weighted = values * cases.sampling.row_weights / cases.sampling.rows
        are_too_few = method != "ols" and cases.jackknife.instruments < len(contrast)
        if are_too_few or np.linalg.svd(weighted @ taken.T, compute_uv=False)[-1] <= 1e-13:
            raise self._unmoved()
        inverse = np.linalg.inv(weighted @ taken.T)
        slopes, loadings, net = inverse @ (weighted @ outcome), contrast @ inverse, inverse @ contrast
        joint = self._corrected(Instrument(method, loadings @ values, loadings @ [part.noise for part in parts]))
        # This contrast's own first stage, net of the others'.
        first_stage = self.total(joint, net @ taken / (contrast @ net))
        weakness, stage = self._assess(name, joint, first_stage, "weak_jointly")
        influence = self.total(joint, outcome - slopes @ taken).rows
        warnings = (weakness,) if weakness else ()
        return Term(name, float(contrast @ slopes), influence, warnings=warnings, df=joint.df, first_stage=stage)

    def to_estimates(self, terms: Sequence[Term], notes: Iterable[Note] = ()) -> Estimates:
        """The terms as `Estimates`, with their warnings raised."""
        kept = tuple(dict.fromkeys(notes))
        Notes().record([*warnings_of(terms), *kept])
        return Estimates(tuple(terms), self.cases.sampling, str(self.cases.roles.outcome), notes=kept)

    def _uncorrected(self, code: int, method: str) -> Instrument:
        if (code, method) not in self._instruments:
            found = self.cases.jackknife.instrument(self.cases.taken(code), method)
            self._instruments[code, method] = Instrument(method, *found)
        return self._instruments[code, method]

    def _corrected(self, instrument: Instrument) -> Instrument:
        """Each unit's score is scaled up by what the controls and the estimate itself take out of its residuals."""
        if self.variance == "plain":
            return instrument
        sizes, used, df = self._leverage(instrument.values)
        left = ((1 - used) * (1 - sizes))[self.cases.sampling.draws[0].row_codes]
        return replace(instrument, factors=np.where(left > 1e-6, left, 1) ** -0.5, df=df)

    def _leverage(self, values: Floats) -> tuple[Floats, Floats, float]:
        """Each unit's share of an instrument's square, the part of that which the controls take, and the df."""
        sampling = self.cases.sampling
        units, weighted = sampling.draws[0], sampling.weigh(values)
        sizes, spreads = units.totals(weighted * values), units.totals(weighted**2)
        if not sizes.any():
            raise self._unmoved()
        used = units.totals(weighted * self._own_controls.fitted(values)) / np.where(sizes > 0, sizes, 1)
        return sizes / sizes.sum(), used, max(spreads.sum() ** 2 / (spreads @ spreads) - 1, 1)

    @cached_property
    def _own_controls(self) -> OwnPart:
        jackknife, units = self.cases.jackknife, self.cases.sampling.draws[0]
        is_same = units.count == jackknife.units.count and units.share(jackknife.units.row_codes)
        return jackknife.own_controls if is_same else OwnPart(jackknife.controls, units)

    def _assess(
        self, name: str, instrument: Instrument, first_stage: Average, code: str
    ) -> tuple[Note | None, FirstStage | None]:
        """For UJIVE: a warning if its first stage is weak, and that first stage's F for a table."""
        if instrument.method != "ujive":
            return None, None
        statistic = self.strength(first_stage)
        weakness = note(code, fact=note("small_leniency", term=name, statistic=statistic))
        return weakness if statistic < instrument.least_statistic else None, FirstStage(max(statistic, 0) ** 2)

    def _unmoved(self) -> EstimationError:
        levels = self.cases.treatment.labels
        return EstimationError(
            f"Given the controls, the judges do not move cases between {listing(levels)}"
            f"{' in enough separate ways' * (len(levels) > 2)}, so nothing is identified. Remove any control that "
            "fixes the treatment, or merge treatments until there are no more than the judges who can be compared."
        )


def leave_out(cases: Cases, variance: str, notes: Notes) -> LeaveOut:
    fit, sampling = LeaveOut(cases, variance), cases.sampling
    if fit.variance == "plain" and sampling.clusterings and sampling.units < thresholds.FEW_CLUSTERS:
        notes.add("plain_with_few_clusters", clusters=sampling.units)
    return fit
