"""The Python half of `glate.R`. Every value crosses as a parcel: a list of its form and then its plain contents."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterator, KeysView, ValuesView
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.errors import GlateWarning
from glate_nb.r.columns import NESTED, TEXTUAL, ColumnPieces, put_together, taken_apart, texts

Parcel = list[Any]
_SCALARS = (str, bool, int, float, np.bool_, np.number)
# A longer named vector has a value for each row, as `fitted` gives, and its names are the rows'.
_MOST_NAMED = 100


def call(function: Callable[..., Any], parcels: list[Parcel], names: list[str]) -> Parcel:
    """Call with R's arguments, of which those by position have empty names. Returns the result and the warnings."""
    hints, arguments, options = _hints(function), [], {}
    places = iter(hints.values())
    for name, parcel in zip(names, parcels, strict=True):
        if name:
            options[name] = unpacked(parcel, hints.get(name, ""))
        else:
            arguments.append(unpacked(parcel, next(places, "")))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GlateWarning)
        result = packed(function(*arguments, **options))
    return [result, [[str(one.message), one.category.__name__] for one in caught]]


def unpacked(parcel: Parcel, hint: str = "") -> Any:
    """An R value in Python. R has one form for a number, a list of one and a dict, so the argument's `hint` decides."""
    form, *contents = parcel
    if form == "object":
        return contents[0]
    if form == "function":
        return partial(_call_back, contents[0])
    if form == "frame":
        columns, names, labels = contents
        frame = pd.DataFrame(dict(enumerate(map(_column, columns)))).set_axis(names, axis=1)
        frame.attrs["variable_labels"] = {name: label for name, label in zip(names, labels, strict=True) if label}
        return frame
    if form == "list":
        items, names = [unpacked(item) for item in contents[0]], contents[1]
        return dict(zip(names, items, strict=True)) if any(names) or (not items and "Mapping" in hint) else items
    column, names, shape = contents
    values = [_scalar(value) for value in pd.Series(_column(column)).tolist()]
    if len(shape) > 1:
        array = np.array(values, object if column[0] in TEXTUAL else None).reshape(shape, order="F")
        return pd.DataFrame(array, columns=names) if names else array
    if names and all(names) and ("Mapping" in hint or (hint in ("", "Any") and len(names) <= _MOST_NAMED)):
        return dict(zip(names, values, strict=True))
    return values[0] if len(values) == 1 and not re.fullmatch(r"(Sequence|Iterable)\[.*\]( \| None)?", hint) else values


def packed(value: Any) -> Parcel:
    """A Python value for R. Tables, arrays and built-in values are converted, and anything else stays an object."""
    if isinstance(value, pd.DataFrame):
        if not value.index.is_unique or value.index.nlevels > 1:
            value = value.reset_index(allow_duplicates=True)
        rows = [] if value.index.equals(pd.RangeIndex(len(value))) and not value.index.name else texts(value.index)
        return ["frame", [_pieces(column) for _, column in value.items()], texts(value.columns), len(value), rows]
    if isinstance(value, pd.Series):
        return ["vector", _pieces(value), texts(value.index), []]
    if isinstance(value, np.ndarray | pd.Index):
        return ["vector", _pieces(pd.Series(np.ravel(value, order="F"))), [], list(value.shape)]
    if isinstance(value, _SCALARS):
        return packed([value])
    if isinstance(value, dict) or (isinstance(value, tuple) and hasattr(value, "_fields")):
        named = value if isinstance(value, dict) else value._asdict()  # type: ignore[attr-defined]
        return ["list", [packed(item) for item in named.values()], texts(named)]
    if isinstance(value, list | tuple | Iterator | KeysView | ValuesView):
        items = list(value)
        if all(isinstance(item, _SCALARS) for item in items):
            return ["vector", _pieces(pd.Series(items, dtype=object)), [], []]
        return ["list", [packed(item) for item in items], []]
    return ["object", value]


def estimates(result: Any) -> Any:
    """What `coef` and its kin describe: a fit stands for its summary."""
    for question in ("summary", "effect"):
        if not hasattr(result, "params") and hasattr(result, question):
            return getattr(result, question)()
    return result


def glance(result: Any) -> pd.DataFrame:
    """One row that describes the sample and, for a fit, its choices."""
    facts = {}
    if sampling := getattr(estimates(result), "sampling", None):
        facts["nobs"] = sampling.size
        facts |= {
            f"n.clusters{way or ''}": units.count for way, units in zip((0, 2), sampling.clusterings, strict=False)
        }
    facts |= {name: getattr(result, name) for name in ("method", "learner", "variance") if hasattr(result, name)}
    return pd.DataFrame([facts])


def _hints(function: Any) -> dict[str, str]:
    """Each parameter's annotation, as it would be written."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    written = {one.name: "" if one.annotation is one.empty else str(one.annotation) for one in parameters}
    return {name: re.sub(r"\w+\.", "", text) for name, text in written.items()}


def _call_back(function: Callable[..., Parcel], *arguments: Any) -> Any:
    return unpacked(function(*map(packed, arguments)))


def _scalar(value: Any) -> Any:
    """`1` is a double in R, and is meant as a whole number wherever one is wanted."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return np.nan if pd.isna(value) else value


def _column(pieces: Parcel) -> Any:
    kind, values, gaps, levels, zone = pieces
    gaps = np.frombuffer(gaps, np.uint8) > 0
    if kind in NESTED:
        # The table may hold it, and whatever tries to use it refuses it by name.
        return pd.Series([[]] * len(gaps))
    return put_together(ColumnPieces(kind, values if kind in TEXTUAL else np.frombuffer(values), gaps, levels, zone))


def _pieces(column: pd.Series) -> Parcel:
    kind, values, gaps, levels, zone = taken_apart(column)
    values = values if kind in TEXTUAL else bytearray(values.tobytes())
    return [kind, values, bytearray(gaps.tobytes()), list(levels), zone]
