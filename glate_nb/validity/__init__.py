"""A test of a design's assumptions."""

from glate_nb.validity.result import ValidityTest
from glate_nb.validity.screen import screened_objection
from glate_nb.validity.supremum import test_validity

__all__ = ["ValidityTest", "screened_objection", "test_validity"]
