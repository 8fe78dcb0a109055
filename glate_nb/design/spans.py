"""The weights that isolate a group of types, if any do: linear algebra on the response matrices."""

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design.table import TypeTable

TOLERANCE = 1e-9


def outcome_weights(design: TypeTable, treatment: int, members: Bools) -> Floats | None:
    """The shortest `b` with `b'B_t = 1_Σ'`, as a treatments by instrument values table, if there is one."""
    solution = _solve(design, treatment, members) if design.ever[treatment, members].all() else None
    if solution is None:
        return None
    weights = np.zeros(design.response.shape[:2])
    weights[treatment] = solution
    return weights


def share_weights(design: TypeTable, members: Bools) -> Floats | None:
    """Weights that give the group's share, if there are any."""
    routes = [outcome_weights(design, code, members) for code in range(len(design.treatments))]
    found = [route for route in routes if route is not None]
    if found:
        # Routes differ only in an overidentified design. Their mean does not depend on the labels' order.
        return np.mean(found, axis=0)
    solution = _solve(design, None, members)
    return None if solution is None else solution.reshape(design.response.shape[:2])


def _solve(design: TypeTable, treatment: int | None, members: Bools) -> Floats | None:
    """Solve with one treatment's response matrix, or with all of them stacked."""
    if treatment not in design.solutions:
        rows = design.response.reshape(-1, len(members)) if treatment is None else design.response[treatment]
        design.solutions[treatment] = rows.astype(float), np.linalg.pinv(rows.astype(float), rcond=TOLERANCE)
    key = treatment, members.tobytes()
    if key not in design.solutions:
        matrix, inverse = design.solutions[treatment]
        solution = inverse[members].sum(axis=0)
        solved = np.abs(solution @ matrix - members).max() < TOLERANCE
        design.solutions[key] = tidy_weights(solution) if solved else None
    return design.solutions[key]


def tidy_weights(weights: Floats) -> Floats:
    """Make halves and whole numbers exact, so that a zero is a zero."""
    halves = np.round(2 * weights) / 2
    return np.where(np.abs(weights - halves) < TOLERANCE, halves, weights) + 0.0
