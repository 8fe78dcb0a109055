"""The table that a cross-check returns, and its verdict."""

from collections import Counter
from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

import pandas as pd

from glate_nb.display.document import Caution, Displayed, Part
from glate_nb.errors import count
from glate_nb.inference.exports import Exportable
from glate_nb.r.comparison import FORMULA, PACKAGE, REFIT


class Row(NamedTuple):
    quantity: str
    ours: float = nan
    r: float = nan
    function: str = ""
    version: str = ""
    difference: float = nan
    tolerance: float = nan
    status: str = "skipped"
    note: str = ""
    kind: str = ""


@dataclass(frozen=True, repr=False)
class Crosscheck(Displayed, Exportable):
    """Our numbers beside R's. A row's status is `pass`, `fail`, `context` or `skipped`."""

    _rows: tuple[Row, ...]
    _description: str
    _r_version: str
    _covers_summary: bool
    _covers_errors: bool

    @property
    def failed(self) -> bool:
        """Whether any number differs from R's by more than its tolerance."""
        return self._counts["fail"] > 0

    @property
    def passed(self) -> bool:
        """Whether nothing failed and something passed."""
        return not self.failed and self._counts["pass"] > 0

    @property
    def verdict(self) -> str:
        """One sentence, which counts the comparisons of each `kind` separately."""
        counts, r = self._counts, f"R {self._r_version}"
        compared = counts["pass"] + counts["fail"]
        if not compared:
            return f"No comparison with {r} could run, so nothing is confirmed."
        outcome, status = ("failed", "fail") if self.failed else ("passed", "pass")
        shares = []
        for kind in (PACKAGE, FORMULA, REFIT):
            among = Counter(row.status for row in self._rows if row.kind == kind)
            ran = among["pass"] + among["fail"]
            shares.append(f"{f'{among[status]:,} of {ran:,}' if ran else 'none'} {_heading(kind)}")
        text = f"{counts[status]:,} of {count(compared, 'comparison')} with {r} {outcome}: {'; '.join(shares)}"
        if counts["skipped"]:
            text += f" (with {counts['skipped']:,} more skipped)"
        if not self._covers_summary:
            return text + "; the fit's own estimates were not compared."
        return text + ("." if self._covers_errors else "; the fit's own standard errors were not compared.")

    def tidy(self) -> pd.DataFrame:
        """Each of our numbers beside R's.

        Returns:
            A data frame with a row for each `quantity`: `ours`, `r`, R's `function` and its `version`, the `difference`
            (ours less R's), the `tolerance`, the `status` and a `note`. `kind` says what the row is evidence of:
            agreement with an R package's own estimator, with our formula rewritten in R, or of a refit.

        Examples:
            >>> import glate_nb as gl
            >>> data = gl.datasets.card().head(300)
            >>> fit = gl.fit(data, outcome="lwage", treatment="ba", instrument="nearc4")
            >>> table = gl.r.crosscheck(fit).tidy()
            >>> set(table.loc[table["quantity"] == "share(complier)", "status"])
            {'pass'}
        """
        return pd.DataFrame(self._rows, columns=Row._fields)

    def table(self) -> pd.DataFrame:
        """The comparison as it is displayed and exported.

        Returns:
            The data frame of `tidy()`, with its numbers as text that has enough digits to show the agreement.

        Examples:
            >>> import glate_nb as gl
            >>> data = gl.datasets.card().head(300)
            >>> fit = gl.fit(data, outcome="lwage", treatment="ba", instrument="nearc4")
            >>> table = gl.r.crosscheck(fit).table()
            >>> set(table.loc[table["quantity"] == "share(complier)", "tolerance"])
            {'1.0e-06'}
        """
        table = self.tidy()
        for column, style in {"ours": ".9g", "r": ".9g", "difference": ".1e", "tolerance": ".1e"}.items():
            table[column] = ["" if isnan(value) else format(value, style) for value in table[column]]
        return table

    @property
    def _counts(self) -> Counter[str]:
        return Counter(row.status for row in self._rows)

    def _parts(self) -> list[Part]:
        table = self.table()
        skipped = table.status == "skipped"
        parts: list[Part] = [self.verdict if self.passed else Caution(self.verdict), self._description]
        for (kind, function, version), rows in table[~skipped].groupby(["kind", "function", "version"], sort=False):
            parts.append(f"{_heading(kind)[0].upper()}{_heading(kind)[1:]}, with `{function}` ({version}):")
            parts.append(rows[["quantity", "ours", "r", "difference", "tolerance", "status"]])
            parts += [note for note in dict.fromkeys(rows.note) if note]
        for note, rows in table[skipped].groupby("note", sort=False):
            names = (f"{q} (`{f}`)" if f else q for q, f in zip(rows.quantity, rows.function, strict=True))
            parts.append(f"Skipped: {'; '.join(names)}. {note}")
        return parts


def _heading(kind: str) -> str:
    return f"{'on' if kind == REFIT else 'against'} {kind}"
