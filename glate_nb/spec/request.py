"""What the user asked for, before any `"auto"` is resolved."""

from dataclasses import dataclass
from typing import Any

from glate_nb.design import Design
from glate_nb.errors import InputError, check_choice, check_integer
from glate_nb.learners.linear import Absorbed
from glate_nb.learners.training import Learner
from glate_nb.parallel import check_jobs
from glate_nb.sample import Roles, Sample
from glate_nb.spec.learners import read_learners

METHODS = ("cep", "ipw", "aipw", "dml")
DEFAULT_FOLDS = 5


@dataclass(frozen=True)
class Request:
    """`gl.fit`'s arguments. `roles` holds those that name columns or give a value for each row."""

    roles: Roles
    design: Design | None
    missing: str
    method: str
    learner: Any
    #: `None` if no number was given.
    folds: int | None
    repeats: int
    seed: int
    clip: float
    overlap: str
    variance: str
    n_jobs: int | None
    progress: bool | None
    route: str

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", *METHODS))
        check_choice("overlap", self.overlap, ("auto", "raise", "drop"))
        check_choice("variance", self.variance, ("auto", "plain", "corrected"))
        check_choice("route", self.route, ("auto", "memory", "partitioned"))
        check_integer("folds", self.fold_count, 2)
        check_integer("repeats", self.repeats, 1)
        check_integer("seed", self.seed, 0)
        check_jobs(self.n_jobs)
        if self.fold_count > 100:
            raise InputError(f"`folds` can be at most 100, not {self.folds}.")
        if not isinstance(self.clip, int | float) or not 0 <= self.clip < 0.5:
            raise InputError(f"`clip` must be at least 0 (no clipping) and below 0.5, not {self.clip!r}.")
        read_learners(self.learner)

    @property
    def fold_count(self) -> int:
        return DEFAULT_FOLDS if self.folds is None else self.folds

    @property
    def learners(self) -> list[Learner | None]:
        """The learner named for each nuisance function, or `None` for `"auto"`."""
        return read_learners(self.learner)

    def names(self, kind: type[Learner]) -> bool:
        return any(isinstance(learner, kind) for learner in self.learners)

    @property
    def may_absorb(self) -> bool:
        """Whether no learner is named but `absorbed`."""
        return all(learner is None or isinstance(learner, Absorbed) for learner in self.learners)

    @property
    def asks_for_folds(self) -> bool:
        return self.folds is not None or self.roles.folds is not None or self.repeats > 1

    def check_clip(self, sample: Sample) -> None:
        arms = len(sample.design.instrument)
        if sample.propensity is None and self.clip * arms > 1:
            raise InputError(f"{arms} instrument values cannot each have probability {self.clip:g}. Lower `clip`.")
