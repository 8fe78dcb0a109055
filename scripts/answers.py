"""Holds a change to what an earlier revision answers: every question below, under every fit below.

    python scripts/answers.py record before.json [--only REGEX] [STUDY.toml ...]
    python scripts/answers.py compare before.json after.json

`make same-answers REV=543395f` does both sides. Numbers must agree to a millionth of a standard error. Notes,
warnings and errors are compared as text, and a change in them is listed but does not fail.
"""

import argparse
import difflib
import inspect
import json
import re
import sys
import warnings
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd

import glate_nb as gl

TOLERANCE = 1e-6
DESIGN = gl.designs.toward("c", ["a", "b"])


def study(rows, schools=15, seed=0):
    """Three treatments. The offer depends on the school, and in a curved way on `x`."""
    rng = np.random.default_rng(seed)
    school, (x, v, noise) = rng.integers(schools, size=rows), rng.normal(size=(3, rows))
    quality, cohort = np.random.default_rng(7).normal(size=schools)[school], rng.integers(3, size=rows)
    odds = 1 / (1 + np.exp(-0.5 * quality - 0.5 * x + 0.2 * x * v))
    z, kind = (rng.random(rows) < odds) * 1, rng.choice(5, rows, p=[0.12, 0.12, 0.12, 0.36, 0.28])
    t = np.array([["a", "a"], ["b", "b"], ["c", "c"], ["a", "c"], ["b", "c"]])[kind, z]
    y = (t == "c") + quality + x + 0.4 * x * v + 0.3 * x**2 + 0.2 * kind + noise
    columns = {"y": y, "t": t, "z": z, "x": x, "v": v, "odds": odds, "id": 3 * school, "cohort": cohort}
    columns |= {"school": school.astype(str), "sex": rng.integers(2, size=rows), "age": kind + rng.normal(size=rows)}
    columns |= {"w": rng.uniform(0.5, 2, rows), "n": rng.integers(1, 40, rows), "home": np.arange(rows) // 3}
    columns |= {"later": np.where(rng.random(rows) < 0.1 + 0.05 * z, np.nan, y + v), "area": np.arange(rows) % 14}
    return pd.DataFrame(columns).assign(gappy=lambda d: d.v.mask(d.index % 17 == 0), took=lambda d: d.t == "c")


def fit(rows=2_000, schools=15, change=None, **options):
    data = study(rows, schools)
    roles = {"outcome": "y", "treatment": "t", "instrument": "z", "design": DESIGN}
    return gl.fit(change(data) if change else data, **roles | options)


def partitioned(**options):
    """Revisions that have no `route` take it at this size."""
    route = {"route": "partitioned"} if "route" in inspect.signature(gl.fit).parameters else {}
    return fit(260_000, change=partial(dd.from_pandas, npartitions=3), **options, **route)


def by_cohort(data):
    """Offers follow the combinations of school and cohort."""
    odds = 0.3 + 0.4 * ((data.id + data.cohort) % 2)
    z = (np.random.default_rng(1).random(len(data)) < odds) * 1
    return data.assign(z=z, t=np.where(z == data.z, data.t, "a"), cohort=data.cohort.astype(str))


X = ["x", "v"]
FITS = {
    "none": partial(fit),
    "cells": partial(fit, covariates=["sex", "cohort"]),
    "cells, dropped": partial(fit, 500, covariates=["school", "cohort", "sex"], learner="cells", overlap="drop"),
    "cells, known": partial(fit, covariates=["sex"], propensity="odds"),
    "thin cells": partial(fit, 9_000, 6, covariates=["school", "cohort", "sex", "area"]),
    "series": partial(fit, covariates=X),
    "series, large": partial(fit, 30_000, covariates=[*X, "sex", "age"]),
    "series, repeats": partial(fit, covariates=X, repeats=2, weights="w", cluster="home"),
    "series, cep": partial(fit, covariates=X, method="cep"),
    "series, ipw": partial(fit, covariates=X, method="ipw"),
    "series, counts": partial(fit, covariates=X, frequency="n"),
    "series, known": partial(fit, covariates=X, propensity="odds"),
    "series, gaps": partial(fit, covariates=["x", "gappy"], missing="indicate"),
    "linear, aipw": partial(fit, 600, covariates=X, learner="linear", method="aipw", clip=0.15),
    "linear, cep": partial(fit, covariates="x + I(x^2) + C(cohort)", learner="linear", method="cep"),
    "linear, small levels": partial(fit, 1_200, 100, covariates=["school", "x"], learner="linear"),
    "linear, own folds": partial(fit, covariates=X, learner="linear", folds="cohort"),
    "local linear": partial(fit, 600, covariates=["x"], learner="local_linear"),
    "lasso": partial(fit, 800, covariates=X, learner="lasso", folds=2),
    "mixed": partial(fit, covariates=["sex"], learner={"outcome": "linear"}),
    "small": partial(fit, 400, covariates=X),
    "small, folds": partial(fit, 400, covariates=X, folds=4),
    "idle covariates": partial(fit, 1_200, covariates=["sex", "age", "w", "cohort"]),
    "levels": partial(fit, covariates=["school", *X]),
    "levels, dml": partial(fit, covariates=["school", *X], method="dml"),
    "many levels": partial(fit, 1_500, 300, covariates=["school", "gappy"]),
    "ids": partial(fit, covariates=["id", "x"], weights="w"),
    "indicators": partial(fit, covariates="C(id) + x", cluster="area"),
    "combinations": partial(fit, 3_000, change=by_cohort, covariates=["school", "cohort", "x"]),
    "experiment": partial(fit, 300, experiment=True, covariates=X),
    "blocks": partial(fit, blocks=["school", "cohort"], covariates=X, weights="w", cluster="home"),
    "small blocks": partial(fit, 800, 200, blocks="school"),
    "blocks, counts": partial(fit, blocks="school", covariates=X, frequency="n", learner="series"),
    "two-way": partial(fit, experiment=True, cluster=["school", "area"]),
    "few clusters": partial(fit, covariates=["sex"], cluster="area", variance="plain"),
    "binary": partial(fit, change=lambda d: d.assign(z=1 - d.z), treatment="took", design=None, covariates=X),
    "unconfounded": partial(fit, instrument=None, design=None, covariates=X),
    "partitioned, blocks": partial(partitioned, blocks="school", covariates=X),
    "partitioned, clusters": partial(partitioned, blocks="school", weights="w", cluster="home"),
    "partitioned, cells": partial(partitioned, covariates=["school", "sex"], cluster="area"),
    "partitioned, linear": partial(partitioned, covariates=[*X, "school"]),
    **{name: lambda name=name: gl.load_study(name).fit() for name in ("card", "retirement", "401k", "birthweight")},
}


def last(fit):
    return fit.design.treatments[-1]


def switchers(fit):
    return fit.design.switchers(last(fit))


def regress(fit, **options):
    among = "always_c" if "always_c" in fit.design.types else None
    return fit.regress("x" if "x" in fit.roles["covariates"] else "1", among, **options)


QUESTIONS = {
    "fit": lambda f: f,
    "summary": lambda f: f.summary(),
    "itt": lambda f: f.itt(),
    "first stage": lambda f: f.first_stage(),
    "2sls": lambda f: f.two_stage([last(f)]),
    "std": lambda f: f.std(last(f)),
    "cdf": lambda f: f.cdf(last(f), at=[0.5, 6.0]),
    "quantile": lambda f: f.quantile(last(f), q=[0.3, 0.5]),
    "dose": lambda f: f.causal_response(list(range(len(f.design.treatments)))),
    "gmm": lambda f: f.gmm(gl.Moment.mean(last(f)), 0.0),
    "kappa": lambda f: regress(f, efficient=False),
    "regression": lambda f: regress(f),
    "projection": lambda f: regress(f, form="projection"),
    "profile": lambda f: f.profile(None if f.roles["covariates"] else ["age"]),
    "balance": lambda f: f.balance(f.roles["covariates"][:2] or ["age"]),
    "overlap": lambda f: f.overlap(),
    "nuisance fit": lambda f: f.nuisance_fit(),
    "strength": lambda f: f.strength(),
    "table": lambda f: f.table(["y", "later"], by="sex") if f.roles["outcome"] == "y" else f.table(),
    "bounds": lambda f: f.bounds(last(f), switchers(f)[:1]),
    "sensitivity": lambda f: f.sensitivity(last(f), shares=[0.02]),
    "attrition": lambda f: (f.with_outcome("later") if f.roles["outcome"] == "y" else f).attrition(),
    "validity": lambda f: f.test_validity(bins=5, draws=99),
}


def numbers(result):
    """Each number, and the scale on which to judge a change in it."""
    if isinstance(result, tuple):
        return [np.ravel(part).tolist() for part in result]
    if not hasattr(result, "tidy"):
        found = [getattr(result, name) for name in ("n", "statistic", "pvalue") if hasattr(result, name)]
        return [found, [1.0] * len(found)]
    table = result.tidy().select_dtypes("number").astype(float)
    table = table.drop(columns=["statistic", "p_value", "f_statistic"], errors="ignore")
    scale = table.abs().max(axis=1)
    if "std_error" in table:
        scale = table["std_error"].fillna(scale)
    elif "conf_low" in table:
        scale = (table["lower"] - table["conf_low"] + table["conf_high"] - table["upper"]) / 4
    return [table.to_numpy().ravel().tolist(), scale.repeat(table.shape[1]).tolist()]


def observe(work):
    result, found, text = None, [[], []], ""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            result = work()
            found, text = numbers(result), "" if isinstance(result, tuple) else str(result)
        except gl.GlateError as error:
            text = f"{type(error).__name__}: {error}"
    said = [f"{one.category.__name__}: {one.message}" for one in heard if issubclass(one.category, gl.GlateWarning)]
    return result, {"numbers": found, "text": "\n".join([text, *said])}


def record(path, only, fits):
    answers = {}
    for name, (make, questions) in fits.items():
        if asked := {key: ask for key, ask in questions.items() if re.search(only, f"{name}: {key}")}:
            fitted, answers[name] = observe(make)
            for key, ask in asked.items() if fitted else ():
                answers[f"{name}: {key}"] = observe(partial(ask, fitted))[1]
    Path(path).write_text(json.dumps(answers))


def moved(before, after):
    """The largest change, in standard errors."""
    (old, scale), new = np.array(before, float), np.array(after[0], float)
    if old.shape != new.shape or (np.isnan(old) != np.isnan(new)).any():
        return np.inf
    differs = (old != new) & ~np.isnan(old)
    scale = np.nan_to_num(np.abs(scale[differs]), nan=1, posinf=1) + 1e-6 * (1 + np.abs(old[differs]))
    return float(np.nan_to_num(np.abs(new[differs] - old[differs]) / scale, nan=np.inf).max(initial=0))


def compare(first, second):
    before, after = (json.loads(Path(path).read_text()) for path in (first, second))
    changes = {key: moved(before[key]["numbers"], after[key]["numbers"]) for key in after if key in before}
    for key, change in changes.items():
        old, new = (side[key]["text"].split() for side in (before, after))
        if change > TOLERANCE:
            print(f"MOVED {key}: {change:.2g} standard errors")
        elif old != new:
            edits = (edit for edit in difflib.SequenceMatcher(None, old, new).get_opcodes() if edit[0] != "equal")
            shown = "; ".join(f"{' '.join(old[a:b])!r} to {' '.join(new[c:d])!r}" for _, a, b, c, d in edits)
            print(f"reworded {key}: {shown[:300]}")
    held = [change for change in changes.values() if change <= TOLERANCE]
    print(f"{len(held)} of {len(changes)} answers held, to within {max(held, default=0):.1g} standard errors.")
    return len(held) == len(changes)


def main(more_fits=()):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=["record", "compare"])
    parser.add_argument("paths", nargs="+")
    parser.add_argument("--only", default="", help="a pattern for `fit: question`")
    given = parser.parse_args()
    if given.command == "compare":
        sys.exit(not compare(*given.paths))
    fits = FITS | {Path(path).stem: gl.load_study(path).fit for path in given.paths[1:]}
    record(given.paths[0], given.only, {name: (make, QUESTIONS) for name, make in fits.items()} | dict(more_fits))


if __name__ == "__main__":
    main()
