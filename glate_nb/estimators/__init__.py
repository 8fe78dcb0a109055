"""From a contrast and a per-row variable to an estimate with per-row scores."""

from glate_nb.estimators.crossfit.methods import DoublyRobust, Fitted
from glate_nb.estimators.scores import Scores

__all__ = ["DoublyRobust", "Fitted", "Scores"]
