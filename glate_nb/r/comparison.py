"""One comparison: our numbers, and the R call that should reproduce them. Describing one needs no R."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glate_nb.arrays import Floats
from glate_nb.inference import Estimates
from glate_nb.sample import Sample

TOLERANCE = 1e-6

# What a row is evidence of. A refit's numbers are not those of the user's fit, however R computes them.
PACKAGE = "an R package's own estimator"
FORMULA = "our formula, rewritten in R"
REFIT = "a refit"
SHUFFLED = "our learner, with a fold shuffled"


@dataclass(frozen=True, eq=False)
class Quantity:
    """One row of the table. Of several numbers, the row shows the one that is furthest from its tolerance."""

    name: str
    ours: float | Floats
    #: `None` where R's estimand differs, so that the row is context.
    tolerance: float | Floats | None = TOLERANCE
    #: Whether to leave out the row: R gives these numbers, but there is nothing to set them beside.
    is_unused: bool = False


@dataclass(frozen=True, eq=False)
class Comparison:
    """`adapter` names an R function that takes `arguments` and returns the quantities' numbers in order."""

    function: str
    packages: Sequence[str]
    adapter: str
    arguments: Mapping[str, Any] = field(repr=False)
    quantities: Sequence[Quantity]
    note: str = ""
    kind: str = PACKAGE
    #: Whether these are the fit's main numbers, which start with the headline and its standard error.
    is_main: bool = False


@dataclass(frozen=True)
class Skipped:
    name: str
    function: str
    reason: str


@dataclass(frozen=True)
class Verified:
    """A number that is zero if all is well, and that is found without R."""

    name: str
    gap: float
    note: str


Check = Comparison | Skipped | Verified


def tolerance(sample: Sample, error: float = 0.0, *, is_share: bool = False) -> float:
    """1e-6: less for an outcome in small units, and a millionth of the standard error where that is more."""
    unit = 1.0 if is_share else float(sample.outcome.std()) or 1.0
    return TOLERANCE * max(min(1.0, unit), unit / sample.sampling.size**0.5, float(np.nan_to_num(error)))


def magnification(found: Estimates) -> float:
    """Dividing by a share that is smaller than its own standard error magnifies rounding by as much."""
    ratio = found.terms[0].ratio
    if ratio is None or ratio.denominator.is_zero:
        return 1.0
    share = ratio.denominator
    return max(1.0, found.sampling.variance(share.rows - share.value) ** 0.5 / abs(share.value))


def inference(found: Estimates, sample: Sample, *, is_share: bool = False, name: str = "") -> list[Quantity]:
    """One term's numbers, as `inference` in `answers.R` gives them."""
    (row,), df, name = found.tidy().itertuples(), float(found.df.iloc[0]), name or found.names[0]
    error = row.std_error
    allowed = tolerance(sample, error * magnification(found), is_share=is_share)
    # A term that does not vary has no test to speak of, and one on tied outcomes inverts a band.
    is_constant = not error > allowed
    has_no_t = is_constant or found.terms[0].interval is not None
    margin = 1 + np.nan_to_num((row.conf_high - row.estimate) / error if not has_no_t else 0)
    return [
        Quantity(name, row.estimate, allowed),
        Quantity(f"s.e. of {name}", error, allowed, np.isnan(error)),
        Quantity(f"d.f. of {name}", df, TOLERANCE * df, is_constant or np.isinf(df)),
        Quantity(f"p-value of {name}", row.p_value, allowed / max(error, allowed), has_no_t),
        Quantity(f"95% interval of {name}", np.array([row.conf_low, row.conf_high]), allowed * margin, has_no_t),
    ]
