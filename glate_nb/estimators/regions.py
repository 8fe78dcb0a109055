"""The regions of the covariates within which the validity test totals scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.codes import distinct_values
from glate_nb.design import Design
from glate_nb.sample import Sample
from glate_nb.sample.bins import Bins, cut

MOST_CELLS = 64
_MOST_COVARIATES = 20
_MOST_LEVELS = 6


@dataclass(frozen=True)
class Partition:
    codes: np.ndarray
    names: list[str]


def cell_partition(sample: Sample) -> Partition:
    cells = sample.covariates.cells
    return Partition(cells, [sample.covariates.describe(row) for row in np.unique(cells, return_index=True)[1]])


def partitions(sample: Sample, propensity: Floats) -> list[Partition]:
    found = [partition for _, partition in candidates(sample, propensity, sample.covariates.is_discrete)]
    return found[:1] + [partition for partition in found[1:] if len(partition.names) > 1]


def candidates(sample: Sample, propensity: Floats, is_discrete: bool) -> Iterator[tuple[str, Partition]]:
    """All rows; each covariate's levels or thirds; and the cells if they are few, or else thirds of the propensity.

    Each comes with the name of the quantity that it cuts, if any.
    """
    frame = sample.covariates.frame
    yield "", Partition(np.zeros(sample.size, dtype=np.int8), ["all rows"])
    for name, column in frame.iloc[:, :_MOST_COVARIATES].items():
        if column.dtype != "category":
            yield str(name), _by_value(str(name), column.to_numpy(), sample)
        elif len(column.cat.categories) <= MOST_CELLS:
            yield "", Partition(column.cat.codes.to_numpy(), [f"{name}={level}" for level in column.cat.categories])
    if frame.shape[1] > 1:
        if is_discrete and sample.covariates.cells.max() < MOST_CELLS:
            yield "", cell_partition(sample)
        else:
            name = propensity_name(sample.design)
            yield name, _by_value(name, np.broadcast_to(propensity[-1], sample.size), sample)


def propensity_name(design: Design) -> str:
    return f"P(Z={design.instrument[-1]} | X)"


def value_bins(name: str, values: Floats, weights: Floats | None) -> tuple[Bins, list[str]]:
    is_discrete = distinct_values(values, _MOST_LEVELS + 1) <= _MOST_LEVELS
    bins = cut(values, _MOST_LEVELS if is_discrete else 3, weights)
    return bins, [
        f"{name}={low:zg}" if low == high else f"{name} from {low:z.4g} to {high:z.4g}"
        for low, high in zip(bins.lowest, bins.highest, strict=True)
    ]


def _by_value(name: str, values: Floats, sample: Sample) -> Partition:
    bins, names = value_bins(name, values, sample.sampling.weights)
    return Partition(bins.codes.astype(np.int8), names)
