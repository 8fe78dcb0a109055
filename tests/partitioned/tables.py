"""One table with a column for every setting, and the comparison with its fit in memory."""

from functools import cache

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import glate_nb as gl

ROLES = {"outcome": "y", "treatment": "d", "instrument": "z", "design": gl.designs.away_from(0, [1, 2])}
X = ["x0", "x1"]
BLOCKS = {"blocks": "block", "covariates": X}
LINEAR = {"covariates": X, "learner": "linear", "method": "aipw"}


@cache
def _table(rows):
    rng = np.random.default_rng(0)
    few, house = np.minimum(rng.geometric(0.08, rows), 30), rng.integers(0, rows // 3, rows)
    table = pd.DataFrame({"few": few, "house": house, "of_few": rng.normal(size=31)[few], "pair": np.arange(rows) // 2})
    table["x0"], table["x1"] = rng.normal(size=rows) + table.of_few / 2, rng.exponential(size=rows)
    for name, levels in {"block": 12, "k": 2, "count": 9, "tiny": rows // 12, "other": 25}.items():
        table[name] = rng.integers(0, levels, rows)
    table["text"], table["w"] = rng.choice(list("abc"), rows), rng.lognormal(0, 0.5, rows)
    arms = {
        "": rng.random(rows) < 1 / (1 + np.exp(-0.3 * table.x0 - (table.block % 3 - 1) / 2)),
        "_few": few % 2,
        "_pair": (np.arange(rows) + rng.integers(0, 2, rows // 2).repeat(2)) % 2,
        "_rare": rng.random(rows) < 25 / rows,
    }
    resistance, choice = rng.normal(size=rows), rng.integers(1, 3, rows)
    level = table.x0 + table.x1**2 / 2 + np.sin(table.block) + resistance / 2 + rng.normal(size=rows // 3)[house]
    level += rng.normal(size=31)[few] / 3 + rng.normal(size=rows) * np.exp(table.x0 / 3)
    for suffix, arm in arms.items():
        table["z" + suffix] = arm * 1
        table["d" + suffix] = (1.6 * arm - 0.8 + 0.2 * table.x0 > resistance) * choice
        table["y" + suffix] = table["d" + suffix] + level
    return table


def table(rows=12_000):
    return _table(rows).copy()


def assigned(to):
    return {"outcome": f"y_{to}", "treatment": f"d_{to}", "instrument": f"z_{to}"}


def from_parts(parts):
    return dd.from_delayed([dask.delayed(part) for part in parts], parts[0].iloc[:0], verify_meta=False)


def fit(data, **options):
    return gl.fit(data, **ROLES | options)


def both(data, **options):
    return fit(dd.from_pandas(data, 3), **options), fit(data, **options)


def assert_agree(found, expected, estimates=1e-8):
    assert found.names == expected.names
    np.testing.assert_allclose(found.params, expected.params, rtol=0, atol=estimates)
    np.testing.assert_allclose(found.std_errors, expected.std_errors, rtol=0.01, atol=1e-12)
