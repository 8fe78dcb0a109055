"""Which preset designs agree with a cross-tab."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glate_nb import designs
from glate_nb.design import Design
from glate_nb.display.escape import for_comment, for_toml
from glate_nb.errors import DesignError, GlateError


@dataclass(frozen=True)
class Preset:
    name: str
    arguments: dict[str, Any]
    meaning: str

    def build(self) -> Design:
        design: Design = getattr(designs, self.name)(**self.arguments)
        return design

    def call(self) -> str:
        return f"gl.designs.{self.name}({', '.join(f'{key}={value!r}' for key, value in self.arguments.items())})"

    def toml(self) -> str:
        lines = [f"{key} = {for_toml(value)}" for key, value in {"preset": self.name, **self.arguments}.items()]
        return "\n".join([f"[design]  # {for_comment(self.meaning)}", *lines, ""])


class DesignNeededError(DesignError):
    """There is a choice of design to make."""

    def __init__(self, facts: str, presets: list[Preset]) -> None:
        super().__init__(facts, presets)
        self.facts, self.presets = facts, presets

    def __str__(self) -> str:
        calls = "".join(f"  design={preset.call()}  # {preset.meaning}\n" for preset in self.presets)
        advice = f"These presets fit them:\n{calls}Or list" if calls else "No preset fits them. List"
        return f"{self.facts}\n{advice} the types with `gl.Design`."


def fitting_presets(counts: pd.DataFrame) -> list[Preset]:
    """The presets whose type shares could produce `counts`, treatments by instrument values, up to noise."""
    if counts.size > 200:
        return []
    fitting = []
    for preset in _candidates(counts):
        try:
            design = preset.build()
        except GlateError:
            continue
        rows = [counts.index.tolist().index(level) for level in design.treatments]
        columns = [counts.columns.tolist().index(value) for value in design.instrument]
        ordered = counts.to_numpy()[np.ix_(rows, columns)]
        if not ordered[~design.possible].any() and _misfit(design, ordered) < 5 + counts.size / 6:
            fitting.append(preset)
    return fitting


def _candidates(counts: pd.DataFrame) -> list[Preset]:
    treatments, values = counts.index.tolist(), counts.columns.tolist()
    presets = []
    if len(values) == len(treatments) == 2:
        for order in (values, values[::-1]):
            presets.append(Preset("binary", {"treatments": treatments, "instrument": order}, "the usual LATE model"))
        return presets
    for level in treatments:
        others = [other for other in treatments if other != level]
        taken = counts.loc[others] > 0
        controls = taken.columns[~taken.any()].tolist()
        if len(controls) == 1 and (taken.sum() <= 1).all():
            offers = {arm: others[int(taken[arm].to_numpy().argmax())] for arm in values if arm != controls[0]}
            arguments = {"base": level, "offers": offers, "control": controls[0]}
            presets.append(Preset("assigned", arguments, "each treatment is open only to those offered it"))
        if len(values) == 2:
            # Leaving a treatment as the instrument rises is joining it as the instrument falls: list each once.
            shares = (counts.loc[level] / counts.sum()).tolist()
            name, key, verb = (
                ("away_from", "base", "leaves") if shares[1] < shares[0] else ("toward", "target", "joins")
            )
            presets.append(
                Preset(name, {key: level, "others": others, "instrument": values}, f"whoever moves {verb} {level}")
            )
    if len(values) == 2:
        falls = (counts / counts.sum()).diff(axis=1).iloc[:, 1] < 0
        if min(falls.sum(), (~falls).sum()) > 1:
            arguments = {
                "leave": falls.index[falls].tolist(),
                "join": falls.index[~falls].tolist(),
                "instrument": values,
            }
            presets.append(Preset("between", arguments, "whoever moves goes from one set of treatments to the other"))
    if not any(isinstance(level, str) for level in treatments):
        for name, meaning in (("ladder", "movers climb one step at a time"), ("ordered", "no one moves down")):
            presets.append(Preset(name, {"treatments": treatments, "instrument": values}, meaning))
    return presets


def _misfit(design: Design, counts: np.ndarray) -> float:
    """The squared distance, in standard errors, between the cross-tab and the closest that the design allows."""
    from scipy.optimize import nnls

    shares = counts / counts.sum(axis=0)
    spread = np.sqrt((shares * (1 - shares) + 1 / counts.sum(axis=0)) / counts.sum(axis=0)).ravel()
    matrix = design.response.reshape(counts.size, -1) / spread[:, None]
    target = shares.ravel() / spread
    return float(nnls(matrix, target)[1] ** 2)
