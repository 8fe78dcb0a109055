"""Files and tables in, one checked and encoded `Sample` out. Every check on the data lives here."""

from glate_nb.sample.memo import Memo
from glate_nb.sample.notes import Notes
from glate_nb.sample.roles import Roles
from glate_nb.sample.sample import Sample, build_sample, recall_sample

__all__ = ["Memo", "Notes", "Roles", "Sample", "build_sample", "recall_sample"]
