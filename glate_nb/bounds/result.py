"""`Bounds`, and a table of several."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from glate_nb.bounds.ranges import Range
from glate_nb.display.document import Caution, Displayed, Part
from glate_nb.display.words import labelled_plot, named, with_labels
from glate_nb.errors import InputError, check_choice, check_fraction
from glate_nb.inference import Estimates
from glate_nb.inference.exports import Exportable
from glate_nb.inference.naming import distinct, new_names, position
from glate_nb.inference.stacking import Stackable
from glate_nb.pickling import HoldsFunctions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COVERS = ("set", "parameter")


class Interval(NamedTuple):
    conf_low: float
    conf_high: float


class _Tabular(Displayed, Exportable, Stackable, HoldsFunctions):
    @staticmethod
    def stacked(items: list[Any]) -> BoundsTable:
        rows: list[Bounds] = []
        for item in items:
            if not isinstance(item, Bounds | Estimates):
                raise InputError(f"`stack` joins `Bounds` and `Estimates`, but was given a {type(item).__name__}.")
            rows += [item] if isinstance(item, Bounds) else map(Bounds.of_estimate, item)
        return with_labels(BoundsTable(tuple(rows)), items[0]._labels)


@dataclass(frozen=True, repr=False, eq=False)
class Bounds(_Tabular):
    """The values from `lower` to `upper` are all consistent with the data, the design and the `assumptions`."""

    name: str
    _range: Range
    notes: tuple[str, ...] = ()
    #: What was assumed beyond the design. Any assumption that the data refute is left out.
    assumptions: tuple[str, ...] = ()
    _steps: tuple[Bounds, ...] = ()
    #: For a point on a curve: the curve's name, the axis's name and the position on it.
    _point: tuple[str, str, float] | None = None

    @classmethod
    def of_estimate(cls, estimate: Estimates) -> Bounds:
        (term,) = estimate.terms
        return cls(term.name, Range.point(estimate), term.warnings, _point=term.point)

    @property
    def lower(self) -> float:
        return self._range.ends[0]

    @property
    def upper(self) -> float:
        return self._range.ends[1]

    @property
    def distance(self) -> float:
        """The most by which a cumulative probability had to move for the design to fit the sample."""
        return self._range.distance

    def conf_int(self, *, level: float = 0.95, covers: str = "set") -> Interval:
        """An interval that covers the whole identified `"set"`, or a shorter one that covers the true `"parameter"`."""
        check_fraction("level", level)
        check_choice("covers", covers, COVERS)
        return Interval(*(self._range.interval if covers == "set" else self._range.parameter_interval)(level))

    def tidy(self, *, level: float = 0.95, covers: str = "set") -> pd.DataFrame:
        interval = self.conf_int(level=level, covers=covers)
        return pd.DataFrame([{"term": str(self.name), "lower": self.lower, "upper": self.upper, **interval._asdict()}])

    def by_assumption(self) -> BoundsTable:
        """What each assumption buys: the bounds with none, and then as each is added to those before it."""
        return with_labels(BoundsTable(self._steps or (Bounds("no assumption", self._range),), self.name), self._labels)

    def rename(self, name: str) -> Bounds:
        return replace(self, name=new_names([name], [self.name])[0], _point=None)

    def plot(self, *, level: float = 0.95, covers: str = "set", ax: Axes | None = None) -> Axes:
        """The bounds and their interval or, with assumptions, those of `by_assumption()`."""
        return (self.by_assumption() if self._steps else self.stacked([self])).plot(level=level, covers=covers, ax=ax)

    def _shown_names(self) -> Iterable[str]:
        return [self.name]

    def _parts(self) -> list[Part]:
        steps = ["What each assumption buys:", self.by_assumption().tidy()] if self._steps else []
        return [self.tidy(), *self.notes, *steps]


@dataclass(frozen=True, repr=False, eq=False)
class BoundsTable(_Tabular):
    """Several bounds. Each interval stands alone: they do not cover jointly."""

    rows: tuple[Bounds, ...]
    #: What every row bounds, if it is one thing.
    subject: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, self._term_names))

    @property
    def _term_names(self) -> tuple[str, ...]:
        return distinct(
            named("{:name}, assuming {:name}", row.name, " and ".join(row.assumptions)) if row.assumptions else row.name
            for row in self.rows
        )

    @property
    def _curves(self) -> list[str]:
        return [
            named(" and ".join(["{:name}"] * (1 + len(row.assumptions))), row._point[0], *row.assumptions)
            for row in self.rows
            if row._point
        ]

    @property
    def lower(self) -> pd.Series:
        return pd.Series([row.lower for row in self.rows], pd.Index(self.names, name="term"), name="lower")

    @property
    def upper(self) -> pd.Series:
        return pd.Series([row.upper for row in self.rows], pd.Index(self.names, name="term"), name="upper")

    @property
    def notes(self) -> tuple[str, ...]:
        """The warnings about any row. Each row has its other notes."""
        return tuple(dict.fromkeys(note for row in self.rows for note in row.notes if isinstance(note, Caution)))

    def conf_int(self, *, level: float = 0.95, covers: str = "set") -> pd.DataFrame:
        return self.tidy(level=level, covers=covers).set_index("term")[list(Interval._fields)]

    def tidy(self, *, level: float = 0.95, covers: str = "set") -> pd.DataFrame:
        tables = [row.tidy(level=level, covers=covers) for row in self.rows]
        return pd.concat(tables, ignore_index=True).assign(term=self.names)

    def rename(self, names: Sequence[str] | Mapping[str, str]) -> BoundsTable:
        """New names: one for each row, or a mapping from old to new."""
        names = new_names(names, self._term_names)
        rows = (replace(row.rename(name), assumptions=()) for row, name in zip(self.rows, names, strict=True))
        return replace(self, rows=tuple(rows))

    @labelled_plot
    def plot(self, *, level: float = 0.95, covers: str = "set", ax: Axes | None = None) -> Axes:
        """A bar for each row or, for a CDF or quantiles, bands."""
        from glate_nb.display import range_plots

        table = self.tidy(level=level, covers=covers)
        points = [row._point for row in self.rows if row._point]
        if len(points) < len(self) or len(set(self._curves)) == len(self) or len({point[1] for point in points}) > 1:
            return range_plots.bars(table, self.subject or "Bounds", level, ax)
        labels = ("Quantile", "Bounds") if points[0][1] == "q" else ("Outcome", "Bounds on the share at or below")
        return range_plots.bands(
            table.assign(curve=self._curves, at=[point[2] for point in points]), *labels, level, ax
        )

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Bounds]:
        return iter(self.rows)

    def __getitem__(self, key: int | str) -> Bounds:
        return self.rows[position(key, self.names)]

    def _shown_names(self) -> Iterable[str]:
        return [self.subject, *self._term_names, *self._curves]

    def _parts(self) -> list[Part]:
        return [*([f"Bounds on `{self.subject}`."] if self.subject else []), self.tidy(), *self.notes]
