"""`Sample`: the checked and encoded data that every estimator works on."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.design import Design
from glate_nb.display.words import Labels
from glate_nb.errors import DataWarning, DesignError, InputError, check_choice, count, listing
from glate_nb.inference import Sampling
from glate_nb.inference.units import Units
from glate_nb.labels import Level, find_level
from glate_nb.sample import frequency, matching, options
from glate_nb.sample.columns import as_numbers
from glate_nb.sample.combinations import names_in, read_levels
from glate_nb.sample.covariates import Covariates
from glate_nb.sample.factors import Factor
from glate_nb.sample.gaps import gaps_in
from glate_nb.sample.memo import Memo
from glate_nb.sample.notes import Notes
from glate_nb.sample.roles import Roles, column_list
from glate_nb.sample.rows import Rows, select_rows
from glate_nb.sample.table import Table

if TYPE_CHECKING:
    from glate_nb.sample.formula import SafeFormula


@dataclass(frozen=True, eq=False)
class Sample:
    """`treatment` and `instrument` are positions in the design's lists of levels."""

    roles: Roles
    rows: Rows
    design: Design
    outcome: Floats
    treatment: Ints
    instrument: Ints
    covariates: Covariates
    sampling: Sampling
    propensity: Floats | None
    folds: list[Ints] | None
    #: The data's own codes and value labels for the treatments, mapped to the design's positions.
    aliases: Mapping[Level, int]
    blocks: Factor | None = None

    @property
    def size(self) -> int:
        """The length of a per-row array. With a table of counts, `sampling.size` people are behind it."""
        return len(self.outcome)

    @cached_property
    def pair(self) -> Ints:
        """One code for each row's instrument value and treatment, in that order of precedence."""
        return self.instrument * len(self.design.treatments) + self.treatment

    @cached_property
    def counts(self) -> Ints:
        """Rows at each treatment and instrument value."""
        treatments, values = self.design.response.shape[:2]
        return self.sampling.tallies(self.pair, treatments * values).reshape(values, treatments).T

    @cached_property
    def assigned(self) -> Units:
        """What the instrument was assigned to: clusters if it is constant within them, and otherwise people."""
        whole = [units for units in self.sampling.clusterings if units.share(self.instrument)]
        return whole[0] if whole else Units(self.size, None, self.sampling.counts)

    @cached_property
    def origin(self) -> float:
        """The outcome's mean. Estimators work on departures from it."""
        return float(self.outcome[0]) if self.is_constant else self.sampling.mean(self.outcome)

    @property
    def labels(self) -> Labels:
        return self.sampling.source.labels if self.sampling.source else Labels()

    @property
    def is_constant(self) -> bool:
        return bool(self.outcome.min() == self.outcome.max())

    @cached_property
    def centred_outcome(self) -> Floats:
        return self.outcome - self.origin

    @cached_property
    def spread(self) -> float:
        """The outcome's standard deviation."""
        return self.sampling.mean(self.centred_outcome**2) ** 0.5

    @property
    def description(self) -> str:
        roles, covariates = self.roles, self.covariates
        parts = [f"Outcome `{roles.outcome}`", f"treatment `{roles.treatment}`"]
        parts.append("no instrument" if roles.instrument is None else f"instrument `{roles.instrument}`")
        names = [covariates.formula.text] if covariates.formula else list(covariates.frame)
        parts.append(f"covariates {listing(names)}" if names else "no covariates")
        rows = count(self.sampling.size, "row")
        if roles.frequency is not None:
            rows += f" as counted by `{roles.frequency}`"
        if roles.cluster is not None:
            frame = self.rows.frame
            # A condensed table may not tell its clusters apart.
            sizes = {
                name: f"{frame[name].nunique():,}" if name in frame else "many" for name in names_in(roles.cluster)
            }
            clusters = [f"{size} clusters of `{name}`" for name, size in sizes.items()]
            rows += f" in {' and '.join(clusters)}"
        if roles.is_randomised:
            rows += ", randomised" + (f" within {count(b.size, 'block')} of `{b.name}`" if (b := self.blocks) else "")
        if roles.weights is not None:
            rows += f", weighted by `{roles.weights}`"
        return f"{', '.join(parts)}. {rows}."

    def code(self, treatment: Level) -> int:
        """The position of a treatment, named as in the design or by the data's code or label."""
        alias = find_level(treatment, list(self.aliases))
        if alias is None or find_level(treatment, self.design.treatments) is not None:
            return self.design.code(treatment)
        return list(self.aliases.values())[alias]

    def keep(self, mask: Bools, notes: Notes) -> Sample:
        return self._of(self.rows.keep(mask), notes)

    def assigned_to_folds(self, folds: int, rng: np.random.Generator, notes: Notes) -> Sample:
        """A table of counts with each row's people assigned to folds, since a fold must hold some of every kind."""
        assert self.rows.counts is not None
        rows, labels, counts = frequency.assign_to_folds(self.rows.counts, folds, rng)
        return replace(self._of(self.rows.take(rows, counts), notes), folds=[labels])

    def with_outcome(self, rows: Rows, roles: Roles, design: Design) -> Sample:
        """This sample with the outcome that `roles` names. `rows` has that column, and these rows among others."""
        if not np.array_equal(rows.positions, self.rows.positions):
            rows = rows.take(np.searchsorted(rows.positions, self.rows.positions), self.rows.counts)
        outcome = as_numbers(rows.frame[roles.outcome], "outcome")
        source = options.renamed_source(self.sampling, rows, roles, design)
        sampling = self.sampling.with_outcome(outcome, source)
        sample = replace(self, roles=roles, rows=rows, design=design, outcome=outcome, sampling=sampling)
        vars(sample).update(pair=self.pair, counts=self.counts)
        return sample

    def with_sampling(self, sampling: Sampling) -> Sample:
        """The same rows and weights, with another variance."""
        sample = replace(self, sampling=sampling)
        vars(sample).update(vars(self) | vars(sample))
        return sample

    def _of(self, rows: Rows, notes: Notes) -> Sample:
        return encode(rows, self.roles, self.design, list(self.covariates.frame), self.covariates.formula, notes)


