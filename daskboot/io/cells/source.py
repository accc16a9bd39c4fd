"""Deciding from a sample of a table how to read each of its columns."""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.caching import cached_property
from daskboot.errors import DaskbootError
from daskboot.io.cells.dates import choose_calendar
from daskboot.io.cells.durations import DURATION, are_clocks
from daskboot.io.cells.grid import Row
from daskboot.io.cells.numbers import (
    are_numbers,
    choose_style,
    evidence,
    find_symbol,
    loose_numbers,
    without_symbol,
    written_rounding,
)
from daskboot.io.cells.reading import BOOLEANS, CellPlan, ColumnReading
from daskboot.io.cells.spelling import respellings
from daskboot.io.cells.values import DOUBTFUL, MISSING, BadCell, most, present
from daskboot.io.columns import fold
from daskboot.io.file_source import FileSource
from daskboot.io.files import File
from daskboot.io.options import Options, option
from daskboot.io.source import Needs
from daskboot.io.where.condition import Use, uses_of
from daskboot.meaning import CATEGORY, DATE, NUMBER, Meaning

_GLANCE = 1000
"""This many cells are looked at to tell whether a column holds numbers."""


class CellSource(FileSource):
    untyped = True
    options: Options
    measured: list[str]
    """The columns that may serve as values unasked: those that the header names."""
    top: Sequence[tuple[int, Row]]
    """The first rows, each with its number."""
    hive: Sequence[str] = ()
    sample_is_whole: bool
    usual_decimal: str | None = None

    @abstractmethod
    def sample(self, column: str) -> pa.Array:
        """The column's first cells, as text."""

    def folder_values(self, column: str) -> pa.Array:
        """For each file, the value that its folders give to one of the `hive` columns."""
        return pa.array([file.hive[column] for file in self.files], pa.string())

    def require(self, column: Hashable) -> Hashable:
        try:
            return super().require(column)
        except DaskbootError as error:
            if fold(column) in map(fold, self.columns):
                raise
            raise DaskbootError(f"{error}{self.elsewhere(column)}") from None

    def elsewhere(self, column: Hashable) -> str:
        """A hint on where a column that is not in the header may be."""
        for number, row in self.top:
            if fold(column) in map(fold, row):
                return f" If row {number} is the header, give {option('header_row', number)}."
        return ""

    @cached_property
    def numeric(self) -> list[str]:  # type: ignore[override]
        numbers = [name for name in self.measured if self._holds_values(name)]
        calendars = ((n, choose_calendar(self._present(n, _GLANCE)[0])) for n in self.measured)
        return numbers or [name for name, found in calendars if found and found.kind == DURATION]

    @property
    def doubtful_labels(self) -> tuple[str, ...]:  # type: ignore[override]
        declared = self.options.missing_values
        return DOUBTFUL if declared is None or (declared and "" not in declared) else ()

    def meaning(self, column: Hashable) -> Meaning:
        name = str(self.require(column))
        cells, _ = self._present(name)
        if self._holds_values(name) or not len(cells):
            known = pc.or_(are_numbers(cells), pc.is_in(pc.utf8_lower(cells), BOOLEANS))
            has_words = not pc.all(known, min_count=0).as_py()
            numbers = loose_numbers(cells[:_GLANCE], self.options.decimal or self.usual_decimal)
            return replace(NUMBER, has_words=has_words, rounding=written_rounding(numbers))
        if (calendar := choose_calendar(cells)) is not None:
            return NUMBER if calendar.kind == DURATION else DATE
        return replace(CATEGORY, has_numbers=pc.all(are_numbers(cells)).as_py())

    def _present(self, column: str, limit: int | None = None) -> tuple[pa.Array, str]:
        """The sample's cells that are not missing, without their symbol, and that symbol."""
        marks = MISSING + (self.options.missing_values or ())
        cells = present(self.sample(column), marks).drop_null()[:limit]
        symbol = find_symbol(cells)
        return without_symbol(cells, symbol), symbol

    def _holds_values(self, column: str) -> bool:
        cells, _ = self._present(column, _GLANCE)
        is_code = pc.any(pc.match_substring_regex(cells, "^0[0-9]+$")).as_py()
        return _are_booleans(cells) or (most(are_numbers(cells)) and not is_code)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks of the columns that hold nothing but numbers."""
        glances = (self._present(name, _GLANCE)[0] for name in self.measured)
        marks = {evidence(cells) for cells in glances if pc.all(are_numbers(cells)).as_py()}
        return {mark for mark in marks if mark}

    def plan(self, needs: Needs) -> CellPlan:
        outputs = {}
        for name in needs.names:
            column = str(self.require(name))
            if name in needs.numbers:
                outputs[name] = self._reading(column, "number")
            elif name in needs.others and (
                name not in (*needs.keys, *needs.labels) or self._is_canonical(column)
            ):
                outputs[name] = self._reading(column, "natural")
            else:
                outputs[name] = self._key(column, is_label=name in needs.labels)
        uses = uses_of(self.condition)
        tested = {(name, use): self._reading(str(name), use) for name, use in uses}
        plan = CellPlan(outputs, tested, self.condition)
        # On no rows at all, this finds a condition that compares unlike things.
        plan.no_rows()
        return plan

    def files_to_read(self, plan: CellPlan) -> Sequence[File]:
        """The files, without those that the condition rules out by their folders."""

        def lookup(name: Hashable, use: Use) -> pa.ChunkedArray:
            return pa.chunked_array([plan.tested[name, use].read(self.folder_values(str(name)))])

        try:
            return self.matching_files(self.hive, lookup)
        except BadCell:  # Reading the rows reports it, unless they are left out first.
            return self.files

    def _key(self, column: str, is_label: bool) -> ColumnReading:
        """A stratum named NA can be seen in the summary, so only a label may be a missing one."""
        declared = self.options.missing_values or ()
        values = present(self.sample(column), MISSING + declared).drop_null()
        spellings = tuple(respellings(values, is_label))
        if is_label:  # The usual marks count among numbers, dates and booleans, but not text.
            marks = MISSING + declared if spellings else declared
        else:  # A point among numbers is how SAS and Stata write a missing key.
            numeric = pc.all(are_numbers(present(self.sample(column), ("", ".")))).as_py()
            marks = (".",) if numeric else ()
        return ColumnReading(column, "key", marks, respellings=spellings)

    def _is_canonical(self, column: str) -> bool:
        """Whether a key can be read by what it holds without merging 007 with 7, or losing NA."""
        cells = present(self.sample(column), ("",))
        if choose_calendar(cells) is not None:
            return True
        pattern = r"^-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?$"
        return bool(pc.all(pc.match_substring_regex(cells, pattern)).as_py())

    def _reading(self, column: str, use: Use) -> ColumnReading:
        if use == "text":
            return ColumnReading(column, "key")
        marks = self.options.missing_values or ()
        cells, symbol = self._present(column)
        glance = cells.slice(0, _GLANCE)
        if _are_booleans(glance):
            return ColumnReading(column, "presence" if use == "presence" else "boolean", marks)
        if use == "number" and most(are_clocks(glance)):
            return ColumnReading(column, "seconds", marks)
        if use != "number" and len(cells) and not most(are_numbers(glance)):
            if (calendar := choose_calendar(cells)) is None:
                return ColumnReading(column, "text", marks)
            # Parsing would lose a time's own offset, or refuse one over 24 hours, so it stays text.
            if use == "moment" and (getattr(calendar.kind, "tz", None) or most(are_clocks(glance))):
                return ColumnReading(column, "text", marks)
            if use != "presence":
                return ColumnReading(column, "date", marks, calendar=calendar)
        # With marks, the cells are read as numbers, so that -999.0 matches the mark -999.
        if use == "presence" and not (marks and most(are_numbers(glance))):
            return ColumnReading(column, "presence", marks)
        # Other columns are looked at only when this one does not settle the matter.
        elsewhere = set() if evidence(cells) else self._decimal_marks
        style = choose_style(cells, self.options, elsewhere, self.usual_decimal)
        style = replace(style, symbol=symbol)
        integer = use == "natural" and not symbol and self._is_integer(column, cells)
        return ColumnReading(column, "integer" if integer else "float", marks, style)

    def _is_integer(self, column: str, cells: pa.Array) -> bool:
        """Whether to read whole numbers as integers.

        A fraction may follow the sample. So the sample must be the whole column, or have numbers
        too long for a float.
        """
        if not pc.all(pc.match_substring_regex(cells, r"^[-+]?[0-9]{1,19}$")).as_py():
            return False
        complete = self.sample_is_whole and len(cells) == len(self.sample(column))
        return complete or bool(pc.max(pc.utf8_length(cells)).as_py() > 15)


def _are_booleans(cells: pa.Array) -> bool:
    return most(pc.is_in(pc.utf8_lower(cells), BOOLEANS))
