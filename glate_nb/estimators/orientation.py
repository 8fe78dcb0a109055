"""Which way a binary instrument moves a binary treatment, when the user has not said."""

from glate_nb.design import Design
from glate_nb.estimands.target import Group
from glate_nb.estimators import Scores
from glate_nb.sample import Notes


def orient(scores: Scores, given: Design | None, notes: Notes) -> Scores:
    """With no `given` design, reverse the compliers if the first stage, adjusted for the covariates, is negative."""
    if given is not None or scores.sample.roles.instrument is None:
        return scores
    sample, design = scores.sample, scores.sample.design
    (untreated, treated), (off, on) = design.treatments, design.instrument
    compliers = Group.of(sample, "complier", None).under(1)
    if scores.share(compliers.contrast).value < 0:
        types = {**design.types, "complier": (treated, untreated)}
        scores, off, on = scores.with_design(Design(design.instrument, types, treatments=design.treatments)), on, off
    notes.note(
        f"The binary design was inferred and oriented by the first stage: compliers take `{treated}` when "
        f"`{sample.roles.instrument}` is `{on}`, and `{untreated}` when it is `{off}`."
    )
    return scores
