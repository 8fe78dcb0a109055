"""The sets over which implications are tested: bins of the outcome, and regions of the covariates."""

from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.nuisance.expansions import distinct_values
from glate_nb.sample import Sample
from glate_nb.sample.bins import cut
from glate_nb.scores import Scores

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


def partitions(scores: Scores) -> list[Partition]:
    """All rows; each covariate's levels or thirds; and the cells if they are few, or else thirds of the propensity."""
    sample, frame = scores.sample, scores.sample.covariates.frame
    found = [Partition(np.zeros(sample.size, dtype=np.int8), ["all rows"])]
    for name, column in frame.iloc[:, :_MOST_COVARIATES].items():
        if column.dtype != "category":
            found.append(_by_value(str(name), column.to_numpy(), sample))
        elif len(column.cat.categories) <= MOST_CELLS:
            found.append(Partition(column.cat.codes.to_numpy(), [f"{name}={level}" for level in column.cat.categories]))
    if frame.shape[1] > 1:
        if sample.covariates.is_discrete and sample.covariates.cells.max() < MOST_CELLS:
            found.append(cell_partition(sample))
        else:
            chance = np.broadcast_to(scores.nuisances[0].propensity[-1], sample.size)
            found.append(_by_value(f"P(Z={sample.design.instrument[-1]} | X)", chance, sample))
    return found[:1] + [partition for partition in found[1:] if len(partition.names) > 1]


def _by_value(name: str, values: Floats, sample: Sample) -> Partition:
    is_discrete = distinct_values(values, _MOST_LEVELS + 1) <= _MOST_LEVELS
    bins = cut(values, _MOST_LEVELS if is_discrete else 3, sample.sampling.weights)
    names = [
        f"{name}={low:g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"
        for low, high in zip(bins.lowest, bins.highest, strict=True)
    ]
    return Partition(bins.codes.astype(np.int8), names)
