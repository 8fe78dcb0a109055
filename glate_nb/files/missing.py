"""Words and codes that mean missing."""

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glate_nb.errors import count, listing
from glate_nb.files.numerals import NUMBER_LIKE, matches
from glate_nb.files.reading import Reading

_ALWAYS = r"NA|N/A|n/a|#N/A|#NA|<NA>|NaN|nan|NULL|#NULL!|\\N|\."
# Among labels these could be levels (sodium, a name, a null arm), so they count only among numbers.
_AMONG_NUMBERS = r"(?i:na|n/a|n\.a\.|-?nan|null|\.[a-z])"
_NUMERIC = f"{NUMBER_LIKE}|(?i:[+-]?inf|true|false)"


def blank_words(name: str, texts: pa.Array, reading: Reading) -> pa.Array:
    """Trimmed cells, with null for those that are empty or say that the value is missing."""
    longest = max([len("#NULL!"), *(len(word.encode()) for word in reading.missing_words)])
    distinct = pc.unique(texts.filter(pc.less_equal(pc.binary_length(texts), longest)))
    stated = pc.is_in(pc.utf8_lower(distinct), pa.array(list(reading.missing_words), texts.type))
    gaps = stated.to_numpy(zero_copy_only=False) | matches(distinct, "")
    usual = matches(distinct, _ALWAYS) & ~gaps
    if name not in reading.as_text:
        gaps |= usual
        among = matches(distinct, _AMONG_NUMBERS)
        if (among & ~gaps).any():
            others = pc.unique(texts.filter(pc.invert(pc.is_in(texts, distinct.filter(among | gaps))))[:1000])
            gaps |= among & (2 * matches(others, _NUMERIC).sum() >= max(len(others), 1))
    elif usual.any():
        reading.warn(
            f"`{name}` is in `text_columns`, so it keeps {listing(distinct.filter(usual).to_pylist())} as "
            "text. List in `missing_values` whatever means missing."
        )
    if not gaps.any():
        return texts
    words = distinct.filter(gaps)
    if shown := [word for word in words.to_pylist() if word]:
        cells = pc.sum(pc.is_in(texts, pa.array(shown, texts.type))).as_py()
        reading.note(f"Read {listing(shown)} in `{name}` as missing ({count(cells, 'cell')}).")
    return pc.if_else(pc.is_in(texts, words), None, texts)


def blank_numbers(name: str, column: pd.Series, reading: Reading) -> pd.Series:
    """The column, without the numbers in `missing_values`."""
    if not reading.missing_numbers or column.dtype.kind not in "iuf":
        return column
    # A file in single precision holds only the nearest such number to a code like 99.9.
    codes = pd.Series(reading.missing_numbers)
    near = codes[codes.abs() < 2**24].astype("float32").astype("float64")
    return blank_codes(name, column, column.isin([*codes, *near]), "listed in `missing_values`", reading)


def blank_codes(name: str, column: pd.Series, gaps: pd.Series, why: str, reading: Reading) -> pd.Series:
    """The column, with the rows in `gaps` made missing and counted in a note."""
    if not gaps.any():
        return column
    codes = (f"{code:z.15g}" if isinstance(code, float) else code for code in column[gaps].unique())
    reading.note(f"Read {listing(codes)} in `{name}` as missing ({count(int(gaps.sum()), 'cell')}, {why}).")
    return column.mask(gaps)
