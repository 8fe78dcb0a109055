"""The data's treatment and instrument, checked against the design and coded in its order."""

import numpy as np
import pandas as pd

from glate_nb import designs
from glate_nb.arrays import Ints
from glate_nb.design import Design
from glate_nb.design.table import MAX_LEVELS
from glate_nb.display.tables import format_table
from glate_nb.errors import DesignError, InputError, LimitError, count, did_you_mean, listing
from glate_nb.labels import Level, find_level
from glate_nb.sample.columns import Coded
from glate_nb.sample.presets import DesignNeededError, fitting_presets
from glate_nb.sample.remarks import Remarks


def check_levels(column: Coded, role: str) -> None:
    """Refuse a treatment or instrument that is constant or continuous."""
    rows, levels = len(column.codes), len(column.levels)
    if levels == 1:
        raise InputError(
            f"The {role} `{column.name}` is `{column.labels[0]}` in all {count(rows, 'row')}, so there is nothing "
            "to compare. Check the column, and any filter on the rows."
        )
    if levels > MAX_LEVELS or levels > max(20, rows / 2):
        raise LimitError(
            f"The {role} `{column.name}` has {levels:,} values in {rows:,} rows, so it looks continuous or like an "
            f"identifier. It must be discrete, with at most {MAX_LEVELS} levels: cut it into a few, as with "
            "`pandas.qcut`."
        )


def crosstab(treatment: Coded, instrument: Coded) -> pd.DataFrame:
    """Rows at each treatment and instrument value."""
    shape = len(treatment.levels), len(instrument.levels)
    counts = np.bincount(treatment.codes * shape[1] + instrument.codes, minlength=shape[0] * shape[1])
    return pd.DataFrame(counts.reshape(shape), index=list(treatment.labels), columns=list(instrument.labels))


def labelled_crosstab(counts: pd.DataFrame, treatment: object, instrument: object) -> pd.DataFrame:
    table = counts.rename(index=str, columns=lambda level: f"{instrument} = {level}")
    return table.reset_index(names=str(treatment))


def infer_design(treatment: Coded, instrument: Coded | None) -> Design:
    """The design, where there is no choice to make."""
    if instrument is None:
        return designs.unconfounded(treatment.labels)
    if len(treatment.levels) == len(instrument.levels) == 2:
        return designs.binary(treatment.labels, instrument.labels)
    counts = crosstab(treatment, instrument)
    facts = (
        f"With {len(treatment.levels)} treatments and {len(instrument.levels)} instrument values, you must say "
        "in `design` which response types exist. The rows are\n\n"
        + format_table(labelled_crosstab(counts, treatment.name, instrument.name))
    )
    raise DesignNeededError(facts, fitting_presets(counts))


def match_levels(column: Coded, levels: tuple[Level, ...], lenient: bool, remarks: Remarks) -> Ints:
    """The design's code for each of the column's levels. `lenient` forgives letter case and spaces."""
    attempts = [[find_level(value, levels) for value in spelling] for spelling in (column.levels, column.labels)]
    found = min(attempts, key=lambda positions: positions.count(None))
    folded = [_fold(level) for level in levels]
    for index, label in enumerate(column.labels):
        if found[index] is not None:
            continue
        if lenient and folded.count(_fold(label)) == 1:
            found[index] = position = folded.index(_fold(label))
            remarks.note(f"Read `{label}` in `{column.name}` as the design's `{levels[position]}`.")
            continue
        others = found.count(None) - 1
        raise DesignError(
            f"`{column.name}` is {label!r} in {count(int((column.codes == index).sum()), 'row')}, but the design "
            f"has no such level{f', and lacks {others} more' if others else ''}. {did_you_mean(label, levels)} "
            "Correct the data, or add the level to the design."
        )
    return np.array(found, dtype=np.intp)


def check_cells(counts: Ints, design: Design, treatment: object, instrument: object) -> None:
    """Refuse pairs that the design rules out, and instrument values that never occur."""
    ruled_out = np.argwhere((counts > 0) & ~design.possible)
    if len(ruled_out):
        pairs = "; ".join(
            f"{count(int(counts[t, z]), 'row')} with `{treatment}` = `{design.treatments[t]}` at "
            f"`{instrument}` = `{design.instrument[z]}`"
            for t, z in ruled_out[:5]
        )
        raise DesignError(
            f"The data has {pairs}, which no type in the design does. Check that the design lists the "
            "instrument's values in the right order, correct those rows, or add a type that explains them."
        )
    absent = [value for value, rows in zip(design.instrument, counts.sum(axis=0), strict=True) if not rows]
    if absent:
        raise DesignError(f"No row has `{instrument}` = {listing(absent)}. Remove that value from the design.")


def _fold(level: Level) -> str:
    return " ".join(str(level).split()).casefold()
