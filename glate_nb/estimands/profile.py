"""Who is in a group: its means of pre-treatment variables."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from glate_nb.arrays import Bools, Floats
from glate_nb.design import Contrast, identification
from glate_nb.errors import InputError
from glate_nb.estimands.target import Group, Target
from glate_nb.estimators import Scores
from glate_nb.inference import Average, Ratio, Term
from glate_nb.notes import Note, note
from glate_nb.sample.combinations import names_in
from glate_nb.sample.covariates import Covariates, expand_categories


def profile_terms(scores: Scores, columns: Sequence[Hashable], group: Group) -> tuple[list[Term], list[Note]]:
    sample = scores.sample
    for name in set(columns) & {sample.roles.outcome, *names_in(sample.roles.treatment, sample.roles.instrument)}:
        raise InputError(
            f"`{name}` is not a pre-treatment variable, so it has no profile. Use `fit.mean` or `fit.share`."
        )
    if not columns:
        raise InputError("The fit has no covariates to describe. Pass `columns`: pre-treatment variables in the table.")
    target = Target(group, "", group.share_contrast())
    whole = target.ratio(scores, target.share(scores))
    rest = _everyone_else(group)
    table = sample.rows.other_columns(columns)
    terms, notes = [], []
    for name in columns:
        is_covariate = sample.covariates.formula is None and name in sample.covariates.frame

        def average(values: Floats, is_covariate: bool = is_covariate) -> Average:
            estimate = scores.covariate if is_covariate else scores.average
            if rest is None:
                return estimate(target.contrast, values)
            return Average(sample.sampling.mean(values), values).plus(estimate(rest, values), -1)

        present = rows_with(table, name)
        share = whole.denominator
        if not present.all():
            share = average(present.astype(float))
            notes.append(note("profile_gaps", column=name, people=sample.sampling.tally(~present)))
        for label, known in expand_categories(Covariates(table[present], [name]).frame, skip_first=False).items():
            values = np.zeros(sample.size)
            values[present] = known - known.mean()
            ratio = Ratio(average(values), share, float(known.mean()), whole.weakness)
            terms.append(ratio.term(group.name("mean", label)))
    return terms, notes


def rows_with(table: pd.DataFrame, name: Hashable) -> Bools:
    """The rows in which a column has a value. There must be some."""
    present = table[name].notna().to_numpy()
    if not present.any():
        raise InputError(f"`{name}` is missing in every row that the fit uses. Leave it out.")
    return present


def _everyone_else(group: Group) -> Contrast | None:
    """The contrast for those outside the group, if none of them switch.

    The group is then everyone less those, as in Abadie's (2003) kappa, which uses all the rows.
    """
    design = group.design
    outside = np.eye(len(design.types), dtype=bool)[~group.members]
    if group.given is not None or not design.stayers[~group.members].all():
        return None
    total = np.zeros(design.response.shape[:2])
    for members in outside:
        weights = identification.share_weights(design, members)
        if weights is None:
            return None
        total += weights
    return Contrast.unconditional(total)
