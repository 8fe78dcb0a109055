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
from glate_nb.spec import Spec


def data_for_r(sample: Sample, spec: Spec, *, uses_cells: bool) -> dict[str, Any]:
    """The argument `data` of every adapter, which `data.R` turns into coded rows."""
    rows, roles, known = table_rows(sample), sample.roles, sample.propensity
    frame = sample.rows.frame.iloc[rows]
    # With a known propensity the cells play no part in weighting, and there may be thousands.
    x = np.ones((sample.size, 1)) if uses_cells and known is not None else regressors(sample, spec)
    blocks = _ids(frame, names_in(roles.blocks))
    if blocks is None and spec.absorbed is not None:
        blocks = spec.absorbed.codes[rows]
    shape = len(sample.design.instrument), sample.size
    return {
        "y": _numbers(frame, roles.outcome),
        "treatment": _levels(frame, roles.treatment),
        "instrument": _levels(frame, roles.arms),
        "weights": _numbers(frame, roles.weights),
        "counts": _numbers(frame, roles.frequency),
        "cluster": _ids(frame, names_in(roles.cluster)),
        "blocks": blocks,
        "is_absorbed": spec.estimator == "absorbed",
        "x": x[rows],
        "saturated": uses_cells,
        "known": None if known is None else np.broadcast_to(known, shape).T[rows],
        "types": _table_of_types(sample.design),
    }


def table_rows(sample: Sample) -> Ints:
    """One of the sample's rows for each of the table's. They differ only for counts, which R expands for itself."""
    return np.unique(sample.rows.positions, return_index=True)[1]


def regressors(sample: Sample, spec: Spec) -> Floats:
    return np.column_stack([np.ones(sample.size), *spec.columns(sample).values()])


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


def _ids(frame: pd.DataFrame, names: Sequence[Hashable]) -> Any:
    """Rows by columns: a number for each distinct value."""
    return np.column_stack([pd.factorize(frame[name])[0] for name in names]) if names else None


def _spellings(levels: Iterable[Level]) -> dict[str, Any]:
    listed = list(levels)
    return {"exact": np.array([written(v) for v in listed]), "loose": np.array([written(_loose(v)) for v in listed])}


def _loose(level: Level) -> str:
    """One spelling for `1`, `1.0` and `True`, and for `(0, 1)` and `"0,1"`, whatever the case and spacing."""
    parts = (" ".join(part.split()).strip("'\"") for part in str(level).casefold().strip("()[] ").split(","))
    return ",".join({"true": "1", "false": "0"}.get(part, part.removesuffix(".0")) for part in parts)


def _numbers(frame: pd.DataFrame, name: Hashable | None) -> Floats | None:
    return None if name is None else frame[name].astype(float).to_numpy()
