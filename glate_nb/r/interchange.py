"""Data frames and results, to R and back."""

from typing import Any

import pandas as pd

from glate_nb.errors import InputError, MissingDependencyError, did_you_mean
from glate_nb.fit import Fit
from glate_nb.inference import Estimates
from glate_nb.r.columns import NESTED, TEXTUAL, ColumnPieces, put_together, taken_apart, texts
from glate_nb.r.session import RError, as_array, as_r, call, named_list, start, version
from glate_nb.sample.table import Table

_BROOM_NAMES = {name.replace(".", "_"): name for name in ("std.error", "p.value", "conf.low", "conf.high")}


def to_r(value: Any) -> Any:
    """Convert a table or estimates to an R object.

    Column names, missing values and the order of factor levels are kept. A table's index is not: rows go by position.

    Args:
        value: A pandas, polars or pyarrow table, a data file's path, `gl.Estimates`, or a fit, which stands for its
            summary.

    Returns:
        An rpy2 object. A table becomes a data frame. Estimates become a list of `tidy`, a data frame with broom's
        column names, and the covariance matrix `vcov`.

    Examples:
        >>> import glate_nb as gl
        >>> frame = gl.r.to_r(gl.datasets.card())
        >>> frame.rclass[0], frame.nrow
        ('data.frame', 3010)
    """
    start()
    from rpy2 import robjects

    if isinstance(value, Fit):
        value = value.summary()
    if isinstance(value, Estimates):
        names = _strings(value.names)
        covariance = as_r(value.cov.to_numpy())
        covariance.do_slot_assign("dimnames", call("list", names, names))
        tidy = _frame(value.tidy().rename(columns=_BROOM_NAMES))
        return robjects.ListVector(named_list(["tidy", "vcov"], [tidy, covariance]))
    if not isinstance(value, pd.DataFrame):
        table = Table(value)
        value = table.load(table.names) if table.is_file else table.as_given(table.names)
    return robjects.DataFrame(_frame(value))


def from_r(frame: Any) -> pd.DataFrame:
    """Convert an R data frame to a pandas one.

    Factors become categories, and row names become the index if they are text.

    Args:
        frame: An R data frame, as an rpy2 object.

    Returns:
        The pandas data frame.

    Examples:
        >>> import glate_nb as gl
        >>> frame = gl.r.to_r(gl.datasets.card())
        >>> list(gl.r.from_r(frame)["college"].cat.categories)
        ['none', 'some', 'four_year']
    """
    if not isinstance(frame, start().Sexp) or "data.frame" not in tuple(frame.rclass):
        raise InputError(
            f"`from_r` takes an R data frame, not a {type(frame).__name__}. Call `as.data.frame` on it in R."
        )
    names = list(call("enc2utf8", call("names", frame)))
    columns = {k: _from_column(name, call("[[", frame, k + 1)) for k, name in enumerate(names)}
    table = pd.DataFrame(columns, index=pd.RangeIndex(call("nrow", frame)[0])).set_axis(names, axis=1)
    row_names = list(call("text_row_names", frame))
    return table.set_axis(row_names) if row_names else table


def dataset(name: str, package: str) -> pd.DataFrame:
    """Load a data set from an installed R package.

    Args:
        name: The data set's name, as R's `data()` takes it.
        package: The R package that holds it.

    Returns:
        A pandas data frame, converted as by `from_r`.

    Examples:
        >>> import glate_nb as gl
        >>> gl.r.dataset("STAR", "AER").shape
        (11598, 47)
    """
    if not (isinstance(name, str) and isinstance(package, str) and package):
        raise InputError("`name` and `package` must be text, as in `dataset('STAR', 'AER')`.")
    if version(package) is None:
        raise MissingDependencyError(
            f"The R package `{package}` is not installed, so its data cannot be read. Install it in R with "
            "`install.packages`."
        )
    known = list(call("dataset_names", package))
    if name not in known:
        raise InputError(f"The R package `{package}` has no data set `{name}`. {did_you_mean(name, known)}")
    try:
        return from_r(call("load_dataset", name, package))
    except RError as error:
        raise InputError(f"R cannot make a data frame of `{name}`: {error}. Reshape it in R.") from error


def _frame(table: pd.DataFrame) -> Any:
    columns = [_to_column(column) for _, column in table.items()]
    return call("make_frame", named_list(list(_strings(table.columns)), columns), len(table))


def _to_column(column: pd.Series) -> Any:
    kind, values, gaps, levels, zone = taken_apart(column)
    return call("make_column", kind, _strings(values) if kind in TEXTUAL else values, gaps, _strings(levels), zone)


def _strings(values: Any) -> Any:
    return start().StrSexpVector(texts(values))


def _from_column(name: str, column: Any) -> Any:
    (kind,), values, gaps, levels, (zone,) = call("describe_column", column)
    if kind in NESTED:
        raise InputError(f"The column `{name}` is a {kind}, which has no pandas equivalent. Drop it in R.")
    values = values if kind in TEXTUAL else as_array(values)
    return put_together(ColumnPieces(kind, values, as_array(gaps).astype(bool), levels, zone))
