"""The doubly robust score, and the four methods built on it (Xie 2020, eq. 9 to 16 and 24).

ψ[f] = Σ_z b_z ( 1{Z=z}/π_z · (f·1{T=t} − μ_z) · π_W + μ_z · 1{Z∈W} ),   μ_z = P_tz · m_tz
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Contrast
from glate_nb.estimators.nuisance import Cell, Fitted, Nuisance, Responses
from glate_nb.estimators.scores import ONE
from glate_nb.inference import Average, Sampling
from glate_nb.sample import Sample

_ZERO = np.zeros(1)


@dataclass(frozen=True)
class DoublyRobust:
    """The mean of the score, on one split of the rows: `aipw` and `dml`."""

    sample: Sample
    nuisance: Nuisance
    factor: Floats = field(default_factory=lambda: ONE)
    #: Whether every model is a table of cell means over all rows. The methods then have one influence function.
    is_saturated: bool = False

    @property
    def responses(self) -> Responses:
        return self.nuisance.responses

    @property
    def sampling(self) -> Sampling:
        return self.sample.sampling

    def average(self, contrast: Contrast, values: Floats, fitted: Fitted) -> Average:
        rows = self.score(contrast, values, fitted)
        return Average(self.sampling.mean(rows), rows)

    def averager(self, contrast: Contrast) -> Callable[[Floats], Average]:
        direct, through = self.coefficients(contrast)

        def average(values: Floats) -> Average:
            rows = direct * values
            for cell, factor in through.items():
                self.responses.regressions[cell].add_prediction(values, factor, rows)
            return Average(self.sampling.mean(rows), rows)

        return average

    def score(self, contrast: Contrast, values: Floats, fitted: Fitted) -> Floats:
        parts = []
        for within, weights in contrast.parts:
            by_value = self.projections(weights, fitted)
            rows = self.observed(weights)
            if values is not ONE:
                rows *= values
            for z, projection in by_value.items():
                rows -= projection * (self.sample.instrument == z)
            rows *= self.nuisance.inverse_propensity
            if within.all():
                rows += sum(by_value.values())
            else:
                rows *= self.probability_of(within)
                rows += sum(by_value.values()) * self.is_within(within)
            parts.append(rows)
        total = sum(parts[1:], parts[0])
        return total if self.factor is ONE else total * self.factor

    def coefficients(self, contrast: Contrast) -> tuple[Floats, dict[Cell, Floats]]:
        """The score as `a · f + Σ c[cell] · m[cell]`: returns `a` and `c`."""
        direct = []
        through: dict[Cell, Floats] = {}
        for within, weights in contrast.parts:
            reweighting = self.nuisance.inverse_propensity * (self.probability_of(within) * self.factor)
            direct.append(self.observed(weights) * reweighting)
            for t, z in self.cells(weights):
                gap = (self.sample.instrument == z) * reweighting
                gap -= self.is_within(within) * self.factor
                gap *= self.responses.choice[t, z]
                gap *= -weights[t, z]
                through[t, z] = through[t, z] + gap if (t, z) in through else gap
        return sum(direct[1:], direct[0]), through

    def unscaled_weights(self, contrast: Contrast) -> Floats:
        direct, through = self.coefficients(contrast)
        return self.sampling.weigh(direct) + self.pass_through(through)

    def pass_through(self, loadings: Mapping[Cell, Floats]) -> Floats:
        """The weights on `f` that amount to these loadings on its regressions."""
        total = np.zeros(self.sample.size)
        for cell, loading in loadings.items():
            total += self.responses.regressions[cell].transpose(self.sampling.weigh(self.full(loading)))
        return total

    def projections(self, weights: Floats, fitted: Fitted) -> dict[int, Floats]:
        """`Σ_t b_tz μ_tz`, for each instrument value."""
        by_value: dict[int, Floats] = {}
        for t, z in self.cells(weights):
            term = self.responses.choice[t, z] * (weights[t, z] * fitted[t, z])
            by_value[z] = by_value[z] + term if z in by_value else term
        return by_value

    def cells(self, weights: Floats | Bools) -> list[Cell]:
        """The cells with weight, less those that no row is in."""
        return [cell for cell in self.responses.choice if weights[cell]]

    def observed(self, weights: Floats) -> Floats:
        """Each row's own weight."""
        return weights.T.ravel().take(self.sample.pair, mode="clip")

    def probability_of(self, within: Bools) -> Floats:
        return ONE if within.all() else sum((self.nuisance.propensity[z] for z in np.flatnonzero(within)), _ZERO)

    def is_within(self, within: Bools) -> Floats:
        """`1{Z∈W}`, or its probability if that is known (Hong and Nekipelov 2010, theorem 3)."""
        if within.all() or self.nuisance.propensity_model is None:
            return self.probability_of(within)
        return within.astype(float).take(self.sample.instrument, mode="clip")

    def full(self, values: Floats | float) -> Floats:
        return np.broadcast_to(values, self.sample.size)

    def centred_on(self, value: float, rows: Floats) -> Average:
        return Average(value, rows + (value - self.sampling.mean(rows)))

    def propensity_effect(self, derivatives: Floats) -> Floats:
        """What estimating the propensity adds to the scores, from their derivatives with respect to it."""
        model = self.nuisance.propensity_model
        if model is None or model.estimation_effect is None:
            return _ZERO
        return model.estimation_effect(derivatives * ~self.nuisance.clipped)

    def reweighting_effect(self, parts: Sequence[tuple[Bools, Floats]]) -> Floats:
        """`propensity_effect` for terms that are each proportional to `π_W / π_Z`, given with their `W`."""
        derivatives = np.zeros((len(self.nuisance.propensity), self.sample.size))
        own = self.sample.instrument, np.arange(self.sample.size)
        for within, term in parts:
            derivatives[within] += term / self.probability_of(within)
            derivatives[own] -= term * self.nuisance.inverse_propensity
        return self.propensity_effect(derivatives)


