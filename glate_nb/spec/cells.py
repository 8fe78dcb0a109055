"""How well the covariate cells are filled, and what to do about those that lack an instrument value."""

from glate_nb.arrays import Ints
from glate_nb.errors import LimitError, OverlapError, OverlapWarning, count
from glate_nb.limits import MAX_CELLS
from glate_nb.sample.notes import Notes
from glate_nb.sample.sample import Sample

# A cell is thin when some instrument value has fewer rows than this in it.
THIN = 10


def are_well_filled(sample: Sample, overlap: str) -> bool:
    """Whether the covariates are discrete, and at most 5% of rows sit in thin cells."""
    if not sample.covariates.width:
        return True
    if not sample.covariates.is_discrete or sample.covariates.cells.max() >= MAX_CELLS:
        return False
    counts = _counts(sample)
    return _thin_share(counts) <= 0.05 and (overlap == "drop" or bool(counts.all()))


def with_overlap(sample: Sample, overlap: str, notes: Notes) -> Sample:
    """The sample for the `cells` learner, in which every cell has every instrument value."""
    if not sample.covariates.width:
        return sample
    cells = sample.covariates.cells
    if cells.max() >= MAX_CELLS:
        raise LimitError(
            f"The covariates form {cells.max() + 1:,} cells, and the limit is {MAX_CELLS:,}. "
            "Use `learner='auto'` or `blocks`, or coarser covariates."
        )
    counts = _counts(sample)
    complete = counts.min(axis=1) > 0
    if not complete.all():
        lacking = ~complete[cells]
        row = int(lacking.argmax())
        value = sample.design.instrument[int(counts[cells[row]].argmin())]
        fact = (
            f"{count(sample.sampling.tally(lacking), 'row')} in {count(int((~complete).sum()), 'covariate cell')} "
            f"with no one to compare them to: for example, no row with {sample.covariates.describe(row)} has the "
            f"instrument value `{value}`"
        )
        if overlap != "drop" or lacking.all():
            drop = "" if lacking.all() else "pass `overlap='drop'` to leave those rows out, "
            raise OverlapError(f"There are {fact}. Use coarser covariates, {drop}or use `learner='auto'`.")
        notes.warn(f"Dropped {fact}. Results describe the remaining cells.", OverlapWarning)
        sample = sample.keep(~lacking, notes)
    return sample


def _counts(sample: Sample) -> Ints:
    """Rows in each cell at each instrument value."""
    cells, values = sample.covariates.cells, len(sample.design.instrument)
    return sample.sampling.tallies(cells * values + sample.instrument, (cells.max() + 1) * values).reshape(-1, values)


def _thin_share(counts: Ints) -> float:
    return float(counts[counts.min(axis=1) < THIN].sum() / counts.sum())
