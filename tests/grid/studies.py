"""The simulated studies. They share their columns and types' names, so that one question suits them all."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import glate_nb as gl

SITES = 6
_STAYERS = {"always_a": ("a", 0.16), "always_b": ("b", 0.1), "always_c": ("c", 0.12)}
_TWO_ARMS = {name: (t * 2, share) for name, (t, share) in _STAYERS.items()} | {
    "from_a": ("ac", 0.38),
    "from_b": ("bc", 0.24),
}
#: Each type's treatment in each arm, and its share.
TYPES = {
    "lottery": _TWO_ARMS,
    "trial": _TWO_ARMS,
    "curved": _TWO_ARMS,
    "one-sided": {name: kind for name, kind in _TWO_ARMS.items() if name != "always_c"},
    # Arms 1 and 2 leave the same people in `a`, which overidentifies the design.
    "three arms": {name: (t * 3, share) for name, (t, share) in _STAYERS.items()}
    | {"from_a": ("acc", 0.3), "from_b": ("bcc", 0.12), "late": ("bbc", 0.2)},
}


def design(study):
    types = {name: list(path) for name, (path, _) in TYPES[study].items()}
    return gl.Design(list(range(len(types["from_a"]))), types, treatments=["a", "b", "c"])


@cache
def table(study, rows=2_400):
    """Better sites make more offers, but for the trial. Only in `curved` do `x` and `sex` matter.

    There a logit in the covariates is right for the offer, and a straight line in `x` is far off for the outcome.
    """
    rng, (paths, shares) = np.random.default_rng(0), zip(*TYPES[study].values(), strict=True)
    site, sex, x = rng.integers(SITES, size=rows), rng.integers(2, size=rows), rng.uniform(-1.5, 1.5, rows)
    # A zigzag, so that no curve in the site's number can stand in for the site.
    quality = np.array([0.9, -0.6, 0.3, -1.0, 1.0, -0.3])[site]
    index, baseline = quality * (study != "trial"), quality
    tilt = np.zeros(rows)
    if study == "curved":
        index, baseline = 0.4 * quality + 0.8 * x, 0.5 * quality + np.exp(1.3 * x) + x**2 + 0.5 * sex
        tilt = 2 * expit(4 * (np.abs(x) - 0.8)) - 1
    arms = len(paths[0])
    propensity = softmax(np.outer(index, np.linspace(0, 1, arms)), axis=1)
    z = _draw(propensity, rng)
    kind = _draw(softmax(np.log(shares) + np.outer(tilt, [len(set(path)) - 1 for path in paths]) / 2, axis=1), rng)
    t = np.array([list(path) for path in paths])[kind, z]
    y = baseline + 0.2 * kind + 1.5 * (t == "c") + rng.normal(size=rows)
    columns = {"y": y, "t": t, "z": z, "site": [f"s{k}" for k in site], "number": 100 + 7 * site, "x": x, "sex": sex}
    columns |= {f"p{arm}": propensity[:, arm] for arm in range(arms)}
    columns |= {"age": 40 + kind + 3 * quality + 3 * rng.normal(size=rows), "home": np.arange(rows) // 2}
    columns |= {"later": np.where(rng.random(rows) < 0.25 - 0.1 * z, np.nan, y + rng.normal(size=rows))}
    columns |= {
        "w": rng.uniform(0.5, 1.5, rows),
        "people": rng.integers(1, 4, rows),
        "fold": columns["home"] % 2,
    }
    return pd.DataFrame(columns).assign(net=y - baseline, one=1, wave=np.arange(rows) % 7)


def _draw(probabilities, rng):
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)
