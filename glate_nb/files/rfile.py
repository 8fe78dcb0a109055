"""RDS and RData files. Only the columns that are needed are converted from R's parse tree."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObjectType

from glate_nb.errors import InputError
from glate_nb.files.decoding import guessed, western
from glate_nb.files.missing import blank_codes
from glate_nb.files.reading import Reading
from glate_nb.files.stored import stored_column, whole_numbers
from glate_nb.files.workspace import parse_workspace

_ATOMIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL, RObjectType.STR)


class RDataFrame:
    """One data frame in an R file."""

    uses = ("encoding", "sheet")

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        with warnings.catch_warnings():
            # rdata warns when the extension is of the other R format, which makes no difference here.
            warnings.filterwarnings("ignore", module="rdata")
            parsed = parse_workspace(reading.path.read_bytes())
        self.encoding = reading.encoding or parsed.extra.encoding or "utf-8"
        root = parsed.object
        objects = _pairs(root) or {reading.path.stem: root}
        if root.info.type is RObjectType.VEC and not self._is_frame(root):
            objects = dict(zip(self._attribute(root, "names"), root.value, strict=False))
        frames = {name: node for name, node in objects.items() if self._is_frame(node)}
        if not frames:
            raise InputError(f"`{reading.name}` holds no data frame. In R, save `as.data.frame()` of the data.")
        self.frame = frames[reading.choose(list(frames), "data frame")]
        self.header = [name or "" for name in self._attribute(self.frame, "names")]

    def load(self, wanted: dict[int, str]) -> dict[str, pd.Series]:
        columns = {}
        for at, name in wanted.items():
            node = self.frame.value[at]
            if node.info.type in _ATOMIC and np.prod(self._attribute(node, "dim")[1:]) == 1:
                columns[name] = stored_column(name, self._column(name, node), self.reading)
            else:
                self.reading.refuse(
                    f"Column `{name}` of `{self.reading.name}` does not hold one plain value per row",
                    "it was left out",
                    "In R, turn it into ordinary columns.",
                )
        return columns

    def _column(self, name: str, node: Any) -> pd.Series:
        classes = self._attribute(node, "class")
        if node.info.type is RObjectType.STR:
            column = pd.Series(self._values(node), dtype=object)
        elif "integer64" in classes:
            whole = np.asarray(node.value, dtype="float64").view("int64")
            column = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo("int64").min))
            return whole_numbers(name, column, self.reading)
        else:
            values = np.ma.filled(np.ma.asarray(node.value).astype("float64"), np.nan)
            # R's NA is a signalling NaN, on which numpy's arithmetic warns.
            column = pd.Series(np.where(np.isnan(values), np.nan, values))
        if "factor" in classes:
            levels = self._attribute(node, "levels")
            dtype = pd.CategoricalDtype(pd.Series(levels).dropna().unique(), "ordered" in classes)
            return column.map(dict(enumerate(levels, 1))).astype(dtype)
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(column, unit="D" if "Date" in classes else "s", utc="POSIXct" in classes)
        if node.info.type is RObjectType.LGL:
            return column.astype("boolean" if column.hasnans else "bool")
        column = self._labelled(name, column, node)
        return column.astype("int64") if node.info.type is RObjectType.INT and not column.hasnans else column

    def _labelled(self, name: str, column: pd.Series, node: Any) -> pd.Series:
        """Value labels and user-defined missing values, as the haven package keeps them."""
        listed, span = self._attribute(node, "na_values"), self._attribute(node, "na_range")

        def is_missing(codes: pd.Series) -> pd.Series:
            return codes.isin(listed) | (codes.between(*span) if span else False)

        if (labels := _pairs(node.attributes).get("labels")) is not None:
            codes = pd.Series(self._values(labels), self._attribute(labels, "names") or None).dropna()
            self.reading.label_values(name, ((code, label) for label, code in codes[~is_missing(codes)].items()))
        return blank_codes(name, column, is_missing(column), "user-defined missing", self.reading)

    def _is_frame(self, node: Any) -> bool:
        return node.info.type is RObjectType.VEC and "data.frame" in self._attribute(node, "class")

    def _attribute(self, node: Any, name: str) -> list[Any]:
        found = _pairs(node.attributes).get(name)
        return [] if found is None else self._values(found)

    def _values(self, node: Any) -> list[Any]:
        if node.info.type is RObjectType.STR:
            return [self._text(char) for char in node.value]
        return node.value.tolist() if node.info.type in _ATOMIC else []

    def _text(self, char: Any) -> str | None:
        if char.value is None:
            return None
        if char.info.gp & CharFlags.LATIN1:
            return western(char.value)
        try:
            return char.value.decode("utf-8" if char.info.gp & CharFlags.UTF8 else self.encoding)
        except (UnicodeDecodeError, LookupError):
            guessed("cp1252", f"one value is `{western(char.value)[:40]}`", self.reading)
            return western(char.value)


def _pairs(node: Any) -> dict[str, Any]:
    """An R pairlist, such as a workspace or the attributes of an object, by name."""
    pairs = {}
    while node is not None and node.info.type is RObjectType.LIST:
        symbol = node.tag.referenced_object or node.tag
        pairs[symbol.value.value.decode(errors="replace")], node = node.value
    return pairs
