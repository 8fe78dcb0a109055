"""Powers of a quantity far from zero, such as a calendar year, rewritten so that rounding cannot merge them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from glate_nb.arrays import Floats

_PREVIEW = 2_000
# A mean this many standard deviations from zero is far.
_FAR = 5
# Each power loses that ratio in precision. Up to this loss in all, the columns serve as they are.
_TOLERABLE = 1e4


def with_centred_powers(terms: pd.DataFrame, raw: pd.DataFrame) -> pd.DataFrame:
    """Where `terms` has a, ax, ax², ..., the higher ones become a(x - c)², ..., which span the same functions.

    They are found by their values, so it does not matter whether a formula or the user made them.
    """
    names = [name for name, kind in terms.dtypes.items() if kind != "category"]
    if len(names) < 2:
        return terms
    some = slice(None, None, len(terms) // _PREVIEW + 1)
    sources = {**dict(raw.items()), **dict(terms.items())}.values()
    bases = [column.to_numpy(float) for column in sources if column.dtype != "category"]
    bases = [base for base in bases if abs(base[some].mean()) > _FAR * base[some].std() > 0]
    if not bases:
        return terms
    columns = [np.broadcast_to(1.0, len(terms)), *(terms[name].to_numpy(float) for name in names)]
    preview, centred = np.array([column[some] for column in columns]), terms.copy(deep=False)
    probes = np.random.default_rng(0).random((preview.shape[1], 2))
    for base in bases:
        centre = (base.min() + base.max()) / 2
        for chain in list(_chains(columns, base, preview @ probes, preview @ (probes * base[some, None]))):
            if (len(chain) - 2) * np.log(abs(base.mean()) / base.std()) > np.log(_TOLERABLE):
                for power, at in list(enumerate(chain))[2:]:
                    centred[names[at - 1]] = columns[at] = columns[chain[0]] * (base - centre) ** power
                    preview[at] = columns[at][some]
    return centred


def _chains(columns: list[Floats], base: Floats, own: Floats, raised: Floats) -> Iterator[list[int]]:
    """Runs of columns, each a multiple of `base` times the last. Proportional columns have proportional probes."""
    with np.errstate(divide="ignore", invalid="ignore"):
        marks, sought = own[:, 0] / own[:, 1], raised[:, 0] / raised[:, 1]
    order = np.argsort(marks)
    starts, stops = (np.searchsorted(marks[order], sought + side * 1e-11 * abs(sought)) for side in (-1, 1))
    following: dict[int, int] = {}
    for at in np.flatnonzero(stops > starts).tolist():
        for other in sorted(order[starts[at] : stops[at]].tolist()):
            is_free = other not in (0, at) and other not in following.values()
            if is_free and _is_multiple(columns[other], columns[at] * base):
                following[at] = other
                break
    for first in sorted(following.keys() - following.values()):
        chain = [first]
        while chain[-1] in following:
            chain.append(following[chain[-1]])
        yield chain


def _is_multiple(column: Floats, other: Floats) -> bool:
    largest = np.abs(other).argmax()
    return bool(np.allclose(column, other * (column[largest] / other[largest]), rtol=1e-13, atol=0))
