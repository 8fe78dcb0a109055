"""Moment conditions on a group's potential outcome (Xie 2020, eq. 28)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

from glate_nb.arrays import Floats
from glate_nb.design import Among
from glate_nb.errors import InputError, check_fraction, did_you_mean
from glate_nb.labels import Level

# A parameter's name or position, or a function of all the parameters.
Parameter = str | int | Callable[[pd.Series], float]


@dataclass(frozen=True)
class Moment:
    """`function(y, x, theta)` has mean zero for the outcome under `treatment`, among a group.

    `y` is an array of outcomes, `x` the data frame of covariates, and `theta` the parameters, by name or
    position. The function returns one value for each row, and may be discontinuous.
    """

    function: Callable[[Floats, pd.DataFrame, pd.Series], Any]
    treatment: Level
    among: Among = None
    _: KW_ONLY
    given: Level | None = None

    @classmethod
    def mean(
        cls, treatment: Level, among: Among = None, *, equals: Parameter = 0, given: Level | None = None
    ) -> "Moment":
        """The group's mean `equals` a parameter, or a function of the parameters."""
        return cls(lambda y, x, theta: y - _value(equals, theta), treatment, among, given=given)

    @classmethod
    def quantile(
        cls, treatment: Level, among: Among = None, *, q: float = 0.5, equals: Parameter = 0, given: Level | None = None
    ) -> "Moment":
        """The group's `q` quantile `equals` a parameter, or a function of the parameters."""
        check_fraction("q", q)
        return cls(lambda y, x, theta: (y <= _value(equals, theta)) - q, treatment, among, given=given)


def _value(parameter: Parameter, theta: pd.Series) -> float:
    if callable(parameter):
        return parameter(theta)
    try:
        return float(theta[parameter])
    except (KeyError, IndexError):
        raise InputError(f"`start` has no parameter `{parameter}`. {did_you_mean(parameter, theta.index)}") from None
