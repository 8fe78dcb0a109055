"""What `"auto"` chooses: the learner, the levels to absorb, and the method."""

from collections.abc import Hashable, Sequence

import numpy as np

from glate_nb.errors import InferenceWarning, InputError, listing
from glate_nb.estimators.absorbed import selection
from glate_nb.estimators.absorbed.fitting import Absorption
from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Absorbed
from glate_nb.learners.series import Series
from glate_nb.learners.training import Learner
from glate_nb.learners.within import Within
from glate_nb.sample import Notes, Sample
from glate_nb.sample.factors import Factor, few_valued
from glate_nb.spec import cells, strata
from glate_nb.spec.learners import Learners

# Cross-fitting a series needs this many assigned units in the smallest arm, in all and for each column.
_LEAST_UNITS, _UNITS_PER_COLUMN = 250, 50
# Where its noise buys nothing, as in a trial, or meets fixed quotas, as in a lottery, it needs more.
_UNITS_PER_IDLE_COLUMN = 200
_MANY_LEVELS = 100
_MOST_INDICATORS = 300
# Evidence, as minus the log of a p-value, that the assignment follows a factor.
_CLEAR = 7
# Combinations are not absorbed if more than this share of the rows are in those that lack an arm.
_MOST_LOST = 0.3


def choose_learner(
    sample: Sample, factors: Sequence[Factor], ids: Sequence[Hashable], splits: bool, overlap: str, notes: Notes
) -> Learner:
    """`splits` says that the user chose a method or folds, which small samples alone do not override."""
    if cells.are_well_filled(sample, overlap):
        return Cells()
    if sample.propensity is None and (ids or _suits_absorbing(sample, factors, splits)):
        return Absorbed()
    if sample.covariates.is_discrete:
        notes.note("Some covariate cells are thin or lack an instrument value, so `auto` chose `series`.")
    return Series()


def _suits_absorbing(sample: Sample, factors: Sequence[Factor], splits: bool) -> bool:
    levels = max((factor.size for factor in factors), default=0)
    units, columns = float(sample.assigned.count_in(sample.instrument).min()), sample.covariates.width
    if levels > _MANY_LEVELS or (levels >= strata.SEVERAL_LEVELS and units < _UNITS_PER_IDLE_COLUMN * columns):
        return True
    if splits or 2 * columns > sample.sampling.size:
        return False
    if units < max(_LEAST_UNITS, _UNITS_PER_COLUMN * columns) or strata.has_small_levels(sample, factors):
        return True
    if units >= _UNITS_PER_IDLE_COLUMN * columns:
        return False
    within = Within(np.zeros(sample.size, dtype=np.intp), sample.sampling.row_weights)
    linear = within.standardised(list(sample.covariates.columns.values()))
    return not selection.instrument_depends_on(linear, within, sample, 0.001)


def choose_absorption(sample: Sample, factors: Sequence[Factor], notes: Notes) -> Absorption:
    """Absorb the factor that the assignment follows most. The others get indicators, so they must be small."""
    if sample.roles.is_randomised:
        return Absorption(sample.blocks, factors)
    total = sum(factor.size for factor in factors)
    evidence = {factor: _evidence(*_dispersion(sample, factor)) for factor in factors}
    eligible = [
        f
        for f in factors
        if total - f.size <= _MOST_INDICATORS and (evidence[f] > _CLEAR or f.size >= strata.SEVERAL_LEVELS)
    ]
    blocks = max(eligible, key=lambda factor: (evidence[factor], factor.size), default=None)
    if blocks is None and total > _MOST_INDICATORS:
        blocks = max(factors, key=lambda factor: factor.size)
    if blocks is not None:
        # A finer factor, such as classes within schools, absorbs the coarser one too.
        finer = [f for f in factors if len(np.unique(f.codes * blocks.size + blocks.codes)) == f.size]
        blocks = max(finer, key=lambda factor: factor.size)
        notes.note(
            f"The {blocks.size:,} levels of `{blocks.name}` were absorbed, so rows are compared within them. If the "
            "instrument was randomised within them, say so with `blocks`."
        )
    return Absorption(blocks, factors)


