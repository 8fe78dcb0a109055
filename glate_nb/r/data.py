"""What R is given: the table's own columns, and the table of types.

Nothing here comes from the sample's codes, weights or clusters, so that a fault in them shows as a mismatch.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Design
from glate_nb.labels import Level, plain
from glate_nb.sample import Sample
from glate_nb.sample.combinations import names_in


def data_for_r(sample: Sample, *, uses_cells: bool) -> dict[str, Any]:
    """The argument `data` of every adapter, which `data.R` turns into coded rows."""
    frame, roles, known = sample.rows.frame, sample.roles, sample.propensity
    # With a known propensity the cells play no part in weighting, and there may be thousands.
    is_bare = uses_cells and known is not None
    return {
        "y": _numbers(frame[roles.outcome]),
        "treatment": _levels(frame, roles.treatment),
        "instrument": _levels(frame, roles.treatment if roles.instrument is None else roles.instrument),
        "weights": None if roles.weights is None else _numbers(frame[roles.weights]),
        "cluster": None if roles.cluster is None else pd.factorize(frame[roles.cluster])[0],
        "x": np.ones((len(frame), 1)) if is_bare else regressors(sample),
        "saturated": uses_cells,
        "known": None if known is None else np.broadcast_to(known, (len(sample.design.instrument), len(frame))).T,
        "types": _table_of_types(sample.design),
    }


def regressors(sample: Sample) -> Floats:
    return np.column_stack([np.ones(len(sample.outcome)), *sample.covariates.columns.values()])


def written(level: Level) -> str:
    """A level as text that is the same in every locale."""
    return ascii(str(level))


def _table_of_types(design: Design) -> dict[str, Any]:
    paths = list(design.types.values())
    return {
        "takes": np.array([[written(level) for level in path] for path in paths]),
        "treatments": _spellings(design.treatments),
        "instrument": _spellings(design.instrument),
    }


def _levels(frame: pd.DataFrame, role: Hashable) -> dict[str, Any]:
    """Each row's place among the distinct values, and those values as the data and its value labels spell them."""
    names, value_labels = names_in(role), frame.attrs.get("value_labels", {})
    _, first, places = np.unique(_ids(frame, names), axis=0, return_index=True, return_inverse=True)
    values = [[plain(value) for value in frame[name].iloc[first].tolist()] for name in names]
    labels = [[value_labels.get(name, {}).get(v, v) for v in found] for name, found in zip(names, values, strict=True)]
    return {
        "places": places.ravel() + 1,
        "values": _spellings(map(plain, zip(*values, strict=True))),
        "labels": _spellings(map(plain, zip(*labels, strict=True))),
    }


def _ids(frame: pd.DataFrame, names: Sequence[Hashable]) -> Ints:
    """Rows by columns: a number for each distinct value."""
    return np.column_stack([pd.factorize(frame[name])[0] for name in names])


def _spellings(levels: Iterable[Level]) -> dict[str, Any]:
    listed = list(levels)
    return {"exact": np.array([written(v) for v in listed]), "loose": np.array([written(_loose(v)) for v in listed])}


def _loose(level: Level) -> str:
    """One spelling for `1`, `1.0` and `True`, and for `(0, 1)` and `"0,1"`, whatever the case and spacing."""
    parts = (" ".join(part.split()).strip("'\"") for part in str(level).casefold().strip("()[] ").split(","))
    return ",".join({"true": "1", "false": "0"}.get(part, part.removesuffix(".0")) for part in parts)


def _numbers(column: pd.Series) -> Floats:
    return column.astype(float).to_numpy()
