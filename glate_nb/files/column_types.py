"""Decide whether a column of text cells holds numbers, truth values or labels."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glate_nb.errors import count, listing
from glate_nb.files.missing import blank_numbers, blank_words
from glate_nb.files.numerals import NUMBER_LIKE, Context, comma_to_point, matches, plain_numbers, stated_mark
from glate_nb.files.reading import Reading
from glate_nb.files.spelling import text_column, trim

_TRUE, _FALSE = "true|wahr|vrai|verdadero", "false|falsch|faux|falso"
_RANGE = re.compile(
    r"\d+ *([-–—]|to) *\d+|\d+ *(\+|plus|(or|and) [a-z]+)|([<>≤≥]=?|under|over|[a-z]+ than) *\d+",
    re.IGNORECASE,
)
_AMOUNT = r"-?[$€£¥₹] ?-?\d[\d.,]*|-?\d[\d.,]*[ \x{a0}]?[$€£¥₹%]"
_WHOLE = pc.MatchSubstringOptions(r"^-?(0|[1-9]\d*)$")
_FEW_LEVELS = 12


def typed_column(
    name: str, texts: pa.Array, context: Context, reading: Reading, stored: pa.Array | None = None
) -> pd.Series:
    """`stored` has the text of those cells that a workbook holds as numbers, and null elsewhere."""
    as_text = name in reading.as_text
    column = None if as_text else _clean_numbers(texts, context, reading)
    if column is None:
        cells, padded = trim(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts)
        cells = blank_words(name, cells, reading)
        column = None if as_text else _values(name, cells, stored, context, reading)
        if column is None:
            return text_column(name, cells, padded, reading)
    return blank_numbers(name, column, reading)


def _values(
    name: str, cells: pa.Array, stored: pa.Array | None, context: Context, reading: Reading
) -> pd.Series | None:
    """Trimmed cells as numbers or truth values, or None if they are text."""
    if (column := _clean_numbers(cells, context, reading)) is not None:
        return column
    if stored is None and (plain := comma_to_point(name, cells, reading)) is not None:
        return pc.cast(plain, pa.float64()).to_pandas().copy()
    distinct = pc.unique(cells).drop_null()
    if matches(distinct, f"(?i:{_TRUE}|{_FALSE})").all():
        truth = pd.Series(matches(cells, f"(?i:{_TRUE})"))
        gaps = cells.is_null().to_numpy(zero_copy_only=False)
        return truth.astype("boolean").mask(gaps) if gaps.any() else truth
    amounts = matches(distinct, _AMOUNT)
    if amounts.sum() > max(_FEW_LEVELS, len(distinct) / 2):
        reading.refuse(
            f"Column `{name}` of `{reading.name}` has numbers with a unit (`{distinct.filter(amounts)[0]}`)",
            "it stays text",
            f'Save them as plain numbers, or set `text_columns=["{name}"]` if they are categories.',
        )
        return None
    if not matches(distinct, NUMBER_LIKE).any():
        return None
    if stored is None:
        plain = plain_numbers(name, cells, context, reading)
    else:
        typed = plain_numbers(name, pc.if_else(stored.is_null(), cells, None), context, reading)
        plain = pc.if_else(cells.is_null(), None, pc.coalesce(stored, typed))
    if plain.null_count > cells.null_count:
        _mixed(name, cells, plain, context, reading)
        return None
    if _identifiers(name, plain, reading):
        return None
    whole = matches(plain, r"[+-]?\d+").all()
    return pc.cast(plain, pa.float64()).to_pandas().astype("int64" if whole else "float64").copy()


def _clean_numbers(texts: pa.Array, context: Context, reading: Reading) -> pd.Series | None:
    """The quick way, for a column of plain numbers that can be read in only one way."""
    try:
        # Arrow is slow to fail, so a spread of cells is tried first.
        if len(texts) > 2000:
            pc.cast(texts[:: len(texts) // 2000 + 1], pa.float64())
        values = pc.cast(texts, pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    sizes = np.abs(values)
    if (sizes >= 2**53).any() or np.isnan(values).sum() > texts.null_count:
        return None
    mark = stated_mark(reading)
    points_in_doubt = mark == "," or (not mark and (context.delimiter == ";" or context.marks == {","}))
    if points_in_doubt and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    if (np.floor(values) < values).any():
        return pd.Series(values, copy=True)
    # In a short column, one pattern is quicker than the several steps that a long one is worth.
    if (
        len(texts) <= 2000
        and not texts.null_count
        and pc.match_substring_regex(texts, options=_WHOLE).to_numpy(zero_copy_only=False).all()
    ):
        return pd.Series(values.astype("int64"), copy=False)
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
        alike = distinct.filter(values == values[clash.argmax()]).to_pylist()
        reading.note(f"`{name}` stays text: {listing(alike)} differ only in leading zeros.")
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
    misread = matches(words, r"[+-]?\d*[.,]\d+").all()
    if len(numbers) == 0 and not misread:
        return
    present, strays = len(texts) - texts.null_count, plain.null_count - texts.null_count
    levels = len(numbers) <= _FEW_LEVELS and matches(numbers, r"\d+").all()
    few = len(words) <= 2 * _FEW_LEVELS
    if misread:
        stray = True
    elif levels and few and any(_RANGE.match(word) for word in words.to_pylist()):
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
    hint = ""
    if re.fullmatch(r"[+-]?\d+([.,' ]\d+)+", word):
        hint = " If it is a number, check `decimal` and `thousands`: a column must write them one way."
    elif re.search(r"\d", word):
        hint = " If it is a number, write it plainly in the file."
    elif row in (0, len(texts) - 1):
        hint = f" If that {context.unit} is not data (units, a total, a footnote), delete it instead."
    reading.refuse(
        f"Column `{name}` of `{reading.name}` holds numbers, but {context.place(row)} has `{word}`{others}",
        "it stays text",
        f'Set `missing_values=["{word}"]` if that means missing, or `text_columns=["{name}"]` if the column '
        f"holds categories.{hint}",
    )
