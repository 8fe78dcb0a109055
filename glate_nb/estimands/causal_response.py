"""The average causal response: the effect per unit of an ordered treatment (Angrist and Imbens 1995)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Contrast, Design
from glate_nb.display.document import Part
from glate_nb.display.tables import format_number
from glate_nb.display.words import labelled_plot
from glate_nb.errors import EstimationError, InputError, NotIdentifiedError, listing
from glate_nb.estimands.target import WEAK_F, spread, to_estimates
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Estimates, Ratio, Term, Weakness
from glate_nb.labels import Level, level_list, locate_level
from glate_nb.sample import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class CausalResponse(Estimates):
    """The effect per unit, as `Estimates`. `step_weights` say how much each step of the treatment counts in it."""

    step_weights: Estimates = field(kw_only=True)
    #: For each step weight: the term that it belongs to, and the doses between which it lies.
    _steps: pd.DataFrame = field(kw_only=True)
    _dose: str = field(kw_only=True)

    @labelled_plot
    def plot(self, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
        """The weight on each step, with its interval."""
        from glate_nb.display import plots

        titles = {
            row.term: f"{row.term} = {format_number(row.estimate)} ({format_number(row.std_error)})"
            for row in self.tidy().itertuples()
        }
        series = self._steps["series"].map(lambda name: titles.get(name, name))
        table = self.step_weights.tidy(level=level).join(self._steps.assign(series=series))
        return plots.step_weights(table, self._dose, level, ax)

    def _parts(self) -> list[Part]:
        return [*super()._parts(), "The weight on each step:", self.step_weights.tidy().drop(columns="statistic")]


class _WeakDose(Weakness):
    """A first stage too small for the usual interval."""

    def __new__(cls, fact: str, check: str | None = None) -> _WeakDose:
        weakness = str.__new__(cls, f"{fact}, so the usual interval is unreliable. Use `.robust_set()`.")
        weakness.fact, weakness.check = fact, check
        return weakness


def causal_response(scores: Scores, values: Any, between: Sequence[Level] | None) -> CausalResponse:
    sample, design = scores.sample, scores.sample.design
    doses = _doses(sample, values)
    pairs = _compared_values(design, doses, between)
    responses, weights, steps, notes = [], [], [], []
    for low, high in pairs:
        arms = f"{design.instrument[high]} vs {design.instrument[low]}"
        extra = "" if len(design.instrument) == 2 else f" | {arms}"
        response, by_step, own = _response(scores, doses, low, high, extra)
        responses.append(response)
        weights += by_step
        steps += [(response.name, *ends) for ends in pairwise(np.unique(doses))]
        notes += own
    heading = (
        f"The effect on `{sample.roles.outcome}` of one more unit of `{sample.roles.treatment}`, averaged over the "
        "steps that the instrument makes people take."
    )
    plain = replace(to_estimates(scores, responses, notes), heading=(heading,))
    return CausalResponse(
        **{member.name: getattr(plain, member.name) for member in fields(plain) if member.init},
        step_weights=plain._with(weights),
        _steps=pd.DataFrame(steps, columns=["series", "low", "high"]),
        _dose=str(sample.roles.treatment),
    )


def _response(scores: Scores, doses: Floats, low: int, high: int, extra: str) -> tuple[Term, list[Term], list[str]]:
    """The instrument's effect on the outcome over its effect on the dose; each step's part of the latter; notes."""
    sample, design = scores.sample, scores.sample.design
    change = np.zeros(len(design.instrument))
    change[[low, high]] = -1, 1

    def effect_on(by_treatment: Floats | Bools) -> Contrast:
        return Contrast.unconditional(np.outer(by_treatment, change))

    first_stage = scores.share(effect_on(doses - doses.min()))
    move = f"from `{design.instrument[low]}` to `{design.instrument[high]}`"
    fact = f"Moving the instrument {move} changes mean `{sample.roles.treatment}` by"
    if abs(first_stage.value) <= 1e-13 * np.ptp(doses):
        raise EstimationError(f"{fact} exactly zero, so there is no effect per unit. Check the data and `values`.")
    error = spread(scores, first_stage)
    size = f"{format_number(first_stage.value)} (± {format_number(error)})"
    weakness = _WeakDose(f"{fact} only {size}") if abs(first_stage.value) <= WEAK_F**0.5 * error else None
    # In units of the doses' range, rounding error is recognised as it is for a share.
    per_range = 1 / float(np.ptp(doses))

    def over_first_stage(name: str, top: Average, unit: float) -> Term:
        return Ratio(top.times(per_range), first_stage.times(per_range), 0.0, weakness, unit).term(name)

    names = {dose: "/".join(str(design.treatments[t]) for t in np.flatnonzero(doses == dose)) for dose in doses}
    steps = {f"{names[below]} to {names[above]}": (below, above) for below, above in pairwise(np.unique(doses))}
    weights = [
        over_first_stage(f"weight({step}{extra})", scores.share(effect_on(doses >= above)).times(above - below), 1.0)
        for step, (below, above) in steps.items()
    ]
    name = f"causal_response({sample.roles.treatment}{extra})"
    response = over_first_stage(name, scores.outcome(effect_on(np.ones(len(doses)))), sample.spread * per_range)
    warnings = _design_warnings(design, doses, low, high, first_stage.value)
    warnings += _negative_weights(Estimates(tuple(weights), sample.sampling), list(steps))
    return replace(response, warnings=(*response.warnings, *warnings)), weights, [] if weakness else [f"{fact} {size}."]


def _design_warnings(design: Design, doses: Floats, low: int, high: int, first_stage: float) -> list[str]:
    """Where the design, or its clash with the data, keeps the ratio from being an average of step effects."""
    taken = design.response.argmax(axis=0)
    gains = doses[taken[high]] - doses[taken[low]]
    warnings = []
    if gains.min() < 0:
        warnings.append(
            f"The design lets the dose rise for {listing(design.names(gains > 0), 3)} and fall for "
            f"{listing(design.names(gains < 0), 3)}, so this ratio need not be an average of anyone's effects. Rule "
            "out one of the two, as `gl.designs.ordered` does."
        )
    elif first_stage < 0:
        warnings.append(
            f"The design says that no dose falls from `{design.instrument[low]}` to `{design.instrument[high]}`, but "
            "the mean dose does. Check the order of the design's instrument values, and run `fit.test_validity()`."
        )
    sideways = (gains == 0) & (taken[high] != taken[low])
    if sideways.any():
        warnings.append(
            f"The instrument moves {listing(design.names(sideways), 3)} between treatments of one dose, which biases "
            "the ratio unless those treatments have the same effect. If they differ, give them different `values`."
        )
    return warnings


def _negative_weights(weights: Estimates, steps: list[str]) -> list[str]:
    values = weights.params.to_numpy()
    negative = values < -1e-10
    if not negative.any():
        return []
    # Bonferroni's correction, since any of the steps could have drawn the eye.
    is_clear = (weights.conf_int(level=1 - 0.05 / len(steps))["conf_high"] < 0).any()
    verdict = (
        "That is more than sampling error explains, so the instrument moves some people down, and the estimate is "
        "not an average of effects. Run `fit.test_validity()`."
        if is_clear
        else "Sampling error could explain that. If it does not, the instrument moves some people down, and the "
        "estimate is not an average of effects. See `.step_weights`."
    )
    named = listing((step for step, below in zip(steps, negative, strict=True) if below), 6)
    return [f"The step weight is negative for {named}, by {-values[negative].sum():.2g} in all. {verdict}"]


def _compared_values(design: Design, doses: Floats, between: Any) -> list[tuple[int, int]]:
    """Pairs of instrument values, with the lower doses first."""
    taken = doses[design.response.argmax(axis=0)]
    lowest, highest = (np.flatnonzero((taken == end).all(axis=1)) for end in (taken.min(axis=0), taken.max(axis=0)))
    if between is not None:
        ends = [locate_level(v, design.instrument, "instrument value") for v in level_list(between, design.instrument)]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError(f"`between` must be two different values among {listing(design.instrument)}.")
        pairs = [(ends[0], ends[1])]
    elif len(lowest) and len(highest):
        # These two span every step that anyone can be made to take.
        pairs = [(int(lowest[0]), int(highest[-1]))]
    else:
        base = int(lowest[0]) if len(lowest) else 0
        pairs = [(base, other) for other in range(len(taken)) if other != base]
    pairs = [(a, b) if (taken[b] > taken[a]).any() else (b, a) for a, b in pairs if (taken[a] != taken[b]).any()]
    if not pairs:
        raise NotIdentifiedError(
            "In this design no one's dose differs between the instrument values, so there is no effect per unit. "
            "Check `values` and `between`."
        )
    return pairs


def _doses(sample: Sample, values: Any) -> Floats:
    """One number for each of the design's treatments."""
    levels = sample.design.treatments
    if values is None:
        if not all(isinstance(level, Real) for level in levels):
            example = ", ".join(f"{level!r}: ..." for level in levels[:3])
            raise InputError(
                f"The treatment's levels {listing(levels)} are not numbers, so they have no unit. Give each a dose, "
                f"as in `values={{{example}}}`."
            )
        values = levels
    if isinstance(values, Mapping | pd.Series):
        given = {sample.code(level): dose for level, dose in values.items()}
        lacking = [level for code, level in enumerate(levels) if code not in given]
        if lacking or len(given) < len(values):
            fact = f"has no dose for {listing(lacking)}" if lacking else "names a treatment twice"
            raise InputError(f"`values` {fact}. Give one for each of the design's treatments.")
        values = [given[code] for code in range(len(levels))]
    doses = list(values) if isinstance(values, Iterable) and not isinstance(values, str | set) else []
    if len(doses) != len(levels) or not all(isinstance(dose, Real) and isfinite(dose) for dose in doses):
        raise InputError(
            f"`values` must give one finite number for each of {listing(levels)}, as a dict or as a list in that "
            f"order. It is {values!r}."
        )
    if min(doses) == max(doses):
        raise InputError(f"`values` gives every treatment the dose {doses[0]}, so there is no step. Make them differ.")
    return np.array(doses, dtype=float)
