"""Estimates, covariances, tests and confidence sets. Everything here works on influence functions alone."""

from glate_nb.inference.estimates import Estimates
from glate_nb.inference.pooling import pool
from glate_nb.inference.robust import ConfidenceSet
from glate_nb.inference.sampling import Sampling
from glate_nb.inference.stacking import stack
from glate_nb.inference.terms import Average, Ratio, Term, warnings_of
from glate_nb.inference.wald import ChiSquareTest

__all__ = [
    "Average",
    "ChiSquareTest",
    "ConfidenceSet",
    "Estimates",
    "Ratio",
    "Sampling",
    "Term",
    "pool",
    "stack",
    "warnings_of",
]
