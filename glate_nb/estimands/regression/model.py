"""From a formula and a group to the regressors under each treatment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Among
from glate_nb.errors import EstimationError, InputError, check_choice, did_you_mean, listing
from glate_nb.estimands.target import Group, weak_warnings
from glate_nb.estimators import Scores
from glate_nb.learners.expansions import smooth_terms
from glate_nb.notes import Notes
from glate_nb.sample.combinations import as_regressors, names_in
from glate_nb.sample.formula import SafeFormula
from glate_nb.sample.roles import column_list


@dataclass(frozen=True)
class Specification:
    """`Fit.regress`'s arguments of the same names."""

    formula: str
    among: Among
    family: Any
    q: Any
    efficient: bool
    form: str
    censor: Any
    smooth: str | Sequence[str]
    start: Any = None

    def __post_init__(self) -> None:
        check_choice("form", self.form, ("weighting", "projection"))
        if not isinstance(self.formula, str):
            raise InputError("`formula` must be text, such as 'wage ~ training + age'.")
        if self.form == "projection" and not self.efficient:
            raise InputError("The projection form belongs to the efficient estimator. Leave out `form` or `efficient`.")


class RegressionModel:
    """Regressors are orthonormalised, so that solvers see no units. `to_raw` maps coefficients back."""

    def __init__(self, scores: Scores, specification: Specification) -> None:
        self.scores, self.sample = scores, scores.sample
        self.group = _group(scores, specification.among)
        takes = self.group.design.ever[:, self.group.members].sum(axis=1) > 0
        self.treatments: list[int] = np.flatnonzero(takes).tolist()
        self.targets = {t: self.group.under(t) for t in self.treatments}
        shares = [target.share(scores) for target in self.targets.values()]
        self.warnings = weak_warnings(scores, self.targets.values(), "weak_regression")[:1]
        if min(share.value for share in shares) <= 0:
            raise EstimationError(
                f"The estimated share of {self.group.phrase} is {min(share.value for share in shares):.1%}, so there "
                "is no one to fit a regression to. See `fit.strength()` and `fit.test_validity()`."
            )
        self.smooth = column_list(specification.smooth, "smooth")
        known = [*self.sample.covariates.frame, *names_in(self.sample.roles.treatment)]
        self.formula = SafeFormula(self._right_side(specification.formula), known)
        self._check_columns()
        Notes().record(self.formula.warnings)
        #: Each row's own treatment, or any of the group's if its own is not among them.
        self.taken = np.where(takes[self.sample.treatment], self.sample.treatment, self.treatments[0])
        matrix = self.formula.matrix(self._frame(self.taken, {}))
        self._spec = matrix.model_spec
        self.names = [str(name) for name in matrix.columns]
        raw = self._with_splines(matrix)
        self.to_raw = self._orthonormaliser(raw, takes[self.sample.treatment])
        self.own = raw @ self.to_raw

    def regressors(self, treatment: int, changes: dict[Any, Any] | None = None) -> Floats:
        """Every row's regressors under `treatment`, with any covariates set as in `changes`."""
        frame = self._frame(np.full(self.sample.size, treatment), changes or {})
        return self._with_splines(self.formula.expand(self._spec, frame)) @ self.to_raw

    @cached_property
    def observed(self) -> pd.DataFrame:
        """The covariates, and each row's treatment as the formula sees it."""
        return self._frame(self.taken, {})

    def _right_side(self, formula: str) -> str:
        # Inside brackets or backticks, a tilde is a logical not or part of a name.
        sides = re.fullmatch(r"((?:`[^`]*`|[^~(`{])*(?:\([^~]*\))?\s*)~(.*)", formula, re.DOTALL)
        left, right = sides.groups() if sides else ("", formula)
        if left.strip().strip("`") not in ("", str(self.sample.roles.outcome)):
            raise InputError(
                f"The formula's left side is `{left.strip()}`, but the fit's outcome is `{self.sample.roles.outcome}`. "
                "To model another outcome, make it a column and fit again."
            )
        return right.strip()

    def _check_columns(self) -> None:
        covariates = list(self.sample.covariates.frame)
        for name in [*self.formula.columns, *self.smooth]:
            if name not in covariates and (name not in names_in(self.sample.roles.treatment) or name in self.smooth):
                raise InputError(
                    f"`{name}` is not among the fit's covariates, so the instrument's validity given it was never "
                    f"assumed or adjusted for. Add it to `covariates` and fit again. {did_you_mean(name, covariates)}"
                )
            if name in self.sample.covariates.filled:
                raise InputError(
                    f"`{name}` has gaps, so its coefficient would rest on filled-in values. Fit with "
                    "`missing='drop'`, or use `fit.effect`, which adjusts for it and needs no coefficient."
                )
        for name in self.smooth:
            if self.sample.covariates.frame[name].dtype == "category":
                raise InputError(f"`{name}` is a category, so it has no smooth function. Put it in the formula.")

    def _frame(self, treatments: np.ndarray, changes: dict[Any, Any]) -> pd.DataFrame:
        levels = [self.group.design.treatments[t] for t in self.treatments]
        codes = np.searchsorted(self.treatments, treatments)
        frame = self.sample.covariates.frame.copy(deep=False)
        for name, values in {**changes, **as_regressors(levels, codes, self.sample.roles.treatment)}.items():
            frame[name] = values
        return frame

    @cached_property
    def _splines(self) -> list[Floats]:
        """The unknown functions (Hong and Nekipelov 2010, theorem 7). They are rougher than prediction would want."""
        sampling, frame = self.sample.sampling, self.sample.covariates.frame
        size = 2 + round(sampling.units**0.2)
        bases = [smooth_terms(frame[name].to_numpy(), size, "spline", sampling.weights) for name in self.smooth]
        # B-splines add up to one, which the constant already covers.
        return [term for terms in bases for term in terms[int(np.allclose(sum(terms), 1)) :]]

    def _with_splines(self, matrix: pd.DataFrame) -> Floats:
        return np.column_stack([matrix.to_numpy(dtype=float), *self._splines])

    def _orthonormaliser(self, raw: Floats, used: Bools) -> Floats:
        terms, rows = raw.shape[1], self.sample.sampling.tally(used)
        if not 0 < terms < rows:
            raise InputError(f"The formula has {terms} terms for {rows:,} rows. It needs some, and fewer.")
        raw = raw[used] * np.sqrt(self.sample.sampling.row_counts[used])[:, None]
        # A table of counts may have fewer lines than terms.
        triangle = np.pad(np.linalg.qr(raw, mode="r"), ((0, max(terms - len(raw), 0)), (0, 0)))
        redundant = np.abs(np.diag(triangle)) <= 1e-9 * np.linalg.norm(raw, axis=0)
        if redundant.any():
            names = [*self.names, *["a spline term"] * len(self._splines)]
            raise InputError(
                f"{listing(dict.fromkeys(np.array(names)[redundant]))} is constant or collinear with the other "
                "regressors, so its coefficient is not determined. Remove it from the formula."
            )
        return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]) * rows**0.5


def _group(scores: Scores, among: Among) -> Group:
    design = scores.sample.design
    if among is not None:
        return Group.of(scores.sample, among, None)
    taken = design.ever.sum(axis=0)
    return Group(design, taken == taken.max())
