"""`python -m tests.r.record` rewrites `recorded.json` from live R.

Values from a package that is not installed are kept, with the version that gave them.
"""

import json
import sys
import warnings
from itertools import compress
from pathlib import Path

import numpy as np

import glate_nb as gl
from glate_nb.r import compare, session
from glate_nb.r.comparison import FORMULA, Comparison
from tests.r import pooling
from tests.r.cases import crossed, fit, panel, trial

PATH = Path(__file__).with_name("recorded.json")


def card(rows=None, **options):
    return gl.fit(gl.datasets.card().iloc[:rows], outcome="lwage", treatment="ba", instrument="nearc4", **options)


def counted_births():
    births = gl.datasets.birthweight()
    table = births.assign(low=births.bweight < 2_500).value_counts(["low", "msmoke"], sort=False)
    # Enough people that the library works on the table itself.
    return gl.fit((8 * table).reset_index(), outcome="low", treatment="msmoke", frequency="count")


CASES = {
    "card": lambda: gl.load_study("card").fit(),
    "card, unadjusted": lambda: gl.load_study("card").fit(covariates=None),
    "card, weighted and clustered": lambda: card(weights="weight", cluster="region66", variance="plain"),
    "card, cep": lambda: gl.load_study("card").fit(covariates=["black", "age"], method="cep", learner="linear"),
    "401k, ipw": lambda: gl.load_study("401k").fit(
        covariates="inc + age + I(age**2) + marr + fsize", method="ipw", learner="linear"
    ),
    "retirement": lambda: gl.load_study("retirement").fit(),
    "birthweight": lambda: gl.load_study("birthweight").fit(),
    "card, HC2": lambda: card(variance="corrected"),
    "card, HC2 on a few rows": lambda: card(rows=200, variance="corrected"),
    "card, CR2": lambda: card(cluster="region66", variance="corrected"),
    "card, weighted HC2": lambda: card(weights="weight", variance="corrected"),
    "card, weighted CR2": lambda: card(weights="weight", cluster="age", variance="corrected"),
    "card, two ways": lambda: card(cluster=["region66", "age"], variance="plain"),
    "card, weighted blocks": lambda: card(blocks="region66", weights="weight", variance="plain"),
    "401k, blocks and slopes": lambda: gl.load_study("401k").fit(blocks="age", covariates=["inc"], variance="plain"),
    "birthweight, counts": counted_births,
    "crossed": lambda: fit(crossed(), absorb=["a", "b"], covariates=["x"], weights="w", variance="plain"),
    "panel": lambda: fit(panel(), panel=["unit", "year"], covariates=["x"], variance="plain"),
    "pairs": lambda: fit(trial(rows=120), blocks="pair", variance="corrected"),
}


def comparisons(case):
    """The main table, and whatever a package's own estimator gives."""
    found = (check for check in compare.checks(CASES[case]()) if isinstance(check, Comparison))
    return {key(check): check for check in found if check.is_main or check.kind != FORMULA}


def key(comparison):
    return " ".join([comparison.adapter, comparison.arguments.get("package", "")]).strip()


def recorded(comparison):
    """Whether to keep each quantity. Of the main table, the rest follows from these."""
    derived = ("p-value", "95%", "Anderson") if comparison.is_main else ()
    return [not (one.is_unused or one.name.startswith(derived)) for one in comparison.quantities]


def thinned(values):
    """About 25 numbers from all over a long array."""
    values = np.atleast_1d(values)
    return values[np.unique(np.linspace(0, len(values) - 1, 26).astype(int))]


def load():
    return json.loads(PATH.read_text(encoding="utf-8")) if PATH.exists() else {}


def answer(comparison):
    names = [quantity.name for quantity in comparison.quantities]
    values = [[float(f"{v:.13g}") for v in thinned(each)] for each in compare.r_values(comparison)]
    return {
        "function": comparison.function,
        "version": f"R {session.version('base')}, {compare.versions(comparison)}",
        "values": {
            name: v[0] if len(v) == 1 else v
            for name, v in compress(zip(names, values, strict=True), recorded(comparison))
        },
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
                print(f"{comparison.function} has no values for {case}, and is not installed. The tests need them.")
    after["pooling"] = {
        name: {"version": session.version(name), "values": [float(f"{v:.13g}") for v in pooling.theirs(name)]}
        for name in pooling.PACKAGES
    }
    PATH.write_text(json.dumps(after, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
