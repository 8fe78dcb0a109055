"""Lotteries and trials as they are run: small blocks with fixed quotas, and few clusters of unequal size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glate_nb import designs
from glate_nb.arrays import Floats, Ints
from glate_nb.design import Design
from glate_nb.fit import Fit
from glate_nb.simulation.studies.worlds import THREE_TREATMENTS
from glate_nb.simulation.world import fit_simulated

EFFECT = 2.0


class Assignment(NamedTuple):
    """`groups` are blocks or clusters, as `role` says, and `levels` their mean outcomes."""

    role: str | None
    groups: Ints
    instrument: Ints
    levels: Floats
    #: Columns by rows.
    covariates: Floats


Layout = Callable[[np.random.Generator], Assignment]


def lottery(sizes: Sequence[int], covariates: int = 0, one_arm: float = 0.0) -> Layout:
    """Blocks with better outcomes offer more places. The best share `one_arm` of them offer a place to all."""
    counts = np.array(sizes)
    groups = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(groups)) - (counts.cumsum() - counts)[groups]

    def assign(rng: np.random.Generator) -> Assignment:
        levels = rng.standard_normal(len(counts))
        quotas = np.clip(np.round(counts / (1 + np.exp(-levels))), counts > 1, np.maximum(counts - 1, 1))
        quotas = np.where(levels > np.quantile(levels, 1 - one_arm), counts, quotas)
        offered = (places < quotas[groups]).astype(np.intp)
        return Assignment("blocks", groups, offered, levels, rng.standard_normal((covariates, len(groups))))

    return assign


def trial(rows: int, covariates: int = 0, arms: int = 2) -> Layout:
    def assign(rng: np.random.Generator) -> Assignment:
        groups, columns = np.zeros(rows, dtype=np.intp), rng.standard_normal((covariates, rows))
        return Assignment(None, groups, np.arange(rows) % arms, np.zeros(1), columns)

    return assign


def villages(by_arm: Sequence[int], covariates: int = 0) -> Layout:
    """Whole villages are assigned, `by_arm` to each value. Nine in ten have from 13 to 83 rows."""
    arms = np.repeat(np.arange(len(by_arm)), by_arm)

    def assign(rng: np.random.Generator) -> Assignment:
        groups = np.repeat(np.arange(len(arms)), 8 + np.round(rng.lognormal(3, 0.8, len(arms))).astype(int))
        traits = rng.standard_normal((covariates, len(arms)))
        return Assignment("cluster", groups, arms[groups], 0.5 * rng.standard_normal(len(arms)), traits[:, groups])

    return assign


@dataclass(frozen=True)
class Trial:
    """Every treatment but the first adds `EFFECT`, give or take `spread` from one group to another."""

    design: Design
    shares: Sequence[float]
    spread: float = 0.0

    def draw(self, layout: Layout, rng: np.random.Generator) -> pd.DataFrame:
        role, groups, instrument, levels, covariates = layout(rng)
        types = rng.choice(len(self.shares), len(groups), p=self.shares)
        treatment = self.design.response.argmax(axis=0)[instrument, types]
        effects = self.spread * rng.standard_normal(len(levels))[groups]
        if role != "cluster":
            # A lottery's blocks are its population, so the true effect is the mean over those that have both arms.
            offered = np.bincount(groups, instrument) / np.bincount(groups)
            effects -= effects[((offered > 0) & (offered < 1))[groups] | (role is None)].mean()
        outcome = (EFFECT + effects) * (treatment > 0) + levels[groups] + 0.7 * covariates.sum(axis=0)
        outcome += self.shifts[types] + rng.standard_normal(len(groups))
        columns = {f"x{number + 1}": column for number, column in enumerate(covariates)}
        taken = pd.Categorical.from_codes(treatment, self.design.treatments)
        return pd.DataFrame({"y": outcome, "t": taken, "z": instrument, **columns, **({role: groups} if role else {})})

    @property
    def shifts(self) -> Floats:
        """Those who never take a treatment fare worse, and those who always do fare better."""
        return np.where(self.design.stayers, np.where(self.design.response[0, 0], -0.8, 0.8), 0.0)

    def fit(self, data: pd.DataFrame, declared: bool = True, **options: Any) -> Fit:
        """Unless `declared`, any blocks are passed among the covariates."""
        roles: dict[str, Any] = {"blocks": "blocks"} if "blocks" in data else {"experiment": True}
        if not declared:
            roles = {"covariates": [name for name in data if name.startswith("x") or name == "blocks"]}
        return fit_simulated(data, **{"design": self.design, **roles, **options})


def two_stage(data: pd.DataFrame) -> float:
    """The 2SLS coefficient on taking any treatment, with the covariates and a fixed effect for each block."""
    groups = pd.factorize(data["blocks"])[0] if "blocks" in data else np.zeros(len(data), dtype=np.intp)
    names = ["y", "z", *(name for name in data if name.startswith("x"))]
    columns = [data["t"].cat.codes.to_numpy() > 0, *(data[name].to_numpy() for name in names)]
    within = np.array([column - (np.bincount(groups, column) / np.bincount(groups))[groups] for column in columns])
    (taken, outcome, offered), controls = within[:3], within[3:].T
    offered = offered - controls @ np.linalg.lstsq(controls, offered)[0]
    return float(offered @ outcome / (offered @ taken))


TWO = Trial(designs.binary(), (0.14, 0.72, 0.14))
THREE = Trial(THREE_TREATMENTS, (0.14, 0.07, 0.07, 0.36, 0.36), spread=0.5)
