"""Timing, peak memory, and one row of the results."""

import gc
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Result:
    job: str
    ours: str
    peer: str
    ratio: float | None = None
    #: The ratio must be at least this or, if `at_most`, at most this.
    target: float | None = None
    at_most: bool = False
    remark: str = ""

    def row(self) -> dict[str, str]:
        verdict = ""
        if self.ratio is not None and self.target is not None:
            met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
            verdict = f"{'≤' if self.at_most else '≥'} {self.target:g}: {'met' if met else 'MISSED'}"
        ratio = "" if self.ratio is None else f"{self.ratio:.2f}" if self.ratio < 20 else f"{self.ratio:.0f}"
        return {
            "job": self.job,
            "ours": self.ours,
            "peer": self.peer,
            "ratio": ratio,
            "target": verdict,
            "remark": self.remark,
        }


def timed(call: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The best time, and the result. A first call that is quick is taken as a warm-up, and one that is slow stands."""
    times = []
    while len(times) <= repeats and sum(times) < 15:
        gc.collect()
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_bytes(call: Callable[[], Any]) -> int:
    """The most that Python and NumPy hold during the call, beyond what they held before."""
    gc.collect()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds(value: float) -> str:
    return f"{value:.3g} s"


def megabytes(value: float) -> str:
    return f"{value / 1e6:,.0f} MB"


def check_agreement(job: str, gap: float, limit: float) -> str:
    """`gap` is in our standard errors."""
    if not gap <= limit:
        raise SystemExit(f"{job}: the answers differ by {gap:.3g} standard errors, and {limit:g} is allowed.")
    return f"answers within {gap:.1g} s.e."
