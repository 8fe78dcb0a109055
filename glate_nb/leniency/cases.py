"""A table in, `Cases` out: the rows whose judge can be judged from other rows, encoded."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glate_nb import designs
from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.codes import representatives
from glate_nb.display.words import Labels
from glate_nb.errors import InputError, OverlapError, listing
from glate_nb.inference import Sampling
from glate_nb.inference.units import Units
from glate_nb.labels import Level, find_level, locate_level
from glate_nb.leniency.jackknife import Jackknife
from glate_nb.notes import Notes, note
from glate_nb.sample import Roles, matching, options
from glate_nb.sample.columns import Coded, as_numbers
from glate_nb.sample.combinations import names_in, read_levels
from glate_nb.sample.covariates import Covariates, expand_categories
from glate_nb.sample.effects import read_effects, read_factor
from glate_nb.sample.factor import Factor
from glate_nb.sample.gaps import gaps_in
from glate_nb.sample.rows import Rows, load_rows, usable_rows
from glate_nb.sample.sample import checked_covariates
from glate_nb.sample.table import Table

if TYPE_CHECKING:
    from glate_nb.sample.formula import SafeFormula

# A clustering holds whole judges if over this share of the cases have a judge who lies in one cluster.
_WHOLE_JUDGES = 0.5


@dataclass(frozen=True, eq=False)
class Cases:
    """The judge is `roles.instrument`."""

    roles: Roles
    rows: Rows
    covariate_names: Sequence[Hashable]
    formula: "SafeFormula | None"
    #: The column of clusters to leave out together, if any.
    batch: Hashable | None = None

    @cached_property
    def outcome(self) -> Floats:
        return as_numbers(self.rows.frame[self.roles.outcome], "outcome")

    @cached_property
    def treatment(self) -> Coded:
        return read_levels(self.rows.frame, self.roles.treatment)

    @cached_property
    def judge(self) -> Factor:
        return read_factor(self.rows.frame, self.roles.instrument)

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates(self.rows.frame, self.covariate_names, self.formula)

    @cached_property
    def effects(self) -> list[Factor]:
        """What is absorbed: `absorb`, and the covariates that are categories."""
        categories = (Factor.of(column) for _, column in self.covariates.terms.items() if column.dtype == "category")
        return [*read_effects(self.rows.frame, self.roles.absorb), *categories]

    @cached_property
    def sampling(self) -> Sampling:
        identity = (self.outcome, self.treatment.codes, self.judge.codes)
        sampling = options.read_sampling(self.rows, self.roles, identity, designs.unconfounded(self.treatment.labels))
        assert sampling.source is not None
        # Judges are no design's levels.
        return replace(sampling, source=replace(sampling.source, labels=replace(sampling.source.labels, arms=())))

    @property
    def labels(self) -> Labels:
        return self.sampling.source.labels if self.sampling.source else Labels()

    @cached_property
    def units(self) -> Units:
        """What is left out, one at a time."""
        return Units(len(self.rows.frame), None if self.batch is None else Factor.of(self.rows.frame[self.batch]).codes)

    @cached_property
    def jackknife(self) -> Jackknife:
        numbers = expand_categories(self.covariates.regressors.select_dtypes(exclude="category"), skip_first=True)
        factors, weights = [factor.codes for factor in self.effects], np.array(self.sampling.row_weights)
        return Jackknife(self.judge.codes, factors, list(numbers.values()), weights, self.units)

    def taken(self, code: int) -> Floats:
        return (self.treatment.codes == code).astype(float)

    def code(self, treatment: Level) -> int:
        """The position of a treatment, named by its value or by its label."""
        found = find_level(treatment, self.treatment.levels)
        return locate_level(treatment, self.treatment.labels, "treatment") if found is None else found


def read_cases(table: Table, roles: Roles, missing: str, notes: Notes) -> Cases:
    if roles.instrument is None:
        raise InputError("`judge` must name the column that says who decided each case.")
    roles = roles.spelt_out(table.names)
    for name in {roles.outcome, *names_in(roles.treatment)}.intersection(names_in(roles.instrument)):
        raise InputError(
            f"`{name}` is the outcome or the treatment, so it cannot be the judge too. Name the judge's id."
        )
    names, formula = checked_covariates(roles, table.names, None, missing)
    rows, dropped = load_rows(table, roles, names, notes), Notes(silent=True)
    attrition = note("judges_attrition") if gaps_in(rows.frame[roles.outcome]).any() else None
    rows = usable_rows(rows, roles, missing, dropped)
    # Rates of gaps may differ between courts, so comparing them across all judges would be no test.
    for one in dropped:
        notes.add(one.code, **{**one.figures, "attrition": attrition} if "attrition" in one.figures else one.figures)
    for name in names_in(roles.instrument):
        if rows.frame[name].dtype.kind == "f" and (rows.frame[name].to_numpy(float) % 1).any():
            raise InputError(
                f"`{name}` has fractions, so it looks like a leniency. `judge` must name the judge's id, from which "
                "the leniency is worked out. If these are ids, convert them to text."
            )
    cases = Cases(roles, rows, names, formula)
    matching.check_levels(cases.treatment, "treatment")
    cases = _usable(replace(cases, batch=_batch(cases, notes)), notes)
    notes.record([*cases.covariates.notes, *(formula.warnings if formula else ())])
    if np.ptp(cases.outcome) == 0:
        notes.add("constant_outcome", outcome=roles.outcome)
    for name, values in cases.covariates.numbers.items():
        if name in names and _numbers_the_courts(values, cases.judge.codes):
            notes.add("judges_within_a_number", name=name)
    return cases


def _batch(cases: Cases, notes: Notes) -> Hashable | None:
    """The clustering that can be left out. One that holds whole judges would leave nothing to learn them from."""
    found = {}
    for name in names_in(cases.roles.cluster):
        units = Units(len(cases.outcome), Factor.of(cases.rows.frame[name]).codes)
        if (units.count_in(cases.judge.codes)[cases.judge.codes] == 1).mean() > _WHOLE_JUDGES:
            notes.add("clusters_hold_judges", name=name)
        else:
            found[name] = units
    names = sorted(found, key=lambda name: found[name].count)
    if len(names) == 2 and not found[names[1]].share(found[names[0]].row_codes):
        raise InputError(
            f"The clusters of {listing(names)} cross one another, and only one kind can be left out of a judge's "
            "leniency. Keep the one whose cases were assigned together. The other may be the judge or the court."
        )
    return names[0] if names else None


def _usable(cases: Cases, notes: Notes) -> Cases:
    """Less the rows with leverage one. Dropping some can leave others alone, so it is repeated."""
    total, treatments = len(cases.rows.frame), cases.treatment.labels
    while (lost := _alone(cases)).any() or (lost := cases.jackknife.unpredictable()).any():
        if lost.all():
            raise OverlapError(
                f"No case is left once those alone with their judge or their fixed effect are dropped. `judge` must "
                f"name who decided each case, and `{cases.judge.name}` may be a case's own id. Absorb "
                "only the groups within which cases were assigned."
            )
        cases = replace(cases, rows=cases.rows.keep(~lost))
        matching.check_levels(cases.treatment, "treatment")
    if not cases.jackknife.instruments:
        raise OverlapError(
            f"Given the fixed effects and covariates, no two values of `{cases.judge.name}` can be compared. Absorb "
            "the groups within which cases were assigned to several judges, and nothing that names the judge."
        )
    if left := total - len(cases.rows.frame):
        notes.add("cases_alone", people=left, total=total, unit="case" if cases.batch is None else "cluster")
    if gone := [level for level in treatments if level not in cases.treatment.labels]:
        notes.add("treatments_gone", treatments=gone)
    return cases


def _alone(cases: Cases) -> Bools:
    """The rows with leverage one that counting finds, which are nearly all of them."""
    judge, lost = cases.judge.codes, np.zeros(len(cases.rows.frame), dtype=bool)
    pieces, examples = cases.units.pieces(judge)
    while True:
        present = np.bincount(pieces, ~lost) > 0
        now = lost | (np.bincount(judge[examples], present)[judge] == 1)
        for factor in cases.effects:
            now |= np.bincount(factor.codes, ~lost)[factor.codes] == 1
        if now.sum() == lost.sum():
            return lost
        lost = now


def _numbers_the_courts(values: Floats, judge: Ints) -> bool:
    """Whether a covariate is whole numbers, more than two of them, and the same for all of each judge's cases."""
    own = values[representatives(judge)]
    return bool((own % 1 == 0).all() and len(np.unique(own)) > 2 and (own[judge] == values).all())
