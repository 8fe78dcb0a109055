"""Bounds on what a design does not identify, and how they move with what is assumed."""

from glate_nb.bounds.attrition import Attrition, attrition
from glate_nb.bounds.questions import BoundsRequest, outcome_bounds, share_bounds
from glate_nb.bounds.result import Bounds, BoundsTable
from glate_nb.bounds.sensitivity import Sensitivity, sensitivity

__all__ = [
    "Attrition",
    "Bounds",
    "BoundsRequest",
    "BoundsTable",
    "Sensitivity",
    "attrition",
    "outcome_bounds",
    "sensitivity",
    "share_bounds",
]
