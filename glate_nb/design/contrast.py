"""The weights that turn observable means into a quantity about a group of types."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from glate_nb.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Contrast:
    """Stands for the sum over parts of `E[ π_W(X) · Σ b[t, z] · E[f · 1{T=t} | Z=z, X] ]`.

    Each part is a pair: the mask `W` over instrument values, and `b`, treatments by instrument
    values (Xie 2020, eq. 1 to 4).
    """

    parts: tuple[tuple[Bools, Floats], ...]

    @classmethod
    def of(cls, parts: Iterable[tuple[Bools, Floats]]) -> "Contrast":
        """Add up the parts that share a `W`."""
        merged: dict[tuple[bool, ...], Floats] = {}
        for within, weights in parts:
            merged[tuple(within)] = merged.get(tuple(within), 0) + weights
        return cls(tuple((np.array(within), merged[within]) for within in sorted(merged)))

    @classmethod
    def unconditional(cls, weights: Floats) -> "Contrast":
        return cls(((np.ones(weights.shape[1], dtype=bool), weights),))

    def __add__(self, other: "Contrast") -> "Contrast":
        return Contrast.of(self.parts + other.parts)

    def __mul__(self, factor: float) -> "Contrast":
        return Contrast(tuple((within, factor * weights) for within, weights in self.parts))

    def by_arm(self, factors: Floats) -> "Contrast":
        """With each instrument value's weights times its factor."""
        return Contrast(tuple((within, factors * weights) for within, weights in self.parts))

    @property
    def weights(self) -> Floats:
        """`b`, for a contrast that is not `given` a treatment."""
        ((_, weights),) = self.parts
        return weights

    @property
    def cells(self) -> Bools:
        """The (treatment, instrument value) pairs that carry weight."""
        return np.any([weights != 0 for _, weights in self.parts], axis=0)

    @property
    def key(self) -> bytes:
        return b"".join(within.tobytes() + (weights + 0.0).tobytes() for within, weights in self.parts)
