"""Moment conditions on a group's potential outcome (Xie 2020, eq. 28)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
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

    Moments add, subtract and scale: `first - second` says that the two functions' means are equal. In
    such a sum, `among` is by default the types that switch between the treatments of all the parts that
    leave it out.
    """

    function: Callable[[Floats, pd.DataFrame, pd.Series], Any]
    treatment: Level
    among: Among = None
    _: KW_ONLY
    given: Level | None = None
    _added: tuple["Moment", ...] = field(default=(), repr=False)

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

    @classmethod
    def effect(
        cls, treatment: Level, versus: Level, among: Among = None, *, equals: Parameter = 0, given: Level | None = None
    ) -> "Moment":
        """The group's mean under `treatment`, less that under `versus`, `equals` a parameter or a function of them."""
        return cls.mean(treatment, among, equals=equals, given=given) - cls(_outcome, versus, among, given=given)

    @classmethod
    def ratio(
        cls, treatment: Level, versus: Level, among: Among = None, *, equals: Parameter = 0, given: Level | None = None
    ) -> "Moment":
        """The group's mean under `treatment`, over that under `versus`, `equals` a parameter or a function of them."""
        scaled = cls(lambda y, x, theta: y * _value(equals, theta), versus, among, given=given)
        return cls(_outcome, treatment, among, given=given) - scaled

    def __add__(self, other: "Moment") -> "Moment":
        if not isinstance(other, Moment):
            return NotImplemented
        return replace(self, _added=(*self._added, *parts_of(other)))

    def __radd__(self, other: object) -> "Moment":
        """So that `sum` works."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: "Moment") -> "Moment":
        return self + -other if isinstance(other, Moment) else NotImplemented

    def __neg__(self) -> "Moment":
        return self * -1

    def __mul__(self, factor: float) -> "Moment":
        if not isinstance(factor, Real):
            return NotImplemented
        return replace(
            self,
            function=lambda y, x, theta: factor * np.asarray(self.function(y, x, theta), dtype=float),
            _added=tuple(part * factor for part in self._added),
        )

    __rmul__ = __mul__


def parts_of(moment: Moment) -> tuple[Moment, ...]:
    """The moments, each on one treatment, that add up to it."""
    return replace(moment, _added=()), *moment._added


def _outcome(y: Floats, x: pd.DataFrame, theta: pd.Series) -> Floats:
    return y


def _value(parameter: Parameter, theta: pd.Series) -> float:
    if callable(parameter):
        return parameter(theta)
    try:
        return float(theta[parameter])
    except (KeyError, IndexError):
        raise InputError(f"`start` has no parameter `{parameter}`. {did_you_mean(parameter, theta.index)}") from None
