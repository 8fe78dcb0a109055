"""Merge the spellings of one label that differ only in spaces or letter case."""

import re
from collections import defaultdict

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from glate_nb.errors import listing
from glate_nb.files.reading import Reading, fold

_MOST_LABELS = 10_000


def trim(texts: pa.Array) -> tuple[pa.Array, bool]:
    """The cells without spaces around them, and whether there were any."""
    trimmed = pc.utf8_trim_whitespace(texts)
    return trimmed, not trimmed.equals(texts)


def text_column(name: str, texts: pa.Array, padded: bool, reading: Reading) -> pd.Series:
    """Trimmed cells as text, with each label in its commonest spelling."""
    if padded:
        reading.note(f"Removed stray spaces around values of `{name}`.")
    tally = pc.value_counts(texts.drop_null())
    if len(tally) <= _MOST_LABELS:
        spellings = tally.field("values")
        counts = dict(zip(spellings.to_pylist(), tally.field("counts").to_pylist(), strict=True))
        if changes := merges(name, counts, reading):
            merged = pa.array([changes.get(spelling, spelling) for spelling in counts], texts.type)
            texts = merged.take(pc.index_in(texts, spellings))
    return texts.to_pandas()


def merges(name: str, counts: dict[str, int], reading: Reading) -> dict[str, str]:
    """Each rarer spelling, and the commonest one, which replaces it."""
    if name in reading.as_text:
        return {}
    groups = defaultdict(list)
    for spelling in counts:
        groups[fold(spelling)].append(spelling)
    variants = [group for group in groups.values() if len(group) > 1]
    if not variants:
        return {}
    if _case_has_meaning(counts):
        reading.warn(
            f"`{name}` looks like identifiers or genotypes, so {listing(variants[0])} stay distinct. If they "
            f'are one value, spell them alike in the file; if not, set `text_columns=["{name}"]`.'
        )
        return {}
    changes: dict[str, str] = {}
    for group in variants:
        best = max(group, key=lambda spelling: (counts[spelling], spelling == spelling.strip()))
        changes |= {spelling: best for spelling in group if spelling != best}
    shown = ", ".join(f"`{old}` into `{new}`" for old, new in list(changes.items())[:8])
    rest = f" and {len(changes) - 8:,} more" if len(changes) > 8 else ""
    reading.note(
        f"Merged labels of `{name}` that differ only in letter case or spaces: {shown}{rest}. "
        f'Set `text_columns=["{name}"]` to keep them apart.'
    )
    return changes


def _case_has_meaning(counts: dict[str, int]) -> bool:
    """Genotypes like `AA`, `Aa` and `aa`, or a great many codes with no spaces."""
    if all(re.fullmatch(r"([a-z])[/|]?\1", fold(spelling)) for spelling in counts):
        return any(not spelling.isupper() and not spelling.islower() for spelling in counts)
    codes = sum(bool(re.fullmatch(r"\S*(\d|[a-z][A-Z])\S*", spelling)) for spelling in counts)
    return len(counts) > 50 and 2 * codes > len(counts)
