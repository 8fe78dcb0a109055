"""Which column plays which part."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from glate_nb.errors import InputError
from glate_nb.sample.combinations import Columns, names_in, one_or_several


@dataclass(frozen=True)
class Roles:
    """`gl.fit`'s arguments of the same names. `folds` is a column or labels here, or else `None`."""

    outcome: Hashable
    treatment: Hashable
    instrument: Hashable | None = None
    covariates: Any = None
    weights: Hashable | None = None
    cluster: Hashable | None = None
    propensity: Any = None
    folds: Any = None

    def __post_init__(self) -> None:
        for role in ("treatment", "instrument"):
            object.__setattr__(self, role, one_or_several(getattr(self, role), role))
        for role in ("outcome", "treatment", "instrument", "weights", "cluster"):
            name = getattr(self, role)
            if isinstance(name, str | int | Columns) or (name is None and role not in ("outcome", "treatment")):
                continue
            remedy = "Add it to the table as a column, and pass that column's name."
            if isinstance(name, list | tuple):
                remedy = _ONE_COLUMN.get(role, "Choose one.")
            raise InputError(f"`{role}` must be the name of one column, but is a {type(name).__name__}. {remedy}")

    @property
    def propensity_entries(self) -> list[Any]:
        """The known probabilities, each a number, a column's name or one value for each row."""
        known = self.propensity
        if isinstance(known, Mapping):
            return list(known.values())
        if np.ndim(known) == 2:
            return list(np.asarray(known).T)
        if isinstance(known, list | tuple) and len(known) <= 100:
            return list(known)
        return [] if known is None else [known]

    def columns(self) -> list[Hashable]:
        """The named columns, apart from the covariates."""
        named = [self.outcome, *names_in(self.treatment, self.instrument), self.weights, self.cluster]
        named += [entry for entry in [*self.propensity_entries, self.folds] if isinstance(entry, str)]
        return [name for name in named if name is not None]


def column_list(names: Any, argument: str) -> list[Hashable]:
    """One name or several, as a list without repeats."""
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if np.ndim(names) > 1 or not all(isinstance(name, str | int) for name in listed):
        raise InputError(f"`{argument}` must be a list of column names. Add the values to the table first.")
    return list(dict.fromkeys(listed))


_ONE_COLUMN = {
    "outcome": "Fit each outcome separately, and join the results with `gl.stack`.",
    "cluster": "Only one-way clustering is available. Use the coarser of the two.",
}
