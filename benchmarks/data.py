"""The data that the benchmarks share."""

import numpy as np
import pandas as pd


def table(rows: int, covariates: int, treatments: int = 2) -> pd.DataFrame:
    """Outcome `y`, treatment `d`, instrument `z` and covariates `x0`, ..., with always-takers and never-takers."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((covariates, rows))
    index = x[:3].sum(axis=0) / 3
    z = (rng.random(rows) < 1 / (1 + np.exp(-index))).astype(int)
    resistance = rng.standard_normal(rows)
    d = (1.6 * z - 0.8 + 0.4 * index > resistance) * rng.integers(1, treatments, rows)
    y = d + index - 0.5 * resistance + rng.standard_normal(rows)
    return pd.DataFrame({"y": y, "d": d, "z": z, **{f"x{number}": column for number, column in enumerate(x)}})


def roles(data: pd.DataFrame) -> dict:
    return {"outcome": "y", "treatment": "d", "instrument": "z", "covariates": list(data.columns[3:])}
