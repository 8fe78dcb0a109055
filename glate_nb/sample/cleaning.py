"""One spelling for each value of a text column, whichever program stored it."""

import datetime
from numbers import Real

import pandas as pd

from glate_nb.errors import InputError
from glate_nb.labels import plain


def cleaned(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """The column with blank text as gaps and bytes as text; and the values that it held in more than one form.

    Tables that were joined can hold one id as `7` and as `"7"`, which would count as two clusters or blocks.
    """
    if column.dtype.kind not in "OU":
        return column, []
    is_category = isinstance(column.dtype, pd.CategoricalDtype)
    if is_category and column.cat.categories.dtype.kind in "iu":
        return column, []
    try:
        values = (column.cat.categories if is_category else column.unique()).tolist()
    except (TypeError, NotImplementedError):
        # Lists and the like, which whatever uses the column refuses by name.
        return column, []
    merged: list[str] = []
    if set(map(type, values)) - {str}:
        column, values, merged = _respelt(column, [value for value in values if pd.isna(value) is not True])
    blanks = [value for value in values if isinstance(value, str) and not value.strip()]
    if blanks:
        column = column.cat.remove_categories(blanks) if is_category else column.mask(column.isin(blanks))
    return column, merged


def _respelt(column: pd.Series, values: list[object]) -> tuple[pd.Series, list[object], list[str]]:
    if len({value.tzinfo is None for value in values if isinstance(value, datetime.datetime)}) > 1:
        raise InputError(
            f"`{column.name}` holds times with a time zone and times without one, so equal times would not match. "
            "Give all of them a zone, as with `pandas.to_datetime(column, utc=True)`."
        )
    texts = {value: _as_text(value) for value in values}
    spellings = pd.Series(list(texts.values()), dtype=object)
    merged = list(dict.fromkeys(map(str, spellings[spellings.duplicated()])))
    if not merged:
        texts = {value: text if isinstance(value, bytes) else value for value, text in texts.items()}
    if all(value is text for value, text in texts.items()):
        return column, values, []
    respelt = column.astype(object).map(texts)
    if isinstance(column.dtype, pd.CategoricalDtype):
        respelt = respelt.astype(pd.CategoricalDtype(list(dict.fromkeys(texts.values()))))
    return respelt, list(dict.fromkeys(texts.values())), merged


def _as_text(value: object) -> object:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return str(plain(value)) if isinstance(value, Real) else value
