"""Small samples for the tests of bounds, and a programme over whole response functions to check them against."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import glate_nb as gl

AWAY = gl.designs.away_from("c", ["a", "b"])
SHARES = (0.1, 0.1, 0.1, 0.35, 0.35)


def people(seed, n=1000, design=AWAY, shares=SHARES, z=None):
    rng = np.random.default_rng(seed)
    z = rng.integers(0, len(design.instrument), n) if z is None else z
    kind = rng.choice(len(design.types), n, p=shares)
    t = np.array(list(design.types.values()))[kind, z]
    return pd.DataFrame({"z": z, "t": t, "y": rng.normal(size=n), "kind": np.array(list(design.types))[kind]})


def fit(data, design=AWAY, **options):
    return gl.fit(data, outcome="y", treatment="t", instrument="z", design=design, **options)


def numbers(found, **options):
    return found.tidy(**options).select_dtypes("number").to_numpy()


class Latent:
    """A population in which each person has a type and one of a few `values` under every treatment at once."""

    def __init__(self, design, seed, values=(0, 1, 3), keep=lambda name, y: True):
        self.design = design
        functions = [
            dict(zip(design.treatments, y, strict=True)) for y in product(values, repeat=len(design.treatments))
        ]
        self.kinds = list(product(design.types, functions))
        counts = np.random.default_rng(seed).integers(1, 6, len(self.kinds)) ** 3
        counts *= [bool(keep(*kind)) for kind in self.kinds]
        self.truth = counts / counts.sum()
        rows = [
            (z, t, y[t], count * (1 + position), index)
            for index, ((name, y), count) in enumerate(zip(self.kinds, counts, strict=True))
            for position, (z, t) in enumerate(zip(design.instrument, design.types[name], strict=True))
        ]
        rows = pd.DataFrame(rows, columns=["z", "t", "y", "n", "kind"])
        self.table = rows.groupby(["z", "t", "y"], as_index=False)["n"].sum().eval("n = 100 * n")
        self._shows = pd.crosstab([rows["z"], rows["t"], rows["y"]], rows["kind"]).to_numpy()

    def fit(self, design=None):
        return fit(self.table, design or self.design, frequency="n")

    def vector(self, function):
        return np.array([function(*kind) for kind in self.kinds], dtype=float)

    def bounds(self, value, weight, limits=(), allowed=lambda name, y: True):
        """Of the mean of `value` under `weight`, if each of `limits` has a mean of at most zero."""
        seen, weights = self._shows @ self.truth, self.vector(weight)
        equations = np.vstack([np.column_stack([self._shows, -seen]), np.append(weights, 0)])
        options = {"A_eq": equations, "b_eq": np.eye(len(equations))[-1]}
        options["bounds"] = [(0, None if allowed(*kind) else 0) for kind in self.kinds] + [(0, None)]
        if limits:
            options |= {"A_ub": [np.append(self.vector(limit), 0) for limit in limits], "b_ub": np.zeros(len(limits))}
        goal = np.append(self.vector(value) * weights, 0)
        return linprog(goal, **options).fun, -linprog(-goal, **options).fun
