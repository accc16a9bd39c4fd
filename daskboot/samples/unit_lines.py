"""Rows reduced to one line for each unit and group."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from daskboot.arrays import Array, offsets_by, offsets_of, run_starts
from daskboot.kernels.grouping import order_by_label
from daskboot.kernels.jit import frozen
from daskboot.kernels.units import find_units
from daskboot.samples.rows import Columns, joined, take

Ways = Mapping[Hashable, np.ufunc | None]
"""How two values of each column become one; None keeps the earlier."""


@dataclass(frozen=True)
class UnitLines:
    """Lines with a "unit", a "group", their first "place" in the input, and further columns."""

    columns: Columns
    picks: Columns = field(default_factory=lambda: {"line": np.empty(0, np.int64)})
    """Single rows that go where their "line" does."""

    def __len__(self) -> int:
        return len(self.columns["unit"])

    def __sizeof__(self) -> int:  # For Dask, which places and spills by size.
        return sum(own.nbytes for own in (*self.columns.values(), *self.picks.values()))

    def _picks_in(self, order: Array) -> Columns:
        if not len(self.picks["line"]):
            return self.picks
        moved_to = np.empty(len(order), np.int64)
        moved_to[order] = np.arange(len(order))
        picks = self.picks | {"line": moved_to[self.picks["line"]]}
        return take(picks, np.argsort(picks["line"], kind="stable"))

    def reordered(self, order: Array) -> "UnitLines":
        return UnitLines(take(self.columns, order), self._picks_in(order))

    def split(self, destination: Array, count: int, consume: bool = False) -> list["UnitLines"]:
        """The lines for each of `count` places. To `consume` these frees each column in turn."""
        offsets = offsets_by(destination, count)
        order = order_by_label(destination, offsets)
        picks, parts = self._picks_in(order), np.split(order, offsets[1:-1])
        columns: list[Columns] = [{} for _ in parts]
        for name in list(self.columns):
            column = self.columns.pop(name) if consume else self.columns[name]
            for own, rows in zip(columns, parts, strict=True):
                own[name] = column.take(rows)
        ends = pairwise(np.searchsorted(picks["line"], offsets))
        picked = [take(picks, np.arange(*own)) for own in ends]
        return [
            UnitLines(own, rows | {"line": rows["line"] - first})
            for own, rows, first in zip(columns, picked, offsets, strict=False)
        ]


def _joined_picks(parts: Sequence[Columns]) -> Columns:
    return joined([own for own in parts if len(own["line"])] or [max(parts, key=len)])


def concatenate(parts: Sequence[UnitLines]) -> UnitLines:
    firsts = offsets_of(np.array([len(part) for part in parts]))
    picks = [p.picks | {"line": p.picks["line"] + k} for p, k in zip(parts, firsts, strict=False)]
    return UnitLines(joined([part.columns for part in parts]), _joined_picks(picks))


class UnitTable:
    """Merges lines of the same unit and group as they come, and keeps their order."""

    def __init__(self, ways: Ways, expected: float) -> None:
        self._ways, self._used, self._expected = ways, 0, int(expected) + 1
        self._columns: Columns = {"unit": np.zeros(0, np.uint64), "group": np.zeros(0, np.int32)}
        self._slots = np.zeros(0, np.uint64)
        self._picks: list[Columns] = []

    def _make_room(self, lines: Columns) -> None:
        needed, room = self._used + len(lines["unit"]) + 1, len(self._columns["unit"])
        if needed > room:  # Memory that is never written to costs nothing.
            room = max(2 * needed, 2 * self._expected)
            for name in ("unit", "group", *self._ways):
                old = self._columns.get(name, lines[name][:0])
                self._columns[name] = np.zeros(room, old.dtype)
                self._columns[name][: self._used] = old[: self._used]
        if needed > 0.8 * len(self._slots):
            length = 1 << int(1.3 * max(needed, self._expected)).bit_length()
            self._slots = np.zeros(length, np.uint64)
            used, self._used = self._used, 0
            self._find(take(self._columns, slice(used)))

    def _find(self, lines: Columns) -> Array:
        name, group = frozen(lines["unit"]), frozen(lines["group"].astype(np.int32, copy=False))
        line, known = np.empty(len(name), np.int64), (self._columns["unit"], self._columns["group"])
        self._used = find_units(self._slots, *known, self._used, name, group, line)
        return line

    @np.errstate(all="ignore")
    def add(self, lines: UnitLines) -> Array:
        """Returns the number that each of the lines has here."""
        self._make_room(lines.columns)
        before, line = self._used, self._find(lines.columns)
        new = np.flatnonzero(line >= before)
        new = new[run_starts(np.maximum.accumulate(line[new]))]
        for name, way in self._ways.items():
            if way is not np.add:
                self._columns[name][before : self._used] = lines.columns[name][new]
            if way is not None:
                way.at(self._columns[name], line, lines.columns[name])
        self._picks.append(lines.picks | {"line": line[lines.picks["line"]]})
        return line

    def lines(self) -> UnitLines:
        """What has been added. This ends the table."""
        columns, self._columns, self._slots = self._columns, {}, self._slots[:0].copy()
        return UnitLines(take(columns, slice(self._used)), _joined_picks(self._picks))


def merge(parts: Sequence[UnitLines], ways: Ways) -> UnitLines:
    table = UnitTable(ways, max(map(len, parts)))
    for part in parts:
        table.add(part)
    return table.lines()
