"""The built-in studies. Each module builds its experiments on request, since true values take integration."""

from importlib import import_module

from glate_nb.errors import InputError, did_you_mean
from glate_nb.simulation.experiment import Experiment

PAPERS = ("efficiency", "weak", "restrictions")
_MODULES = {
    **{name: name for name in PAPERS},
    **dict.fromkeys(("coverage", "methods", "robust", "double_robustness", "learners", "lasso"), "means"),
    **dict.fromkeys(("quantiles", "gmm", "combined_moments"), "distributions"),
    **dict.fromkeys(("validity", "linked"), "assumptions"),
    **dict.fromkeys(("bounds", "bound_intervals"), "bounds"),
    **dict.fromkeys(("regression", "censoring", "systems"), "regression"),
    **dict.fromkeys(("lotteries", "small_samples", "sizes"), "experiments"),
    **dict.fromkeys(("sites", "doses"), "incomplete"),
    **dict.fromkeys(("heterogeneity", "confounding"), "referees"),
    **{name: name for name in ("combinations", "controls", "fixed_effects", "judges")},
    "panels": "fixed_effects",
}
NAMES = tuple(_MODULES)


def built_in(name: object) -> Experiment:
    if not isinstance(name, str) or name not in _MODULES:
        raise InputError(f"There is no simulation `{name}`. {did_you_mean(name, NAMES)}")
    experiment: Experiment = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)()
    return experiment
