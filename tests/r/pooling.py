"""`gl.pool` beside `mice` and `mitools`, on Card's data with a third of the wages imputed five times."""

from pathlib import Path

import numpy as np
import pandas as pd

import glate_nb as gl
from glate_nb.r import session

PACKAGES = ("mice", "mitools")


def tables():
    card = gl.datasets.card()[["lwage", "ba", "nearc4", "weight", "region66"]]
    is_missing = card.index % 3 == 0
    return [card.assign(lwage=np.where(is_missing, np.roll(card.lwage, k), card.lwage)) for k in range(1, 6)]


def ours(package):
    roles = {"outcome": "lwage", "treatment": "ba", "weights": "weight", "cluster": "region66"}
    if package == "mice":
        fits = [gl.fit(table, instrument="nearc4", variance="corrected", **roles) for table in tables()]
        pooled = gl.pool([fit.effect(1, 0) for fit in fits])
        return [*pooled.params, *pooled.std_errors, *pooled.df]
    pooled = gl.pool([gl.fit(table, variance="plain", **roles).mean() for table in tables()])
    return [*pooled.params, *pooled.cov.to_numpy().ravel(), *pooled.df]


def theirs(package):
    functions = session.call("new.env")
    session.call("sys.source", str(Path(__file__).with_suffix(".R")), functions)
    stacked = pd.concat([table.assign(imputation=k) for k, table in enumerate(tables())])
    arguments = session.call("list", gl.r.to_r(stacked))
    return session.as_array(session.call("do.call", functions[f"by_{package}"], arguments)).tolist()
