"""From the `learner` argument to a learner for each nuisance function."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from glate_nb.errors import InputError, check_choice, did_you_mean
from glate_nb.learners.cells import Cells
from glate_nb.learners.linear import Absorbed, Linear
from glate_nb.learners.local_linear import LocalLinear
from glate_nb.learners.machine import Boosting, Forest, Lasso, Pair
from glate_nb.learners.series import Series
from glate_nb.learners.training import Learner

NAMED: dict[str, Any] = {
    kind.name: kind for kind in (Cells, Absorbed, Linear, Series, LocalLinear, Lasso, Forest, Boosting)
}
FUNCTIONS = ("propensity", "treatment", "outcome")


@dataclass(frozen=True)
class Learners:
    """The learners of P(Z | X), of P(T | Z, X) and of E[Y | T, Z, X]."""

    propensity: Learner
    treatment: Learner
    outcome: Learner

    @classmethod
    def of(cls, learner: Learner) -> "Learners":
        return cls(learner, learner, learner)

    def are(self, *kinds: type[Learner]) -> bool:
        return all(isinstance(learner, kinds) for learner in self)

    @property
    def any_machine(self) -> bool:
        return any(learner.is_machine for learner in self)

    def __iter__(self) -> Iterator[Learner]:
        return iter((self.propensity, self.treatment, self.outcome))

    def __str__(self) -> str:
        if len({learner.name for learner in self}) == 1:
            return self.outcome.name
        return ", ".join(f"{learner.name} ({function})" for learner, function in zip(self, FUNCTIONS, strict=True))


def read_learners(given: Any) -> list[Learner | None]:
    """A learner for each of `FUNCTIONS`, with `None` for `"auto"`."""
    if not isinstance(given, Mapping) or "name" in given:
        return [_one_learner(given)] * len(FUNCTIONS)
    for function in given:
        if function not in FUNCTIONS:
            raise InputError(f"`learner` has no key `{function}`. {did_you_mean(function, ['name', *FUNCTIONS])}")
    return [_one_learner(given.get(function, "auto"), function) for function in FUNCTIONS]


def _one_learner(given: Any, function: str | None = None) -> Learner | None:
    if isinstance(given, Learner):
        return given
    if isinstance(given, str):
        check_choice("learner", given, ["auto", *NAMED])
        return None if given == "auto" else NAMED[given]()
    if isinstance(given, Mapping) and "name" in given:
        check_choice("name", given["name"], NAMED)
        kind, options = NAMED[given["name"]], {key: value for key, value in given.items() if key != "name"}
        known = [field.name for field in fields(kind)]
        for option in options.keys() - known:
            raise InputError(f"The `{kind.name}` learner has no option `{option}`. {did_you_mean(option, known)}")
        return kind(**options)
    if isinstance(given, tuple | list) and len(given) == 2:
        return Pair(*given)
    if function is not None and hasattr(given, "get_params"):
        from sklearn.dummy import DummyClassifier, DummyRegressor

        return Pair(given, DummyClassifier()) if function == "outcome" else Pair(DummyRegressor(), given)
    raise InputError(
        f"`learner` cannot be a {type(given).__name__}. Pass a name such as 'series', an object from `gl.learners`, "
        "a scikit-learn (regressor, classifier) pair, or a dict with one of these for each nuisance function."
    )
