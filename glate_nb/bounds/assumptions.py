"""Entries of `assume`, checked against a design and added to a model."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from glate_nb.arrays import Bools
from glate_nb.assume import Assumption, Dominance, MonotoneResponse, SameMean
from glate_nb.bounds.model import BoundsModel, Ranking
from glate_nb.design import Design
from glate_nb.design.spans import outcome_weights, share_weights
from glate_nb.errors import InputError, NotIdentifiedError, listing
from glate_nb.sample import Sample


def read_assumptions(assume: Any) -> list[Assumption]:
    is_list = isinstance(assume, Iterable) and not isinstance(assume, str)
    entries = [] if assume is None else list(assume) if is_list else [assume]
    for entry in entries:
        if not isinstance(entry, Assumption):
            raise InputError(
                f"`assume` holds {entry!r}. Its entries come from `gl.assume`, as in "
                "`assume=[gl.assume.monotone_response([0, 1])]`."
            )
    return list(dict.fromkeys(entries))


def assuming(model: BoundsModel, sample: Sample, assumption: Assumption) -> BoundsModel:
    design = model.design
    if isinstance(assumption, MonotoneResponse):
        model = replace(model, orders=(*model.orders, *pairwise(map(sample.code, assumption.order))))
        if model.is_below.diagonal().any():
            circle = np.array(design.treatments, dtype=object)[model.is_below.diagonal()]
            raise InputError(f"The orders in `assume` run in a circle through {listing(circle)}. Leave one out.")
        return model
    if isinstance(assumption, Dominance):
        groups = _disjoint(design, assumption, [design.members(assumption.higher), design.members(assumption.lower)])
        ranking = Ranking(sample.code(assumption.treatment), *groups)
        # To be above the lower group is to be above the two together.
        rankings = [ranking if _is_linear(design, ranking) else ranking._replace(lower=groups[0] | groups[1])]
    else:
        assert isinstance(assumption, SameMean)
        rankings = _equalities(design, sample.code(assumption.treatment), assumption)
    for ranking in rankings:
        if not _is_linear(design, ranking):
            raise NotIdentifiedError(
                f"Bounds cannot use `{assumption}`. To compare two groups' means, the design must identify both of "
                "their shares, or the mean of one or of the two together. Name larger groups from "
                "`design.identified()`, rule out more types, or use `gl.assume.monotone_response`."
            )
    return replace(model, rankings=(*model.rankings, *rankings))


def stand_in(sample: Sample, assumptions: Sequence[Assumption], treatment: int, members: Bools) -> Bools | None:
    """A group whose mean under `treatment` is identified and, by the `same_mean` assumptions, is the members'."""
    design = sample.design
    candidates = [members]
    for assumption in assumptions:
        if isinstance(assumption, SameMean) and sample.code(assumption.treatment) == treatment:
            groups = np.array(_groups(design, assumption))
            if np.array_equal(groups[groups @ members].any(axis=0), members):
                seen = groups[~(groups @ ~design.ever[treatment])]
                candidates += [seen.any(axis=0), *seen]
    return next((g for g in candidates if g.any() and outcome_weights(design, treatment, g) is not None), None)


def _groups(design: Design, assumption: SameMean) -> list[Bools]:
    groups = [design.members(names) for names in assumption.among]
    if len(groups) == 1:
        groups = list(np.eye(len(design.types), dtype=bool)[groups[0]])
    return _disjoint(design, assumption, groups)


def _disjoint(design: Design, assumption: Assumption, groups: list[Bools]) -> list[Bools]:
    shared = np.sum(groups, axis=0) > 1
    if shared.any():
        raise InputError(f"`{assumption}` names {listing(design.names(shared))} twice. Compare separate groups.")
    if len(groups) < 2:
        raise InputError(f"`{assumption}` names one type, so it compares nothing. Name at least two.")
    return groups


def _equalities(design: Design, treatment: int, assumption: SameMean) -> list[Ranking]:
    """Each group against one pivot. The whole is the best, as it is empty only if every group is."""
    groups = _groups(design, assumption)
    seen = [group for group in groups if design.ever[treatment, group].all()]
    pivots = [np.any(groups, axis=0), *([np.any(seen, axis=0)] if seen else []), *groups]
    usable = (p for p in pivots if all(_is_linear(design, Ranking(treatment, p, group)) for group in groups))
    pivot = next(usable, pivots[0])
    others = [group for group in groups if not np.array_equal(group, pivot)]
    return [Ranking(treatment, *pair) for group in others for pair in ((group, pivot), (pivot, group))]


def _is_linear(design: Design, ranking: Ranking) -> bool:
    treatment, *groups = ranking
    return all(share_weights(design, group) is not None for group in groups) or any(
        outcome_weights(design, treatment, group) is not None for group in groups
    )
