"""The values between which each treatment's outcomes are split, to make them discrete."""

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.bounds.model import BoundsModel
from glate_nb.design.entanglement import is_entangled
from glate_nb.sample import Sample

# Strata and orders multiply the size of the programme, and get half as many.
_MOST = 40
# An outcome with no more values than this is never split.
FEW_VALUES = 12
# A small group's bounds are means of the tails, where the last step is halved this many times.
_TAIL_HALVINGS = 3


class Knots:
    """Splitting keeps each outcome's mean, so it can only widen the bounds."""

    def __init__(self, sample: Sample) -> None:
        self._sample, self._people = sample, sample.sampling.size
        self._found: dict[tuple[bytes, int, bool], Floats] = {}

    def of(self, model: BoundsModel, strata: int) -> list[Floats]:
        """For each treatment. Ordered treatments share theirs, since splitting then keeps the order."""
        # Where the overlap of densities matters, fine bins would overfit it.
        coarse = int(np.clip((self._people / strata) ** 0.5 / 4, 4, _MOST // (2 if model.orders else min(strata, 2))))
        entangled = np.array([is_entangled(takes) for takes in model.design.response])
        # A CDF depends on nothing but which side of `at` an outcome is.
        is_detailed = model.in_play & (model.at is None or model.has_assumptions)
        knots = []
        for t in range(len(entangled)):
            together = model.is_ordered if model.is_ordered[t] else np.arange(len(entangled)) == t
            if entangled[together].any() and not (model.caps and is_detailed[t]):
                points = self._quantiles(together, coarse, False)
            elif is_detailed[t] and model.is_identified_under(t):
                points = self._quantiles(together, 4, False)
            elif is_detailed[t]:
                points = self.detailed(together, strata, bool(model.orders))
            else:
                points = self._quantiles(together, 1, False)[: 2 if model.in_play[t] else 1]
            if model.unseen[together].any():
                points = np.union1d(points, model.ends)
            if model.at is not None and model.in_play[t] and points[0] <= model.at < points[-1]:
                points = np.union1d(points, [model.at, np.nextafter(model.at, np.inf)])
            knots.append(points)
        return knots

    def detailed(self, treatments: Bools, strata: int, is_ordered: bool = False) -> Floats:
        """Enough that what splitting loses is small beside a standard error."""
        most = _MOST // (2 if is_ordered else min(strata, 2))
        return self._quantiles(treatments, int(np.clip((self._people / strata) ** 0.5 / 2, 10, most)), True)

    def _quantiles(self, treatments: Bools, steps: int, has_tails: bool) -> Floats:
        key = treatments.tobytes(), steps, has_tails
        if key not in self._found:
            sample = self._sample
            takers = treatments[sample.treatment]
            values = sample.outcome[takers] if takers.any() else np.array([sample.origin])
            points = np.unique(values)
            if steps == 1:
                points = np.unique(points[[0, -1]])
            elif len(points) > max(2 * steps if has_tails else steps, FEW_VALUES):
                tails = 0.5 ** np.arange(1, 1 + _TAIL_HALVINGS * has_tails) / steps
                # The margin keeps rounding from choosing between two neighbours.
                probabilities = np.concatenate([np.arange(1, steps) / steps, tails, 1 - tails]) - 1e-9
                weights = None if sample.sampling.weights is None else sample.sampling.weights[takers]
                inner = np.quantile(values, probabilities, weights=weights, method="inverted_cdf")
                points = np.union1d(inner, points[[0, -1]])
            self._found[key] = points
        return self._found[key]
