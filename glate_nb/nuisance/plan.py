"""Settles the method, the learners and the folds, and fits the nuisance functions for each repeat."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InferenceWarning, InputError, check_choice, check_integer, count
from glate_nb.nuisance.cells import Cells
from glate_nb.nuisance.choice import Learners, read_learners
from glate_nb.nuisance.crossfit import Nuisance, fit_nuisance
from glate_nb.nuisance.folds import draw_folds
from glate_nb.nuisance.series import Series
from glate_nb.nuisance.training import Training
from glate_nb.parallel import check_jobs
from glate_nb.sample import Remarks, Sample, cells, strata
from glate_nb.sample.covariates import Covariates

METHODS = ("cep", "ipw", "aipw", "dml")


@dataclass(frozen=True)
class Plan:
    """`gl.fit`'s arguments of the same names. `settle` replaces each `"auto"`."""

    method: str
    learner: Any
    folds: int
    repeats: int
    seed: int
    clip: float
    overlap: str
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", *METHODS))
        check_choice("overlap", self.overlap, ("raise", "drop"))
        check_integer("folds", self.folds, 2)
        check_integer("repeats", self.repeats, 1)
        check_integer("seed", self.seed, 0)
        check_jobs(self.n_jobs)
        if self.folds > 100:
            raise InputError(f"`folds` can be at most 100, not {self.folds}.")
        if not isinstance(self.clip, int | float) or not 0 <= self.clip < 0.5:
            raise InputError(f"`clip` must be at least 0 (no clipping) and below 0.5, not {self.clip!r}.")
        if not isinstance(self.learner, Learners):
            read_learners(self.learner)

    def settle(self, sample: Sample, remarks: Remarks) -> tuple["Plan", Sample]:
        """The plan for this sample, and the sample less any cells that `overlap` drops."""
        chosen = read_learners(self.learner)
        if not sample.covariates.width:
            chosen = [Cells()] * len(chosen)
        automatic = Cells() if None in chosen and cells.are_well_filled(sample, self.overlap) else Series()
        if None in chosen and isinstance(automatic, Series) and sample.covariates.is_discrete:
            remarks.note("Some covariate cells are thin or lack an instrument value, so `auto` chose `series`.")
        learners = Learners(*(learner or automatic for learner in chosen))
        if any(isinstance(learner, Cells) for learner in learners):
            sample = cells.with_overlap(sample, self.overlap, remarks)
        method = _settle_method(self.method, learners, sample, remarks)
        if method != "dml" and (sample.folds is not None or self.repeats > 1):
            remarks.note(f"The method `{method}` does not split the sample, so `folds` and `repeats` had no effect.")
        if method != "dml" and any(learner.is_machine for learner in learners):
            remarks.warn(
                f"The method `{method}` is not justified with a machine learner, whose overfitting can bias it and "
                "shrink its standard errors. Use `method='dml'`.",
                InferenceWarning,
            )
        if sample.propensity is None and self.clip * len(sample.design.instrument) > 1:
            raise InputError(
                f"{len(sample.design.instrument)} instrument values cannot each have probability {self.clip:g}. "
                "Lower `clip`."
            )
        return replace(self, method=method, learner=learners), sample

    def run(self, sample: Sample, remarks: Remarks) -> tuple[Nuisance, ...]:
        return tuple(
            fit_nuisance(sample, self.learner, self.training(sample, folds, remarks, repeat), self.clip)
            for repeat, folds in enumerate(self._splits(sample))
        )

    def describe(self, nuisances: tuple[Nuisance, ...]) -> str:
        details = [f"Method `{self.method}`", f"learner `{self.learner}`"]
        if self.method == "dml":
            details += [
                f"{nuisances[0].training.fold_count} folds",
                count(len(nuisances), "repeat"),
                f"seed {self.seed}",
            ]
        if nuisances[0].propensity_model is None:
            details.append("known propensity")
        return ", ".join(details) + "."

    def training(self, sample: Sample, folds: Ints | None, remarks: Remarks, repeat: int = 0) -> Training:
        return Training(
            load_columns=partial(_columns, sample.covariates),
            load_cells=partial(_cells, sample.covariates),
            pair=sample.pair,
            tiebreak=sample.outcome,
            weights=sample.sampling.weights,
            clusters=sample.sampling.clusters,
            folds=folds,
            remarks=remarks,
            seed=self.seed + repeat,
            n_jobs=self.n_jobs,
            progress=self.progress,
            undersmooth=self.method in ("cep", "ipw"),
        )

    def _splits(self, sample: Sample) -> list[Ints | None]:
        if self.method != "dml":
            return [None]
        if sample.folds is None:
            streams = np.random.default_rng(self.seed).spawn(self.repeats)
            return [draw_folds(sample.pair, sample.sampling.clusters, self.folds, stream) for stream in streams]
        if self.repeats not in (1, len(sample.folds)):
            raise InputError(
                f"`repeats` is {self.repeats}, but `folds` gives {len(sample.folds)} set of labels. Pass a list with "
                "one set of labels for each repeat, or the number of folds."
            )
        return list(sample.folds)


def _settle_method(method: str, learners: Learners, sample: Sample, remarks: Remarks) -> str:
    uses_cells = all(isinstance(learner, Cells) for learner in learners)
    if method == "cep" or (method == "auto" and uses_cells):
        if not _propensity_varies_unseen(sample, uses_cells):
            return "cep"
        if method == "auto":
            remarks.note(
                "The known propensity varies within covariate cells, so `auto` chose `aipw`, which weights by it."
            )
            return "aipw"
        remarks.warn(
            "The method `cep` does not weight by the known propensity, so it is biased unless the covariates account "
            "for all that the propensity depends on. Use `method='aipw'`.",
            InferenceWarning,
        )
    if method not in ("auto", "dml"):
        return method
    nested = sample.sampling.clusters is not None and strata.has_small_levels(sample, below=2)
    # A machine learner shrinks small levels away, and needs its cross-fitting.
    if not nested and (any(learner.is_machine for learner in learners) or not strata.has_small_levels(sample)):
        return "dml"
    fact = f"Many rows are in levels of a covariate with fewer than {strata.FEW} independent observations"
    if method == "auto":
        remarks.note(f"{fact}, which cross-fitting cannot learn, so `auto` chose `aipw`.")
        if strata.has_small_levels(sample, count_clusters=False):
            remarks.warn(f"{fact}, so standard errors may be too small. Merge small levels.", InferenceWarning)
        return "aipw"
    if nested:
        raise InputError(
            "Levels of a covariate lie within single clusters, as when the cluster id is also a covariate. "
            "Cross-fitting holds whole clusters out, so it could not adjust for them. Use `method='aipw'`."
        )
    remarks.warn(f"{fact}, which makes cross-fitting erratic. Merge them, or use `method='aipw'`.", InferenceWarning)
    return method


def _propensity_varies_unseen(sample: Sample, uses_cells: bool) -> bool:
    """Whether a known propensity varies in a way that the outcome's regressions may not absorb."""
    if sample.propensity is None:
        return False
    cells = sample.covariates.cells if uses_cells else np.zeros(sample.size, dtype=np.intp)
    first = np.unique(cells, return_index=True)[1]
    return not np.allclose(sample.propensity, sample.propensity[:, first[cells]])


def _columns(covariates: Covariates) -> list[Floats]:
    return list(covariates.columns.values())


def _cells(covariates: Covariates) -> Ints | None:
    return covariates.cells if covariates.width else None
