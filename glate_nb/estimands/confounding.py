"""How strong a confounder of the instrument must be to undo an effect, beside the covariates' own strength."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.display.document import Displayed, Part
from glate_nb.display.words import labelled_plot
from glate_nb.errors import InputError, listing
from glate_nb.estimands.bias_bound import (
    BiasBound,
    Strength,
    confounder_scores,
    equal_shares,
    residual_variance,
    strength_of,
)
from glate_nb.estimands.means import effect_term
from glate_nb.estimands.target import Target, to_estimates
from glate_nb.estimators import Scores
from glate_nb.estimators.run import refit_alike
from glate_nb.inference.exports import Exportable
from glate_nb.notes import note
from glate_nb.sample import Sample
from glate_nb.sample.roles import column_list

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# No R² can reach one, though a covariate that explains more than all that is left would call for that.
_NEARLY_ALL = 1 - 1e-9


class EffectRange(NamedTuple):
    """The effects that a confounder could explain, and a confidence interval for them."""

    lower: float
    upper: float
    conf_low: float
    conf_high: float


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A confounder that adds as much as some covariates do. `short` and `long` are the means of `confounder_scores`."""

    short: Floats
    long: Floats

    def outcome(self, angle: float = 0.0) -> float:
        short, long = (residual_variance(means[:3], angle) for means in (self.short, self.long))
        return float(np.clip(short / long - 1, 0, 1)) if long else 0.0

    @property
    def instrument(self) -> float:
        return float(np.clip(self.long[3] / self.short[3] - 1, 0, _NEARLY_ALL))

    def strength(self, angle: float = 0.0) -> float:
        return strength_of(self.outcome(angle), self.instrument)


