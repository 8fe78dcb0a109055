"""Small judge designs, and the ways of fitting them."""

import numpy as np
import pandas as pd

import glate_nb as gl

ROLES = {"outcome": "y", "treatment": "t", "judge": "judge", "absorb": "court"}


def courts(rows=1_500, judges=24, treatments=2, seed=0):
    """Four judges to a court, who get cases in batches of up to five. Treatment `k` adds `k` to the outcome."""
    rng = np.random.default_rng(seed)
    batch = np.repeat(np.arange(rows), rng.integers(1, 6, rows))[:rows]
    judge = rng.integers(judges, size=rows)[batch]
    court, x = judge // 4, rng.normal(size=rows)
    merit = rng.normal(size=(rows, treatments - 1)) + 0.3 * x[:, None]
    tastes = 0.9 * rng.normal(size=(judges, treatments - 1))[judge]
    t = np.argmax(np.c_[np.zeros(rows), merit + tastes], axis=1)
    y = t + 0.5 * merit[:, 0] + np.cos(court) + 0.5 * x + 0.4 * rng.normal(size=rows)
    columns = {"judge": judge, "court": court, "batch": batch, "x": x, "t": t, "y": y}
    columns |= {"month": rng.integers(12, size=rows)[batch], "kind": rng.choice(list("abc"), rows)}
    return pd.DataFrame(columns | {"w": rng.integers(1, 4, rows), "age": rng.normal(40, 10, rows)})


TWO, THREE = courts(), courts(2_400, 40, treatments=3)


def fit(data=TWO, **options):
    return gl.judges(data, **ROLES | options)


def figures(found):
    return np.array([found.params, found.std_errors])


#: Ways of fitting that `ManyIV` and `fixest` have too. The finest effects leave some cases alone.
SHARED = {
    "one court": {"absorb": None},
    "courts": {},
    "covariates": {"covariates": ["x", "kind"]},
    "crossed effects": {"absorb": ["court", "month"], "covariates": ["x"]},
    "fine effects": {"absorb": [("court", "month", "kind")], "covariates": ["x"]},
    "weights": {"absorb": ["court", "month"], "covariates": ["x"], "weights": "w"},
}
