import numpy as np
import pandas as pd
import pytest

import glate_nb as gl

ARMS = {
    "advice": "weekly advice from an older student in the same field",
    "money": "a merit scholarship of up to $5,000 a year",
    "both": "both the weekly advice & the merit scholarship",
}


@pytest.fixture(scope="session")
def four_arms():
    """A fit with long labels, and 40 outcomes whose units run from billionths to billions."""
    rng, rows = np.random.default_rng(0), 600
    arm = rng.choice(["control", *ARMS], rows)
    took = np.where((arm != "control") & (rng.random(rows) < 0.7), arm, "none")
    outcomes = {f"y{k}": ((took != "none") + rng.normal(size=rows)) * 10.0 ** (k % 19 - 9) for k in range(40)}
    data = pd.DataFrame({"arm": arm, "took": took, "female": rng.integers(2, size=rows), **outcomes})
    labels = {f"y{k}": f"Credits earned in term {k}, counting summer school and transfers" for k in range(40)}
    labels |= {"y1": "a_column_name_from_a_survey_that_nobody_ever_shortened_wave_12", "y2": "W" * 70}
    labels |= {"took": ARMS, "arm": {name: f"an offer of {words}" for name, words in ARMS.items()}}
    design = gl.designs.assigned(base="none", offers={name: name for name in ARMS}, control="control")
    return gl.fit(data, outcome="y0", treatment="took", instrument="arm", design=design, experiment=True, labels=labels)


@pytest.fixture(scope="session")
def large_table(four_arms):
    return four_arms.table([f"y{k}" for k in range(40)])