@dataclass(frozen=True, repr=False, eq=False)
class Confounding(Displayed, Exportable):
    """What `fit.confounding` returns: how an effect could change if something omitted drives the instrument.

    A confounder's strength is two shares. `outcome` is the share that it would explain of the variance that the
    instrument and covariates leave in the outcome, net of the effect. `instrument` is the share that it would account
    for in the second moment of the weights, one over the instrument's probability.

    Attributes:
        name: The effect.
        estimate: Its value with no confounder.
        notes: What was noticed, such as a negative share.

    Examples:
        >>> import glate_nb as gl
        >>> found = gl.load_study("card").fit().confounding(into=["some", "four_year"], benchmark="south")
        >>> found.tidy()["confounder"].tolist()
        ['(no confounder)', 'south']
    """

    name: str
    estimate: float
    notes: tuple[str, ...]
    _bound: BiasBound
    _benchmarks: Mapping[str, Benchmark]

    @property
    def robustness_value(self) -> float:
        """The least share, in both the outcome and the instrument, at which a confounder could make the effect zero."""
        return equal_shares(self._bound.least_strength())

    def interval_robustness_value(self, *, level: float = 0.95) -> float:
        """The robustness value for significance: the least share at which an effect of zero is not rejected.

        Args:
            level: The confidence level. The test is two-sided, so 0.9 matches a one-sided test at 5%.

        Returns:
            A share. It is zero if the effect is not significant to begin with.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.load_study("card").fit().confounding(into=["some", "four_year"])
            >>> round(found.interval_robustness_value(), 3)
            0.006
        """
        return equal_shares(self._bound.least_strength(level=level))

    def bounds(self, outcome: float, instrument: float, *, level: float = 0.95) -> EffectRange:
        """The range of the effect under any confounder that is at most this strong.

        The interval stays valid when few people switch. With no confounder it spans the Anderson–Rubin set.

        Args:
            outcome: The confounder's share of the outcome's residual variance, from 0 to 1.
            instrument: Its share in the instrument's weights, from 0 to below 1.
            level: The confidence level.

        Returns:
            `lower`, `upper`, `conf_low` and `conf_high`. They are infinite where the group's share could be zero.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.load_study("card").fit().confounding(into=["some", "four_year"])
            >>> [round(end, 2) for end in found.bounds(outcome=0.01, instrument=0.01)[:2]]
            [0.43, 0.77]
        """
        shares: Any = outcome, instrument
        if not all(isinstance(share, Real) for share in shares) or not (0 <= outcome <= 1 and 0 <= instrument < 1):
            raise InputError(
                f"`outcome` and `instrument` must each be one share, from 0 up to 1, not {outcome!r} and "
                f"{instrument!r}. Write 0.03 for 3%."
            )
        return self._range(lambda _: strength_of(outcome, instrument), level)

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """The effect's range with no confounder, and with one as strong as each benchmark.

        Args:
            level: The confidence level.

        Returns:
            The columns `confounder`, its two shares `outcome` and `instrument`, their equivalent as one share to set
            beside the robustness value (`strength`), and `lower`, `upper`, `conf_low` and `conf_high`.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.load_study("card").fit().confounding(into=["some", "four_year"])
            >>> found.tidy()[["confounder", "lower", "conf_low", "conf_high"]].round(2)
                    confounder  lower  conf_low  conf_high
            0  (no confounder)   0.59       0.1       1.73
        """
        rows = [("(no confounder)", 0.0, 0.0, 0.0, *self.bounds(0, 0, level=level))] + [
            (name, one.outcome(), one.instrument, equal_shares(one.strength()), *self._range(one.strength, level))
            for name, one in self._benchmarks.items()
        ]
        return pd.DataFrame(rows, columns=["confounder", "outcome", "instrument", "strength", *EffectRange._fields])

    @labelled_plot
    def plot(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """Draw contours of the bound that is nearer to zero, over a confounder's two shares.

        Heavy lines show where the effect and its significance are lost, and points mark the benchmarks.

        Args:
            level: The confidence level.
            ax: Matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The axes.

        Examples:
            >>> import glate_nb as gl
            >>> found = gl.load_study("card").fit().confounding(into=["some", "four_year"])
            >>> found.plot().get_xlabel()
            'Confounder’s share in the instrument'
        """
        from glate_nb.display import effect_plots

        bound, marks = self._bound, self.tidy(level=level)[1:]
        lost = {"Effect is zero": bound.least_strength(), "No longer significant": bound.least_strength(level=level)}
        steps = effect_plots.round_steps(self.estimate)
        ends = {step: bound.least_strength(np.arctan(step / bound.unit)) for step in steps}
        return effect_plots.contours(self.name, ends, lost, self.robustness_value, marks, ax)

    def _range(self, strength: Strength, level: float) -> EffectRange:
        lower, upper, low, high = (*self._bound.ends(strength), *self._bound.ends(strength, level))
        return EffectRange(lower, upper, min(low, lower), max(high, upper))

    def _shown_names(self) -> Iterable[str]:
        return [self.name]

    def _parts(self) -> list[Part]:
        value, significance = self.robustness_value, self.interval_robustness_value()
        lost = note("loses_significance", value=significance) if significance else note("not_significant")
        parts: list[Part] = [note("robustness_value", name=self.name, estimate=self.estimate, value=value, lost=lost)]
        if (of_share := equal_shares(self._bound.least_strength(np.pi / 2))) < value:
            parts.append(note("share_could_vanish", value=of_share))
        if self._benchmarks:
            table = self.tidy()
            parts += [note("benchmarks"), table.assign(confounder=table["confounder"].map(self._labels.column))]
        return [*parts, *self.notes]


def confounding(scores: Scores, treated: Target, control: Target, benchmark: Any) -> Confounding:
    sample = scores.sample
    if sample.roles.is_randomised or sample.propensity is not None:
        raise InputError(
            "The fit says that the instrument was randomised (`blocks`, `experiment` or a known `propensity`), so "
            "nothing can confound it. `fit.exclusion` and `fit.attrition` weigh the threats that remain."
        )
    groups = _read_benchmarks(sample, benchmark)
    # The intervals here hold for a small share, so only a negative one is worth a warning.
    term, share = effect_term(scores, treated, control), treated.nonzero_share(scores)
    effect = to_estimates(scores, [term if share.value < 0 else replace(term, warnings=())])
    bound, benchmarks = BiasBound.of(scores, treated, control, effect), {}
    for name, columns in groups.items():
        short = refit_alike(sample.without_covariates(columns), scores.spec)
        means = [short.sample.sampling.mean(rows) for rows in confounder_scores(short, treated, control)]
        benchmarks[name] = Benchmark(np.array(means), bound.means[2:])
    notes = (*effect.terms[0].warnings, *effect.notes)
    return Confounding(effect.term_names[0], float(effect), notes, bound, benchmarks)


def _read_benchmarks(sample: Sample, given: Any) -> dict[str, list[Hashable]]:
    if not isinstance(given, Mapping):
        given = {name: name for name in column_list([] if given is None else given, "benchmark")}
    groups, covariates = (
        {str(key): column_list(given[key], "benchmark") for key in given},
        list(sample.covariates.frame),
    )
    if unknown := [name for names in groups.values() for name in names if name not in covariates]:
        raise InputError(
            f"A benchmark must be one of the fit's covariates ({listing(covariates) or 'it has none'}), and "
            f"{listing(unknown)} is not. Add it to `covariates` and fit again."
        )
    return groups
