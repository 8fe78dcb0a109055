"""A test of a design's assumptions."""

from glate_nb.validity.result import ValidityTest
from glate_nb.validity.supremum import objection, test_validity

__all__ = ["ValidityTest", "objection", "test_validity"]
