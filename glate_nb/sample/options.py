"""Arguments that give a value for each row: weights, clusters, blocks, known propensities and folds."""

import re
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats, Ints
from glate_nb.design import Design
from glate_nb.display.words import Labels
from glate_nb.errors import InputError, count, listing
from glate_nb.inference import Sampling
from glate_nb.inference.sampling import Source
from glate_nb.inference.units import Units
from glate_nb.labels import locate_level
from glate_nb.notes import Notes
from glate_nb.sample.columns import as_numbers
from glate_nb.sample.combinations import Columns, names_in, read_levels
from glate_nb.sample.factor import Factor
from glate_nb.sample.roles import Roles
from glate_nb.sample.rows import Rows


def read_sampling(rows: Rows, roles: Roles, identity: tuple[Any, ...], design: Design) -> Sampling:
    weights = rows.counts
    if roles.weights is not None:
        weights = as_numbers(rows.frame[roles.weights], "weight") * (1 if rows.counts is None else rows.counts)
    clusterings = {}
    for name in names_in(roles.cluster):
        clusterings[name] = Units(len(rows.positions), pd.factorize(rows.frame[name])[0])
        if clusterings[name].count < 2:
            raise InputError(f"`{name}` has one cluster, so no variance can be estimated. Use a finer id.")
    names, table = sorted(clusterings, key=lambda name: clusterings[name].count), rows.table
    ids = {name: rows.frame[name] for name in names}
    source = Source(table.token, ids, str(roles.outcome), table.subgroup, _labels(rows, roles, design))
    weights = None if weights is None else weights / weights.mean()
    return Sampling(
        table.places(rows.positions),
        weights,
        tuple(clusterings[name] for name in names),
        identity,
        rows.counts,
        source=source,
    )


def _labels(rows: Rows, roles: Roles, design: Design) -> Labels:
    """The user's labels, and the file's for other columns. A column's label is not for a level of the same name."""
    treatments, arms = tuple(map(str, design.treatments)), tuple(map(str, design.instrument))
    stored = rows.frame.attrs.get("variable_labels", {})
    types = () if design.is_long else design.types
    words = {name: text for name, text in stored.items() if name not in {*treatments, *arms, *types}}
    others = (*types, *map(str, rows.frame.columns))
    return Labels(words | roles.labels, str(roles.treatment), treatments, str(roles.arms), arms, others)


def check_cluster_name(cluster: Any, columns: Sequence[Hashable]) -> None:
    """Other packages write two columns as a formula, which can mean either of two things."""
    parts = [part.strip() for part in re.split(r"[:+*#^,]", cluster)] if isinstance(cluster, str) else []
    if len(parts) == 2 and cluster not in columns:
        raise InputError(
            f"There is no column `{cluster}`, and it could mean two things. For two-way clustering, in which rows are "
            f"related if they share either, pass `cluster={parts!r}`. For one cluster for each combination of the "
            f"two, make that a column, as with `data.groupby({parts!r}).ngroup()`, and pass its name."
        )


def read_blocks(rows: Rows, roles: Roles) -> Factor | None:
    if roles.blocks is None:
        return None
    if not isinstance(roles.blocks, Columns):
        return Factor.of(rows.frame[roles.blocks])
    coded = read_levels(rows.frame, roles.blocks)
    return Factor(coded.name, coded.codes, (), coded.labels)


def read_propensity(
    rows: Rows, roles: Roles, design: Design, instrument: Ints, sampling: Sampling, notes: Notes
) -> Floats | None:
    """The known probabilities, instrument values by rows."""
    entries = [per_row(entry, rows) for entry in roles.propensity_entries]
    values = len(design.instrument)
    if not entries:
        return None
    codes = [1] if len(entries) == 1 else list(range(len(entries)))
    if isinstance(roles.propensity, Mapping):
        codes = [locate_level(level, design.instrument, "instrument value") for level in roles.propensity]
    if len(set(codes)) != values and not (values == 2 and len(codes) == 1):
        raise InputError(
            f"`propensity` has {len(entries)} entries, but the instrument has {values} values. Map each of "
            f"{listing(design.instrument)} to a probability or a column."
        )
    known = np.tile(1 - entries[0], (values, 1))
    known[codes] = entries
    if roles.chosen_arms:
        # The probabilities among the chosen values. A total above one is left for the check below.
        total = known.sum(axis=0)
        known /= np.where((total > 0) & (total < 1), total, 1)
    bad = ~((known > 0) & (known < 1)).all(axis=0) | (np.abs(known.sum(axis=0) - 1) > 1e-6)
    if bad.any():
        raise InputError(
            f"In {count(int(bad.sum()), 'row')} the probabilities in `propensity` are not strictly between 0 and 1, "
            "or do not add up to 1. Correct them, or remove the rows whose instrument was never random."
            + " If some sites never offered a value, choose those to compare with `arms`."
            * (values > 2)
        )
    for code, level in enumerate(design.instrument):
        surprise = (instrument == code) - known[code]
        if sampling.mean(surprise) ** 2 > 25 * sampling.variance(surprise):
            given, seen = sampling.mean(known[code]), sampling.mean(instrument == code)
            notes.add("propensity_mismatch", arm=level, given=given, seen=seen)
            break
    return known


def read_folds(rows: Rows, roles: Roles, sampling: Sampling) -> list[Ints] | None:
    """The user's folds as codes: one array for each repeat."""
    if roles.folds is None:
        return None
    if isinstance(roles.folds, str):
        repeats = [rows.frame[roles.folds].to_numpy()]
    else:
        several = np.iterable(roles.folds) and np.ndim(next(iter(roles.folds), 0)) > 0
        repeats = [rows.align(labels, "folds") for labels in (roles.folds if several else [roles.folds])]
    coded = [pd.factorize(labels, sort=True)[0] for labels in repeats]
    for folds in coded:
        if folds.min() < 0 or not 1 <= folds.max() < 100:
            raise InputError("`folds` needs a label for every row, and from 2 to 100 different labels.")
        if sampling.clusters is not None:
            split = int((pd.Series(folds).groupby(sampling.clusters).nunique() > 1).sum())
            if split:
                raise InputError(
                    f"`folds` splits {count(split, 'cluster')}, which would leak data between folds. Give all the "
                    "rows of a cluster one label, or pass the number of folds."
                )
    return coded


def per_row(entry: Any, rows: Rows) -> Floats:
    if isinstance(entry, Real):
        return np.full(len(rows.positions), float(entry))
    column = rows.frame[entry] if isinstance(entry, str) else pd.Series(rows.align(entry, "propensity"), name="given")
    return as_numbers(column, "propensity")
