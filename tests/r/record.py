"""`python -m tests.r.record` rewrites `recorded.json` from live R.

Values from a package that is not installed are kept, with the version that gave them.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import glate_nb as gl
from glate_nb.r import compare, session
from glate_nb.r.comparison import Comparison

PATH = Path(__file__).with_name("recorded.json")


def card_by_region():
    card = gl.datasets.card()
    region = card.filter(like="reg66").to_numpy().argmax(axis=1)
    return gl.fit(
        card.assign(region=region),
        outcome="lwage",
        treatment="ba",
        instrument="nearc4",
        weights="weight",
        cluster="region",
    )


CASES = {
    "card": lambda: gl.load_study("card").fit(),
    "card, weighted and clustered": card_by_region,
    "card, cep": lambda: gl.load_study("card").fit(covariates=["black", "age"], method="cep", learner="linear"),
    "401k, ipw": lambda: gl.load_study("401k").fit(
        covariates="inc + age + I(age**2) + marr + fsize", method="ipw", learner="linear"
    ),
    "birthweight": lambda: gl.load_study("birthweight").fit(),
}


def comparisons(case):
    return {check.adapter: check for check in compare.checks(CASES[case]()) if isinstance(check, Comparison)}


def thinned(values):
    """About 25 numbers from all over a long array."""
    values = np.atleast_1d(values)
    return values[np.unique(np.linspace(0, len(values) - 1, 26).astype(int))]


def load():
    return json.loads(PATH.read_text(encoding="utf-8")) if PATH.exists() else {}


def answer(comparison):
    values = [[float(f"{v:.13g}") for v in thinned(each)] for each in compare.r_values(comparison)]
    return {
        "function": comparison.function,
        "version": f"R {session.version('base')}, {compare.versions(comparison)}",
        "values": {q.name: v[0] if len(v) == 1 else v for q, v in zip(comparison.quantities, values, strict=True)},
    }


def main():
    if problem := gl.r.unavailable():
        sys.exit(problem)
    warnings.simplefilter("ignore", gl.GlateWarning)
    before, after = load(), {}
    for case in CASES:
        after[case] = {}
        for adapter, comparison in comparisons(case).items():
            if all(map(session.version, comparison.packages)):
                after[case][adapter] = answer(comparison)
            elif adapter in before.get(case, {}):
                after[case][adapter] = before[case][adapter]
                print(f"Kept the values of {comparison.function} for {case}: it is not installed.")
            else:
                sys.exit(f"{comparison.function} has no values for {case} and is not installed. Install it.")
    PATH.write_text(json.dumps(after, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
