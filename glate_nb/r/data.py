"""What R is given: the table's own columns, and the table of types.

Nothing here comes from the sample's codes, weights or clusters, so that a fault in them shows as a mismatch.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Design
from glate_nb.labels import Level, plain
from glate_nb.sample import Sample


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


def _levels(frame: pd.DataFrame, name: Hashable) -> dict[str, Any]:
    """Each row's place among the distinct values, and those values as the data and its value labels spell them."""
    places, found = pd.factorize(frame[name])
    values = [plain(value) for value in found.tolist()]
    labels = frame.attrs.get("value_labels", {}).get(name, {})
    return {
        "places": places + 1,
        "values": _spellings(values),
        "labels": _spellings(labels.get(value, value) for value in values),
    }


def _spellings(levels: Iterable[Level]) -> dict[str, Any]:
    listed = list(levels)
    return {"exact": np.array([written(v) for v in listed]), "loose": np.array([written(_loose(v)) for v in listed])}


def _loose(level: Level) -> str:
    """One spelling for `1`, `1.0` and `True`, whatever the case and spacing."""
    text = " ".join(str(level).split()).casefold().removesuffix(".0")
    return {"true": "1", "false": "0"}.get(text, text)


def _numbers(column: pd.Series) -> Floats:
    return column.astype(float).to_numpy()
