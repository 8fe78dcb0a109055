"""Rows sorted by (instrument, treatment, fold), so that each block, the rows of one pair in one fold, is a slice."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glate_nb.arrays import Bools, Floats, Ints
from glate_nb.learners.training import Classes, Training

# Small enough for a chunk of the regressors to stay in the processor's cache.
CHUNK = 4096
# Rows are reordered a segment of the table at a time, since jumping about is cheap only within the cache.
SEGMENT = 65_536
# OpenBLAS multiplies thin matrices several times as fast if that takes no more multiplications than this.
_SMALL_PRODUCT = 1_000_000

#: Slices that cover some sorted rows in order, from zero. Each lies within one fold, and comes with that fold.
Chunks = list[tuple[int, slice]]


class Piece(NamedTuple):
    """The rows that one block has in one segment: where they are among all the sorted rows, and among its own."""

    pair: int
    fold: int
    rows: slice
    local: slice


class _Segment(NamedTuple):
    rows: slice
    pieces: list[Piece]
    #: Each row's place among the segment's own sorted rows.
    places: Ints


class Layout:
    """The sorted order, which every basis on one split shares."""

    def __init__(self, training: Training) -> None:
        sizes, self._fold_count = training.block_sizes, training.fold_count
        self._pair_sizes = sizes.sum(axis=1)
        self._ends: list[int] = np.concatenate([[0], np.cumsum(sizes)]).tolist()
        self.order: Ints = np.empty(training.size, dtype=np.intp)
        self._segments = list(self._sort(training.block, sizes.size))

    def rows(self, pairs: Sequence[int]) -> tuple[slice, Chunks]:
        """The sorted rows of adjacent pairs, and their chunks, counted from the first of those rows."""
        ends = self._ends[pairs[0] * self._fold_count : (pairs[-1] + 1) * self._fold_count + 1]
        chunks = [
            (block % self._fold_count, slice(at, min(at + CHUNK, stop)))
            for block, (start, stop) in enumerate(pairwise(end - ends[0] for end in ends))
            for at in range(start, stop, CHUNK)
        ]
        return slice(ends[0], ends[-1]), chunks

    def indicators(self, classes: Classes) -> Bools:
        """Classes by the sorted rows that are in one of them: whether the row is in that class."""
        sizes = [self._pair_sizes[list(pairs)].sum() for pairs in classes]
        return np.eye(len(classes), dtype=bool).repeat(sizes, axis=1)

    def pieces(self, pair: int | None = None) -> list[Piece]:
        """In the order in which to read from, or write to, an array in the table's order."""
        return [piece for segment in self._segments for piece in segment.pieces if pair in (None, piece.pair)]

    def sort(self, column: Floats, out: Floats | None = None) -> Floats:
        """`column[order]`."""
        out = np.empty(len(column)) if out is None else out
        for rows in [piece.rows for piece in self.pieces()] if len(self._segments) > 2 else [slice(None)]:
            column.take(self.order[rows], out=out[rows], mode="clip")
        return out

    def unsorted(self, outputs: int, fill: Callable[[Piece, Floats], object]) -> Iterator[tuple[slice, Floats]]:
        """For each segment, outputs by rows in the table's order. `fill` writes one piece's into the array given."""
        for rows, pieces, places in self._segments:
            values = np.empty((outputs, len(places)))
            for piece in pieces:
                fill(piece, values[:, piece.local])
            yield rows, values.take(places, axis=1, mode="clip")

    def _sort(self, block: Ints, blocks: int) -> Iterator[_Segment]:
        # NumPy sorts small integers by radix, in linear time.
        small = np.uint8 if blocks < 2**8 else np.uint16 if blocks < 2**16 else np.intp
        filled, length = self._ends[:-1], SEGMENT * (1 + blocks // 64)
        for first in range(0, len(block), length):
            rows = slice(first, first + length)
            order = np.argsort(block[rows].astype(small), kind="stable")
            places = np.empty_like(order)
            places[order] = np.arange(len(order))
            pieces = []
            for code, (start, stop) in enumerate(pairwise([0, *np.bincount(block[rows]).cumsum().tolist()])):
                if stop > start:
                    target = slice(filled[code], filled[code] + stop - start)
                    self.order[target], filled[code] = first + order[start:stop], target.stop
                    pieces.append(Piece(*divmod(code, self._fold_count), target, slice(start, stop)))
            yield _Segment(rows, pieces, places)


def thin_rows(left: int, right: int) -> int:
    """How many rows to take at once in a product whose other two sides have these lengths."""
    return min(max(_SMALL_PRODUCT // (left * right), 256), CHUNK)


def batched(chunks: Chunks, most: int) -> list[tuple[slice, Chunks]]:
    """The same rows in batches of at most `most`, each with its own chunks, counted from the batch's start."""
    if chunks and 0 < (size := chunks[-1][1].stop) <= most:
        return [(slice(0, size), chunks)]
    batches: list[tuple[slice, Chunks]] = []
    for fold, chunk in chunks:
        for start in range(chunk.start, chunk.stop, most):
            stop = min(start + most, chunk.stop)
            joins = batches and stop - batches[-1][0].start <= most
            rows, own = batches.pop() if joins else (slice(start, stop), [])
            own.append((fold, slice(start - rows.start, stop - rows.start)))
            batches.append((slice(rows.start, stop), own))
    return batches
