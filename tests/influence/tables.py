"""Small tables on which a standard error can be checked exactly."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import glate_nb as gl

# The instrument moves people from `a` and from `b` to `c`.
DESIGN = gl.designs.toward("c", ["a", "b"])
TAKES = np.array([["a", "a"], ["b", "b"], ["c", "c"], ["a", "c"], ["b", "c"]])
THREE_ARMS = gl.Design([0, 1, 2], {name: (*takes, takes[1]) for name, takes in DESIGN.types.items()})
SHARES = np.array([0.1, 0.1, 0.15, 0.4, 0.25])
CLUSTERS = 4


def fit(table, **options):
    roles = {"outcome": "y", "treatment": "t", "instrument": "z", "design": DESIGN, "variance": "plain"}
    return gl.fit(table, **roles | options)


def with_binaries(table):
    return table.assign(took=(table["t"] == "c") * 1, high=(table["y"] > 1.55) * 1)


def sample(rows=900):
    """A random sample. Its outcome is curved in `x`, so that linear models are wrong."""
    rng = np.random.default_rng(0)
    (x, noise), g, block = rng.normal(size=(2, rows)), rng.integers(2, size=rows), rng.integers(3, size=rows)
    propensity = expit(0.5 * x + 0.6 * g - 0.3 * block)
    z, types = rng.binomial(1, propensity), rng.choice(5, rows, p=SHARES)
    t, cluster = TAKES[types, z], rng.integers(CLUSTERS, size=rows)
    y = (t == "c") * (1 + g) + x + 0.4 * x**2 + 0.5 * block + 0.3 * types + noise * (1 + g / 2)
    columns = {
        "y": y,
        "t": t,
        "z": z,
        "x": x,
        "g": g,
        "block": block.astype(str),
        "propensity": propensity,
        "cluster": cluster,
    }
    columns |= {"age": types + rng.normal(size=rows), "w": rng.uniform(0.5, 2, rows), "n": rng.integers(1, 4, rows)}
    return with_binaries(pd.DataFrame(columns).assign(year=rng.integers(3, size=rows)))


def panel():
    """`sample`, as twelve units over five periods, of which the last four units are never exposed."""
    table, rng = sample(), np.random.default_rng(1)
    unit = np.where(table["z"], rng.integers(8, size=len(table)), rng.integers(12, size=len(table)))
    start = np.where(unit < 8, 2 + unit % 3, 5)
    period = rng.integers(np.where(table["z"], start, 0), np.where(table["z"], 5, start))
    return table.assign(unit=unit, period=period, cluster=unit % CLUSTERS)


def counted(scale=1):
    """One row for each `g`, `z` and `t`, and a second for the commonest, with counts `n`.

    So few rows differ that each can have a derivative of its own.
    """
    table = sample().groupby(["g", "z", "t"]).head(2)
    is_common = table["t"] == np.where(table["z"], "c", "a")
    table = table[is_common | ~table.duplicated(["g", "z", "t"])].reset_index(drop=True)
    common = (table["z"] == 1) == (table["t"] == "c")
    return table.assign(n=scale * (table["n"] + np.where(common, 20, 3)), row=table.index)


def expanded():
    """`counted`, with a row for each person."""
    table = counted()
    return table.loc[table.index.repeat(table["n"])].reset_index(drop=True)


def binary_outcome():
    """Counts of so many people that sampling noise cannot change which constraints of the bounds bind."""
    table = pd.DataFrame(product((0, 1), range(5), (0, 1)), columns=["z", "type", "y"])
    table["t"], mean = TAKES[table["type"], table["z"]], 0.35 + 0.05 * table["type"]
    table["n"] = (1e6 * SHARES[table["type"]] * np.where(table["y"], mean, 1 - mean)).round()
    table = table.groupby(["z", "t", "y"], as_index=False)["n"].sum()
    return table.assign(row=table.index)


def population(copies=1, confounding=0.5):
    """Two folds, each of which, weighted by `w`, is exactly a population in which linear models are right.

    The instrument's log odds and each type's mean outcome are linear in `x`, and the types' shares are constant.
    """
    axes = {"fold": (0, 1), "x": (-1.0, 0.0, 2.0), "g": (0, 1), "z": (0, 1), "type": range(5), "noise": (-1, 0.3, 0.7)}
    table = pd.DataFrame(list(product(*axes.values())) * copies, columns=list(axes))
    fold, x, g, z, types, noise = (table[name].to_numpy() for name in axes)
    t, propensity = TAKES[types, z], expit(confounding * x + 0.6 * g - 0.4)
    y = (t == "c") + x + 0.5 * g + 0.3 * types * (types < 3) + noise * (2 + x / 2 + (t == "c"))
    cluster = fold + 2 * np.tile(np.random.default_rng(0).integers(CLUSTERS // 2, size=len(table) // copies), copies)
    w = SHARES[types] * np.where(z, propensity, 1 - propensity)
    table = table.assign(y=y, t=t, propensity=propensity, w=w, cluster=cluster, age=types + noise, block=g.astype(str))
    return with_binaries(table)


def three_arms():
    """`population`, with a third arm that repeats the second, so that the design's equalities hold exactly."""
    table = population()
    table = pd.concat([table, table[table["z"] == 1].assign(z=2)], ignore_index=True)
    # The clusters must outnumber the five equalities.
    return table.assign(cluster=np.random.default_rng(0).integers(12, size=len(table)))


def normal(points=2_000):
    """Each type's outcome in each arm is a fine grid of normal quantiles, so that quantiles move almost smoothly."""
    z, types, rank = np.array(list(product((0, 1), range(5), (np.arange(points) + 0.5) / points))).T
    z, types, rng = z.astype(int), types.astype(int), np.random.default_rng(0)
    t = TAKES[types, z]
    y = (t == "c") + ndtri(rank + rng.uniform(-0.4, 0.4, len(rank)) / points) * (1 + (t == "c") / 2)
    cluster = (rank > 0.4) + 2 * z
    return with_binaries(pd.DataFrame({"y": y, "t": t, "z": z, "w": SHARES[types], "cluster": cluster}))
