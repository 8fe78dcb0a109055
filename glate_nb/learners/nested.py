"""Looks inside a user's scikit-learn estimator, however it is nested, and readies a copy for fitting."""

import inspect
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.errors import InputError

_FOR_COUNTS = re.compile("poisson|gamma|tweedie", re.IGNORECASE)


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
    if weighted:
        _open_to_weights(model)
    return model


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


def _open_to_weights(value: Any) -> None:
    """Gives each pipeline and search a `sample_weight` argument.

    A wrapper that finds no such argument in what it wraps may fit that without weights, and carry on.
    """
    is_pipeline = hasattr(value, "steps")
    is_model = hasattr(value, "fit") and not isinstance(value, type)
    last = _last(value)
    if hasattr(last, "transform") and not hasattr(type(last), "predict"):
        return
    for child in [value.steps[-1][1]] if is_pipeline else _children(value):
        _open_to_weights(child)
    if not is_model:
        return
    arguments = inspect.signature(value.fit).parameters
    if "sample_weight" in arguments:
        return
    kind: Any = type(value)
    is_known = is_pipeline or hasattr(value, "cv") or any(map(_hands_on, kind.__mro__))
    if not (is_known and any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())):
        raise InputError(
            f"{kind.__name__} takes no `sample_weight`, so it cannot honour `weights`. Use a learner that does."
        )
    value.__class__ = _with_weights(kind)


def _hands_on(kind: type) -> bool:
    return kind.__module__.startswith(("sklearn.ensemble", "sklearn.compose", "sklearn.feature_selection"))


@cache
def _with_weights(kind: Any) -> type:
    def fit(self: Any, x: Any, y: Any, sample_weight: Any = None, **options: Any) -> Any:
        if sample_weight is not None:
            options[f"{self.steps[-1][0]}__sample_weight" if hasattr(self, "steps") else "sample_weight"] = (
                sample_weight
            )
        return kind.fit(self, x, y, **options)

    return type(kind)(kind.__name__, (kind,), {"fit": fit, "__module__": __name__})
