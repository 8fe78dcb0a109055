"""One Monte Carlo runner, the papers' simulations, and simulations of a user's own design."""

from glate_nb.simulation.population import Population
from glate_nb.simulation.results import SimulationResult
from glate_nb.simulation.runner import load_checkpoint, simulate

__all__ = ["Population", "SimulationResult", "load_checkpoint", "simulate"]
