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


def trial(design=DESIGNS["binary"], village=1, rows=360):
    """The arms take turns over villages of this size. Effects differ between the unequal blocks of `site`."""
    random, row, arms = np.random.default_rng(1), np.arange(rows), len(design.instrument)
    paths, z = np.array(list(design.types.values())), row // village % arms
    t, site = paths[random.integers(len(paths), size=rows), z], np.minimum(row // 60, 3)
    data = draw(design, rows).assign(z=z, t=t, site=site, village=row // village, pair=row // (village * arms))
    return data.assign(
        y=t * (1 + site / 2) + site + data.x + random.normal(size=rows),
        mixed=np.where(site < 3, data.pair, -1),
        c=data.c % 25,
        year=random.integers(12, size=rows),
        few=random.integers(4, size=rows),
        many=random.integers(200, size=rows),
    )


def with_attrition(data):
    return data.assign(y=data.y.mask(np.random.default_rng(3).random(len(data)) < 0.3 - 0.1 * data.z))


def crossed(design=DESIGNS["binary"], rows=1_200, levels=(14, 12)):
    """Two crossed factors. The outcome is curved in `x`."""
    random, data = np.random.default_rng(2), draw(design, rows)
    a, b = (random.integers(size, size=rows) for size in levels)
    return data.assign(a=a, b=b, y=data.y + np.sin(a) + np.cos(b) + data.x**2, c=data.c % 40)


def panel(units=60, years=8):
    """The instrument switches on at different times, and in some units never."""
    random, (unit, year) = np.random.default_rng(4), np.divmod(np.arange(units * years), years)
    data, z = draw(rows=units * years), (year >= 2 + unit % years) * 1
    t = (random.random(len(z)) < 0.2 + 0.5 * z) * 1
    return data.assign(unit=unit, year=year, z=z, t=t, y=t + np.sin(unit) + year + data.x + random.normal(size=len(z)))
