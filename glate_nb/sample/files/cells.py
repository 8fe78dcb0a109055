"""Decide whether a column of text cells holds numbers, truth values or labels."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glate_nb.errors import count, listing
from glate_nb.sample.files.missing import blank_numbers, blank_words
from glate_nb.sample.files.numerals import Context, matches, plain_numbers, stated_mark
from glate_nb.sample.files.reading import Reading
from glate_nb.sample.files.spelling import text_column

_TRUE, _FALSE = "true|wahr|vrai|verdadero", "false|falsch|faux|falso"
_RANGE = re.compile(
    r"\d+ *([-–—]|to) *\d+|\d+ *(\+|plus|(or|and) [a-z]+)|([<>≤≥]=?|under|over|[a-z]+ than) *\d+",
    re.IGNORECASE,
)
_FEW_LEVELS = 12


def typed_column(
    name: str, texts: pa.Array, context: Context, reading: Reading, stored: pa.Array | None = None
) -> pd.Series:
    """`stored` has the text of those cells that a workbook holds as numbers, and null elsewhere."""
    if name not in reading.as_text and (column := _clean_numbers(texts, context, reading)) is not None:
        return blank_numbers(name, column, reading)
    texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    cells = blank_words(name, texts, reading)
    if name in reading.as_text:
        return text_column(name, cells, reading)
    trimmed = pc.utf8_trim_whitespace(cells)
    distinct = pc.unique(trimmed).drop_null()
    if len(distinct) == 0:
        return pd.Series(np.full(len(cells), np.nan))
    if matches(distinct, f"(?i:{_TRUE}|{_FALSE})").all():
        truth = pd.Series(matches(trimmed, f"(?i:{_TRUE})"))
        gaps = trimmed.is_null().to_numpy(zero_copy_only=False)
        return truth.astype("boolean").mask(gaps) if gaps.any() else truth
    if not matches(distinct, r"[+−.,-]*\d[^a-df-zA-DF-Z]*").any():
        return text_column(name, cells, reading)
    column = _clean_numbers(trimmed, context, reading)
    if column is None:
        if stored is None:
            plain = plain_numbers(name, trimmed, context, reading)
        else:
            typed = plain_numbers(name, pc.if_else(stored.is_null(), trimmed, None), context, reading)
            plain = pc.if_else(trimmed.is_null(), None, pc.coalesce(stored, typed))
        if plain.null_count > trimmed.null_count:
            _mixed(name, trimmed, plain, context, reading)
            return text_column(name, cells, reading)
        if _identifiers(name, plain, reading):
            return text_column(name, cells, reading)
        column = pc.cast(plain, pa.float64()).to_pandas()
        if not plain.null_count and matches(plain, r"[+-]?\d+").all():
            column = column.astype("int64")
    return blank_numbers(name, column, reading)


def _clean_numbers(texts: pa.Array, context: Context, reading: Reading) -> pd.Series | None:
    """The quick way, for a column of plain numbers that can be read in only one way."""
    try:
        # Arrow goes on to the end after a failure, so a few cells are tried first.
        pc.cast(texts[:200], pa.float64())
        values = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    sizes = np.abs(values)
    if (sizes >= 2**53).any() or np.isnan(values).sum() > texts.null_count:
        return None
    mark = stated_mark(reading)
    points_in_doubt = mark == "," or (not mark and (context.delimiter == ";" or "," in context.marks))
    if points_in_doubt and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    if (np.floor(values) < values).any():
        return pd.Series(values, copy=True)
    zero_led = pc.filter(texts, pc.and_(pc.starts_with(texts, "0"), pc.greater(pc.binary_length(texts), 1)))
    if matches(zero_led, r"0\d+").any():
        return None
    whole = not texts.null_count and pc.all(pc.ascii_is_decimal(pc.ascii_ltrim(texts, "+-"))).as_py()
    return pd.Series(values.astype("int64") if whole else values, copy=True)


def _identifiers(name: str, plain: pa.Array, reading: Reading) -> bool:
    """Whether reading these digits as numbers could merge values that differ."""
    distinct = pc.unique(plain).drop_null()
    if not matches(distinct, r"[+-]?\d+(\.0*)?").all():
        return False
    values = pc.cast(distinct, pa.float64()).to_numpy()
    long = (np.abs(values) >= 2**53) & matches(distinct, r"[+-]?\d+")
    if long.any():
        example = distinct[int(long.argmax())]
        reading.note(f"`{name}` stays text: values like `{example}` have too many digits for a float.")
        return True
    led = matches(distinct, r"0\d+")
    if not led.any():
        return False
    clash = led & pd.Series(values).duplicated(keep=False).to_numpy()
    if clash.any():
        twins = distinct.filter(values == values[clash.argmax()]).to_pylist()
        reading.note(f"`{name}` stays text: {listing(twins)} differ only in leading zeros.")
        return True
    reading.note(
        f"Leading zeros in `{name}`, as in `{distinct[int(led.argmax())]}`, were dropped, which merges no "
        f'values. Set `text_columns=["{name}"]` to keep them.'
    )
    return False


def _mixed(name: str, texts: pa.Array, plain: pa.Array, context: Context, reading: Reading) -> None:
    """Tell a numeric column with stray words from categories, some of which are called by numbers."""
    is_word = pc.and_(texts.is_valid(), plain.is_null())
    words, numbers = pc.unique(texts.filter(is_word)), pc.unique(plain).drop_null()
    if len(numbers) == 0:
        return
    present, strays = len(texts) - texts.null_count, plain.null_count - texts.null_count
    levels = len(numbers) <= _FEW_LEVELS and matches(numbers, r"\d+").all()
    few = len(words) <= 2 * _FEW_LEVELS
    if levels and few and any(_RANGE.match(word) for word in words.to_pylist()):
        stray = False
    elif levels:
        stray = strays <= present / 10 or (strays <= present / 2 and len(words) <= len(numbers))
    else:
        stray = strays <= present / 10 or (few and len(words) <= len(numbers))
    if not stray:
        reading.note(f"`{name}` was read as text: it has `{words[0]}` beside numbers like `{numbers[0]}`.")
        return
    row = pc.index(is_word, True).as_py()
    word = texts[row].as_py()[:60]
    others = f" ({count(strays, 'such cell')}: {listing(words[:6].to_pylist(), 5)})" if strays > 1 else ""
    marks = ""
    if re.fullmatch(r"[+-]?\d+([.,' ]\d+)+", word):
        marks = " If it is a number, check `decimal` and `thousands`: a column must write them one way."
    reading.refuse(
        f"Column `{name}` of `{reading.name}` holds numbers, but {context.place(row)} has `{word}`{others}",
        "it stays text",
        f'Set `missing_values=["{word}"]` if that means missing, or `text_columns=["{name}"]` if the column '
        f"holds categories.{marks}",
    )
