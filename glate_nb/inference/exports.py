"""How estimates leave Python: files, other packages' tables, and plots."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from glate_nb.atomic import write_atomically
from glate_nb.display.tables import TextTable, format_table
from glate_nb.display.words import Labelled
from glate_nb.inference.sampling import Sampling

Destination = str | PathLike[str] | None


class Exportable(Labelled):
    """Gives a result with `tidy()` its exports. Each returns the text, and writes it to `path` if given."""

    def tidy(self) -> pd.DataFrame:
        raise NotImplementedError

    def table(self) -> pd.DataFrame:
        """The table as it is displayed.

        Returns:
            `tidy()`, with the fit's labels in place of names.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit(labels={"to_some": "starters"})
            >>> fit.share_bounds("to_some").table()["term"].tolist()
            ['share(starters)']
        """
        return self._labels.table(self.tidy())

    def to_csv(self, path: Destination = None) -> str:
        """`tidy()` as CSV, with every digit.

        Text that a spreadsheet would run as a formula gets a leading `'`.

        Args:
            path: A file to write the text to, as well.

        Returns:
            The text.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.itt().to_csv("itt.csv").splitlines()[0]
            'term,estimate,std_error,statistic,p_value,conf_low,conf_high'
        """
        return self._written(format_table(self.tidy(), "csv"), path)

    def to_html(self, path: Destination = None, *, digits: int | None = None) -> str:
        """The displayed table as HTML.

        Args:
            path: A file to write the text to, as well.
            digits: Decimal places. By default, about four significant digits.

        Returns:
            A `<table>` element.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.itt().to_html("itt.html", digits=2).splitlines()[0]
            '<table>'
        """
        return self._written(format_table(self.table(), "html", digits=digits), path)

    def to_latex(self, path: Destination = None, *, digits: int | None = None) -> str:
        r"""The displayed table as LaTeX.

        Args:
            path: A file to write the text to, as well.
            digits: Decimal places. By default, about four significant digits.

        Returns:
            A `tabular`, which needs the `booktabs` package.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> print(fit.itt().to_latex(digits=2).splitlines()[4])
            itt(nearc4=1 vs 0) & 0.04 & 0.02 & 0.020 & 0.01 & 0.07 \\
        """
        readable = self.table().rename(columns=_HEADINGS)
        return self._written(format_table(readable, "latex", digits=digits), path)

    def to_markdown(self, path: Destination = None, *, digits: int | None = None) -> str:
        """The displayed table as Markdown.

        Args:
            path: A file to write the text to, as well.
            digits: Decimal places. By default, about four significant digits.

        Returns:
            The text.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> print(fit.itt().to_markdown(digits=2))
            | term | estimate | std_error | p_value | conf_low | conf_high |
            | :-- | --: | --: | --: | --: | --: |
            | itt(nearc4=1 vs 0) | 0.04 | 0.02 | 0.020 | 0.01 | 0.07 |
        """
        return self._written(format_table(self.table(), "markdown", digits=digits), path)

    def to_docx(self, path: str | PathLike[str], *, digits: int | None = None) -> None:
        """Write the displayed table to a Word document.

        Args:
            path: The file to write.
            digits: Decimal places. By default, about four significant digits.

        Examples:
            >>> import glate_nb as gl
            >>> fit = gl.load_study("card").fit()
            >>> fit.itt().to_docx("itt.docx", digits=2)
        """
        from glate_nb.display.office import word_document

        write_atomically(Path(path), word_document(*self._for_word(digits)))

    def _for_word(self, digits: int | None) -> tuple[TextTable, Sequence[str]]:
        return TextTable.of(self.table().rename(columns=_HEADINGS), digits), ()

    @staticmethod
    def _written(text: str, path: Destination) -> str:
        if path is not None:
            write_atomically(Path(path), text)
        return text


class MaketablesPlugin(Exportable):
    """The members that `maketables` looks for. A member named `bse` would make it ignore them."""

    sampling: Sampling
    outcome: str

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        names = {"estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p"}
        return self.tidy().set_index("term").rename(columns={**names, "conf_low": "ci95l", "conf_high": "ci95u"})

    @property
    def __maketables_depvar__(self) -> str:
        return self._labels.column(self.outcome)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]

    def __maketables_stat__(self, key: str) -> Any:
        errors = "clustered" if self.sampling.clusterings else "hetero"
        return {"N": self.sampling.size, "se_type": errors}.get(key)


_HEADINGS = {
    "term": "Term",
    "estimate": "Estimate",
    "std_error": "Std. error",
    "lower": "Lower bound",
    "upper": "Upper bound",
    "p_value": "p-value",
    "conf_low": "95% low",
    "conf_high": "95% high",
    "robust_set": "95% robust set",
}
