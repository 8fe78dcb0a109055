"""A table whose effect is 2 given `x`, for the tests of what people bring."""

import numpy as np
import pandas as pd

import glate_nb as gl
from tests.helpers import numbers


def table(n=1200):
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(2, n))
    z = (rng.random(n) < 1 / (1 + np.exp(-x))).astype(int)
    t = (2 * z - 1 + u > 0).astype(int)
    y = 2 * t + x + 0.5 * u + rng.normal(size=n)
    return pd.DataFrame({"y": y, "t": t, "z": z, "x": x, "group": np.arange(n) % 12})


def fit(data, covariates=None, **options):
    roles = {"outcome": "y", "treatment": "t", "instrument": "z", "covariates": covariates, "learner": "linear"}
    return gl.fit(data, **{**roles, **options})


def effect(*arguments, **options):
    """The estimate and its standard error."""
    return numbers(fit(*arguments, **options).effect(1, 0))[0]


def same(left, right, tolerance=1e-7):
    np.testing.assert_allclose(left, right, atol=tolerance, rtol=0)
