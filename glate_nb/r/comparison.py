"""One comparison: our numbers, and the R call that should reproduce them. Describing one needs no R."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.sample import Sample

TOLERANCE = 1e-6

# What a row is evidence of. A refit's numbers are not those of the user's fit, however R computes them.
PACKAGE = "an R package's own estimator"
FORMULA = "our formula, rewritten in R"
REFIT = "a refit"


@dataclass(frozen=True, eq=False)
class Quantity:
    """One row of the table. Of several numbers, the row shows the one that is furthest from its tolerance."""

    subject: str
    ours: float | Floats
    #: `None` where R's estimand differs, so that the row is context.
    tolerance: float | Floats | None = TOLERANCE
    #: The label of the refit that the number comes from, if it is not the user's own fit.
    refit: str = ""
    is_standard_error: bool = False

    @property
    def name(self) -> str:
        return self.subject + self.refit


@dataclass(frozen=True, eq=False)
class Comparison:
    """`adapter` names an R function that takes `arguments` and returns the quantities' numbers in order."""

    function: str
    packages: Sequence[str]
    adapter: str
    arguments: Mapping[str, Any] = field(repr=False)
    quantities: Sequence[Quantity]
    note: str = ""
    #: Whose estimator R runs: `PACKAGE` or `FORMULA`.
    kind: str = PACKAGE
    #: Whether these are the numbers of `fit.summary()` itself.
    is_summary: bool = False


@dataclass(frozen=True)
class Skipped:
    name: str
    function: str
    reason: str


Check = Comparison | Skipped


def tolerance(sample: Sample, error: float = 0.0, *, is_share: bool = False) -> float:
    """1e-6: less for an outcome in small units, and a millionth of the standard error where that is more."""
    unit = 1.0 if is_share else float(sample.outcome.std()) or 1.0
    return TOLERANCE * max(min(1.0, unit), unit / sample.sampling.size**0.5, float(np.nan_to_num(error)))
