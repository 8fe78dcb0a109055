"""Which groups of types a design identifies, and which of them are worth listing.

A group is identified when its indicator lies in a span of rows of the response matrices. One identified group
inside another leaves an identified remainder, so every such group is made of smallest ones that share no type.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, islice

import numpy as np

from glate_nb.arrays import Bools, Floats
from glate_nb.design.spans import outcome_weights
from glate_nb.design.table import TypeTable
from glate_nb.errors import LimitError

MAX_GROUPS = 5_000
# Beyond this many treatments, or the pairs that they make, effects would swamp a table.
MOST_TREATMENTS_PAIRED = 8
# How many groups are listed for one question, and in all, besides the natural ones.
_FEW, _MOST_LISTED = 12, 60
_ZERO = 1e-7


def natural_groups(design: TypeTable) -> list[Bools]:
    """Each type, then each Σ(t,k) and each treatment's switchers."""
    groups = list(np.eye(len(design.types), dtype=bool))
    for times in design.response.sum(axis=1):
        groups += [times == k for k in np.unique(times[times > 0])]
        groups.append((times > 0) & (times < len(design.instrument)))
    return _distinct(groups)


def listed_groups(design: TypeTable) -> list[Bools]:
    """The natural groups, and then the identified ones that a reader would want."""
    return _listing(design)[0]


def unlisted_note(design: TypeTable) -> list[str]:
    """A sentence, if identified groups were left out for being too many."""
    note = (
        "The design identifies too many groups to list, so these are the smallest, or those that one change of the "
        "instrument moves. Ask about any other by passing its types as `among`. "
        f"`design.identified(complete=True)` lists up to {MAX_GROUPS:,}."
    )
    return [note] if _listing(design)[1] else []


def outcome_groups(design: TypeTable, treatment: int) -> list[Bools]:
    """The listed groups whose outcome under `treatment` is identified, switchers first."""
    groups = [group for group in listed_groups(design) if outcome_weights(design, treatment, group) is not None]
    always = design.response[treatment].all(axis=0)
    return sorted(groups, key=lambda group: bool((group & always).any()))


def listed_pairs(design: TypeTable) -> tuple[list[tuple[int, int]], bool]:
    """The pairs (earlier, later) of treatments that some type switches between, and whether that is all of them."""
    shared = design.ever.astype(float) @ design.ever.T
    pairs = [(a, b) for a, b in combinations(range(len(shared)), 2) if shared[a, b]]
    if len(pairs) <= MOST_TREATMENTS_PAIRED * (MOST_TREATMENTS_PAIRED - 1) // 2:
        return pairs, True
    return [pair for pair in pairs if pair[0] == 0], False


def every_group(design: TypeTable) -> list[Bools]:
    """The natural groups, and every group whose share is identified, as it is wherever an outcome is."""
    found = _indicators(_share_span(design))
    if found is None:
        raise LimitError(
            f"Listing every identified group would pass the limit of {MAX_GROUPS:,}. Test one group with "
            "`design.weights(treatment, among)`, or pass it as `among` to any question."
        )
    return _distinct([*listed_groups(design), *found])


def _listing(design: TypeTable) -> tuple[list[Bools], bool]:
    """The groups, and whether some were cut. Effects have first claim on the room, then outcomes, then shares."""
    if "listing" not in design.solutions:
        groups = {group.tobytes(): group for group in natural_groups(design)}
        room, is_cut = len(groups) + _MOST_LISTED, False
        for span, treatment, is_effect in _questions(design):
            chosen, is_whole = _choose(design, span, treatment, is_effect, groups.keys())
            for group in chosen:
                if len(groups) < room:
                    groups.setdefault(group.tobytes(), group)
            is_cut |= not is_whole or any(group.tobytes() not in groups for group in chosen)
        design.solutions["listing"] = list(groups.values()), is_cut
    result: tuple[list[Bools], bool] = design.solutions["listing"]
    return result


def _questions(design: TypeTable) -> Iterator[tuple[Floats, int | None, bool]]:
    """For each question: the span of the groups that answer it, its treatment, and whether it is an effect."""
    spans = [_orthonormal(takes) for takes in design.response]
    for versus, treatment in listed_pairs(design)[0]:
        yield _where_zero(spans[treatment], _outside(spans[treatment], spans[versus])), treatment, True
    for treatment, span in enumerate(spans):
        # Against whatever each would otherwise take: all have one alternative, and each part is identified under it.
        takers = design.ever[treatment] & (design.ever.sum(axis=0) == 2)
        span = _where_zero(span, span * ~takers)
        for other in np.flatnonzero(design.ever[:, takers].any(axis=1)):
            span = _where_zero(span, _outside(span * design.ever[other], spans[other]))
        yield span, treatment, True
    for treatment, span in enumerate(spans):
        yield span, treatment, False
    yield _share_span(design), None, False


