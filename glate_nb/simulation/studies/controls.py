"""The default with too many controls to take all their products, beside 2SLS with the same controls."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from glate_nb import designs
from glate_nb.arrays import Floats
from glate_nb.simulation.experiment import Draw, Experiment, Scenario, measure
from glate_nb.simulation.studies.trials import two_stage
from glate_nb.simulation.world import fit_simulated

_COLUMNS, _EFFECT = 25, 1.0
# What confounds besides the first control, and the correlation between controls.
_CASES: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "linear": (lambda x: 0.5 * x[1], 0.0),
    "a square": (lambda x: 0.3 * (x[1] ** 2 - 1), 0.0),
    "a product": (lambda x: 0.7 * x[2] * x[3], 0.0),
    "a product, correlated controls": (lambda x: 0.7 * (x[2] * x[3] - 0.5), 0.5),
    "five weak products": (lambda x: 0.15 * (x[2:7] * x[7:12]).sum(axis=0), 0.0),
}


def controls() -> Experiment:
    truth = dict.fromkeys(("default", "2SLS"), _EFFECT)
    scenarios = [
        Scenario({"n": rows, "confounding": case}, truth, partial(_draw, rows, case))
        for rows in (500, 2_000, 10_000)
        for case in _CASES
    ]
    description = (
        f"A constant effect with {_COLUMNS} normal controls, of which a few confound. `alarm` is how often the fit "
        "said that the instrument's values still differ."
    )
    return Experiment("controls", description, 300, scenarios)


def _draw(rows: int, case: str, rng: np.random.Generator) -> Draw:
    confounder, correlation = _CASES[case]
    x = (1 - correlation) ** 0.5 * rng.standard_normal((_COLUMNS, rows)) + correlation**0.5 * rng.standard_normal(rows)
    index, resistance = 0.5 * x[0] + confounder(x), rng.standard_normal(rows)
    z = (rng.random(rows) < special.expit(0.6 * index)) * 1
    t = (1.6 * z - 0.8 + 0.4 * index > resistance) * 1
    y = _EFFECT * t + index - 0.5 * resistance + rng.standard_normal(rows)
    data = pd.DataFrame(x.T).add_prefix("x").assign(y=y, t=pd.Categorical(t), z=z)
    ours = fit_simulated(data, design=designs.binary())
    draw = measure(ours.effect(1), {"default": _EFFECT})
    draw["default"]["alarm"] = float(any(note.code == "imbalance" for note in ours.notes))
    return draw | {"2SLS": {"estimate": two_stage(data)}}
