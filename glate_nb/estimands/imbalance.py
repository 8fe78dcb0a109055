"""A last check on any learner: would adjusting the finished fit for one covariate still move it?

It would if the weighted arms differ on the covariate and the residuals do too. The warning needs a move that is both
large beside the estimate's standard error and far beyond its own noise.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InferenceWarning
from glate_nb.nuisance.within import Within
from glate_nb.sample import Memo, Remarks
from glate_nb.sample.ids import numbered_ids
from glate_nb.scores import Scores

_LARGE, _CLEAR = 1.0, 3.5
# A quantity is looked at closely only if the arms differ on it, or on its square, by this many standard errors.
_SUSPECT = 3.0
_BINS = 10
_MOST_NAMED = 3
_CHUNK = 32_768


def warn_of_imbalance(scores: Scores, remarks: Remarks, memo: Memo | None = None, *, remedy: str | None = None) -> None:
    """`remedy` replaces the warning's last sentence."""
    sample, nuisance = scores.sample, scores.nuisances[0]
    if not sample.covariates.width or nuisance.is_saturated or sample.roles.is_randomised:
        return
    check, ids = _Check(scores), numbered_ids(sample)
    suspects = (
        (memo or Memo())
        .if_revisited()
        .recall(
            ("suspects", *ids),
            remarks,
            lambda: (nuisance.propensity, list(check.suspects(ids))),
            serves=lambda earlier: earlier[0] is nuisance.propensity,
        )[1]
    )
    moves = sorted(((check.move(codes), name) for name, codes in suspects), reverse=True)
    named = [f"`{name}` ({move:.1f})" for move, name in moves[:_MOST_NAMED] if move]
    if named:
        first = "Leave `learner` and `method` as `auto`" if not scores.is_absorbed else "Try `learner='series'`"
        remedy = (
            remedy
            or f"{first}, pass `blocks` if the instrument was randomised within blocks, or add terms to a formula."
        )
        remarks.warn(
            "After weighting, the instrument's values still differ on covariates that the outcome or the treatment "
            f"depends on, so estimates are likely to be biased. By standard errors of the bias: {', '.join(named)}. "
            f"{remedy}",
            InferenceWarning,
        )


@dataclass(frozen=True)
class _Check:
    scores: Scores

    def suspects(self, ids: Sequence[Hashable]) -> Iterator[tuple[str, Ints]]:
        """Each category's levels, and the bins of each quantity on which the weighted arms differ."""
        covariates = self.scores.sample.covariates
        factors = covariates.factors(ids)
        yield from ((f.name, f.codes) for f in factors if not f.is_indicator)
        categories = {term for factor in factors if not factor.is_indicator for term in factor.terms}
        for name, values in covariates.numbers.items():
            if name not in categories and self._differs(values):
                edges = np.quantile(values[:: 1 + len(values) // 10_000], np.arange(1, _BINS) / _BINS)
                yield str(name), np.searchsorted(np.unique(edges), values)

    def move(self, codes: Ints) -> float:
        """The largest move in an arm's mean against the first's, in standard errors, or zero if it is not clear."""
        sample, sampling = self.scores.sample, self.scores.sample.sampling
        weights, mass = sampling.row_weights, np.bincount(codes, sampling.row_weights)
        largest = 0.0
        for residuals, spreads in self._residuals:
            moves, noises = [], []
            for own in self._arm_weights:
                levels = Within(codes, weights * own)
                left = levels.means(residuals)[codes]
                moves.append((1 - own) * left)
                # Where the outcome's model is right, the levels' mean residuals are noise.
                noises.append(moves[-1] + (mass / levels.mass - 1)[codes] * own * (residuals - left))
            for z in range(1, len(sample.design.instrument)):
                size, noise = abs(sampling.mean(moves[z] - moves[0])), noises[z] - noises[0]
                if (
                    size > _LARGE * spreads[z]
                    and size > _CLEAR * sampling.variance(noise - sampling.mean(noise)) ** 0.5
                ):
                    largest = max(largest, size / spreads[z])
        return largest

    @cached_property
    def _arm_weights(self) -> Floats:
        sample = self.scores.sample
        own = (sample.instrument == np.arange(len(sample.design.instrument))[:, None]) * self._inverse_propensity
        own /= np.array([[sample.sampling.mean(weights)] for weights in own])
        return own

    @cached_property
    def _inverse_propensity(self) -> Floats:
        return self.scores.nuisances[0].inverse_propensity

    @cached_property
    def _gaps(self) -> tuple[Floats, Floats]:
        """Row weights that give each arm's weighted mean less the first's, and the noise in that for each unit."""
        sampling = self.scores.sample.sampling
        gaps = self._arm_weights[1:] - self._arm_weights[0]
        return gaps * sampling.row_weights / sampling.rows, np.sqrt([sampling.variance(gap) for gap in gaps])

    def _differs(self, values: Floats) -> bool:
        gaps, noise = self._gaps
        preview = values[:: 1 + len(values) // 10_000]
        centre = preview.sum() / len(preview)
        squares = (preview - centre) ** 2
        variance = squares.sum() / len(preview)
        squares -= variance
        spreads = np.sqrt([variance, squares @ squares / len(preview)])
        found = np.zeros((2, len(gaps)))
        for start in range(0, len(values), _CHUNK):
            centred, own = values[start : start + _CHUNK] - centre, gaps[:, start : start + _CHUNK]
            found += own @ centred, own @ (centred * centred)
        return bool(((np.abs(found) > np.outer(spreads, _SUSPECT * noise + 1e-12)) & (spreads > 0)[:, None]).any())

    @cached_property
    def _residuals(self) -> list[tuple[Floats, Floats]]:
        """For the outcome net of the treatment, and for each treatment: residuals, and each arm's standard error."""
        sample, nuisance = self.scores.sample, self.scores.nuisances[0]
        sampling, arms = sample.sampling, sample.instrument
        by_treatment = Within(sample.treatment, sampling.row_weights).means(sample.centred_outcome)
        variables: list[Floats] = [sample.centred_outcome - by_treatment[sample.treatment]]
        variables += [(sample.treatment == t) * 1.0 for t in range(1, len(by_treatment))]
        if nuisance.adjustment is not None:
            variables = [nuisance.adjustment.residuals(variable) for variable in variables]
        elif self.scores.method != "ipw":
            for (t, z), chance in nuisance.choice.items():
                variables[0] -= (arms == z) * chance * (nuisance.outcome[t, z] - by_treatment[t])
                if t:
                    variables[t] -= (arms == z) * chance
        found = []
        for variable in variables:
            residuals = Within(arms, sampling.row_weights * self._inverse_propensity).residuals(variable)
            spreads = [sampling.variance((own - self._arm_weights[0]) * residuals) for own in self._arm_weights]
            if min(spreads[1:]) > 1e-20 * sampling.mean(variable**2):
                found.append((residuals, np.sqrt(spreads)))
        return found
