"""The linear maps that turn a treatment into its instrument, for UJIVE, 2SLS and OLS.

`H` projects on the judges and the controls, and `G` on the controls alone. UJIVE's map is `A = (H − G) − R (I − H)`,
where `R` is chosen so that no unit's instrument depends on its own rows: `R_cc = (H − G)_cc (I − H)_cc⁺`.
"""

from collections.abc import Sequence

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.inference.units import Units
from glate_nb.leniency.projection import LeastSquaresFit, OwnPart

_ROUNDING = 1e-5


class Jackknife:
    """`units` are left out one at a time: single cases, or the clusters that were assigned together."""

    def __init__(
        self, judge: Ints, factors: Sequence[Ints], columns: Sequence[Floats], weights: Floats, units: Units
    ) -> None:
        self.units = units
        self.full, self.controls = (LeastSquaresFit(own, columns, weights) for own in ([*factors, judge], factors))
        self.own_full, self.own_controls = OwnPart(self.full, units), OwnPart(self.controls, units)

    @property
    def instruments(self) -> int:
        """How many comparisons of judges the controls leave."""
        return self.own_full.rank - self.own_controls.rank

    def unpredictable(self) -> Bools:
        """Rows whose leniency no other unit tells of: their leverage is one."""
        probe = np.random.default_rng(0).uniform(1, 2, self.units.rows)
        alone = probe - self.own_full.left_out(probe - self.own_full.fitted(probe))
        # A fixed effect that lies within a cluster does no harm, as it is in both projections.
        if self.units.codes is not None:
            alone -= self.own_controls.fitted(alone)
        return np.abs(alone) > _ROUNDING

    def instrument(self, taken: Floats, method: str) -> tuple[Floats, Floats]:
        """`A · taken`, and the first stage's residuals."""
        within = self.controls.residuals(taken)
        if method == "ols":
            return within, np.zeros(len(taken))
        noise = self.full.residuals(taken)
        own = self._own(self.own_full.left_out(noise)) if method == "ujive" else 0
        return within - noise - own, noise

    def residuals(self, values: Floats, method: str) -> tuple[Floats, Floats]:
        """`(I − G) values`, and `A' values`, which is how much each row's treatment moves the estimate."""
        within = self.controls.residuals(values)
        own = self.own_full.left_out(self._own(values)) if method == "ujive" else 0
        return within, within - self.full.residuals(values + own)

    def _own(self, values: Floats) -> Floats:
        return self.own_full.fitted(values) - self.own_controls.fitted(values)
