"""Response types and what they identify. Nothing here sees data."""

from glate_nb.design.contrast import Contrast
from glate_nb.design.design import Design
from glate_nb.design.table import Among

__all__ = ["Among", "Contrast", "Design"]
