"""Rows told apart by their values alone, since no part knows the levels that the others have."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glate_nb.arrays import Floats, Ints
from glate_nb.codes import representatives

Hashes = NDArray[np.uint64]


def group(keys: pd.DataFrame) -> tuple[Ints, Ints]:
    """A code for each distinct row of `keys`, and one row with each code."""
    codes, size = np.zeros(len(keys), dtype=np.intp), 1
    for _, column in keys.items():
        own, levels = _codes(column)
        if size * levels > 2**62:
            codes, size = _compact(codes, size)
        codes *= levels
        codes += own
        size *= levels
    codes = _compact(codes, size)[0]
    return codes, representatives(codes)


def concatenated(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all. Categories keep their order, and an empty part has no say in a column's type."""
    frames = [frame for frame in frames if len(frame)] or [max(frames, key=lambda frame: frame.shape[1])]
    joined = pd.concat(frames, ignore_index=True)
    for name, kind in frames[0].dtypes.items():
        if isinstance(kind, pd.CategoricalDtype) and joined[name].dtype != kind:
            joined[name] = _column([frame[name] for frame in frames])
    return joined


def hashes(column: pd.Series) -> Hashes:
    """The same for one value in every part, whether it is stored there as an integer, a float or a category."""
    if column.dtype.kind in "iub":
        return scrambled(column.to_numpy(np.uint64 if column.dtype.kind == "u" else np.int64).view(np.uint64))
    if column.dtype.kind == "f":
        values = column.to_numpy(float)
        is_whole = (values == np.round(values)) & (np.abs(values) < 2**63)
        whole = np.where(is_whole, values, 0).astype(np.int64)
        return scrambled(np.where(is_whole, whole, values.view(np.int64)).view(np.uint64))
    codes, found = pd.factorize(column)
    levels = pd.Series(np.asarray(found)).infer_objects()
    if levels.dtype.kind in "iubf":
        return hashes(levels)[codes]
    if levels.dtype.kind in "mM":
        return hashes(levels.dt.as_unit("us").astype(np.int64))[codes]
    found = pd.util.hash_array(levels.astype(str).to_numpy(object), categorize=False)
    if levels.dtype == object:
        numbers = levels.map(lambda value: isinstance(value, Real)).to_numpy(bool)
        found[numbers] = hashes(pd.to_numeric(levels[numbers])) if numbers.any() else 0
    return np.asarray(found[codes])


def scrambled(ids: Hashes) -> Hashes:
    """Different ids stay different, and their bits become as good as independent."""
    return np.asarray(pd.util.hash_array(ids))


def signs(bits: Hashes, place: int) -> Floats:
    return 1.0 - 2.0 * ((bits >> np.uint64(63 - place)) & np.uint64(1))


def _codes(column: pd.Series) -> tuple[Ints, int]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), len(column.cat.categories)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low <= len(values):
            return np.subtract(values, low, dtype=np.intp), high - low + 1
    codes, levels = pd.factorize(column)
    return codes, len(levels)


def _compact(codes: Ints, size: int) -> tuple[Ints, int]:
    if size > 4 * len(codes):
        codes, levels = pd.factorize(codes)
        return codes, len(levels)
    ranks = np.cumsum(np.bincount(codes) > 0)
    return (ranks - 1).take(codes), int(ranks[-1])


def _column(parts: list[pd.Series]) -> pd.Series:
    if all(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
        levels = parts[0].cat.categories.append([part.cat.categories for part in parts[1:]]).unique()
        parts = [part.cat.set_categories(levels, ordered=False) for part in parts]
    return pd.concat(parts, ignore_index=True)
