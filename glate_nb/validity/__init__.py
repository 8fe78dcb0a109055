"""A test of a design's assumptions, and bounds on what it does not identify."""

from glate_nb.validity.bounds import Bounds, outcome_bounds, share_bounds
from glate_nb.validity.result import ValidityTest
from glate_nb.validity.supremum import test_validity

__all__ = ["Bounds", "ValidityTest", "outcome_bounds", "share_bounds", "test_validity"]
