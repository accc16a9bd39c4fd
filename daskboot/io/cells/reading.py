"""Turning columns of cells into the table that the engine asked for."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.cells.dates import Calendar, parse_dates
from daskboot.io.cells.durations import parse_durations
from daskboot.io.cells.numbers import Style, parse_numbers
from daskboot.io.cells.spelling import Respelling
from daskboot.io.cells.values import MISSING, BadCell, as_keys, first, present
from daskboot.io.columns import quoted
from daskboot.io.where.condition import Condition, Use, conjuncts, mentions

BOOLEANS = pa.array(["false", "true"])


@dataclass(frozen=True)
class ColumnReading:
    """How to read one column. It is decided once, so that all partitions agree."""

    column: str
    kind: Literal["key", "text", "presence", "float", "integer", "boolean", "date", "seconds"]
    marks: tuple[str, ...] = ()
    """Marks for a missing value, beyond those that its kind always has."""
    style: Style = Style(None, False)  # noqa: RUF009 (it is frozen)
    calendar: Calendar | None = None
    respellings: tuple[Respelling, ...] = ()

    def read(self, cells: pa.Array) -> pa.Array:
        if self.kind in ("key", "text"):
            coded = as_keys(cells, self.marks, self._respell)
            return coded if self.kind == "key" else coded.dictionary_decode()
        if pa.types.is_floating(cells.type):
            return self._without_marks(cells)
        cells = present(cells.cast(pa.string()), MISSING + self.marks)
        if self.kind == "seconds":
            return pc.divide(parse_durations(cells, True).cast(pa.int64()).cast("f8", False), 1e9)
        if self.calendar:
            return parse_dates(cells, self.calendar)
        if self.kind == "presence":
            return cells
        if self.kind == "boolean":
            return _booleans(cells)
        kind = pa.int64() if self.kind == "integer" else pa.float64()
        return self._without_marks(parse_numbers(cells, self.style, kind))

    def _respell(self, texts: pa.Array) -> pa.Array:
        for respelling in self.respellings:
            texts = respelling.apply(texts)
        return texts

    def _without_marks(self, numbers: pa.Array) -> pa.Array:
        """The mark -999 stands for -999.0 too."""
        marks = []
        for mark in self.marks:
            with suppress(ValueError):
                marks.append(float(mark.replace(self.style.decimal or ".", ".")))
        if not marks:
            return numbers
        marked = pc.is_in(numbers.cast(pa.float64(), safe=False), pa.array(marks))
        return pc.if_else(marked, None, numbers)


def _booleans(cells: pa.Array) -> pa.Array:
    codes = pc.index_in(pc.utf8_lower(cells), pa.array(["false", "true", "0", "1"]))
    if (at := first(pc.and_(codes.is_null(), cells.is_valid()))) is not None:
        problem = f"has {quoted(cells[at])} where true or false should be"
        raise BadCell(at, problem, "Correct the cell")
    return pc.equal(pc.bit_wise_and(codes, 1), 1)


Cells = Callable[[ColumnReading], pa.Array]


@dataclass(frozen=True)
class CellPlan:
    """The readings for one request."""

    outputs: dict[Hashable, ColumnReading]
    tested: dict[tuple[Hashable, Use], ColumnReading]
    condition: Condition | None

    @property
    def readings(self) -> list[ColumnReading]:
        return [*self.outputs.values(), *self.tested.values()]

    def keeps_unasked(self, cells: Cells, labels: Mapping[int, str]) -> list[int]:
        """The labelled rows that the condition keeps, but for those whose label it names."""
        rows = [row for row, label in labels.items() if not mentions(self.condition, label)]
        try:
            return list(self._matches(cells, pa.array(rows, pa.int64())).to_pylist())
        except BadCell:
            return rows

    def table(self, cells: Cells, among: pa.Array | None = None) -> pa.Table:
        """The rows that match. A BadCell counts its index among all the rows."""
        rows = self._matches(cells, among)
        return pa.table({name: _read(r, cells, rows) for name, r in self.outputs.items()})

    def no_rows(self) -> pa.Table:
        return self.table(lambda reading: pa.array([], pa.string()))

    def _matches(self, cells: Cells, rows: pa.Array | None) -> Any:
        # One part after another, so that `code != 'x' and code > 5` never reads x as a number.
        for part in conjuncts(self.condition):
            read = cache(partial(self._tested, cells, rows))
            matches = pc.indices_nonzero(part.mask(read).combine_chunks())
            rows = matches if rows is None else rows.take(matches)
        return rows

    def _tested(self, cells: Cells, rows: pa.Array, name: Hashable, use: Use) -> pa.ChunkedArray:
        return pa.chunked_array([_read(self.tested[name, use], cells, rows)])


def _read(reading: ColumnReading, cells: Cells, rows: pa.Array | None) -> pa.Array:
    column = cells(reading)
    try:
        return reading.read(column if rows is None else column.take(rows))
    except BadCell as bad:
        bad.column = reading.column
        bad.index = bad.index if rows is None else rows[bad.index].as_py()
        raise
