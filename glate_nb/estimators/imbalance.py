"""A last check on any learner: would adjusting the finished fit for one covariate, or product of two, still move it?

It would if the weighted arms differ on the covariate and the residuals do too. The warning needs a move that is both
large beside the estimate's standard error and far beyond its own noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.estimators.scores import Scores
from glate_nb.learners.layout import thin_rows
from glate_nb.learners.linear import Absorbed
from glate_nb.learners.within import Within
from glate_nb.notes import Note, Notes, note
from glate_nb.sample.factor import Factor
from glate_nb.spec import Structure

_LARGE, _CLEAR = 1.0, 3.5
# A quantity is looked at closely only if the arms differ on it, or on its square, by this many standard errors.
_SUSPECT = 3.0
_BINS = 10
_MOST_NAMED = 3
# Products are sought within groups of this many columns, which include the indicators of categories with few levels.
_MOST_COLUMNS, _FEW_LEVELS = 300, 12
# The probability that balanced arms seem to differ on some product, which only costs a closer look.
_IDLE_LOOK = 0.02
_PREVIEW_ROWS, _BLOCK_ROWS = 10_000, 8_192


def warn_of_imbalance(scores: Scores, facts: Structure, notes: Notes, remedy: Note | None = None) -> None:
    """`remedy` replaces the warning's last sentence."""
    sample, spec = scores.sample, scores.spec
    if not sample.covariates.width or spec.is_saturated(sample) or sample.roles.is_randomised:
        return
    # A panel does not rest on balance, and fixed effects alone are balanced exactly.
    if sample.roles.panel or (spec.effects and spec.terms(sample).empty):
        return
    check = _Check(scores)
    singles, products = check.suspects([factor for factor in facts.with_ids.factors if not factor.is_indicator])
    singles = [single for single in singles if single[0] not in {f"`{factor.name}`" for factor in spec.effects}]
    moves = sorted(((check.move(codes), name) for name, codes in [*singles, *check.likeliest(products)]), reverse=True)
    if named := [note("bias_from", name=name, move=move) for move, name in moves[:_MOST_NAMED] if move]:
        if not any(move and name in dict(singles) for move, name in moves):
            remedy = remedy or note("remedy_product")
        remedy = remedy or (note("remedy_formula") if spec.whole else None)
        remedy = remedy or note("remedy_series" if scores.spec.learner.are(Absorbed) else "remedy_auto")
        notes.add("imbalance", covariates=named, remedy=remedy)


class _Products(NamedTuple):
    """The pairs of some columns on whose product the weighted arms differ."""

    names: list[str]
    columns: list[Floats]
    centres: Floats
    left: Ints
    right: Ints
    #: Each one's largest difference between arms, over the product's variance.
    gaps: Floats


