"""Powers of a quantity far from zero, such as a calendar year, rewritten so that rounding cannot merge them."""

import math
from collections.abc import Hashable, Iterator, Mapping
from fractions import Fraction

import numpy as np

from glate_nb.arrays import Floats

_PREVIEW = 2_000
# A mean this many standard deviations from zero is far.
_FAR = 5
# Each power loses that ratio in precision. Up to this loss in all, the columns serve as they are.
_TOLERABLE = 1e4
_LONGEST_STEP = 4


def centred_powers(terms: Mapping[Hashable, Floats], raw: Mapping[Hashable, Floats]) -> dict[Hashable, Floats]:
    """Where `terms` has a, ax, ax², ..., the higher ones become a(x - c)², ..., which span the same functions.

    Powers may be skipped. They are found by their values, whether a formula or the user made them. The result has
    the terms that change.
    """
    names = list(terms)
    if len(names) < 2:
        return {}
    rows = len(terms[names[0]])
    some, sources = slice(None, None, rows // _PREVIEW + 1), list({**raw, **terms}.values())
    glimpse = np.array([source[some] for source in sources])
    means, spreads = np.abs(glimpse.mean(axis=1)), glimpse.std(axis=1)
    bases = [sources[at] for at in np.flatnonzero((means > _FAR * spreads) & (spreads > 0))]
    if not bases:
        return {}
    columns = [np.broadcast_to(1.0, rows), *terms.values()]
    preview, centred = np.array([column[some] for column in columns]), {}
    probes = np.random.default_rng(0).random((preview.shape[1], 2))
    for base in bases:
        centre = (base.min() + base.max()) / 2
        raised = [preview @ (probes * base[some, None] ** step) for step in range(_LONGEST_STEP + 1)]
        for chain in list(_chains(columns, base, raised)):
            if (len(chain) - 2) * np.log(abs(base.mean()) / base.std()) <= np.log(_TOLERABLE):
                continue
            root, places = columns[chain[0]], list(chain.values())
            for at, coefficients in list(zip(places, _reduced(list(chain)), strict=True))[2:]:
                curve = np.polynomial.polynomial.polyval((base - centre) / centre, coefficients)
                centred[names[at - 1]] = columns[at] = root * curve / (np.abs(curve).max() or 1)
                preview[at] = columns[at][some]
    return centred


def _reduced(powers: list[int]) -> list[list[float]]:
    """The coefficients of each (1 + u)ᵏ, less the earlier ones' multiples that cancel its leading terms exactly."""
    rows: list[list[Fraction]] = []
    for power in powers:
        row = [Fraction(math.comb(power, j)) for j in range(powers[-1] + 1)]
        for j, earlier in enumerate(rows):
            multiple = row[j] / earlier[j]
            row = [own - multiple * other for own, other in zip(row, earlier, strict=True)]
        rows.append(row)
    return [list(map(float, row)) for row in rows]


def _chains(columns: list[Floats], base: Floats, raised: list[Floats]) -> Iterator[dict[int, int]]:
    """Columns by their power of `base`, relative to the first. Proportional columns have proportional probes."""
    with np.errstate(divide="ignore", invalid="ignore"):
        marks = [probed[:, 0] / probed[:, 1] for probed in raised]
    order = np.argsort(marks[0])
    following: dict[int, tuple[int, int]] = {}
    taken = {0}
    for step, sought in list(enumerate(marks))[1:]:
        starts, stops = (np.searchsorted(marks[0][order], sought + side * 1e-11 * abs(sought)) for side in (-1, 1))
        for at in np.flatnonzero(stops > starts).tolist():
            for other in sorted(set(order[starts[at] : stops[at]].tolist()) - taken - {at}):
                if at not in following and _is_multiple(columns[other], columns[at] * base**step):
                    following[at] = other, step
                    taken.add(other)
    for at in sorted(following.keys() - (taken - {0})):
        chain, power = {0: at}, 0
        while at in following:
            at, step = following[at]
            power += step
            chain[power] = at
        yield chain


def _is_multiple(column: Floats, other: Floats) -> bool:
    largest = np.abs(other).argmax()
    return bool(np.allclose(column, other * (column[largest] / other[largest]), rtol=1e-13, atol=0))
