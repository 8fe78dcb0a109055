"""Fitting a table to a page: how wide each column is, where text wraps, and where the table splits into panels."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glate_nb.display.cells import TextTable

# Upper limits in ems, for Computer Modern, which is as wide as any usual text face.
_EMS = {
    character: width
    for characters, width in {
        "il.,:;!|'[]": 0.28,
        " fjrst()-I": 0.39,
        "cez": 0.45,
        "0123456789ago*†/$": 0.5,
        "bdhknpquvxy_": 0.56,
        "MW": 1.03,
    }.items()
    for character in characters
}
_NUMBER = re.compile(r"[-(<]?\d[\d.,]*(e[-+]\d+)?\)?[*†]*")


def ems(text: str) -> float:
    """The width of printed text. A power of ten is printed in full, and a minus is wider than a hyphen."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text) * (not text.isascii())
    powers = len(re.findall(r"\de[-+]\d", text))
    minuses = len(re.findall(r"(?<![^\s(\[])-[\d∞]", text))
    return sum(_EMS.get(character, 0.84) for character in text) + 0.2 * wide + 1.9 * powers + 0.4 * minuses


def words(text: str) -> list[str]:
    """What a line should not break within: a word, an equation such as `arm = 1`, or an interval."""
    return re.findall(r"\S+(?:(?: = |(?<=[\d∞],) (?=[-\d∞]))\S+)*", text)


class Page(NamedTuple):
    """`width`, `gap` between columns and `column` are in the units of `measure`."""

    width: float
    gap: float
    #: However long its text, no column claims more than this before the others have what they need.
    column: float
    measure: Callable[[str], float] = ems

    def natural(self, table: TextTable) -> list[float]:
        """Each column's width if nothing wraps."""
        return [max(map(self.measure, column)) for column in zip(table.header, *table.rows, strict=True)]

    def holds(self, widths: list[float]) -> bool:
        return sum(widths) + self.gap * len(widths) <= self.width

    def panels(self, table: TextTable) -> list[tuple[TextTable, list[float]]]:
        """The table in as few parts of like size as will fit, each with the widths of its columns."""
        natural = self.natural(table)
        columns = zip(table.header, *table.rows, strict=True)
        least = [max([self._least(heading, 5), *map(self._least, cells)]) for heading, *cells in columns]
        stubs, others = list(range(table.stubs)), range(table.stubs, len(natural))
        parts = [stubs]
        for number in range(1, len(others) + 1):
            parts = [stubs + part.tolist() for part in np.array_split(others, number)]
            if all(self.holds([least[j] for j in part]) for part in parts):
                break
        return [(table.only(part), self._shared(np.take(least, part), np.take(natural, part))) for part in parts]

    def wrap(self, text: str, width: float) -> list[str]:
        lines: list[str] = []
        for word in words(text):
            if lines and self.measure(f"{lines[-1]} {word}") <= width:
                lines[-1] += f" {word}"
            else:
                lines += self.pieces(word, width)
        return lines or [""]

    def pieces(self, word: str, width: float) -> list[str]:
        """A word that is too wide, cut after punctuation where it can be."""
        pieces = [""]
        for part in re.split(r"(?<=[_+/(,= ])", word):
            for bit in [part] if self.measure(part) <= width else part:
                if pieces[-1] and self.measure(pieces[-1] + bit) > width:
                    pieces.append("")
                pieces[-1] += bit
        return [piece.strip() for piece in pieces]

    def _least(self, text: str, lines: float = 2.5) -> float:
        """A number stays whole. Other text keeps its words whole and takes about so many lines, within reason."""
        if _NUMBER.fullmatch(text):
            return self.measure(text)
        return min(max([self.measure(text) / lines, *map(self.measure, words(text))]), self.column)

    def _shared(self, least: np.ndarray, natural: np.ndarray) -> list[float]:
        """What is spare goes to the columns in proportion to what they lack."""
        spare, lacking = max(self.width - self.gap * len(least) - least.sum(), 0), natural - least
        widths = natural if lacking.sum() <= spare else least + lacking * spare / lacking.sum()
        return [float(width) + 1e-9 for width in widths]
