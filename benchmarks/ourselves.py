"""How time and memory grow with the rows, and the largest jobs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import glate_nb as gl
from benchmarks.data import roles, table
from benchmarks.measure import Result, megabytes, peak_bytes, seconds, timed

THREE = gl.designs.away_from(0, [1, 2])


def scaling() -> Iterator[Result]:
    jobs = {
        "quantiles": lambda fit: fit.quantile(1, q=np.arange(1, 10) / 10).tidy(),
        "validity test": lambda fit: fit.test_validity().pvalue,
        "bounds": lambda fit: fit.bounds(1, versus=0).conf_int(),
        "regress": lambda fit: fit.regress("d + x0 + x1").tidy(),
    }
    costs: dict[str, list[tuple[float, int]]] = {}
    for rows in (100_000, 1_000_000):
        three, two = table(rows, 5, 3), table(rows, 5)
        calls = {"fit": partial(gl.fit, three, **roles(three), design=THREE, learner="linear")}
        fits = {"regress": gl.fit(two, **roles(two), learner="linear"), "others": calls["fit"]()}
        calls |= {name: partial(job, fits.get(name, fits["others"])) for name, job in jobs.items()}
        for name, call in calls.items():
            costs.setdefault(name, []).append((timed(call, 2)[0], peak_bytes(call)))
    for name, (small, large) in costs.items():
        for what, show, side, target in (("time", seconds, 0, 12), ("memory", megabytes, 1, 11)):
            job = f"{name}, {what}, 1,000,000 × 5"
            yield Result(
                job, show(large[side]), f"100,000 rows {show(small[side])}", large[side] / small[side], target, True
            )


def memory() -> Iterator[Result]:
    data = table(1_000_000, 20)
    size = data.memory_usage().sum()
    for learner in ("linear", "auto"):
        peak = peak_bytes(lambda learner=learner: gl.fit(data, **roles(data), learner=learner).summary().tidy())
        job = f"Peak memory of a fit and summary, {learner}, 1,000,000 × 20"
        yield Result(job, megabytes(peak), f"input {megabytes(size)}", peak / size, 4, at_most=True)


def card() -> Iterator[Result]:
    fit = gl.load_study("card").fit()
    yield Result("Validity test on Card", seconds(timed(fit.test_validity)[0]), "", remark="the aim is about a second")


def large() -> Iterator[Result]:
    data = table(10_000_000, 5, 3)

    def job() -> object:
        return gl.fit(data, **roles(data), design=THREE, learner="linear").effect(0).tidy()

    remark = f"peak {megabytes(peak_bytes(job))} on an input of {megabytes(data.memory_usage().sum())}"
    yield Result("Three treatments, dml, linear, 10,000,000 × 5", seconds(timed(job, 0)[0]), "", remark=remark)


def simulation() -> Iterator[Result]:
    time = timed(lambda: gl.simulate("efficiency", n_jobs=2), 0)[0]
    yield Result("The full efficiency simulation, two workers", seconds(time), "", remark="the aim is two minutes")
