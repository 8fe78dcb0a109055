import numpy as np

import glate_nb as gl
from glate_nb.simulation.studies.worlds import STANDARD

fit = STANDARD.fit
COLLEGE = gl.designs.away_from("none", ["some", "four_year"])


def numbers(estimates):
    """Terms by (estimate, standard error)."""
    return np.column_stack([estimates.params, estimates.std_errors])


def assert_same(first, second, tolerance=1e-9):
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=tolerance, atol=tolerance)


def fit_card(data, treatment="ba", **options):
    design = COLLEGE if treatment == "college" else None
    roles = {"outcome": "lwage", "treatment": treatment, "instrument": "nearc4", "design": design}
    return gl.fit(data, **{**roles, **options})


def assert_calibrated(table):
    """Bias, coverage and standard errors of a quick simulation, each within four Monte Carlo errors."""
    assert not table["failed"].any()
    assert (table["bias"].abs() < 4 * table["bias_mcse"]).all(), table
    assert (table["coverage"] > 0.95 - 4 * np.sqrt(0.0475 / table["draws"])).all(), table
    assert (np.abs(np.log(table["mean_se"] / table["sd"])) < 4 / np.sqrt(2 * table["draws"])).all(), table
