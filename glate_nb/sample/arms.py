"""`gl.fit(arms=)`: the rows at the chosen values of the instrument, and the known probabilities of those values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools
from glate_nb.design import Design
from glate_nb.designs.cut import CutDesign, cut
from glate_nb.errors import DesignError, InputError, count, did_you_mean, listing
from glate_nb.labels import Level, find_level, locate_level, plain
from glate_nb.notes import Notes
from glate_nb.sample.columns import Coded
from glate_nb.sample.combinations import names_in, read_levels
from glate_nb.sample.gaps import gaps_in
from glate_nb.sample.matching import folded
from glate_nb.sample.options import per_row
from glate_nb.sample.roles import Roles
from glate_nb.sample.rows import Rows


def choose_arms(arms: Any, roles: Roles, design: Design | None) -> tuple[Roles, Design | None]:
    """The roles and the design of a fit to these instrument values alone. They keep the design's order."""
    if arms is None:
        return roles, design
    chosen = [] if isinstance(arms, str | Mapping) or not isinstance(arms, Iterable) else list(map(plain, arms))
    values = design.instrument if isinstance(design, Design) else chosen
    codes = sorted({locate_level(value, values, "instrument value") for value in chosen})
    if len(codes) < max(2, len(chosen)):
        raise InputError(f"`arms` must list two or more different values of `{roles.arms}`, not {arms!r}.")
    chosen = [values[z] for z in codes]
    roles = replace(roles, chosen_arms=tuple(chosen), propensity=_known(roles, chosen, design))
    return roles, cut(design, codes) if isinstance(design, Design) else design


def _known(roles: Roles, chosen: list[Level], design: Design | None) -> dict[Level, Any] | None:
    """The chosen values' own probabilities. `read_propensity` scales them to add up to one."""
    entries = roles.propensity_entries
    if not entries:
        return None
    keys: list[Level] = []
    if isinstance(roles.propensity, Mapping):
        keys = list(map(plain, roles.propensity))
    elif isinstance(design, Design) and len(entries) == len(design.instrument):
        keys = list(design.instrument)
    found = {value: entries[place] for value in chosen if (place := find_level(value, keys)) is not None}
    if len(found) < len(chosen):
        raise InputError(
            f"With `arms`, `propensity` must be a dict with a probability or a column for each of {listing(chosen)}. "
            "They need not add up to 1."
        )
    return found


def in_arms(frame: pd.DataFrame, roles: Roles, lenient: bool) -> tuple[Bools, list[Level]]:
    """The rows that no other instrument value rules out, and those values. `lenient` forgives case and spaces."""
    kept = np.any([gaps_in(frame[name]) for name in names_in(roles.arms)], axis=0)
    if kept.all():
        return kept, []
    column, chosen = read_levels(frame[names_in(roles.arms)][~kept], roles.arms), roles.chosen_arms
    attempts = [[find_level(value, chosen) for value in spelling] for spelling in (column.levels, column.labels)]
    found, loose = min(attempts, key=lambda places: places.count(None)), list(map(folded, chosen))
    for index, label in enumerate(column.labels):
        if lenient and found[index] is None and loose.count(folded(label)) == 1:
            found[index] = loose.index(folded(label))
    for place, value in enumerate(chosen):
        if place not in found:
            raise InputError(
                f"`arms` lists `{value}`, but no row has that value of `{column.name}`. "
                f"{did_you_mean(value, column.labels)}"
            )
    kept[~kept] = np.array([place is not None for place in found])[column.codes]
    return kept, [label for label, place in zip(column.labels, found, strict=True) if place is None]


def keep_arms(rows: Rows, roles: Roles, notes: Notes) -> Rows:
    if not roles.chosen_arms:
        return rows
    kept, others = in_arms(rows.frame, roles, rows.table.is_file)
    if not others:
        return rows
    notes.add("other_arms", chosen=roles.chosen_arms, people=rows.tally(~kept), name=roles.arms, others=others)
    return rows.keep(kept)


def keep_possible(rows: Rows, roles: Roles, notes: Notes) -> Rows:
    """Less the rows for which a chosen value had a known probability of zero, as at a site that never offered it."""
    if not roles.chosen_arms or roles.propensity is None:
        return rows
    is_zero = np.array([per_row(entry, rows) == 0 for entry in roles.propensity_entries])
    lacking: Any = is_zero.any(axis=0)
    for value, never in zip(roles.chosen_arms, is_zero, strict=True):
        # A row whose own value had no chance shows a mistake, which `read_propensity` reports.
        lacking &= ~(never & _has(rows, roles, value))
    if lacking.all() or not lacking.any():
        return rows
    arms = [value for value, never in zip(roles.chosen_arms, is_zero, strict=True) if never.any()]
    notes.add("impossible_arms", people=rows.tally(lacking), arms=arms, remaining=rows.tally(~lacking))
    return rows.keep(~lacking)


def _has(rows: Rows, roles: Roles, value: Level) -> Bools:
    return in_arms(rows.frame, replace(roles, chosen_arms=(value,)), rows.table.is_file)[0]


def check_treatments(column: Coded, design: Design, rows: Rows) -> None:
    """Refuse a treatment that the whole design has, but not at the chosen values."""
    for code, label in enumerate(column.labels if isinstance(design, CutDesign) else ()):
        assert isinstance(design, CutDesign)
        spellings = column.levels[code], label
        if all(find_level(one, design.treatments) is None for one in spellings) and any(
            find_level(one, design.gone) is not None for one in spellings
        ):
            raise DesignError(
                f"`{column.name}` is `{label}` in {count(rows.tally(column.codes == code), 'row')}, but no type takes "
                f"it at {listing(design.instrument)}. Correct those rows, or add a type that explains them."
            )
