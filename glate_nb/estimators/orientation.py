"""Which way a binary instrument moves a binary treatment, when the user has not said."""

from glate_nb.design import Design, identification
from glate_nb.estimators.scores import Scores
from glate_nb.notes import Notes


def orient(scores: Scores, notes: Notes) -> Scores:
    """Reverses an inferred design's compliers if the first stage, adjusted for the covariates, is negative."""
    sample, design = scores.sample, scores.sample.design
    (untreated, treated), (off, on) = design.treatments, design.instrument
    if scores.share(identification.outcome_contrast(design, 1, design.members("complier"), None)).value < 0:
        types = {**design.types, "complier": (treated, untreated)}
        scores, off, on = scores.with_design(Design(design.instrument, types, treatments=design.treatments)), on, off
    notes.add(
        "design_oriented", instrument=sample.roles.instrument, treated=treated, untreated=untreated, on=on, off=off
    )
    return scores
