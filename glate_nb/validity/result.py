"""The outcome of a validity test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.design.entanglement import is_entangled
from glate_nb.display.document import Displayed, Part
from glate_nb.display.words import labelled_plot
from glate_nb.errors import InputError, count, did_you_mean
from glate_nb.notes import Note, note
from glate_nb.pickling import HoldsFunctions
from glate_nb.sample import Roles
from glate_nb.validity.evidence import Evidence, LinkedEvidence
from glate_nb.validity.violations import Violation, ViolationWording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_LONGEST = 40


@dataclass(frozen=True, repr=False, eq=False)
class ValidityTest(Displayed, HoldsFunctions):
    """What `fit.test_validity` returns: a joint test of all that the design implies for the data.

    If independence, exclusion and the design's response types all hold, each group's implied outcome density is nowhere
    negative (Xie 2020, eq. 37). The test searches intervals of the outcome and regions of the covariates for the worst
    violation. It can refute the assumptions, and cannot prove them.

    Attributes:
        regions: The names of the covariate regions that were tested.

    Examples:
        >>> import glate_nb as gl
        >>> test = gl.load_study("card").fit().test_validity(bins=5, draws=99)
        >>> test.pvalue > 0.05, test.verdict.code
        (True, 'design_not_rejected')
    """

    _design: Design
    _roles: Roles
    _lowest: Floats
    _highest: Floats
    regions: list[str]
    _evidence: list[Evidence]
    _linked: LinkedEvidence | None
    _notes: tuple[str, ...] = ()

    @cached_property
    def statistic(self) -> float:
        """The worst violation, in standard errors."""
        return float(self._violations[0].statistic) if self._violations else 0.0

    @property
    def pvalue(self) -> float:
        """The bootstrap p-value of `statistic`, which allows for the search over all sets."""
        return self._pvalue(self.statistic)

    @property
    def violations(self) -> pd.DataFrame:
        """For each implication and region, the worst outcome interval, if it is a violation. The worst come first.

        `estimate` is the probability that the design implies for that set, which ought not to be negative
        (or, for an equality, ought to be zero). For the kind `outcomes against shares`, it is the change between
        two instrument values in the nearest data that the design allows, less the change seen. `p_value` allows
        for the search over all sets.
        """
        table = pd.DataFrame(self._violations, columns=Violation._fields).drop(columns="words")
        return table.assign(p_value=[self._pvalue(violation.statistic) for violation in self._violations])

    def densities(self, region: str | None = None) -> pd.DataFrame:
        """The outcome density that the design implies for each group, times the group's share of all rows.

        Args:
            region: One of `regions`. By default, all rows.

        Returns:
            A row for each group (`series`) and bin (`low`, `high`), with `density` and its pointwise 95% interval
            (`conf_low`, `conf_high`).

        Examples:
            >>> import glate_nb as gl
            >>> test = gl.load_study("card").fit().test_validity(bins=5, draws=99)
            >>> test.densities()["series"].unique().tolist()[:2]
            ['to_some+to_four_year, under none', 'to_some, under some']
        """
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
            raise InputError("The design identifies no group's outcome density to check. See `.violations`.")
        return pd.concat(tables, ignore_index=True)

    @labelled_plot
    def plot(self, region: str | None = None) -> list[Axes]:
        """Draw the probability that `densities` gives each bin of the outcome, with the negative ones hatched.

        Args:
            region: One of `regions`. By default, all rows.

        Returns:
            The axes of each group. Of more than twelve groups, those with the most negative bins are drawn.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.fit(gl.datasets.card(), outcome="lwage", treatment="ba", instrument="nearc4")
            >>> fit.test_validity(bins=5, draws=99).plot()[0].get_xlabel()
            'lwage (least value in the bin)'
        """
        from glate_nb.display import plots

        table = self.densities(region)
        table["start"] = np.resize(self._lowest, len(table))
        worst = (table["density"] / (table["conf_high"] - table["conf_low"])).groupby(table["series"]).min()
        shown = table[table["series"].isin(worst.nsmallest(_MOST_PANELS).index)]
        return plots.signed_densities(shown, str(self._roles.outcome))

    @property
    def verdict(self) -> Note:
        """Whether the data reject the design and, if so, what they violate most."""
        if not self._evidence and not self._is_entangled:
            return note("nothing_testable")
        result = {"statistic": self.statistic, "pvalue": self.pvalue}
        if self.pvalue < 0.05:
            return note("design_rejected", **result, violation=self._violations[0].words)
        is_incomplete = self._is_entangled and self._linked is None
        return note("kitagawa_incomplete" if is_incomplete else "design_not_rejected", **result)

    @property
    def _is_entangled(self) -> bool:
        return any(map(is_entangled, self._design.response))

    @cached_property
    def _violations(self) -> list[Violation]:
        wording = ViolationWording(self._design, self._roles, self.regions, self._lowest, self._highest)
        found = [violation for evidence in self._evidence for violation in wording.listed(evidence)]
        found += map(wording.linked, self._linked.gaps if self._linked else [])
        return sorted((v for v in found if v.statistic > 1e-9), key=lambda violation: -violation.statistic)

    @property
    def _edges(self) -> Floats:
        between = (self._highest[:-1] + self._lowest[1:]) / 2
        if not len(between):
            return np.array([self._lowest[0] - 0.5, self._highest[0] + 0.5])
        outer = (self._lowest[0] - between[0] + self._highest[0], self._highest[-1] + self._lowest[-1] - between[-1])
        return np.concatenate([outer[:1], between, outer[1:]])

    @cached_property
    def _maxima(self) -> Floats:
        parts = [evidence.maxima for evidence in self._evidence] + ([self._linked.maxima] if self._linked else [])
        return np.max(parts or [np.zeros(1)], axis=0)

    def _pvalue(self, statistic: float) -> float:
        return float((1 + (self._maxima >= statistic).sum()) / (1 + len(self._maxima)))

    def _parts(self) -> list[Part]:
        tested = []
        if self._evidence:
            bins = count(len(self._lowest), "outcome bin")
            tested.append(f"{count(len(self._evidence), 'implication')} on every run of {bins}")
        if self._linked:
            tested.append("all the implications that link outcomes to shares,")
        if not tested:
            return [self.verdict]
        scope = (
            f"Tested {', and '.join(tested)} in {count(len(self.regions), 'covariate region')}, with "
            f"{len(self._maxima):,} bootstrap draws."
        )
        worst = self.violations.head(5).drop(columns="kind")
        worst["group"] = [name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…" for name in worst["group"]]
        sets = [f"{scope} The worst sets:", worst] if len(worst) else [scope]
        return [self.verdict, *sets, *self._notes]