@dataclass(frozen=True)
class _Check:
    scores: Scores

    def suspects(self, factors: Sequence[Factor]) -> tuple[list[tuple[str, Ints]], list[_Products]]:
        """Each category's levels and the bins of each quantity on which the weighted arms differ; and the products."""
        covariates = self.scores.sample.covariates
        singles, products = [(f"`{f.name}`", f.codes) for f in factors], []
        categories = {term for factor in factors for term in factor.terms}
        named = [(f"`{name}`", values) for name, values in covariates.numbers.items() if name not in categories]
        quantities = len(named)
        named += [(f"`{f.name}`", f.codes == k) for f in factors if f.size <= _FEW_LEVELS for k in range(f.size)]
        for start in range(0, len(named), _MOST_COLUMNS):
            names, columns = map(list, zip(*named[start : start + _MOST_COLUMNS], strict=True))
            differing, own = self._differences(names, columns)
            singles += [(names[k], _bins(columns[k])) for k in differing if start + k < quantities]
            products += [own] if len(own.gaps) else []
        return singles, products

    def likeliest(self, suspects: list[_Products]) -> Iterator[tuple[str, Ints]]:
        """The bins of the few products on which the arms and the residuals together differ most."""
        for names, columns, centres, left, right, gaps in suspects if suspects and self._residuals else ():
            weights = self.scores.sample.sampling.row_weights * self._inverse_propensity
            loadings = np.array([weights * residuals / spreads[1:].min() for residuals, spreads in self._residuals])
            moves = gaps * np.abs(_moments(columns, centres, loadings)[:, 1 + left, 1 + right]).max(axis=0)
            best: dict[str, Ints] = {}
            for k in np.argsort(-moves)[:_MOST_NAMED]:
                i, j = left[k], right[k]
                if (name := f"{names[i]} times {names[j]}") not in best:
                    best[name] = _bins((columns[i] - centres[i]) * (columns[j] - centres[j]))
            yield from best.items()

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

    def _differences(self, names: list[str], columns: list[Floats]) -> tuple[Ints, _Products]:
        """The columns on which, or on whose squares, the arms differ; and the products."""
        gaps, noise = self._gaps
        preview = np.array([_preview(column) for column in columns], dtype=float)
        centres = preview.mean(axis=1)
        preview -= centres[:, None]
        covariance = preview @ preview.T / preview.shape[1]
        preview *= preview
        variances = np.maximum(preview @ preview.T / preview.shape[1] - covariance**2, 0)
        # A product that is all but constant, such as a fair coin's square, differs only by rounding.
        variances *= variances > 1e-12 * np.outer(np.diag(covariance), np.diag(covariance))
        found = np.abs(_moments(columns, centres, gaps))[:, 1:]
        clear = (found / (noise[:, None, None] + 1e-12)).max(axis=0)
        spreads = np.sqrt(np.column_stack([np.diag(covariance), variances]))
        clear = np.divide(clear, spreads, out=np.zeros_like(clear), where=spreads > 0)
        differing = np.flatnonzero(np.maximum(clear[:, 0], np.diag(clear, 1)) > _SUSPECT)
        searched = max(len(columns) * (len(columns) - 1) // 2, 1) * len(gaps)
        least = max(_SUSPECT, -NormalDist().inv_cdf(_IDLE_LOOK / searched / 2))
        left, right = np.nonzero(np.triu(clear[:, 1:], 1) > least)
        distinct = np.array(names)[left] != np.array(names)[right]
        left, right = left[distinct], right[distinct]
        sizes = found[:, left, 1 + right].max(axis=0) / variances[left, right]
        return differing, _Products(names, columns, centres, left, right, sizes)

    @cached_property
    def _residuals(self) -> list[tuple[Floats, Floats]]:
        """For the outcome net of the treatment, and for each treatment: residuals, and each arm's standard error."""
        sample, sampling, arms = self.scores.sample, self.scores.sample.sampling, self.scores.sample.instrument
        found = []
        for variable in self.scores.residuals(
            Within(sample.treatment, sampling.row_weights).means(sample.centred_outcome)
        ):
            residuals = Within(arms, sampling.row_weights * self._inverse_propensity).residuals(variable)
            spreads = [sampling.variance((own - self._arm_weights[0]) * residuals) for own in self._arm_weights]
            if min(spreads[1:]) > 1e-20 * sampling.mean(variable**2):
                found.append((residuals, np.sqrt(spreads)))
        return found


def _preview(values: Floats) -> Floats:
    return values[:: 1 + len(values) // _PREVIEW_ROWS]


def _bins(values: Floats) -> Ints:
    return np.searchsorted(np.unique(np.quantile(_preview(values), np.arange(1, _BINS) / _BINS)), values)


def _moments(columns: list[Floats], centres: Floats, loadings: Floats) -> Floats:
    """For each row of `loadings`, the cross-products that it weights, of a constant and the centred columns."""
    width = 1 + len(columns)
    found, step = np.zeros((len(loadings), width, width)), thin_rows(width, width)
    block = np.ones((width, min(_BLOCK_ROWS, loadings.shape[1])))
    for start in range(0, loadings.shape[1], _BLOCK_ROWS):
        own = loadings[:, start : start + _BLOCK_ROWS]
        x = block[:, : own.shape[1]]
        for row, column, centre in zip(x[1:], columns, centres, strict=True):
            np.subtract(column[start : start + _BLOCK_ROWS], centre, out=row)
        for at in range(0, x.shape[1], step):
            part = x[:, at : at + step]
            for total, loading in zip(found, own, strict=True):
                total += (part * loading[at : at + step]) @ part.T
    return found
