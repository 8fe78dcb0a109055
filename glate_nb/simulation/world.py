"""A data-generating process with response types, and its true values by integration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Among, Design
from glate_nb.fit import Fit, fit
from glate_nb.labels import Level
from glate_nb.sample.combinations import level_index


@dataclass(frozen=True)
class World:
    """Each function takes the covariates `x` (columns by rows) and returns something that broadcasts.

    Args:
        propensity: Instrument values by rows.
        shares: Types by rows.
        location: The mean outcome: types by treatments by rows.
        covariates: Makes `x` from independent uniforms.
        grid: For each uniform, the number of midpoints to integrate over.
        scale: The standard deviation of normal noise, for each type.
        outcome: In place of normal noise, makes outcomes from the generator, `x`, means, types and treatments.
    """

    design: Design
    propensity: Callable[[Floats], Any]
    shares: Callable[[Floats], Any]
    location: Callable[[Floats], Any]
    covariates: Callable[[Floats], Any] = np.asarray
    grid: Sequence[int] = ()
    scale: Any = 1.0
    outcome: Callable[[np.random.Generator, Floats, Floats, Ints, Ints], Any] | None = None

    def draw(self, rng: np.random.Generator, n: int, cluster_size: int = 1) -> pd.DataFrame:
        """Columns `y`, `t`, `z`, `x1`, ... A cluster shares `x1`, the instrument's uniform draw and half the noise."""
        cluster = np.arange(n) // cluster_size
        uniforms = rng.random((len(self.grid), n))
        uniforms[:1] = uniforms[:1, cluster]
        x = np.asarray(self.covariates(uniforms), dtype=float)
        propensity, shares, location = self._evaluate(x)
        instrument, types = _choose(propensity, rng.random(n)[cluster]), _choose(shares, rng.random(n))
        treatment = self.design.response.argmax(axis=0)[instrument, types]
        mean = location[types, treatment, np.arange(n)]
        if self.outcome is None:
            noise = (rng.standard_normal(n) + rng.standard_normal(n)[cluster]) / np.sqrt(2)
            outcome = mean + self._scales[types] * noise
        else:
            outcome = self.outcome(rng, x, mean, types, treatment)
        columns = observed(self.design, outcome, treatment, instrument)
        columns |= {f"x{number + 1}": column for number, column in enumerate(x)}
        return pd.DataFrame({**columns, "cluster": cluster} if cluster_size > 1 else columns)

    def draw_weighted(self, rng: np.random.Generator, n: int) -> pd.DataFrame:
        """A sample that favours high outcomes, with the `weight` that undoes that."""
        data = self.draw(rng, 5 * n)
        probability = 0.25 + 0.5 * special.expit(data["y"] - 1)
        return data.assign(weight=1 / probability)[rng.random(len(data)) < probability].head(n)

    def fit(self, data: pd.DataFrame, **options: Any) -> Fit:
        return fit_simulated(data, **{"design": self.design, **options})

    def share(self, among: Among, given: Level | None = None) -> float:
        return float(self._masses(among, given)[0].sum())

    def mean(self, treatment: Level, among: Among, given: Level | None = None) -> float:
        masses, location = self._masses(among, given)
        return float((masses * location[:, self.design.code(treatment)]).sum() / masses.sum())

    def effect(self, treatment: Level, versus: Level | None, among: Among, given: Level | None = None) -> float:
        masses, location = self._masses(among, given)
        others = [next((t for t in path if t != treatment), treatment) for path in self.design.types.values()]
        control = location[np.arange(len(others)), [self.design.code(t if versus is None else versus) for t in others]]
        return self.mean(treatment, among, given) - float((masses * control).sum() / masses.sum())

    def covariate_mean(self, number: int, among: Among) -> float:
        return float(np.average(self.nodes()[number], weights=self._masses(among, None)[0].sum(axis=0)))

    def std(self, treatment: Level, among: Among) -> float:
        """For normal noise."""
        masses, location = self._masses(among, None)
        squares = (location[:, self.design.code(treatment)] - self.mean(treatment, among)) ** 2
        return float(np.average(squares + self._scales[:, None] ** 2, weights=masses) ** 0.5)

    def cdf(self, treatment: Level, among: Among, at: float, given: Level | None = None) -> float:
        """For normal noise."""
        return self._cdf(treatment, among, given)(at)

    def quantile(self, treatment: Level, among: Among, q: float, given: Level | None = None) -> float:
        cdf = self._cdf(treatment, among, given)
        return float(optimize.brentq(lambda at: cdf(at) - q, -50, 50))

    def efficiency_bound(self, treatment: Level, among: Among) -> float:
        """The standard deviation of the efficient influence function of a mean (Xie 2020, theorem 3)."""
        propensity, shares, location = self._evaluate(self.nodes())
        code, b = self.design.code(treatment), self.design.weights(treatment, among)
        gap = location[:, code] - self.mean(treatment, among)
        first, second = (self.design.response[code] @ (shares * m) for m in (gap, gap**2 + self._scales[:, None] ** 2))
        return float(np.sqrt((b**2 @ ((second - first**2) / propensity) + (b @ first) ** 2).mean()) / self.share(among))

    def nodes(self) -> Floats:
        """Equally likely values of the covariates."""
        axes = np.meshgrid(*((np.arange(points) + 0.5) / points for points in self.grid))
        uniforms = np.array([axis.ravel() for axis in axes]) if axes else np.zeros((0, 1))
        return np.asarray(self.covariates(uniforms), float)

    @property
    def _scales(self) -> Floats:
        return np.broadcast_to(self.scale, len(self.design.types))

    def _cdf(self, treatment: Level, among: Among, given: Level | None) -> Callable[[float], float]:
        masses, location = self._masses(among, given)
        inside = masses.any(axis=1)
        masses = masses[inside] / masses.sum()
        centres, scales = location[inside, self.design.code(treatment)], self._scales[inside]
        return lambda at: float((masses * special.ndtr((at - centres) / scales[:, None])).sum())

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        (treatments, values, types), rows = self.design.response.shape, x.shape[1]
        return (
            np.broadcast_to(self.propensity(x), (values, rows)),
            np.broadcast_to(self.shares(x), (types, rows)),
            np.broadcast_to(self.location(x), (types, treatments, rows)),
        )

    def _masses(self, among: Among, given: Level | None) -> tuple[Floats, Floats]:
        """The probability of each type and node in the group, and the means there."""
        propensity, shares, location = self._evaluate(self.nodes())
        masses = shares * self.design.members(among)[:, None] / shares.shape[1]
        if given is not None:
            masses = masses * (self.design.response[self.design.code(given)].T @ propensity)
        return masses, location


