"""The usual designs. Some list their types outright, and some derive them from what each arm encourages."""

from glate_nb.designs.derived import (
    crossover,
    factorial,
    from_incentives,
    from_rules,
    several_instruments,
    unrestricted,
)
from glate_nb.designs.listed import assigned, away_from, between, binary, ladder, ordered, toward, unconfounded

__all__ = [
    "assigned",
    "away_from",
    "between",
    "binary",
    "crossover",
    "factorial",
    "from_incentives",
    "from_rules",
    "ladder",
    "ordered",
    "several_instruments",
    "toward",
    "unconfounded",
    "unrestricted",
]
