"""What a design identifies: linear algebra on its response matrices (Xie 2020, section 3)."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design.contrast import Contrast
from glate_nb.design.table import TypeTable
from glate_nb.errors import NotIdentifiedError, listing

TOLERANCE = 1e-9


def outcome_weights(design: TypeTable, treatment: int, members: Bools) -> Floats | None:
    """The shortest `b` with `b'B_t = 1_Σ'`, as a treatments by instrument values table, if there is one."""
    solution = _solve(design, treatment, members)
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


def outcome_contrast(design: TypeTable, treatment: int, members: Bools, given: int | None = None) -> Contrast:
    """The contrast for the outcome under `treatment` among `members`, who took `given`."""
    contrast = _condition(design, members, given, lambda group: outcome_weights(design, treatment, group))
    if contrast is not None:
        return contrast
    level = design.treatments[treatment]
    never = design.names(members & ~design.response[treatment].any(axis=0))
    if never:
        reason = f"{listing(never)} never take{'s' * (len(never) == 1)} `{level}`"
    else:
        reason = f"the instrument cannot separate them from the other types that take `{level}`"
    known = [design.label(group) for group in outcome_groups(design, treatment)]
    raise NotIdentifiedError(
        f"The outcome under `{level}` is not identified among {describe(design, members, given)}: {reason}. "
        + (f"It is identified among {listing(known)}. " if known else "")
        + "Use `fit.bounds` for the range of values that the data allow."
    )


def share_contrast(design: TypeTable, members: Bools, given: int | None = None) -> Contrast:
    """The contrast for the share of rows that are among `members`, and took `given`."""
    contrast = _condition(design, members, given, lambda group: share_weights(design, group))
    if contrast is None:
        raise NotIdentifiedError(
            f"The share of {describe(design, members, given)} is not identified: different mixes of types "
            "give the same data. Use `fit.share_bounds` for the range of values that the data allow."
        )
    return contrast


def alternatives(design: TypeTable, treatment: int, members: Bools) -> dict[int, Bools]:
    """`members`, split by the one treatment that each takes when it does not take `treatment`."""
    others = design.ever & members
    others[treatment] = False
    unclear = members & (others.sum(axis=0) != 1)
    if unclear.any():
        raise NotIdentifiedError(
            f"{listing(design.names(unclear))} has no single alternative to `{design.treatments[treatment]}`, "
            "so there is nothing to compare it with. Name one with `versus`, and use `fit.bounds` if that "
            "effect is not identified."
        )
    return {code: group for code, group in enumerate(others) if group.any()}


def alternative_contrast(design: TypeTable, treatment: int, members: Bools, given: int | None = None) -> Contrast:
    """The contrast for the outcome under whatever each member would otherwise take (eq. 20, 21)."""
    if given is not None:
        members = _takers(design, members, given)
    split = alternatives(design, treatment, members)
    return reduce(add, (outcome_contrast(design, code, group, given) for code, group in split.items()))


def natural_groups(design: TypeTable) -> list[Bools]:
    """Each type, then each Σ(t,k) and each treatment's switchers."""
    groups = list(np.eye(len(design.types), dtype=bool))
    for times in design.response.sum(axis=1):
        groups += [times == k for k in np.unique(times[times > 0])]
        groups.append((times > 0) & (times < len(design.instrument)))
    return list({group.tobytes(): group for group in groups if group.any()}.values())


def outcome_groups(design: TypeTable, treatment: int) -> list[Bools]:
    """The natural groups whose outcome under `treatment` is identified, switchers first."""
    groups = [group for group in natural_groups(design) if _solve(design, treatment, group) is not None]
    always = design.response[treatment].all(axis=0)
    return sorted(groups, key=lambda group: bool((group & always).any()))


def outcome_equalities(design: TypeTable) -> list[Floats]:
    """Weights that must give zero for any function of the outcome: dependent rows of some `B_t`."""
    equalities: list[Floats] = []
    for code, takes in enumerate(design.response):
        possible = takes.any(axis=1)
        for dependence in row_dependences(takes[possible].astype(float)):
            weights = np.zeros(design.response.shape[:2])
            weights[code, possible] = dependence
            equalities.append(weights)
    return equalities


def share_equalities(design: TypeTable) -> list[Floats]:
    """Weights that must give zero for the treatment probabilities, beyond their adding up to one (eq. 8)."""
    possible = design.possible
    kept = list(adding_up(design)[:, possible])
    equalities: list[Floats] = []
    candidates = [weights[possible] for weights in outcome_equalities(design)]
    for dependence in candidates + row_dependences(design.response[possible].astype(float)):
        if np.linalg.matrix_rank(np.array([*kept, dependence])) > len(kept):
            kept.append(dependence)
            equalities.append(np.zeros(possible.shape))
            equalities[-1][possible] = dependence
    return equalities


def adding_up(design: TypeTable) -> Floats:
    """Weights that give zero in any data, because probabilities add up to one at each instrument value."""
    values = np.eye(len(design.instrument))
    return (values[1:] - values[0])[:, None, :] * design.possible


def row_dependences(matrix: Floats) -> list[Floats]:
    """For each row that earlier rows span, the weights that give zero. They are sparse, so they read well."""
    independent: list[int] = []
    dependences: list[Floats] = []
    for position, row in enumerate(matrix):
        mix = np.linalg.lstsq(matrix[independent].T, row)[0]
        if np.allclose(mix @ matrix[independent], row, atol=TOLERANCE):
            dependences.append(np.zeros(len(matrix)))
            dependences[-1][[*independent, position]] = _tidy(np.append(-mix, 1))
        else:
            independent.append(position)
    return dependences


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
        design.solutions[key] = _tidy(solution) if solved else None
    return design.solutions[key]


def _tidy(weights: Floats) -> Floats:
    """Make halves and whole numbers exact, so that a zero is a zero."""
    halves = np.round(2 * weights) / 2
    return np.where(np.abs(weights - halves) < TOLERANCE, halves, weights) + 0.0


def _condition(
    design: TypeTable, members: Bools, given: int | None, solve: Callable[[Bools], Floats | None]
) -> Contrast | None:
    """Those who took `given` are, at each instrument value, the members who take it there."""
    if given is None:
        weights = solve(members)
        return None if weights is None else Contrast.unconditional(weights)
    takers = design.response[given] & _takers(design, members, given)
    parts = []
    for group in np.unique(takers[takers.any(axis=1)], axis=0):
        weights = solve(group)
        if weights is None:
            return None
        parts.append(((takers == group).all(axis=1), weights))
    return Contrast.of(parts)


def _takers(design: TypeTable, members: Bools, given: int) -> Bools:
    takers = members & design.response[given].any(axis=0)
    if not takers.any():
        taken = [t for t, takes in zip(design.treatments, design.response, strict=True) if takes[:, members].any()]
        raise NotIdentifiedError(
            f"No one among `{design.label(members)}` ever takes `{design.treatments[given]}`, so that group "
            f"is empty, and has no value or bounds. Choose `given` from {listing(taken)}."
        )
    return takers


def describe(design: TypeTable, members: Bools, given: int | None) -> str:
    return f"`{design.label(members)}`" + ("" if given is None else f" who took `{design.treatments[given]}`")
