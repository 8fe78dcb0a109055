"""Errors and warnings. A message gives the observed fact, its consequence and a remedy."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from types import FrameType


class GlateError(Exception):
    """Base class of every error that this package raises on purpose."""


class InputError(GlateError, ValueError):
    """An argument, table or file cannot be used as given."""


class DesignError(InputError):
    """The design is malformed, or does not fit the data."""


class OverlapError(InputError):
    """Some covariate cell lacks a value of the instrument."""


class LimitError(InputError):
    """The problem exceeds a stated size limit."""


class NotIdentifiedError(GlateError):
    """The design does not identify the quantity asked for."""


class EstimationError(GlateError):
    """The sample cannot support the estimate: no convergence, no mass or a singular matrix."""


class MissingDependencyError(GlateError):
    """An optional program or package is needed and absent."""


class GlateWarning(UserWarning):
    """Base class of every warning that this package gives."""


class DataWarning(GlateWarning):
    """Rows were dropped, or values were read in a way that deserves a look."""


class OverlapWarning(GlateWarning):
    """Some instrument probabilities are close to zero."""


class WeakShareWarning(GlateWarning):
    """A group's share is negative or close to zero, so its usual interval is unreliable."""


class InferenceWarning(GlateWarning):
    """Standard errors rest on a condition that looks doubtful here."""


def warn(message: str, category: type[GlateWarning]) -> None:
    """Warn, pointing at the first line outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def count(number: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items in backticks, cut short after `most`."""
    quoted = [f"`{item}`" for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def did_you_mean(given: object, choices: Iterable[object]) -> str:
    """A sentence to append to a message: the closest choice, or else the choices."""
    choices = list(choices)
    folded = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(given).strip().casefold(), folded, n=1)
    if close:
        return f"Did you mean `{folded[close[0]]}`?"
    return f"Choose from {listing(choices)}." if choices else "There are none to choose from."


def check_choice(name: str, given: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    choices = list(choices)
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"`{name}` cannot be {given!r}. {did_you_mean(given, choices)}")


def check_integer(name: str, given: object, least: int) -> None:
    """Refuse an option that is not a whole number of at least `least`."""
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < least:
        raise InputError(f"`{name}` must be a whole number of at least {least}, not {given!r}.")


def check_fraction(name: str, given: object) -> None:
    """Refuse an option that is not strictly between 0 and 1."""
    if not isinstance(given, Real) or not 0 < float(given) < 1:
        raise InputError(f"`{name}` must be a number strictly between 0 and 1, not {given!r}.")
