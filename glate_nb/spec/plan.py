"""Settles the method, the learners and the folds, and fits the nuisance functions for each repeat."""

import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from glate_nb.arrays import Floats, Ints
from glate_nb.errors import InferenceWarning, InputError, check_choice, check_integer, count
from glate_nb.estimators.absorbed.fitting import Absorption, fit_absorbed, predicted_columns
from glate_nb.estimators.nuisance import Nuisance, fit_nuisance
from glate_nb.learners.cells import Cells
from glate_nb.learners.folds import draw_folds
from glate_nb.learners.linear import Absorbed, Linear
from glate_nb.learners.series import Series
from glate_nb.learners.training import Learner, Training
from glate_nb.parallel import check_jobs
from glate_nb.sample import Memo, Notes, Sample
from glate_nb.sample.factors import Factor
from glate_nb.spec import auto, cells, comparable, strata
from glate_nb.spec.ids import numbered_ids
from glate_nb.spec.learners import Learners, read_learners
from glate_nb.spec.variance import VARIANCES, describe_variance, settle_variance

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
    variance: str = "auto"
    absorption: Absorption | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", *METHODS))
        check_choice("overlap", self.overlap, ("auto", "raise", "drop"))
        check_choice("variance", self.variance, VARIANCES)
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

    def settle(self, sample: Sample, notes: Notes) -> tuple["Plan", Sample]:
        """The plan for this sample, and the sample less the rows that have no one to be compared with."""
        return self.settle_with(Memo(), sample, notes)[:2]

    def settle_with(self, memo: Memo, sample: Sample, notes: Notes) -> tuple["Plan", Sample, Memo]:
        """`settle`, and the memo for what follows from it."""
        chosen = read_learners(self.learner)
        self.check_clip(sample)
        ids: list[Hashable] = []
        if not sample.roles.is_randomised and _is_automatic(chosen):
            suits_cells = memo.recall("cells", notes, partial(cells.are_well_filled, sample, "raise"))
            ids = [] if suits_cells else numbered_ids(sample)
        memo = memo.given(*ids)
        settle = partial(self._settle, sample, chosen, ids, notes)
        if (earlier := memo.earlier("plan")) is not None:
            kept = earlier[1].with_outcome(sample.rows, sample.roles, sample.design)
            # An outcome that is constant in the rows that are kept has a warning of its own.
            if not (kept.is_constant or earlier[1].is_constant):
                return memo.recall("plan", notes, settle)[0], kept, memo
            memo = Memo()
        return *memo.recall("plan", notes, settle), memo

    def check_clip(self, sample: Sample) -> None:
        if sample.propensity is None and self.clip * len(sample.design.instrument) > 1:
            raise InputError(
                f"{len(sample.design.instrument)} instrument values cannot each have probability {self.clip:g}. "
                "Lower `clip`."
            )

    def _settle(
        self, sample: Sample, chosen: list[Learner | None], ids: list[Hashable], notes: Notes
    ) -> tuple["Plan", Sample]:
        if sample.roles.is_randomised:
            return self._settle_experiment(sample, chosen, notes)
        if not sample.covariates.width:
            chosen = [Cells()] * len(chosen)
        is_automatic = _is_automatic(chosen)
        auto.note_ids(ids, notes)
        sample, factors = comparable.within_levels(sample, chosen, ids, self.overlap, notes)
        automatic: Learner = Series()
        if is_automatic and None in chosen:
            splits = self.method != "auto" or sample.folds is not None or (self.folds, self.repeats) != (5, 1)
            automatic = auto.choose_learner(sample, factors, ids, splits, self.overlap, notes)
        elif None in chosen and cells.are_well_filled(sample, self.overlap):
            automatic = Cells()
        learners = Learners(*(learner or automatic for learner in chosen))
        if any(isinstance(learner, Absorbed) for learner in learners):
            if self.method == "dml" and strata.lie_within_clusters(sample, factors):
                raise auto.levels_within_clusters()
            if not is_automatic:
                raise InputError("`absorbed` fits all three nuisance functions together. Name it alone.")
            sample, factors = comparable.within_combinations(sample, ids, self.overlap, notes)
            return self._absorbing(sample, Learners(*[Absorbed()] * 3), factors, notes), sample
        if any(isinstance(learner, Cells) for learner in learners):
            sample, factors = comparable.within_cells(sample, ids, self.overlap, notes)
        method = auto.choose_method(self.method, learners, sample, factors, notes)
        if method != "dml":
            self._note_no_splits(method, sample, notes)
        if method != "dml" and any(learner.is_machine for learner in learners):
            notes.warn(
                f"The method `{method}` is not justified with a machine learner, whose overfitting can bias it and "
                "shrink its standard errors. Use `method='dml'`.",
                InferenceWarning,
            )
        plan = replace(self, method=method, learner=learners)
        needs_folds = method == "dml" or not all(isinstance(learner, Cells | Linear) for learner in learners)
        return plan._with_counts_assigned(sample, notes) if needs_folds else (plan, sample)

    def run(self, sample: Sample, notes: Notes, memo: Memo | None = None) -> tuple[Nuisance, ...]:
        """The nuisance functions of each repeat. Their `sample` has the settled variance."""
        memo = memo or Memo()
        nuisances = (self._absorb(sample, notes, memo),) if self.absorption else self._fit(sample, notes, memo)
        in_sample = self.method != "dml" and not any(learner.is_machine for learner in self.learner)
        # The variance follows from the weights, which are an earlier outcome's only if these very objects are.
        weighting = [nuisance.adjustment or nuisance.propensity for nuisance in nuisances]
        sampling = memo.recall(
            "variance",
            notes,
            lambda: (weighting, settle_variance(self.variance, nuisances, in_sample, notes)),
            serves=lambda earlier: all(map(operator.is_, earlier[0], weighting)),
        )[1]
        if sampling.source is not sample.sampling.source:
            sampling = sampling.with_outcome(sample.outcome, sample.sampling.source)
        if sampling is not sample.sampling:
            sample = sample.with_sampling(sampling)
        return tuple(nuisance.of(sample) for nuisance in nuisances)

    def cross_fitted(self, sample: Sample) -> Nuisance:
        """The nuisance functions out of fold, to judge a fit that has no folds."""
        quiet, plan = Notes(silent=True), replace(self, method="dml", repeats=1)
        if self.absorption and not self.absorption.columns(sample):
            plan = replace(plan, learner=Learners(*[Cells()] * 3))
        plan, sample = plan._with_counts_assigned(sample, quiet)
        return plan._fit(sample, quiet, Memo())[0]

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
        return f"{', '.join(details)}. {describe_variance(nuisances[0].sample.sampling)}"

    def training(self, sample: Sample, folds: Ints | None, notes: Notes, repeat: int = 0) -> Training:
        sampling = sample.sampling
        return Training(
            load_columns=partial(_columns, sample, self.absorption),
            load_cells=partial(_cells, sample, self.absorption),
            load_table=sample.covariates.as_given,
            pair=sample.pair,
            tiebreak=sample.outcome,
            # They add up to the number of people, which is what a ridge is measured against.
            weights=sampling.weights if sampling.counts is None else sampling.row_weights * sampling.size / sample.size,
            clusters=sampling.clusters,
            folds=folds,
            notes=notes,
            seed=self.seed + repeat,
            n_jobs=self.n_jobs,
            progress=self.progress,
            undersmooth=self.method in ("cep", "ipw"),
            counts=sampling.counts,
            assigned=sample.folds[0] if sample.folds and sampling.counts is not None else None,
        )

    def _settle_experiment(self, sample: Sample, chosen: list[Learner | None], notes: Notes) -> tuple["Plan", Sample]:
        sample = comparable.within_blocks(sample, self.overlap, notes)
        learners = Learners(*(learner or Absorbed() for learner in chosen))
        plan = self
        if _predicts(learners, sample):
            notes.note(
                f"The assignment is random, so the `{learners}` learner only predicts the outcome and the treatment, "
                "out of fold, and the estimates adjust for those predictions."
            )
            plan, sample = self._with_counts_assigned(sample, notes)
        return plan._absorbing(sample, learners, sample.covariates.factors(), notes), sample

    def _absorbing(self, sample: Sample, learners: Learners, factors: list[Factor], notes: Notes) -> "Plan":
        """Its one estimator is a projection, a weighting and doubly robust, so any of those names is true of it."""
        method = self.method if self.method in ("cep", "ipw") else "aipw"
        if not _predicts(learners, sample):
            self._note_no_splits(method, sample, notes)
            if self.method == "dml":
                notes.note("Cross-fitting within blocks or small levels is harmful, so `aipw` replaced `dml`.")
        return replace(self, method=method, learner=learners, absorption=auto.choose_absorption(sample, factors, notes))

    def _note_no_splits(self, method: str, sample: Sample, notes: Notes) -> None:
        if sample.folds is not None or self.repeats > 1:
            notes.note(f"The method `{method}` does not split the sample, so `folds` and `repeats` had no effect.")

    def _with_counts_assigned(self, sample: Sample, notes: Notes) -> tuple["Plan", Sample]:
        if sample.sampling.counts is None or sample.sampling.clusterings or sample.folds is not None:
            return self, sample
        if self.repeats > 1:
            notes.note("A large table of counts is split into folds once, so `repeats` had no effect.")
        return replace(self, repeats=1), sample.assigned_to_folds(self.folds, np.random.default_rng(self.seed), notes)

    def _fit(self, sample: Sample, notes: Notes, memo: Memo) -> tuple[Nuisance, ...]:
        splits = memo.recall("folds", notes, partial(self._splits, sample)) if self.method == "dml" else [None]
        trainings = (self.training(sample, folds, notes, repeat) for repeat, folds in enumerate(splits))
        return tuple(
            fit_nuisance(sample, self.learner, training, self.clip, memo.given("repeat", repeat))
            for repeat, training in enumerate(trainings)
        )

    def _absorb(self, sample: Sample, notes: Notes, memo: Memo) -> Nuisance:
        assert self.absorption is not None
        if _predicts(self.learner, sample):
            splits = memo.recall("folds", notes, partial(self._splits, sample))
            trainings = [self.training(sample, folds, notes, repeat) for repeat, folds in enumerate(splits)]
            blocks = sample.blocks.codes if sample.blocks else np.zeros(sample.size, dtype=np.intp)
            columns = predicted_columns(sample, blocks, self.learner, trainings, memo)
            # One of those columns predicts the outcome, so nothing that follows serves another.
            memo = Memo()
        else:
            columns = memo.if_revisited().recall("columns", notes, partial(self.absorption.columns, sample))
        training = self.training(sample, None, notes)
        return fit_absorbed(sample, self.absorption, columns, training, self.clip, memo.given("absorbed"))

    def _splits(self, sample: Sample) -> Sequence[Ints | None]:
        if sample.folds is None:
            streams = np.random.default_rng(self.seed).spawn(self.repeats)
            return [draw_folds(sample.pair, sample.sampling.clusters, self.folds, stream) for stream in streams]
        if self.repeats not in (1, len(sample.folds)):
            raise InputError(
                f"`repeats` is {self.repeats}, but `folds` gives {len(sample.folds)} set of labels. Pass a list with "
                "one set of labels for each repeat, or the number of folds."
            )
        return list(sample.folds)


def _is_automatic(chosen: Sequence[Learner | None]) -> bool:
    return all(learner is None or isinstance(learner, Absorbed) for learner in chosen)


def _predicts(learners: Learners, sample: Sample) -> bool:
    """Whether, with blocks absorbed, the user's learner turns the covariates into predictions to adjust for."""
    return bool(sample.covariates.width) and not all(isinstance(learner, Linear) for learner in learners)


def _columns(sample: Sample, absorption: Absorption | None) -> list[Floats]:
    return list((absorption.columns(sample) if absorption else sample.covariates.columns).values())


def _cells(sample: Sample, absorption: Absorption | None) -> Ints | None:
    has_columns = absorption.columns(sample) if absorption else sample.covariates.width
    return sample.covariates.cells if has_columns else None
