"""Stata, SPSS and SAS files, with their value labels and their own kinds of missing value."""

import re
from typing import Any

import pandas as pd
import pyreadstat

from glate_nb.errors import InputError
from glate_nb.files.decoding import guessed
from glate_nb.files.missing import blank_codes
from glate_nb.files.names import tidy_names
from glate_nb.files.reading import Reading
from glate_nb.files.stored import stored_column

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_TIMED = re.compile(r"%-?[td]|.*(DATE|TIME|YY|HHMM|8601|TOD|YMD|MDY|DTDAT)", re.IGNORECASE)
_DURATION = re.compile(r"[DM]?TIME|HHMM|TOD", re.IGNORECASE)


class LabelledFile:
    """A Stata, SPSS or SAS file, of which only the metadata have been read."""

    uses = ("encoding",)

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.suffix = "." + reading.name.lower().rpartition(".")[2]
        self.encoding = reading.encoding
        reading.path.open("rb").close()  # ReadStat would report a locked file as a damaged one.
        if self.suffix == ".xpt" and reading.path.stat().st_size % 80:
            # The format has no row count, so its 80-byte records are the only sign of a cut.
            raise InputError(f"`{reading.name}` is cut short or not a SAS transport file. Copy it again.")
        meta = self._read(metadataonly=True)[1]
        self.header: list[str] = list(meta.column_names)
        labelled = zip(tidy_names(self.header), meta.column_labels or (), strict=False)
        reading.variable_labels = {name: text.strip() for name, text in labelled if text and text.strip()}

    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        options = {} if self.suffix == ".xpt" else {"user_missing": True}
        names = {self.header[at]: name for at, name in wanted.items()}
        frame, meta = self._read(usecols=list(names), disable_datetime_conversion=True, **options)
        forms = {column: meta.original_variable_types.get(column) or "" for column in names}
        timed = [column for column, form in forms.items() if _TIMED.match(form)]
        for column in [column for column in timed if _DURATION.match(forms[column])]:
            # As a time of day, it would lose its whole days.
            if not pd.to_numeric(frame[column], errors="coerce").dropna().between(0, 86_400, "left").all():
                self.reading.note(f"`{names[column]}` holds durations, which were read as numbers of seconds.")
                timed.remove(column)
        if timed:
            self._convert_times(frame, {column: names[column] for column in timed}, options)
        return {name: self._column(name, frame[column], meta) for column, name in names.items()}

    def _convert_times(self, frame: pd.DataFrame, names: dict[str, str], options: dict[str, Any]) -> None:
        """One impossible date stops a whole read, so then each column is tried alone."""
        try:
            frame[list(names)] = self._read(usecols=list(names), **options)[0][list(names)]
        except InputError:
            raise
        except (OverflowError, ValueError):
            for column, name in names.items():
                if len(names) > 1:
                    self._convert_times(frame, {column: name}, options)
                    continue
                self.reading.refuse(
                    f"Column `{name}` of `{self.reading.name}` has a value that is no possible date",
                    "it holds the numbers that the file stores",
                    "Correct that value, or set it to missing, in the program that wrote the file.",
                )

    def _read(self, **options: Any) -> tuple[pd.DataFrame, Any]:
        reader = getattr(pyreadstat, _READERS[self.suffix])
        try:
            return reader(str(self.reading.path), encoding=self.encoding, **options)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not any(word in str(error) for word in ("decode", "encoding", "character set")):
                raise
            if self.encoding:
                raise InputError(
                    f"The text in `{self.reading.name}` cannot be read as {self.encoding}. Give the encoding "
                    'that it was saved in, such as `encoding="latin-1"` or `encoding="utf-8"`.'
                ) from None
        self.encoding = "cp1252"
        guessed(self.encoding, "its labels are read as Western European text", self.reading)
        return self._read(**options)

    def _column(self, name: str, column: pd.Series, meta: Any) -> pd.Series:
        labels = dict(meta.variable_value_labels.get(column.name, {}))
        textual = meta.readstat_variable_types[column.name] == "string"
        if not textual:
            # Among numbers, extended missing values arrive as letters.
            labels = {code: label for code, label in labels.items() if not isinstance(code, str)}
            if letters := meta.missing_user_values.get(column.name):
                column = column.replace({letter: f".{letter}" for letter in letters})
                gaps = column.isin([f".{letter}" for letter in letters])
                column = blank_codes(name, column, gaps, "extended missing values", self.reading)
        if spans := meta.missing_ranges.get(column.name):
            codes = [code for code in {*column.dropna().unique(), *labels} if _within(code, spans)]
            column = blank_codes(name, column, column.isin(codes), "user-defined missing", self.reading)
            labels = {code: label for code, label in labels.items() if code not in codes}
        if column.dtype == object and not textual:
            dated = pd.api.types.infer_dtype(column) in ("date", "datetime", "time")
            column = column if dated else column.astype("float64")
        if labels:
            self.reading.label_values(name, labels.items())
        return stored_column(name, column, self.reading)


def _within(code: Any, spans: list[dict[str, Any]]) -> bool:
    comparable = (span for span in spans if isinstance(code, str) == isinstance(span["lo"], str))
    return isinstance(code, str | int | float) and any(span["lo"] <= code <= span["hi"] for span in comparable)