def build_sample(table: Table, roles: Roles, design: Design | None, missing: str, notes: Notes) -> Sample:
    return recall_sample(table, roles, design, missing, notes, Memo())[0]


def recall_sample(
    table: Table, roles: Roles, design: Design | None, missing: str, notes: Notes, memo: Memo
) -> tuple[Sample, Memo]:
    """The sample, and `memo` if that is of the same rows, or else a new one."""
    names, formula = checked_covariates(roles, table.names, design, missing)
    earlier: Sample | None = memo.earlier("sample")
    rows = (earlier and _all_rows_again(earlier, roles, names)) or select_rows(table, roles, names, missing, notes)
    encoded = partial(encode, rows, roles, design, names, formula, notes)
    if design is not None and earlier and _are_alike(earlier, rows):
        sample = earlier.with_outcome(rows, roles, design)
        # A constant outcome has a warning of its own.
        if not (sample.is_constant or earlier.is_constant):
            memo.recall("sample", notes, encoded)
            return sample, memo
    memo = Memo()
    return memo.recall("sample", notes, encoded), memo


def _all_rows_again(earlier: Sample, roles: Roles, covariates: list[Hashable]) -> Rows | None:
    """The rows with only the outcome loaded anew, if neither outcome loses any."""
    rows, others = earlier.rows, {*roles.columns()[1:], *covariates}
    is_whole = earlier.size == rows.total and roles.frequency is None
    if rows.table.is_file or not is_whole or others & {earlier.roles.outcome, roles.outcome}:
        return None
    column = rows.table.load([roles.outcome])
    if gaps_in(column[roles.outcome]).any():
        return None
    return replace(rows, frame=pd.concat([column, rows.frame.iloc[:, 1:]], axis=1))


def _are_alike(earlier: Sample, rows: Rows) -> bool:
    """Whether `rows` are those of `earlier`, with the same values. A file is read anew, and may have changed."""
    if not np.array_equal(earlier.rows.positions, rows.positions):
        return False
    others = (name for name in rows.frame if name in earlier.rows.frame)
    return not rows.table.is_file or all(rows.frame[name].equals(earlier.rows.frame[name]) for name in others)


