"""Us against DoubleML, linearmodels and R, on the same data. Each side's time covers its whole public call."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import doubleml
import numpy as np
import pandas as pd
from linearmodels import IV2SLS
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import glate_nb as gl
from benchmarks.data import roles, table
from benchmarks.measure import Result, check_agreement, megabytes, peak_bytes, seconds, timed


def _ours(data: pd.DataFrame, learner: object) -> pd.DataFrame:
    return gl.fit(data, **roles(data), learner=learner, method="dml").effect(1).tidy()


def _wrapped(data: pd.DataFrame) -> doubleml.DoubleMLData:
    return doubleml.DoubleMLData(data, "y", "d", list(data.columns[3:]), z_cols="z")


def _theirs(data: pd.DataFrame, regressor: object, classifier: object) -> doubleml.DoubleMLIIVM:
    return doubleml.DoubleMLIIVM(_wrapped(data), regressor, classifier, classifier, n_folds=5).fit()


def _gap(ours: pd.DataFrame, theirs: object) -> float:
    return float(np.max(np.abs(ours["estimate"].to_numpy() - np.ravel(theirs)) / ours["std_error"].to_numpy()))


def linear() -> Iterator[Result]:
    for rows, covariates, target in ((3_000, 10, 5), (100_000, 20, 8), (1_000_000, 20, 8)):
        data, job = table(rows, covariates), f"LATE, dml, linear, {rows:,} × {covariates}"
        calls = partial(_ours, data, "linear"), partial(_theirs, data, LinearRegression(), LogisticRegression(C=np.inf))
        (mine, ours), (peer, theirs) = (timed(call, 10 if rows < 10_000 else 3) for call in calls)
        # The folds differ, and so do the outcome models.
        remark = check_agreement(job, _gap(ours, theirs.coef), 0.5)
        if rows == 100_000:
            remark += f"; peak {megabytes(peak_bytes(calls[0]))} against {megabytes(peak_bytes(calls[1]))}"
        yield Result(job, seconds(mine), f"DoubleML {seconds(peer)}", peer / mine, target, remark=remark)


def boosting() -> Iterator[Result]:
    data, job = table(20_000, 20), "LATE, the same boosting learners, 20,000 × 20"
    pair = [
        kind(max_depth=3, early_stopping=False)
        for kind in (HistGradientBoostingRegressor, HistGradientBoostingClassifier)
    ]
    mine, ours = timed(partial(_ours, data, tuple(pair)))
    peer, theirs = timed(partial(_theirs, data, *pair))
    remark = "our time over theirs; " + check_agreement(job, _gap(ours, theirs.coef), 1)
    yield Result(job, seconds(mine), f"DoubleML {seconds(peer)}", mine / peer, 1.2, at_most=True, remark=remark)


def quantiles() -> Iterator[Result]:
    data, deciles, job = table(20_000, 10), np.arange(1, 10) / 10, "Nine decile effects, 20,000 × 10"
    logit = LogisticRegression(C=np.inf)
    mine, ours = timed(lambda: gl.fit(data, **roles(data), learner="linear").quantile_effect(1, q=deciles).tidy())
    peer, theirs = timed(lambda: doubleml.DoubleMLQTE(_wrapped(data), logit, logit, deciles, score="LPQ").fit(), 0)
    remark = check_agreement(job, _gap(ours, theirs.coef), 1)
    yield Result(job, seconds(mine), f"DoubleML {seconds(peer)}", peer / mine, 50, remark=remark)


def no_covariates() -> Iterator[Result]:
    data, job = table(1_000_000, 0), "LATE, no covariates, 1,000,000"
    mine, ours = timed(lambda: gl.fit(data, **roles(data)).effect(1).tidy(), 10)
    python, theirs = timed(lambda: IV2SLS(data["y"], np.ones(len(data)), data["d"], data["z"]).fit(cov_type="robust"))
    times, answers = {"linearmodels": python}, [(theirs.params["d"], theirs.std_errors["d"])]
    if gl.r.unavailable() is None:
        from rpy2 import robjects

        source = (
            "function(x) { m <- AER::ivreg(y ~ d | z, data = x); c(coef(m)[2], sqrt(sandwich::sandwich(m)[2, 2])) }"
        )
        times["ivreg"], answer = timed(partial(robjects.r(source), gl.r.to_r(data)))
        answers.append(tuple(answer))
    gap = np.abs(np.array(answers) - ours[["estimate", "std_error"]].to_numpy()).max() / ours["std_error"].item()
    peers = ", ".join(f"{name} {seconds(value)}" for name, value in times.items())
    yield Result(job, seconds(mine), peers, min(times.values()) / mine, 5, remark=check_agreement(job, gap, 1e-6))


def start_up() -> Iterator[Result]:
    def run(*arguments: str) -> float:
        return timed(lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True))[0]

    peer = run("-c", "import doubleml")
    for job, arguments, target in (
        ("import glate_nb", ("-c", "import glate_nb"), 4),
        ("glate --help", ("-m", "glate_nb", "--help"), 4),
        ("import glate_nb, then load gl.fit", ("-c", "import glate_nb; glate_nb.fit"), None),
    ):
        mine = run(*arguments)
        yield Result(job, seconds(mine), f"import doubleml {seconds(peer)}", peer / mine, target)
