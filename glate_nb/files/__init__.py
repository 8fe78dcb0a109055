"""Data files in, one pandas table out, with a note on everything that was decided on the way."""

import inspect
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from glate_nb.errors import DataWarning, GlateError, InputError, did_you_mean, explains_memory, listing, warn
from glate_nb.files.names import select, tidy_names
from glate_nb.files.reading import OpenFile, Reading, fold

__all__ = ["column_names", "read_table"]

# Each format's module is imported on first use, and its library with it.
_FORMATS = {
    ("delimited", "DelimitedFile"): (".csv", ".tsv", ".txt", ".tab", ".csv.gz", ".tsv.gz", ".txt.gz", ".tab.gz"),
    ("labelled", "LabelledFile"): (".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"),
    ("excel", "ExcelSheet"): (".xlsx", ".xlsm"),
    ("spreadsheet", "CalamineSheet"): (".xls", ".ods"),
    ("parquet", "ParquetFile"): (".parquet", ".pq"),
    ("rfile", "RDataFrame"): (".rds", ".rdata", ".rda"),
}


@explains_memory
def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing_values: Sequence[str | float] | None = None,
    text_columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Stata, SPSS, SAS, Excel, OpenDocument, Parquet, RDS or RData file.

    It works out the encoding, the delimiter, the header and each column's type, and records each decision in a note.
    `gl.fit` reads a path in the same way, so call this when you want to see or change the table first.

    Args:
        path: The file. Its extension gives the format.
        columns: The columns to load, matched exactly or else ignoring spaces and letter case.
        encoding: The text encoding, such as `"cp1252"`. Detected if left out.
        delimiter: The character between cells. Detected if left out.
        decimal: The decimal mark, `"."` or `","`. Detected if left out.
        thousands: The mark between groups of digits, or `""` for none. Detected if left out.
        header_row: The line or row of the column names, counting from 1. Detected if left out.
        sheet: An Excel sheet or an object in an RData file, by name or by position from 1.
        missing_values: More words or numbers that mean missing.
        text_columns: Columns to keep as text, spelt as in the file.

    Returns:
        The table. Its `attrs` hold `source` (the file's name), `notes` (what was decided or
        changed), `value_labels` (`{column: {code: label}}`) and, if the file has any,
        `variable_labels` (`{column: label}`).

    Examples:
        >>> import glate_nb as gl
        >>> with open("wages.csv", "w") as file:
        ...     for line in ["wage;college", "12,5;none", "20,25;some"]:
        ...         print(line, file=file)
        >>> table = gl.read("wages.csv")
        >>> table["wage"].tolist()
        [12.5, 20.25]
        >>> table.attrs["notes"][0]
        "Cells are separated by ';'."
    """
    reading = Reading(**locals())
    with _opened(reading) as source:
        frame = _joined(source.load(select(source.header, reading)))
    if frame.empty:
        raise InputError(f"`{reading.name}` has no rows of data. Check that it was saved in full.")
    if reading.encoding_warning and _beyond_ascii(frame, reading):
        reading.warnings.append(reading.encoding_warning)
    for sentence in reading.warnings:
        warn(sentence, DataWarning)
    frame.attrs = {"source": reading.name, "notes": reading.notes, "value_labels": reading.value_labels}
    if reading.variable_labels:
        # A column goes by the spelling that it was asked for in.
        folded = {fold(name): text for name, text in reading.variable_labels.items()}
        asked = {name: folded[fold(name)] for name in frame if fold(name) in folded}
        frame.attrs["variable_labels"] = asked | reading.variable_labels
    return frame


def column_names(path: str | os.PathLike[str], **options: Any) -> list[str]:
    """The names of a file's columns. Takes the options of `read_table`."""
    known = list(inspect.signature(read_table).parameters)[1:]
    for option in options:
        if option not in known:
            raise InputError(f"`{option}` is not an option for reading files. {did_you_mean(option, known)}")
    reading = Reading(path, **options)
    with _opened(reading) as source:
        if reading.columns is not None:
            return list(select(source.header, reading).values())
        return tidy_names(source.header)


def _joined(columns: dict[str, pd.Series]) -> pd.DataFrame:
    if len(columns) < 1000:
        return pd.DataFrame(columns, copy=False)
    # Aligning each column's index would take longer than reading it.
    return pd.DataFrame({name: one.to_numpy() if one.dtype in (float, int) else one for name, one in columns.items()})


@contextmanager
def _opened(reading: Reading) -> Iterator[OpenFile]:
    try:
        module, reader = _format(reading.path)
        source = getattr(import_module(f"{__name__}.{module}"), reader)(reading)
        for option in ("encoding", "delimiter", "decimal", "thousands", "header_row", "sheet"):
            if getattr(reading, option) is not None and option not in source.uses:
                reading.note(f"`{option}` does not apply to a file of this format and was not used.")
        yield source
    except (GlateError, ImportError, MemoryError):
        raise
    except PermissionError:
        raise InputError(
            f"`{reading.name}` cannot be opened. Check its permissions, and close any program that holds it."
        ) from None
    except Exception as error:
        # Given damaged bytes, the format libraries raise errors of almost every class.
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"`{reading.name}` cannot be read ({cause}). It may be damaged, cut short or not in the "
            "format that its extension says. Save or copy it again."
        ) from error


def _format(path: Path) -> tuple[str, str]:
    """The module and the class that read this file."""
    if path.is_dir():
        raise InputError(
            f"`{path}` is a folder. Give the path of a data file in it. Only `gl.fit`, and a study file's "
            "`data`, take a whole folder of Parquet files."
        )
    extensions = sum(_FORMATS.values(), ())
    if not path.exists():
        near = sorted(p.name for p in path.parent.glob("*") if p.name.lower().endswith(extensions))
        hint = did_you_mean(path.name, near) if near else "Check the path."
        raise InputError(f"There is no file `{path}`. {hint}")
    for reader, endings in _FORMATS.items():
        if path.name.lower().endswith(endings):
            if path.is_file() and path.stat().st_size == 0:
                raise InputError(f"`{path.name}` is empty. Check that it was saved in full.")
            return reader
    raise InputError(
        f"The extension of `{path.name}` is not that of a format that can be read. "
        f"Save it as one of {listing(extensions, most=len(extensions))}."
    )


def _beyond_ascii(frame: pd.DataFrame, reading: Reading) -> bool:
    """Whether the choice of a code page made any difference to what was loaded."""
    texts = [frame.columns, *(labels.values() for labels in reading.value_labels.values())]
    texts += [column.dropna().unique() for _, column in frame.items() if column.dtype.kind == "O"]
    return any(not str(text).isascii() for group in texts for text in group)