class Projection(DoublyRobust):
    """The mean of `Σ b_z μ_z π_W`: `cep`.

    With cells or kernels its influence function is the score. With least squares and logits it is that
    of the stacked estimating equations, which is right whether or not the series is rich enough.
    """

    def average(self, contrast: Contrast, values: Floats, fitted: Fitted) -> Average:
        loadings = self._loadings(contrast)
        plug_in = self.full(sum(loading * fitted[cell] for cell, loading in loadings.items()))
        if self.is_saturated or not self._is_parametric:
            return self.centred_on(self.sampling.mean(plug_in), self.score(contrast, values, fitted))
        by_propensity = np.zeros((len(self.nuisance.propensity), self.sample.size))
        for within, weights in contrast.parts:
            by_propensity[within] += self.factor * sum(self.projections(weights, fitted).values())
        rows = plug_in + self.propensity_effect(by_propensity)
        for z, model in self.responses.choice_models.items():
            assert model.estimation_effect is not None
            cells = [cell for cell in self.responses.choice if cell[1] == z]
            slopes = [self.full(self._slope(contrast, cell) * fitted.get(cell, 0)) for cell in cells]
            rows += model.estimation_effect(np.array(slopes))
        for cell, loading in loadings.items():
            residuals = (values - fitted[cell]) / (1 - self.responses.regressions[cell].leverage)
            rows += self.pass_through({cell: loading}) / self.sampling.row_weights * residuals
        return self.centred_on(self.sampling.mean(plug_in), rows)

    def unscaled_weights(self, contrast: Contrast) -> Floats:
        return self.pass_through(self._loadings(contrast))

    @property
    def _is_parametric(self) -> bool:
        return (
            self.nuisance.has_parametric_propensity
            and all(model.estimation_effect for model in self.responses.choice_models.values())
            and all(regression.is_parametric for regression in self.responses.regressions.values())
        )

    def _slope(self, contrast: Contrast, cell: Cell) -> Floats:
        return self.factor * sum(weights[cell] * self.probability_of(within) for within, weights in contrast.parts)

    def _loadings(self, contrast: Contrast) -> dict[Cell, Floats]:
        return {cell: self._slope(contrast, cell) * self.responses.choice[cell] for cell in self.cells(contrast.cells)}


class Weighting(DoublyRobust):
    """Normalised inverse probability weighting: `ipw`. It takes no `factor`.

    With a logit or a known propensity its influence function is that of the stacked estimating
    equations. The score's would understate its variance.
    """

    def average(self, contrast: Contrast, values: Floats, fitted: Fitted) -> Average:
        value, rows, parts = 0.0, np.zeros(self.sample.size), []
        for within, weights, share, reweighting in self._arms(contrast):
            observed = self.observed(weights) * values
            mean = self.sampling.mean(reweighting * observed)
            value += share * mean
            parts.append((within, share * reweighting * (observed - mean)))
            rows += parts[-1][1] + mean * self.is_within(within)
        if self.nuisance.has_parametric_propensity:
            return self.centred_on(value, rows + self.reweighting_effect(parts))
        return self.centred_on(value, self.score(contrast, values, fitted))

    def unscaled_weights(self, contrast: Contrast) -> Floats:
        arms = (share * reweighting * self.observed(b) for _, b, share, reweighting in self._arms(contrast))
        return self.sampling.weigh(sum(arms, np.zeros(self.sample.size)))

    def _arms(self, contrast: Contrast) -> Iterator[tuple[Bools, Floats, float, Floats]]:
        """For each part and instrument value: `W`, `b`, the share of `W`, and `1{Z=z} π_W / π_z` with mean one."""
        for within, weights in contrast.parts:
            share = self.sampling.mean(self.full(self.is_within(within)))
            for z in np.flatnonzero(weights.any(axis=0)):
                reweighting = (
                    (self.sample.instrument == z) * self.nuisance.inverse_propensity * self.probability_of(within)
                )
                yield within, weights, share, reweighting / self.sampling.mean(reweighting)
