"""The sample before rows without an outcome were dropped, with having an outcome as its treatment."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from glate_nb import designs
from glate_nb.errors import DesignError, InputError, count, listing
from glate_nb.notes import Notes
from glate_nb.sample import Sample, read_sample
from glate_nb.sample.arms import in_arms
from glate_nb.sample.columns import as_numbers
from glate_nb.sample.gaps import gaps_in
from glate_nb.sample.table import Table

MISSING, SEEN = 0, 1
_RESPONSE = "(has an outcome)"


class _WithResponse(Table):
    """A table that also says which rows have the outcome, and fills in the rest with a value that is never used."""

    def __init__(self, table: Table, outcome: Hashable, filled: np.ndarray, is_seen: np.ndarray) -> None:
        self._table, self.is_file, self.names = table, table.is_file, table.names
        self._added = {outcome: filled, _RESPONSE: is_seen.astype(int)}

    def load(self, columns: Sequence[Hashable]) -> pd.DataFrame:
        frame = self._table.load([name for name in columns if name != _RESPONSE])
        for name, values in self._added.items():
            frame[name] = values
        return frame


def response_sample(sample: Sample, missing: str, notes: Notes) -> Sample | None:
    """`None` if every row has the outcome. The treatment is not used, so it may have gaps."""
    roles, table = sample.roles, sample.rows.table
    instrument = roles.arms
    # Those who leave a study often have no recorded treatment either.
    without = replace(roles, treatment=roles.outcome, instrument=instrument)
    frame = table.load([*without.columns(), *(() if missing == "indicate" else sample.covariates.frame)])
    people = np.ones(len(frame)) if roles.frequency is None else as_numbers(frame[roles.frequency], "frequency")
    if roles.chosen_arms:
        people = people * in_arms(frame, roles, table.is_file)[0]
    is_lost = gaps_in(frame[roles.outcome])
    unusable = {name: gaps_in(column) for name, column in frame.items() if name != roles.outcome}
    if roles.weights is not None:
        unusable[roles.weights] = unusable[roles.weights] | (frame[roles.weights] == 0).to_numpy(bool, na_value=False)
    hidden = {name: gaps & is_lost for name, gaps in unusable.items() if people @ (gaps & is_lost)}
    lost, unknown = int(people @ is_lost), int(people @ np.any([*hidden.values(), is_lost & False], axis=0))
    if not lost:
        return None
    if unknown == lost:
        raise InputError(
            f"All {count(lost, 'row')} of the {lost:,} without an outcome also lack a usable {listing(hidden)}, so "
            "attrition cannot be measured. Fit with columns known for everyone."
        )
    if unknown:
        notes.add("attrition_understated", people=unknown, lost=lost, names=list(hidden))
    filled = np.full(len(frame), sample.origin)
    # Rows that the fit dropped for another gap may hold anything.
    usable = ~is_lost & ~np.any(list(unusable.values()), axis=0) & (people > 0)
    filled[usable] = as_numbers(frame[roles.outcome][usable], "outcome")
    design = designs.ordered([MISSING, SEEN], sample.design.instrument)
    responses = _WithResponse(table, roles.outcome, filled, ~is_lost)
    missing = "indicate" if missing == "indicate" else "drop"
    try:
        return read_sample(responses, replace(without, treatment=_RESPONSE), design, missing, Notes(silent=True))
    except DesignError as error:
        raise InputError(
            "Some rows without an outcome have a value of the instrument at which no row has one, so there is no one "
            f"to compare them with. Keep only the rows at {listing(design.instrument)}, and fit again."
        ) from error
