"""The fewest types whose absence would identify a quantity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design.spans import TOLERANCE
from glate_nb.design.table import TypeTable
from glate_nb.errors import count, listing

# The search is exponential at worst. It stops after this much work, counted in steps of a small design.
_MOST_STEPS = 20_000
_MOST_SHOWN, _MOST_NAMES = 6, 20


class Demand(NamedTuple):
    """Some weights on the rows of `takes` must give `group`, on the types that remain."""

    takes: Bools
    group: Bools


def advice(design: TypeTable, demands: Sequence[Demand], members: Bools, subject: str) -> str:
    """Which types stand in the way, and the smallest sets of them to rule out."""
    found, is_complete = smallest_removals(demands, members)
    if not found:
        return f"Ruling out other types would not identify this {subject}." if is_complete else ""
    shown = [design.names(removal) for removal in found[: max(1, _MOST_NAMES // int(found[0].sum()))][:_MOST_SHOWN]]
    blocking, size = design.names(np.any(found, axis=0)), count(len(shown[0]), "type")
    choices = "; or ".join(listing(names, _MOST_NAMES) for names in shown)
    if len(found) > len(shown):
        choices += f"; or {count(len(found) - len(shown), 'other such set')}"
    fewest = (
        "No smaller set would do" if is_complete else "The design is too large to be sure that no smaller set would do"
    )
    rest = ", for what remains of the group," if (np.any(found, axis=0) & members).any() else ""
    return (
        f"In the way {'is' if len(blocking) == 1 else 'are'} {listing(blocking)}. The {subject} would be identified"
        f"{rest} without {size}: {choices}. {fewest}. If you can rule them out, fit "
        "`design.without([...])`."
    )


def smallest_removals(demands: Sequence[Demand], members: Bools) -> tuple[list[Bools], bool]:
    """Every smallest set of types whose removal meets all demands and leaves a member; and whether the search ended.

    This is branch and bound. Keeping a type fixes one direction of the weights, by Gaussian elimination, and a type
    that the fixed weights get wrong must go.
    """
    blocks = [np.vstack([takes, group]) for takes, group in demands if group.any()]
    # Types that look alike to every demand stay or go together.
    stacked = np.vstack([*blocks, members])
    columns, column_of, sizes = np.unique(stacked, axis=1, return_inverse=True, return_counts=True)
    needed = columns[-1]
    priority = sizes + needed * sizes.max()
    residuals: Floats = np.zeros((len(blocks), max(map(len, blocks)), len(sizes)))
    for residual, block in zip(residuals, np.split(columns[:-1], np.cumsum(list(map(len, blocks)))[:-1]), strict=True):
        residual[-len(block) :] = block
    best = len(members)
    found: list[Bools] = []
    stack: list[tuple[Floats, Bools]] = [(residuals, np.zeros(len(sizes), dtype=bool))]
    for _ in range(max(_MOST_STEPS * 2_000 // (2_000 + residuals.size), 200)):
        if not stack:
            break
        residuals, removed = stack.pop()
        is_open = np.asarray((np.abs(residuals[:, :-1]) > TOLERANCE).any(axis=1))
        removed = removed | (~is_open & (np.abs(residuals[:, -1]) > TOLERANCE)).any(axis=0)
        size, undecided = sizes[removed].sum(), is_open.any(axis=0) & ~removed
        if size > best or removed[needed].all():
            continue
        if not undecided.any():
            best, found = size, [*(found if size == best else []), removed[column_of.ravel()]]
            continue
        column = int((priority * undecided).argmax())
        stack.append((residuals, removed | (np.arange(len(sizes)) == column)))
        stack.append((_keep(residuals, column, is_open[:, column]), removed))
    # Sets that leave the group whole come first.
    return sorted(found, key=lambda removal: ((removal & members).sum(), (~removal).tolist())), not stack


def _keep(residuals: Floats, column: int, is_open: Bools) -> Floats:
    """Eliminate one column from each demand that still has a choice about it."""
    result = residuals.copy()
    for position in np.flatnonzero(is_open):
        block = result[position]
        pivot = block[np.abs(block[:-1, column]).argmax()]
        block -= block[:, column, None] * (pivot / pivot[column])
    return result