def fit_simulated(data: pd.DataFrame, **options: Any) -> Fit:
    """`gl.fit` of the columns `y`, `t`, `z`, `x1`, ..., and any `weight` or `cluster`. `options` override these."""
    roles: dict[str, Any] = {"outcome": "y", "treatment": "t", "instrument": "z"}
    roles["covariates"] = [name for name in data if name.startswith("x")]
    roles |= {role: name for role, name in (("weights", "weight"), ("cluster", "cluster")) if name in data}
    return fit(data, **roles | options)


def observed(design: Design, outcome: Floats, treatment: Ints, instrument: Ints) -> dict[str, Any]:
    """The columns `y`, `t` and `z`, from positions in the design's levels."""

    def levels(codes: Ints, values: Sequence[Level]) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, level_index(values, None))

    return {"y": outcome, "t": levels(treatment, design.treatments), "z": levels(instrument, design.instrument)}


def two_sided(probability: Floats) -> Floats:
    """A binary instrument's propensities, from the probability of its second value."""
    return np.array([1 - probability, probability])


def column(*values: float) -> Floats:
    return np.array(values, dtype=float)[:, None]


def _choose(probabilities: Floats, uniforms: Floats) -> Ints:
    return (uniforms > probabilities[:-1].cumsum(axis=0)).sum(axis=0)