def crossed_factor(sample: Sample, factors: Sequence[Factor]) -> Factor | None:
    """The combinations of several covariates, such as school and year, if the assignment follows those."""
    candidates = [f for f in (*factors, *few_valued(sample.covariates.numbers, factors)) if f.size > 1]
    if len(candidates) < 2:
        return None
    first = crossed = max(candidates, key=lambda factor: factor.size)
    for other in (factor for factor in candidates if factor is not first):
        both = crossed.crossed_with(other)
        table = _by_arm(sample, both)
        if table[table.min(axis=1) == 0].sum() > _MOST_LOST * table.sum():
            continue
        whole, *parts = (np.array(_dispersion(sample, factor)) for factor in (both, crossed, other))
        statistic, df = whole - sum(parts)
        if df >= 1 and _evidence(max(statistic, 0), df) > _CLEAR + 2:
            crossed = both
    return None if crossed is first else crossed


def _by_arm(sample: Sample, factor: Factor) -> np.ndarray:
    arms = len(sample.design.instrument)
    return sample.assigned.count_in(factor.codes * arms + sample.instrument, factor.size * arms).reshape(-1, arms)


def _dispersion(sample: Sample, factor: Factor) -> tuple[float, float]:
    """Pearson's statistic for the arms' shares by level, and its degrees of freedom."""
    table = _by_arm(sample, factor)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    return float(((table - expected) ** 2 / expected).sum()), (factor.size - 1) * (table.shape[1] - 1)


def _evidence(statistic: float, df: float) -> float:
    """Minus the log of the chance that the arms' shares would vary so much between levels, or so little."""
    from scipy.special import chdtr, chdtrc

    if statistic > 4 * df + 100:
        return (statistic - df) / 2
    too_even = chdtr(df, statistic) if df >= strata.SEVERAL_LEVELS else 1
    return float(-np.log(max(min(too_even, chdtrc(df, statistic)), 1e-40)))


def note_ids(ids: Sequence[Hashable], notes: Notes) -> None:
    if ids:
        notes.note(
            f"The numbers in {listing(ids)} behave like ids, as their levels differ in no smooth way, so `auto` took "
            f"them as categories. To keep a quantity, name a `learner`, or write it as `I({ids[0]})` in a formula."
        )


def choose_method(method: str, learners: Learners, sample: Sample, factors: Sequence[Factor], notes: Notes) -> str:
    uses_cells = all(isinstance(learner, Cells) for learner in learners)
    if method == "cep" or (method == "auto" and uses_cells):
        if not _propensity_varies_unseen(sample, uses_cells):
            return "cep"
        if method == "auto":
            notes.note(
                "The known propensity varies within covariate cells, so `auto` chose `aipw`, which weights by it."
            )
            return "aipw"
        notes.warn(
            "The method `cep` does not weight by the known propensity, so it is biased unless the covariates account "
            "for all that the propensity depends on. Use `method='aipw'`.",
            InferenceWarning,
        )
    if method not in ("auto", "dml"):
        return method
    nested = strata.lie_within_clusters(sample, factors)
    # A machine learner shrinks small levels away, and needs its cross-fitting.
    is_machine = any(learner.is_machine for learner in learners)
    if not nested and (is_machine or not strata.has_small_levels(sample, factors)):
        return "dml"
    fact = "Many rows are in levels of a covariate with too few independent observations"
    if method == "auto":
        notes.note(f"{fact}, which cross-fitting cannot learn, so `auto` chose `aipw`.")
        if strata.has_small_levels(sample, factors, count_clusters=False):
            notes.warn(f"{fact}, which this learner fits poorly. {_ABSORB}", InferenceWarning)
        return "aipw"
    if nested:
        raise levels_within_clusters()
    notes.warn(f"{fact}, which makes cross-fitting erratic. {_ABSORB}", InferenceWarning)
    return method


def levels_within_clusters() -> InputError:
    return InputError(
        "Levels of a covariate lie within single clusters, as when the cluster id is also a covariate. "
        "Cross-fitting holds whole clusters out, so it could not adjust for them. Use `method='aipw'`."
    )


_ABSORB = "Merge small levels, or leave `learner` as `auto`, which absorbs them."


def _propensity_varies_unseen(sample: Sample, uses_cells: bool) -> bool:
    """Whether a known propensity varies in a way that the outcome's regressions may not absorb."""
    if sample.propensity is None:
        return False
    cells = sample.covariates.cells if uses_cells else np.zeros(sample.size, dtype=np.intp)
    first = np.unique(cells, return_index=True)[1]
    return not np.allclose(sample.propensity, sample.propensity[:, first[cells]])
