"""Every way of fitting. Each is valid for a study in which offers are random within sites."""

import atexit
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import glate_nb as gl
from tests.grid import studies

_SCRATCH = Path(mkdtemp())
atexit.register(rmtree, _SCRATCH)


def _path(suffix=""):
    return _SCRATCH / f"{len(list(_SCRATCH.iterdir()))}{suffix}"


def _dask(data):
    return pytest.importorskip("dask.dataframe").from_pandas(data, npartitions=2)


def _file(data):
    data.to_parquet(path := _path(".parquet"))
    return path


def _folder(data):
    (path := _path()).mkdir()
    half = len(data) // 2
    for name, part in {"first": data[:half], "second": data[half:]}.items():
        part.to_parquet(path / f"{name}.parquet", index=False)
    return path


def _with_another_arm(data, design):
    """Some more rows, in an arm where people choose as in the first but have other outcomes."""
    more = data[data["z"] == design.instrument[0]][:200].assign(z=9, y=100.0)
    types = {name: [*path, path[0]] for name, path in design.types.items()}
    wider = gl.Design([*design.instrument, 9], types, treatments=design.treatments)
    return pd.concat([data, more], ignore_index=True), wider


def _as_panel(data):
    """The trial as units over four periods. Two thirds of the units get the offer, from the third or fourth."""
    place = np.arange(len(data))
    unit = np.where(data["z"] == 1, place % 80, place % 120)
    start, turn = np.where(unit < 80, 2 + unit % 2, 4), place // 240
    period = np.where(data["z"] == 1, start + turn % np.maximum(4 - start, 1), turn % start)
    return data.assign(unit=unit, period=period)


CONTAINERS = {
    "polars": lambda data: pytest.importorskip("polars").from_pandas(data),
    "lazy polars": lambda data: pytest.importorskip("polars").from_pandas(data).lazy(),
    "pyarrow": lambda data: pytest.importorskip("pyarrow").Table.from_pandas(data),
    "file": _file,
    "Dask": _dask,
    "folder": _folder,
}


@dataclass(frozen=True)
class Way:
    #: The estimator, learner and method that `fit.spec` must report.
    runs: tuple[str, str, str]
    options: dict
    #: A way that is the same estimator, so that the two must be equal.
    equals: str | None = None
    #: Whether it reaches the efficiency bound, and so has the standard errors of cell means.
    is_efficient: bool = True
    container: Callable = field(default=lambda data: data)

    def fit(self, data, design, **changes):
        options = {"variance": "plain", **self.options, **changes}
        if options.get("propensity") is KNOWN:
            options["propensity"] = {level: f"p{arm}" for arm, level in enumerate(design.instrument)}
        if options.get("arms") is CHOSEN:
            options["arms"] = design.instrument
            data, design = _with_another_arm(data, design)
        return gl.fit(self.container(data), outcome="y", treatment="t", instrument="z", design=design, **options)

    def on(self, study):
        return self.fit(studies.table(study), studies.design(study))

    def but(self, equals=None, is_efficient=True, **options):
        return Way(self.runs, self.options | options, equals, is_efficient)

    def partitioned(self, equals):
        return Way(("partitioned", *self.runs[1:]), self.options | {"route": "partitioned"}, equals)


def modelled(learner, method, covariates=("site",), equals=None, is_efficient=True, settings=None, **options):
    named = {"learner": {"name": learner, **(settings or {})}, "method": method, "covariates": list(covariates)}
    return Way(("modelled", learner, method), named | options, equals, is_efficient)


def absorbed(equals=None, learner="absorbed", **options):
    return Way(
        ("absorbed", learner, "aipw"), options | {"learner": learner} if learner != "absorbed" else options, equals
    )


KNOWN, CHOSEN = object(), object()
CELLS = Way(("modelled", "cells", "cep"), {"covariates": ["site"]})
BLOCKS = absorbed("cells", blocks="site")
ADJUSTED = absorbed(blocks="site", covariates=["x", "sex"])
LINEAR = modelled("linear", "aipw", ["site", "x", "sex"])
PAIR = Ridge(alpha=1e-3), LogisticRegression(C=1e3)

