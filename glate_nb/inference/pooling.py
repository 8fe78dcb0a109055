"""Rubin's rules for estimates from multiply imputed data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.errors import InputError, listing
from glate_nb.inference.estimates import Estimates
from glate_nb.inference.sampling import Sampling
from glate_nb.inference.terms import Term, warnings_of
from glate_nb.inference.units import Units
from glate_nb.inference.wald import correlation_axes
from glate_nb.notes import note


def pool(estimates: Iterable[Estimates]) -> Estimates:
    """Combine the same estimates from several imputed tables, by Rubin's rules.

    The estimate is the mean over the tables. Its variance is the mean of their variances, plus `1 + 1/m` times the
    variance between the `m` tables. The degrees of freedom are Barnard and Rubin's. Pooled ratios have no
    Anderson–Rubin set.

    Args:
        estimates: Two or more `Estimates` with the same terms, one from each table.

    Returns:
        The pooled `Estimates`.

    Examples:
        >>> import glate_nb as gl
        >>> card = gl.datasets.card()
        >>> tables = [card.fillna({"motheduc": years}) for years in (8, 10, 12)]  # In place of real imputations.
        >>> fits = [gl.fit(table, outcome="motheduc", treatment="ba", instrument="nearc4") for table in tables]
        >>> round(float(gl.pool([fit.itt() for fit in fits])), 2)
        0.53
    """
    imputations = _aligned(estimates)
    first, count = imputations[0], len(imputations)
    values = np.array([one.params for one in imputations])
    within = _root(np.mean([one.cov for one in imputations], axis=0))
    between = (values - values.mean(axis=0)).T * ((1 + 1 / count) / (count - 1)) ** 0.5
    rows, terms = np.hstack([within, between]) * (len(first) + count), []
    df = np.mean([one.df for one in imputations], axis=0)
    for j, (name, value) in enumerate(zip(first.term_names, values.mean(axis=0), strict=True)):
        warnings = warnings_of(one.terms[j] for one in imputations)
        terms.append(Term(name, float(value), rows[j], warnings=warnings, point=first.terms[j].point, df=float(df[j])))
    sampling = _PooledSampling.like(first.sampling, rows.shape[1], count)
    notes = (note("pooled", imputations=count, between=max(map(sampling.lost, rows))),)
    return Estimates(tuple(terms), sampling, first.outcome, notes=notes)


@dataclass(frozen=True, eq=False)
class _PooledSampling(Sampling):
    """Rows that stand for no one: they only carry a root of the pooled covariance through the usual arithmetic.

    The last rows carry the part between imputations, one row for each. A term's own `df` are those of complete data.
    """

    pooled_size: int = 0
    imputations: int = 2

    @classmethod
    def like(cls, sampling: Sampling, rows: int, imputations: int) -> "_PooledSampling":
        return cls(
            np.arange(rows),
            clusterings=sampling.clusterings,
            enlarged=(Units(rows),),
            pooled_size=sampling.size,
            imputations=imputations,
            source=sampling.source,
        )

    @cached_property
    def size(self) -> int:
        return self.pooled_size

    def lost(self, influence: Floats) -> float:
        """The share of the variance that is due to missing data."""
        between = influence[-self.imputations :]
        return float(between @ between / (influence @ influence or 1))

    def df(self, influences: Sequence[Floats], most: float = np.inf) -> float:
        """Barnard and Rubin's (1999), for the estimate that has lost the most."""
        lost = max(map(self.lost, influences))
        observed = most * (1 - 2 / (most + 3)) * max(1 - lost, 1e-12)
        inverse = lost**2 / (self.imputations - 1) + 1 / observed
        return 1 / inverse if inverse else np.inf

    def contributions(self, influences: Floats) -> Floats:
        raise InputError(
            "Pooled estimates come from several tables, so they have no influence function by row. Take `influence` "
            "from each table's own estimates."
        )

    def same_rows(self, other: Sampling) -> bool:
        if self is not other:
            raise InputError(
                "Estimates that were pooled separately have no known covariance. Combine them within each imputed "
                "table, and pool the results."
            )
        return True


def _aligned(estimates: Iterable[Estimates]) -> list[Estimates]:
    listed = list(estimates) if isinstance(estimates, Iterable) and not isinstance(estimates, Estimates) else []
    if len(listed) < 2 or not all(isinstance(one, Estimates) for one in listed):
        raise InputError(
            "`pool` needs a list of two or more `Estimates`, one from each imputed table, such as "
            "`[fit.summary() for fit in fits]`."
        )
    names = listed[0].names
    for number, one in enumerate(listed, 1):
        lacking, extra = [n for n in names if n not in one], [n for n in one.names if n not in names]
        if lacking or extra:
            facts = [f"{verb} {listing(found)}" for verb, found in (("lacks", lacking), ("adds", extra)) if found]
            raise InputError(
                f"Compared with the first, imputation {number} {' and '.join(facts)}. Select the terms that all have, "
                "or rename them."
            )
        without = [name for name, term in zip(one.names, one.terms, strict=True) if not _has_error(term)]
        if without:
            raise InputError(
                f"In imputation {number} there is no standard error for {listing(without)}, and Rubin's rules need "
                "one. Leave those terms out, or pool `cdf` in place of a quantile on a mass point."
            )
    return [one[list(names)] for one in listed]


def _has_error(term: Term) -> bool:
    return term.influence is not None and bool(np.isfinite(term.value))


def _root(covariance: Floats) -> Floats:
    """`R` with `R R'` the covariance, found on correlations so that terms in small units keep their digits."""
    _, values, vectors = correlation_axes(covariance)
    return np.sqrt(np.diag(covariance))[:, None] * vectors * np.sqrt(np.maximum(values, 0))
