"""Tables that are the population itself, so that estimates must equal the truth."""

import numpy as np
import pandas as pd

import glate_nb as gl


def population(design, seed=0, outcome=None):
    """Every type at every instrument value, with each type's size and its mean outcome under each treatment."""
    rng = np.random.default_rng(seed)
    sizes = dict(zip(design.types, 2 * rng.integers(6, 12, len(design.types)), strict=True))
    means = {
        (name, level): rng.normal() if outcome is None else outcome(name, level)
        for name in design.types
        for level in design.treatments
    }
    rows = [
        (value, level, means[name, level] + (-1) ** copy)
        for name, path in design.types.items()
        for value, level in zip(design.instrument, path, strict=True)
        for copy in range(sizes[name])
    ]
    return pd.DataFrame(rows, columns=["z", "t", "y"]), sizes, means


def fit(data, design, **options):
    return gl.fit(data, **{"outcome": "y", "treatment": "t", "instrument": "z", "design": design, **options})


def random_design(seed):
    """Two or three treatments, two to four instrument values, and four to nine types."""
    rng = np.random.default_rng(seed)
    levels, values = rng.integers(2, 4), rng.integers(2, 5)
    paths = np.array(list(np.ndindex(*[levels] * values)))
    chosen = rng.permutation(paths)[: rng.integers(4, 10)]
    return gl.Design(range(values), {f"s{number}": path.tolist() for number, path in enumerate(chosen)})
