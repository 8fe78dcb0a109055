"""Decide once: `Structure` holds facts about a sample, and `decide` turns them and a `Request` into a `Spec`."""

from glate_nb.spec.request import Request
from glate_nb.spec.rules import decide
from glate_nb.spec.spec import Spec
from glate_nb.spec.structure import Structure

__all__ = ["Request", "Spec", "Structure", "decide"]
