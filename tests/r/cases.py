"""Simulated data for the cross-check's tests."""

import numpy as np
import pandas as pd

import glate_nb as gl

DESIGNS = {
    "binary": gl.designs.binary(),
    "toward": gl.designs.toward(2, [0, 1]),
    "assigned": gl.designs.assigned(0, {1: 1, 2: 2}, 0),
    "ladder": gl.designs.ladder([0, 1, 2, 3], [0, 1, 2]),
    "overidentified": gl.Design([0, 1, 2], {"n": [0, 0, 0], "a": [1, 1, 1], "c": [0, 1, 1], "o": [2, 2, 2]}),
}


def draw(design=DESIGNS["binary"], rows=1_200):
    random = np.random.default_rng(0)
    paths, x = np.array(list(design.types.values())), random.normal(size=rows)
    z = (random.integers(len(design.instrument), size=rows) + (x > 1)) % len(design.instrument)
    t = paths[random.integers(len(paths), size=rows), z]
    columns = {"y": t + x + random.normal(size=rows), "t": t, "z": z, "x": x, "g": x > 0}
    return pd.DataFrame({**columns, "w": random.uniform(0.5, 2, rows), "c": random.integers(200, size=rows)})


def fit(data=None, **options):
    data = draw(options.get("design", DESIGNS["binary"])) if data is None else data
    return gl.fit(data, **{"outcome": "y", "treatment": "t", "instrument": "z", **options})


def assert_passes(check):
    table = check.tidy()
    assert check.passed, table[table.status == "fail"].to_string()
    assert not table.note.str.startswith("R stopped").any(), table.note.unique()
