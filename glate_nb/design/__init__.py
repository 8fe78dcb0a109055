"""Response types and what they identify. Nothing here sees data."""

from glate_nb.design.contrast import Contrast
from glate_nb.design.design import Among, Design

__all__ = ["Among", "Contrast", "Design"]
