"""The outcome of a validity test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.display.document import Caution, Displayed, Part
from glate_nb.display.tables import format_pvalue
from glate_nb.errors import InputError, count, did_you_mean
from glate_nb.validity.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["kind", "treatment", "group", "outcome_low", "outcome_high", "region", "estimate", "statistic", "p_value"]
_MOST_PANELS = 12


@dataclass(frozen=True, repr=False, eq=False)
class ValidityTest(Displayed):
    """A joint test of everything that a design implies."""

    _design: Design
    _outcome: str
    _lowest: Floats
    _highest: Floats
    #: The covariate regions that were tested.
    regions: list[str]
    _evidence: list[Evidence]

    @cached_property
    def statistic(self) -> float:
        """The worst violation, in standard errors."""
        return float(max([0.0, *(evidence.statistics.max() for evidence in self._evidence)]))

    @property
    def pvalue(self) -> float:
        return self._pvalue(self.statistic)

    @property
    def violations(self) -> pd.DataFrame:
        """For each implication and region, the worst outcome interval, if it is a violation. The worst come first.

        `estimate` is the probability that the design implies for that set, which ought not to be negative
        (or, for an equality, ought to be zero). `p_value` allows for the search over all sets.
        """
        first, last = np.triu_indices(len(self._lowest))
        rows = []
        for evidence in self._evidence:
            item = evidence.implication
            for region, run in enumerate(evidence.statistics.argmax(axis=1)):
                statistic = evidence.statistics[region, run]
                treatment, ends = "(several)", (-np.inf, np.inf)
                if item.treatment is not None:
                    treatment = str(self._design.treatments[item.treatment])
                    ends = self._lowest[first[run]], self._highest[last[run]]
                found = (self.regions[region], evidence.estimates[region, run], statistic, self._pvalue(statistic))
                if statistic > 1e-9:
                    rows.append((item.kind, treatment, item.group, *ends, *found))
        return pd.DataFrame(rows, columns=_COLUMNS).sort_values("statistic", ascending=False, ignore_index=True)

    def densities(self, region: str | None = None) -> pd.DataFrame:
        """Each group's implied outcome density, times its share of all rows, in one of `regions` or in all."""
        if region is not None and region not in self.regions:
            raise InputError(f"There is no region `{region}`. {did_you_mean(region, self.regions)}")
        chosen = [self.regions.index(region or "all rows")] if region or "all rows" in self.regions else slice(None)
        first, last = np.triu_indices(len(self._lowest))
        edges = self._edges
        tables = []
        for evidence in self._evidence:
            item = evidence.implication
            if item.treatment is not None:
                density = evidence.estimates[chosen][:, first == last].sum(axis=0) / np.diff(edges)
                reach = 1.96 * np.linalg.norm(evidence.errors[chosen][:, first == last], axis=0) / np.diff(edges)
                name = (
                    f"Should be zero: {item.text}"
                    if item.is_equality
                    else f"{item.group}, under {self._design.treatments[item.treatment]}"
                )
                columns = {"series": name, "low": edges[:-1], "high": edges[1:], "density": density}
                tables.append(pd.DataFrame({**columns, "conf_low": density - reach, "conf_high": density + reach}))
        if not tables:
            raise InputError("The design implies nothing about outcomes, so there are no densities. See `.violations`.")
        return pd.concat(tables, ignore_index=True)

    def plot(self, region: str | None = None) -> list[Axes]:
        """`densities`, with the negative parts hatched in red and pointwise 95% intervals. At most twelve are drawn."""
        from glate_nb.display import plots

        table = self.densities(region)
        worst = (table["density"] / (table["conf_high"] - table["conf_low"])).groupby(table["series"]).min()
        return plots.signed_densities(table[table["series"].isin(worst.nsmallest(_MOST_PANELS).index)], self._outcome)

    @property
    def verdict(self) -> str:
        """One sentence."""
        if not self._evidence:
            return "The design has no testable implication, so the data can neither support nor refute it."
        result = f"statistic {self.statistic:.2f}, p-value {format_pvalue(self.pvalue)}"
        if self.pvalue < 0.05:
            return Caution(
                f"The data reject the design's assumptions at the 5% level ({result}). The instrument may affect the "
                "outcome directly or need more covariates, or a response type may be missing."
            )
        return (
            f"The data do not reject the design's assumptions at the 5% level ({result}). Passing does not prove "
            "validity: an invalid instrument can satisfy every implication."
        )

    @property
    def _edges(self) -> Floats:
        between = (self._highest[:-1] + self._lowest[1:]) / 2
        if not len(between):
            return np.array([self._lowest[0] - 0.5, self._highest[0] + 0.5])
        outer = (self._lowest[0] - between[0] + self._highest[0], self._highest[-1] + self._lowest[-1] - between[-1])
        return np.concatenate([outer[:1], between, outer[1:]])

    @cached_property
    def _maxima(self) -> Floats:
        return np.max([evidence.maxima for evidence in self._evidence] or [np.zeros(1)], axis=0)

    def _pvalue(self, statistic: float) -> float:
        return float((1 + (self._maxima >= statistic).sum()) / (1 + len(self._maxima)))

    def _parts(self) -> list[Part]:
        if not self._evidence:
            return [self.verdict]
        scope = (
            f"Tested {count(len(self._evidence), 'implication')} on every run of "
            f"{count(len(self._lowest), 'outcome bin')} "
            f"in {count(len(self.regions), 'covariate region')}, with {len(self._maxima):,} bootstrap draws."
        )
        worst = self.violations.head(5).drop(columns="kind")
        return [self.verdict, scope + " The worst sets:" * bool(len(worst)), *([worst] if len(worst) else [])]
