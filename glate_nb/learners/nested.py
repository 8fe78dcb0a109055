"""Looks inside a user's scikit-learn estimator, however it is nested, and readies a copy for fitting."""

import inspect
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import Any, Self

import numpy as np
import pandas as pd

from glate_nb.errors import InputError

_FOR_COUNTS = re.compile("poisson|gamma|tweedie", re.IGNORECASE)
_PASS_WEIGHTS_ON = ("sklearn.ensemble", "sklearn.compose", "sklearn.feature_selection")


def offers(model: Any, method: str) -> bool:
    """A stack with the default final estimator hides its methods until it is fitted."""
    undecided = any(getattr(part, "final_estimator", "") is None for part in _parts(model))
    return hasattr(model, method) or (undecided and hasattr(type(_last(model)), method))


def picks_by_name(model: Any) -> bool:
    choices = [columns for part in _parts(model) for *_, columns in getattr(part, "transformers", ())]
    choices += [value for value in _settings(model, "categorical_features") if not isinstance(value, str)]
    return any(
        callable(item) or isinstance(item, str)
        for choice in choices
        for item in _parts([choice.start, choice.stop] if isinstance(choice, slice) else choice)
    )


def needs_own_scale(model: Any) -> bool:
    """Whether it models counts, positive amounts or a transformation of the outcome, which centring would spoil."""
    names = [type(part).__name__ for part in _parts(model)]
    losses = [loss for loss in _parts(_settings(model, "loss", "criterion", "objective")) if isinstance(loss, str)]
    return "TransformedTargetRegressor" in names or any(map(_FOR_COUNTS.search, names + losses))


def prepared(template: Any, seed: int, weighted: bool) -> Any:
    """A copy in which everything random has a seed, and whose `fit` takes `sample_weight` if `weighted`."""
    from sklearn.base import clone

    # Some estimators are their own clone.
    model = deepcopy(clone(template))
    for part in _parts(model):
        if hasattr(part, "get_params"):
            if part.get_params(deep=False).get("random_state", 0) is None:
                part.set_params(random_state=seed)
        elif getattr(part, "random_state", 0) is None and getattr(part, "shuffle", True):
            part.random_state = seed
    return _taking_weights(model) if weighted else model


class Weighted:
    """Stands for a pipeline or a search, and gives its `fit` an argument named `sample_weight`.

    A calibration or an ensemble that finds no such argument in what it holds may fit that without weights, and carry
    on. All else is the model's own, such as the names of the parameters that a search sets.
    """

    def __init__(self, model: Any) -> None:
        self._model = model

    def fit(self, x: Any, y: Any, sample_weight: Any = None, **options: Any) -> Self:
        if sample_weight is not None:
            step = f"{self._model.steps[-1][0]}__" if hasattr(self._model, "steps") else ""
            options[f"{step}sample_weight"] = sample_weight
        self._model.fit(x, y, **options)
        return self

    def set_params(self, **parameters: Any) -> Self:
        self._model.set_params(**parameters)
        return self

    def __getattr__(self, name: str) -> Any:
        # Copying and pickling ask for special methods before there is a model.
        if name == "_model" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._model, name)

    def __sklearn_clone__(self) -> "Weighted":
        from sklearn.base import clone

        return Weighted(clone(self._model))

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import get_tags

        return get_tags(self._model)

    def __sklearn_is_fitted__(self) -> bool:
        from sklearn.utils.validation import check_is_fitted

        check_is_fitted(self._model)
        return True


def _children(value: Any) -> list[Any]:
    if hasattr(value, "get_params") and not isinstance(value, type):
        return list(value.get_params(deep=False).values())
    if isinstance(value, Mapping):
        return list(value.values())
    is_listed = isinstance(value, list | tuple | pd.Index) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "OU"
    )
    return list(value) if is_listed else []


def _parts(value: Any) -> Iterator[Any]:
    """The value and everything within it: steps, members, splitters and the candidates of a search."""
    yield value
    for child in _children(value):
        yield from _parts(child)


def _settings(model: Any, *names: str) -> list[Any]:
    """The values that these parameters have anywhere, or that a search may give them."""
    found = [part.get_params(deep=False) if hasattr(type(part), "get_params") else part for part in _parts(model)]
    pairs = [pair for settings in found if isinstance(settings, Mapping) for pair in settings.items()]
    return [value for key, value in pairs if str(key).rpartition("__")[2] in names]


def _last(model: Any) -> Any:
    if hasattr(model, "steps"):
        return _last(model.steps[-1][1])
    return _last(model.estimator) if hasattr(model, "estimator") and hasattr(model, "refit") else model


def _taking_weights(value: Any) -> Any:
    """A model, or a parameter's value, in which each predictor takes `sample_weight`. Models are changed in place."""
    last = _last(value)
    is_preprocessing = hasattr(last, "transform") and not hasattr(type(last), "predict")
    if is_preprocessing or not any(map(_is_model, _parts(value))):
        return value
    if isinstance(value, Mapping):
        return {key: _taking_weights(item) for key, item in value.items()}
    if not hasattr(value, "get_params"):
        if not _is_model(value):
            return (tuple if isinstance(value, tuple) else list)(map(_taking_weights, value))
    elif hasattr(value, "steps"):
        value.steps = [*value.steps[:-1], _taking_weights(value.steps[-1])]
    else:
        for name, old in value.get_params(deep=False).items():
            if (new := _taking_weights(old)) is not old:
                value.set_params(**{name: new})
    return _with_weights_argument(value) if _is_model(value) else value


def _is_model(value: Any) -> bool:
    return hasattr(value, "fit") and not isinstance(value, type)


def _with_weights_argument(model: Any) -> Any:
    arguments = inspect.signature(model.fit).parameters
    if "sample_weight" in arguments:
        return model
    # Any other model that takes arbitrary keywords might ignore the weights.
    is_known = any(base.__module__.startswith(_PASS_WEIGHTS_ON) for base in type(model).__mro__)
    passes_on = is_known or hasattr(model, "steps") or hasattr(model, "cv")
    if not (passes_on and any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())):
        raise InputError(
            f"{type(model).__name__} takes no `sample_weight`, so it cannot honour `weights`. Use a learner that does."
        )
    return Weighted(model)