def _choose(
    design: TypeTable, span: Floats, treatment: int | None, is_effect: bool, listed: Iterable[bytes]
) -> tuple[list[Bools], bool]:
    """The groups to list for one question, and whether that is all that a reader would look for."""
    if is_effect and (found := _indicators(span)) is not None and len(found) <= _FEW:
        return list(found), True
    listed, most = set(listed), 2 * _FEW if is_effect else _FEW
    parts = [_indicators(part) for part in _independent_parts(span)]
    smallest = (group for part in parts if part is not None for group in _smallest(part))
    new = list(islice((group for group in smallest if group.tobytes() not in listed), most + 1))
    if len(new) <= most and all(part is not None for part in parts):
        readable = [group for group in new if is_effect or design.has_short_label(group)]
        return readable, not is_effect and len(readable) == len(new)
    moved = _distinct([] if treatment is None else (group for _, group in design.moves(treatment)))
    moved = [group for group in moved if np.abs(_outside(group[None].astype(float), span)).max() < _ZERO]
    chosen = list(islice(_smallest(np.array(moved)), most)) if moved else []
    return chosen or (new[:_FEW] if is_effect else []), False


def _indicators(span: Floats) -> Bools | None:
    """Every non-empty group in the span, smallest first, or `None` if there are too many to search.

    In echelon form each row's coefficient is one type's membership, so it is 0 or 1. A choice is dropped as soon as
    the remaining rows cannot bring some type to either.
    """
    rows = _echelon(span)
    rows, column_of = np.unique(np.round(rows, 10) + 0.0, axis=1, return_inverse=True)
    sums = np.zeros((1, rows.shape[1]))
    for position, row in enumerate(rows):
        sums, rest = np.vstack([sums, sums + row]), rows[position + 1 :]
        low, high = sums + rest.clip(max=0).sum(axis=0) - _ZERO, sums + rest.clip(min=0).sum(axis=0) + _ZERO
        sums = sums[(((low <= 0) & (high >= 0)) | ((low <= 1) & (high >= 1))).all(axis=1)]
        if len(sums) > MAX_GROUPS or sums.size > 400 * MAX_GROUPS:
            return None
    groups = (sums > 0.5)[1:, column_of.ravel()]
    return groups[np.lexsort([*~groups.T[::-1], groups.sum(axis=1)])]


def _smallest(groups: Bools) -> Iterator[Bools]:
    """The groups that contain no other."""
    groups = groups[np.argsort(groups.sum(axis=1), kind="stable")]
    while len(groups):
        yield groups[0]
        groups = groups[~groups[:, groups[0]].all(axis=1)]


def _independent_parts(span: Floats) -> Iterator[Floats]:
    """The span split into parts that share no type. A smallest group lies within one."""
    rows = _echelon(span)
    while len(rows):
        used = np.abs(rows) > _ZERO
        inside = np.arange(len(rows)) == 0
        while (wider := used[:, used[inside].any(axis=0)].any(axis=1)).sum() > inside.sum():
            inside = wider
        yield rows[inside]
        rows = rows[~inside]


def _echelon(span: Floats) -> Floats:
    """Independent rows in reduced form: each has a column in which it is one, and the others zero."""
    rows = span.copy()
    for position in range(len(rows)):
        sizes = np.abs(rows[position])
        column = (sizes > sizes.max() - _ZERO).argmax()
        pivot = rows[position] / rows[position, column]
        rows -= np.outer(rows[:, column], pivot)
        rows[position] = pivot
    return rows


def _share_span(design: TypeTable) -> Floats:
    return _orthonormal(design.response[design.possible])


def _orthonormal(rows: Bools) -> Floats:
    _, sizes, basis = np.linalg.svd(rows.astype(float), full_matrices=False)
    return basis[sizes > _ZERO]


def _outside(rows: Floats, span: Floats) -> Floats:
    return rows - rows @ span.T @ span


def _where_zero(span: Floats, images: Floats) -> Floats:
    """The part of the span that a linear map sends to zero, given the map's image of each row."""
    mixes, sizes, _ = np.linalg.svd(images, full_matrices=False)
    return mixes[:, sizes < _ZERO].T @ span


def _distinct(groups: Iterable[Bools]) -> list[Bools]:
    return list({group.tobytes(): group for group in groups if group.any()}.values())
