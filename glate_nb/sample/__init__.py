"""A table in, one checked and encoded `Sample` out. Start at `sample.read_sample`."""

from glate_nb.sample.roles import Roles
from glate_nb.sample.sample import Sample, read_sample

__all__ = ["Roles", "Sample", "read_sample"]
