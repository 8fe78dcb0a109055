"""Size limits, checked before anything large is allocated."""

from glate_nb.errors import LimitError

MAX_COLUMNS = 10_000
MAX_ENTRIES = 1_000_000_000
MAX_CELLS = 100_000


def check_width(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_ENTRIES:
        raise LimitError(
            f"The covariates expand to about {columns:,} columns on {rows:,} rows. The limits are {MAX_COLUMNS:,} "
            f"columns and {MAX_ENTRIES:,} entries. Merge the levels of large categories, or use fewer interactions."
        )
