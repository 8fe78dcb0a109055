"""A `Sample` and a `Spec` in, `Scores` out. `scores.py` is the protocol, and `run.py` lists the estimators."""

from glate_nb.estimators.scores import Scores

__all__ = ["Scores"]
