"""A simulation's draws, and their summary as a tidy table."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.display.document import Caution, Displayed, Part
from glate_nb.errors import count
from glate_nb.inference.exports import Exportable
from glate_nb.simulation.checkpoint import Record

_LEADING = ["term", "true", "bias", "median_bias", "sd", "rmse", "coverage"]


@dataclass(frozen=True, repr=False, eq=False)
class SimulationResult(Displayed, Exportable):
    """The draws of a Monte Carlo study, and their summary. It prints, and has `to_csv` and the other exports."""

    _manifest: dict[str, Any]
    _records: list[list[Record]]

    @property
    def description(self) -> str:
        """What the study measures, in a few sentences."""
        return str(self._manifest["description"])

    @cached_property
    def draws(self) -> pd.DataFrame:
        """One row for each scenario, successful draw and term."""
        return pd.DataFrame(
            {**settings, "draw": record["draw"], "term": term, **measures}
            for settings, records in zip(self._scenarios, self._records, strict=True)
            for record in records
            for term, measures in record.get("terms", {}).items()
        )

    @property
    def failures(self) -> pd.DataFrame:
        """One row for each draw that raised an error, with its message."""
        rows = [
            {**settings, "draw": record["draw"], "error": record["error"]}
            for settings, records in zip(self._scenarios, self._records, strict=True)
            for record in records
            if "error" in record
        ]
        return pd.DataFrame(rows, columns=[*self._setting_names, "draw", "error"])

    def tidy(self) -> pd.DataFrame:
        """Summarise the draws against the true values.

        Returns:
            A data frame with a row for each scenario and term. It has `true`, `bias`, `median_bias`, `sd`, `rmse` and
            `coverage`, the mean of any other measure such as `power`, the scenario's settings, and the numbers of
            `draws` used, `failed` and `warned`. Columns that end in `_mcse` are Monte Carlo standard errors.

        Examples:
            >>> import glate_nb as gl
            >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
            >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
            >>> table = gl.simulate(plan, n=[200, 400], replications=3).tidy()
            >>> table.loc[table["term"] == "share(complier)", ["n", "true", "draws"]].to_dict("list")
            {'n': [200, 400], 'true': [0.6, 0.6], 'draws': [3, 3]}
        """
        return self._summary.copy()

    def table(self) -> pd.DataFrame:
        """The summary as it is displayed.

        Returns:
            The columns of `tidy()` that a reader needs: the settings that vary and the main measures, without Monte
            Carlo errors.

        Examples:
            >>> import glate_nb as gl
            >>> outcomes = {"never": {0: 0.0}, "complier": {0: 0.0, 1: 0.5}}
            >>> plan = gl.Population(gl.designs.binary(), {"never": 0.4, "complier": 0.6}, outcomes)
            >>> list(gl.simulate(plan, n=[200, 400], replications=3).table())[:6]
            ['n', 'term', 'true', 'bias', 'sd', 'coverage']
        """
        table = self._summary.dropna(axis=1, how="all")
        varying = [name for name in self._setting_names if table[name].nunique(dropna=False) > 1]
        hidden = {*self._setting_names, "median_bias", "rmse", "draws", "warned"}
        if not table["failed"].any():
            hidden.add("failed")
        return table[[*varying, *(name for name in table if name not in hidden and not name.endswith("_mcse"))]]

    @property
    def account(self) -> str:
        """A sentence on the number of draws, and on any that failed."""
        settings, failed = self._manifest["settings"], Counter(self.failures["error"])
        draws, scenarios = settings["replications"], len(self._records)
        planned, made = draws * scenarios, sum(map(len, self._records))
        each = f" in each of {scenarios} scenarios" if scenarios > 1 else ""
        size = f"{count(draws, 'draw')}{each}, seed {settings['seed']}."
        if made < planned:
            return Caution(f"{size} Only {made:,} of the {planned:,} are done. Run it again to resume.")
        if failed:
            return Caution(
                f"{size} {count(failed.total(), 'draw')} failed, which the figures leave out; see `.failures`. "
                f"The commonest error: {failed.most_common(1)[0][0]}"
            )
        return f"{size} No draw failed. A rate near 95% has a Monte Carlo error of {(0.0475 / draws) ** 0.5:.3f}."

    @property
    def _scenarios(self) -> list[dict[str, Any]]:
        return list(self._manifest["settings"]["scenarios"])

    @property
    def _setting_names(self) -> list[str]:
        return list(dict.fromkeys(name for settings in self._scenarios for name in settings))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        rows = []
        for settings, truth, records in zip(self._scenarios, self._manifest["truth"], self._records, strict=True):
            for term, true in truth.items():
                measures = pd.DataFrame([one["terms"][term] for one in records if term in one.get("terms", {})])
                if "estimate" in measures:
                    measures = measures[np.isfinite(measures["estimate"])]
                counts = {"draws": len(measures), "failed": len(records) - len(measures)}
                counts["warned"] = sum(record["warnings"] > 0 for record in records)
                true = np.nan if true is None else true
                rows.append({"term": term, "true": true, **_summarise(measures, true), **settings, **counts})
        table = pd.DataFrame(rows)
        last = [*self._setting_names, "draws", "failed", "warned", *(name for name in table if name.endswith("_mcse"))]
        return table.reindex(columns=[*_LEADING, *(name for name in table if name not in [*_LEADING, *last]), *last])

    def _parts(self) -> list[Part]:
        return [self.description, self.table(), self.account]


def _summarise(measures: pd.DataFrame, true: float) -> dict[str, float]:
    """Monte Carlo errors follow Morris, White and Crowther (2019), with the delta method for roots."""
    summary: dict[str, float] = {}
    root = len(measures) ** 0.5
    if "estimate" in measures and len(measures):
        errors = measures["estimate"] - true
        sd, rmse = errors.std(), (errors**2).mean() ** 0.5
        summary = {"bias": errors.mean(), "median_bias": errors.median(), "sd": sd, "rmse": rmse}
        summary["bias_mcse"] = sd / root
        summary["median_bias_mcse"] = np.ptp(errors.quantile(np.clip([0.5 - 1 / root, 0.5 + 1 / root], 0, 1))) / 4
        summary["sd_mcse"] = ((errors - errors.mean()) ** 2).std() / (2 * sd * root) if sd else 0.0
        summary["rmse_mcse"] = (errors**2).std() / (2 * rmse * root) if rmse else 0.0
    for name in measures.columns.drop("estimate", errors="ignore"):
        label = "mean_se" if name == "std_error" else name
        summary |= {label: measures[name].mean(), f"{label}_mcse": measures[name].std() / root if root else np.nan}
    return summary
