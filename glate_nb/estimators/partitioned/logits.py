"""The instrument's and the treatment's logits, by Newton steps that each take one pass for all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from glate_nb.arrays import Floats, Ints
from glate_nb.estimators.partitioned.condensed import Chunk, Condensed
from glate_nb.estimators.partitioned.pseudo_obs import Affine
from glate_nb.learners.logit import LEAST_RIDGE, class_pairs, logit_terms, newton

_CACHED_ENTRIES = 500_000


def fit_logits(data: Condensed, regressors: Floats, labels: Sequence[Ints]) -> list[Floats]:
    """For each logit, coefficients on `regressors`: whitened, by pseudo-observations, with the constant first.

    `labels` give each stratum's class, or -1 for the strata that a logit leaves out.
    """
    logits = _Logits(data.pseudo.lift(regressors), labels, len(regressors))
    masses = [np.bincount(own[own >= 0], data.pseudo.mass[own >= 0]) for own in labels]
    start = np.concatenate([np.outer(np.log(mass[1:] / mass[0]), np.eye(logits.width)[0]).ravel() for mass in masses])
    ridge = np.diag(np.concatenate([np.full((len(m) - 1) * logits.width, LEAST_RIDGE * m.sum()) for m in masses]))

    def on_pilot(point: Floats) -> tuple[float, Floats, Floats]:
        totals = logits.zeros()
        logits.add(data.pilot, totals, point)
        return logits.derivatives(totals)

    def on_rows(point: Floats) -> tuple[float, Floats, Floats]:
        return logits.derivatives(data.total(partial(logits.add, point=point), logits.zeros, "Fitting the logits"))

    # A ridge worth one of the pilot's rows keeps its solution near, even if a rare column separates its classes.
    steadying = np.eye(len(start)) * data.mass / len(data.pilot.strata)
    start = newton(on_pilot, start, steadying, data.mass, 1e-3)[0]
    return logits.split(newton(on_rows, start, ridge, data.mass, 1e-10)[0])


@dataclass(frozen=True, eq=False)
class _Logits:
    """Totals have the log likelihood in their first row, and then what `logit_terms` gives for each logit."""

    regressors: Affine
    labels: Sequence[Ints]
    width: int

    @property
    def others(self) -> list[int]:
        return [int(own.max()) for own in self.labels]

    @property
    def heights(self) -> list[int]:
        return [others + len(class_pairs(others)[0]) * self.width for others in self.others]

    def zeros(self) -> Floats:
        return np.zeros((1 + sum(self.heights), self.width))

    def split(self, point: Floats) -> list[Floats]:
        return np.split(point.reshape(-1, self.width), np.cumsum(self.others)[:-1])

    def add(self, chunk: Chunk, totals: Floats, point: Floats) -> None:
        regressors = self.regressors(chunk.strata, chunk.terms)
        for labels, coefficients, own in zip(self.labels, self.split(point), self._parts(totals), strict=True):
            classes = labels[chunk.strata]
            inside = np.flatnonzero(classes >= 0)
            step = max(_CACHED_ENTRIES // len(own), 16)
            for rows in (inside[start : start + step] for start in range(0, len(inside), step)):
                x, observed = regressors[rows], classes[rows] == np.arange(1, len(coefficients) + 1)[:, None]
                likelihood, stacked = logit_terms(
                    coefficients, np.ascontiguousarray(x.T), observed, chunk.weights[rows]
                )
                totals[0, 0] += likelihood
                own += stacked @ x

    def derivatives(self, totals: Floats) -> tuple[float, Floats, Floats]:
        gradients, hessians = [], []
        for others, own in zip(self.others, self._parts(totals), strict=True):
            first, second = class_pairs(others)
            blocks = np.empty((others, others, self.width, self.width))
            blocks[first, second] = blocks[second, first] = own[others:].reshape(-1, self.width, self.width)
            gradients.append(own[:others].ravel())
            hessians.append(blocks.transpose(0, 2, 1, 3).reshape(others * self.width, -1))
        return float(totals[0, 0]), np.concatenate(gradients)[None], block_diag(*hessians)[None]

    def _parts(self, totals: Floats) -> list[Floats]:
        return np.split(totals[1:], np.cumsum(self.heights)[:-1])