WAYS = {
    "cells": CELLS,
    # With a parameter for each site, these are all the difference in means within sites.
    "cells, ipw": modelled("cells", "ipw", equals="cells"),
    "saturated, cep": modelled("linear", "cep", equals="cells"),
    "saturated, ipw": modelled("linear", "ipw", equals="cells"),
    "absorbed": Way(BLOCKS.runs, {"covariates": ["site"], "learner": "absorbed"}, "cells"),
    "blocks": BLOCKS,
    "formula": CELLS.but("cells", covariates="C(number)"),
    "counts of one": BLOCKS.but("cells", frequency="one"),
    # Learners and methods.
    "cells, dml": modelled("cells", "dml"),
    "linear": LINEAR,
    "linear, cep": modelled("linear", "cep", ["site", "x"]),
    "linear, repeats": modelled("linear", "dml", folds=2, repeats=2),
    "series": modelled("series", "dml", ["site", "x"], folds="fold"),
    "local linear": modelled("local_linear", "dml", ["p0"], settings={"bandwidth": 0.15}, folds="fold"),
    "lasso": modelled("lasso", "dml", ["p0", "x"], folds="fold"),
    "forest": modelled("forest", "dml", ["p0"], settings={"trees": 5}, folds="fold"),
    "boosting": modelled("boosting", "dml", ["p0"], settings={"rounds": 8, "learning_rate": 0.5}, folds="fold"),
    "pair": Way(("modelled", "scikit-learn pair", "dml"), {"covariates": ["site"], "learner": PAIR, "folds": "fold"}),
    # What is known of the assignment.
    "known": CELLS.but(propensity=KNOWN),
    "known, ipw": modelled("cells", "ipw", is_efficient=False, propensity=KNOWN),
    "known, no covariates": Way(("modelled", "cells", "aipw"), {"propensity": KNOWN}, is_efficient=False),
    "blocks, covariates": ADJUSTED,
    "blocks, lasso": absorbed(learner="lasso", blocks="site", covariates=["x"], folds="fold"),
    "numbered ids": absorbed(covariates=["number", "x"]),
    "arms": BLOCKS.but("blocks", arms=CHOSEN),
    # Fixed effects.
    "absorb": absorbed("cells", absorb="site"),
    "crossed effects": Way(("additive", "absorbed", "aipw"), {"covariates": "x | site + wave"}),
    # Sampling.
    "weights": ADJUSTED.but(is_efficient=False, weights="w"),
    "clusters": CELLS.but(cluster="home", variance="corrected"),
    # Containers and routes.
    **{name: replace(CELLS, equals="cells", container=holder) for name, holder in CONTAINERS.items()},
}
WAYS |= {
    f"partitioned {name}": WAYS[name].partitioned(name)
    for name in ("cells", "blocks, covariates", "linear", "arms", "weights", "clusters")
}

#: These are valid only if every site makes offers at one rate.
TRIAL = {
    "no covariates": Way(CELLS.runs, {}, is_efficient=False),
    "experiment": absorbed("no covariates", experiment=True),
}
TRIAL["panel"] = Way(("panel", "absorbed", "cep"), {"panel": ["unit", "period"]}, None, False, _as_panel)
TRIAL["partitioned experiment"] = TRIAL["experiment"].partitioned("experiment")

#: For `curved`. The first has the outcome's true shape. The rest fit a line, but have the propensity right.
_SHAPE, _LINE = "site + sex + x + I(x^2) + exp(1.3 * x)", ["site", "x", "sex"]
BAD_FIT = {
    "right shape": LINEAR.but(covariates=_SHAPE, propensity=KNOWN),
    "line, aipw": modelled("linear", "aipw", _LINE, is_efficient=False),
    "line, dml": modelled("linear", "dml", _LINE, is_efficient=False, folds="fold"),
    "line, ipw": modelled("linear", "ipw", _LINE, is_efficient=False),
    "line, known, ipw": modelled("linear", "ipw", _LINE, is_efficient=False, propensity=KNOWN),
    "no model, known": WAYS["known, no covariates"],
}
BAD_FIT["partitioned line"] = BAD_FIT["line, aipw"].partitioned("line, aipw")

EVERY = WAYS | TRIAL | BAD_FIT
