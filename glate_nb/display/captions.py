"""The words on and under a figure: what an axis measures, whom a curve is about, and alternative text."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.display.words import Name

_MOST_TOLD = 6
_SHARE, _EFFECT, _COVARIATE = "Share of the population", "Effect on {}", "Mean, in each variable's own units"
# What each kind of term measures. The outcome's own label carries its units.
_MEASURES = {
    **dict.fromkeys(["effect", "effect of the instrument", "itt", "two_stage", "quantile_effect"], _EFFECT),
    **dict.fromkeys(["mean", "control_mean", "quantile", "quantile_range", "std"], "{}"),
    **dict.fromkeys(["share", "control_share", "first_stage", "response"], _SHARE),
    "causal_response": "Effect on {}, per unit of treatment",
    "balance": "Difference, in each variable's own units",
    "cdf": "Share at or below",
    "cdf_effect": "Effect on the share at or below",
}


def measure(names: Iterable[str], outcome: str, words: Callable[[str], str], otherwise: str = "Estimate") -> str:
    """An axis's label for these terms. `outcome` is empty unless they have just one, and `words` gives its label."""
    found = {_measure(_untagged(name)[0], outcome) for name in names}
    if found >= {"{}", _EFFECT}:
        found.remove(_EFFECT)
    if len(found) == 2 and _SHARE in found and found & {"{}", _EFFECT}:
        found = {"Share of the population, or {}"}
    template = found.pop() if len(found) == 1 else ""
    return template.format(words(outcome)) if template and (outcome or "{}" not in template) else otherwise


def population(curve: str) -> str:
    """Whom a curve is about: what follows the treatment in `cdf(a | complier) [women]`."""
    name, tags = _untagged(curve)
    return ", ".join(map(str, (*name.parts[1:], *tags))) if isinstance(name, Name) and name.kind else ""


def told(subject: str, facts: Iterable[str]) -> str:
    """Alternative text: what kind of figure it is, and its first few facts."""
    listed = list(facts)
    more = [f"{len(listed) - _MOST_TOLD} more are drawn"] * (len(listed) > _MOST_TOLD)
    return " ".join(f"{sentence}." for sentence in [subject, *listed[:_MOST_TOLD], *more])


def course(name: object, x: pd.Series, y: pd.Series) -> str:
    """A curve in words, by its two ends."""
    return f"“{name}” goes from " + " to ".join(f"{brief(y.iloc[end])} at {brief(x.iloc[end])}" for end in (0, -1))


def span(values: Any) -> str:
    known = pd.Series(np.ravel(values), dtype=float)
    return f"{brief(known.min())} to {brief(known.max())}"


def brief(value: Any) -> str:
    """A number to three significant digits, or to the unit if it is longer."""
    if not isinstance(value, int | float | np.number):
        return str(value)
    return f"{value:,.0f}" if 999 < abs(float(value)) < 1e9 else f"{value:z.3g}"


def _measure(name: str, outcome: str) -> str:
    if not isinstance(name, Name):
        return ""
    subject = name.parts[0] if name.parts else ""
    is_of_outcome = subject == outcome or (isinstance(subject, Name) and subject.template.startswith("{:treatment}"))
    return _COVARIATE if name.kind in ("mean", "control_mean") and not is_of_outcome else _MEASURES.get(name.kind, "")


def _untagged(name: str) -> tuple[str, tuple[str, ...]]:
    """A name without the subgroup or outcome that stacking put after it, and that tag."""
    is_tagged = isinstance(name, Name) and name.template == "{:name} [{:name}]"
    return (name.parts[0], name.parts[1:]) if isinstance(name, Name) and is_tagged else (name, ())