def checked_covariates(
    roles: Roles, columns: Sequence[Hashable], design: Design | None, missing: str
) -> tuple[list[Hashable], SafeFormula | None]:
    """The covariates' columns and any formula, after the checks that need no rows."""
    check_choice("missing", missing, ("drop", "raise", "indicate"))
    if design is not None and not isinstance(design, Design):
        raise DesignError("`design` must be a `gl.Design`, such as `gl.designs.binary()` returns.")
    options.check_cluster_name(roles.cluster, columns)
    given: Any = roles.covariates
    formula = None
    if given is None or (isinstance(given, str) and not given.strip()):
        given = []
    elif isinstance(given, str) and given not in columns:
        from glate_nb.sample.formula import SafeFormula

        formula = SafeFormula(given, columns)
        given = formula.columns
    names = column_list(given, "covariates")
    for role in ("outcome", "treatment", "instrument"):
        for name in set(names_in(getattr(roles, role))).intersection(names):
            raise InputError(f"`{name}` is the {role} and also a covariate. Remove it from `covariates`.")
        for name in set(names_in(getattr(roles, role))).intersection(names_in(roles.blocks)):
            raise InputError(f"`{name}` is the {role}, so it cannot also be a block. Remove it from `blocks`.")
    return names, formula


def encode(
    rows: Rows,
    roles: Roles,
    design: Design | None,
    covariates: list[Hashable],
    formula: SafeFormula | None,
    notes: Notes,
) -> Sample:
    frame = rows.frame
    treatment = instrument = read_levels(frame, roles.treatment)
    if roles.instrument is not None:
        instrument = read_levels(frame, roles.instrument)
        matching.check_levels(instrument, "instrument", rows.counts)
    matching.check_levels(treatment, "treatment", rows.counts)
    outcome = as_numbers(frame[roles.outcome], "outcome")
    if design is None:
        design = matching.infer_design(treatment, None if roles.instrument is None else instrument, rows.counts)
    elif roles.instrument is None and list(design.types.values()) != [design.instrument]:
        raise DesignError("This design needs an instrument. Pass `instrument`, or leave `design` out.")
    to_treatment = matching.match_levels(treatment, design.treatments, rows.table.is_file, notes, rows.counts)
    to_instrument = matching.match_levels(instrument, design.instrument, rows.table.is_file, notes, rows.counts)
    instrument_codes = to_instrument[instrument.codes]
    sampling = options.read_sampling(rows, roles, (outcome, treatment.codes, instrument.codes), design)
    sample = Sample(
        roles=roles,
        rows=rows,
        design=design,
        outcome=outcome,
        treatment=to_treatment[treatment.codes],
        instrument=instrument_codes,
        covariates=Covariates(frame, covariates, formula),
        sampling=sampling,
        propensity=options.read_propensity(rows, roles, design, instrument_codes, sampling, notes),
        folds=options.read_folds(rows, roles, sampling),
        aliases=dict(zip(treatment.levels + treatment.labels, 2 * to_treatment.tolist(), strict=True)),
        blocks=options.read_blocks(rows, roles),
    )
    matching.check_cells(sample.counts, design, treatment.name, instrument.name)
    for note in sample.covariates.notes:
        notes.note(note)
    for warning in formula.warnings if formula else ():
        notes.warn(warning, DataWarning)
    if sample.covariates.constant:
        notes.note(f"These covariates are constant, and so adjust for nothing: {listing(sample.covariates.constant)}.")
    if sample.is_constant:
        notes.warn(
            f"The outcome `{roles.outcome}` is the same in every row, so every effect is zero. Check the column.",
            DataWarning,
        )
    for t, z in np.argwhere((sample.counts == 0) & design.possible):
        notes.note(
            f"No row takes `{design.treatments[t]}` at the instrument value `{design.instrument[z]}`, though the "
            "design allows it. That probability is taken to be exactly zero."
        )
    return sample
