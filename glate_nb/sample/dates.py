"""Dates, times and durations as a number of days, whether they are stored as such or written as text."""

import re

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.errors import InputError, listing

_TIME = r"(?:[ T]+\d{1,2}:\d\d.*)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_NUMBERED = rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|\d\d)({_TIME})"
_PLAIN = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME}|\d\d?[-/. ]*{_MONTH}[-/, ]*(?:\d{{4}}|\d\d){_TIME}"
    rf"|{_MONTH} \d\d?,? \d{{4}}{_TIME}"
)
_WRITTEN = re.compile(f"{_PLAIN}|{_NUMBERED}", re.IGNORECASE)
_PREVIEW = 200
_DAY = pd.Timedelta(days=1)


def holds_dates(column: pd.Series) -> bool:
    """A categorical is never taken for dates: its owner has said what it is."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "biuf":
        return False
    head = column.iloc[:_PREVIEW]
    kind = pd.api.types.infer_dtype(head.astype(object))
    if kind == "string":
        return bool(np.mean([bool(_WRITTEN.fullmatch(text.strip())) for text in head]) > 0.9)
    return kind in ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")


def as_days(column: pd.Series) -> Floats | None:
    """Days since 1970 began, or a duration's length. `None` for codes that only look like dates."""
    codes, values = pd.factorize(column)
    kind = pd.api.types.infer_dtype(values if values.dtype.kind in "mM" else values.astype(object))
    if kind.startswith("timedelta") or values.dtype.kind == "m":
        return (pd.to_timedelta(values) / _DAY).to_numpy(float)[codes]
    if kind == "time":
        return (pd.to_timedelta(values.astype(str)) / _DAY).to_numpy(float)[codes]
    if kind == "period":
        values = pd.PeriodIndex(values).to_timestamp()
    if kind in ("string", "mixed", "mixed-integer"):
        times = _parsed(pd.Series(values.astype(str)).str.strip(), column.name)
    else:
        times = pd.Series(pd.to_datetime(values, utc=True))
    if times is None:
        return None
    moments = times.dt.tz_localize(None).to_numpy("datetime64[us]")
    return ((moments - np.datetime64(0, "us")) / np.timedelta64(1, "D"))[codes]


def _parsed(texts: pd.Series, name: object) -> pd.Series | None:
    parts = texts.str.extract(f"^{_NUMBERED}$")
    has_short_years = bool(
        texts.str.fullmatch(rf"\d\d?\D.*\D\d\d{_TIME}").any() and not texts.str.contains(r"\d{4}").any()
    )
    if parts[0].notna().mean() < 0.5:
        times = _read(texts.where(texts.str.fullmatch(_PLAIN, case=False)))
    else:
        years = parts[2].where(parts[2].str.len() == 4, np.where(parts[2].astype(float) < 69, "20", "19") + parts[2])
        times, other = sorted(
            (_read(years + "-" + parts[m].str.zfill(2) + "-" + parts[1 - m].str.zfill(2) + parts[3]) for m in (0, 1)),
            key=lambda reading: reading.isna().sum(),
        )
        may_start_with_year = has_short_years and parts[0].nunique() < parts[2].nunique() > 12
        if (other.notna().all() and not times.equals(other)) or (may_start_with_year and times.notna().all()):
            raise _unclear(name, f"such as `{texts.iloc[-1]}`, in which the day and the month cannot be told apart")
    if times.isna().mean() > 0.5:
        return None
    if times.isna().any():
        raise InputError(
            f"The covariate `{name}` holds dates, except for {listing(texts[times.isna()], 3)}. Correct those values "
            "or set them to missing."
        )
    if has_short_years and times.dt.year.max() - times.dt.year.min() > 50:
        raise _unclear(name, "whose two-digit years leave the century in doubt")
    return times


def _read(texts: pd.Series) -> pd.Series:
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True).dt.as_unit("us")
    # Only a month's name or a twelve-hour clock needs the lenient parser, which would swap a day and a month.
    worded = times.isna() & texts.str.contains(rf"(?i){_MONTH}|[ap]m$", na=False)
    if worded.any():
        times[worded] = pd.to_datetime(texts[worded], format="mixed", errors="coerce", utc=True).dt.as_unit("us")
    return times


def _unclear(name: object, fact: str) -> InputError:
    return InputError(
        f"The covariate `{name}` holds dates {fact}. Which is meant? Write them as 2020-12-31, or convert the column "
        f"with `pandas.to_datetime` and a `format` such as '%d/%m/%Y'. For fixed effects, write `C({name})`."
    )
