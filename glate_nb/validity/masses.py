"""The observable probabilities that bounds start from: outcome masses by stratum, treatment and instrument value."""

from collections.abc import Iterator, Sequence

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Contrast
from glate_nb.scores import Scores
from glate_nb.validity.sets import cut

_MOST_KNOTS = 40


class Masses:
    """Each outcome is split between the two knots around it, in proportions that keep its mean.

    That makes the outcome discrete, and can only widen the bounds. The entries run over treatments, then
    the instrument values at which the design allows them, then that treatment's knots.
    """

    def __init__(self, scores: Scores, treatments: Sequence[int], most_strata: int) -> None:
        self.scores, self.sample = scores.for_many_functions(), scores.sample
        self.strata = _strata(scores, treatments, most_strata)
        self.stratum_count = int(self.strata.max()) + 1
        # Without unordered monotonicity the overlap of densities matters, and fine bins would overfit it.
        coarse = int(np.clip((self.sample.size / self.stratum_count) ** 0.5 / 4, 4, _MOST_KNOTS))
        self.knots = []
        for t in range(len(self.sample.design.treatments)):
            if self.sample.design.is_unordered_monotone:
                self.knots.append(self._knots(t, _MOST_KNOTS if t in treatments else 1))
            else:
                self.knots.append(self._knots(t, coarse))

    def totals(self, folds: Ints) -> Floats:
        """Folds by strata by entries: sums of the scores, over the number of rows."""
        sampling, shape = self.sample.sampling, (int(folds.max()) + 1, self.stratum_count)
        codes = folds * self.stratum_count + self.strata
        tables = [np.bincount(codes, sampling.weigh(rows), shape[0] * shape[1]) for rows in self._score_rows()]
        return np.stack(tables, axis=-1).reshape(*shape, -1) / sampling.rows

    def combine(self, coefficients: Floats, folds: Ints) -> Floats:
        """For each set of `coefficients` (folds by strata by entries), every row's weighted sum of its scores."""
        codes = folds * self.stratum_count + self.strata
        tables = coefficients.reshape(len(coefficients), -1, coefficients.shape[-1])
        combined = np.zeros((len(coefficients), self.sample.size))
        for entry, rows in enumerate(self._score_rows()):
            combined += tables[:, :, entry].take(codes, axis=1) * rows
        return combined

    def _score_rows(self) -> Iterator[Floats]:
        possible = self.sample.design.possible
        for t, z in np.argwhere(possible):
            weights = np.zeros(possible.shape)
            weights[t, z] = 1
            inside = np.flatnonzero((self.sample.treatment == t) & (self.sample.instrument == z))
            average, knots = self.scores.averager(Contrast.unconditional(weights)), len(self.knots[t])
            places = np.interp(self.sample.outcome[inside], self.knots[t], np.arange(knots))
            # Only the cell's own rows count, except in the fallback for a very rare cell.
            values = np.full(self.sample.size, 1 / knots)
            for knot in range(knots):
                values[inside] = np.maximum(1 - np.abs(places - knot), 0)
                yield average(values).rows

    def _knots(self, treatment: int, most: int) -> Floats:
        takers, sample = self.sample.treatment == treatment, self.sample
        if most == 1 or not takers.any():
            return np.array([sample.origin])
        values = sample.outcome[takers]
        return np.union1d(cut(values, most, sample.sampling.row_weights[takers]).highest, values.min())


def _strata(scores: Scores, treatments: Sequence[int], most: int) -> Ints:
    """The covariate cells if they are few, and otherwise bins of the direction in which predictions vary most."""
    sample, nuisance = scores.sample, scores.nuisances[0]
    if most == 1 or not sample.covariates.width:
        return np.zeros(sample.size, dtype=np.intp)
    if sample.covariates.is_discrete and sample.covariates.cells.max() < most:
        return sample.covariates.cells
    scale = sample.spread or 1
    signals = [*nuisance.choice.values(), *(m / scale for (t, _), m in nuisance.outcome.items() if t in treatments)]
    centred = np.array([np.broadcast_to(signal - signal.mean(), sample.size) for signal in signals])
    index = np.linalg.eigh(centred @ centred.T)[1][:, -1] @ centred
    index *= 1 if (index**3).sum() >= 0 else -1
    return cut(np.round(index, 9), most, sample.sampling.weights).codes
