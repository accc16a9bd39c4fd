"""The table on a sheet, from any number of workbooks."""

import datetime as dt
from collections.abc import Hashable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.cells import grid
from daskboot.io.cells.reading import CellPlan, ColumnReading
from daskboot.io.cells.source import CellSource
from daskboot.io.cells.totals import find_totals
from daskboot.io.cells.values import BadCell
from daskboot.io.columns import all_names, find_in_part, fold
from daskboot.io.excel.workbook import cell_text, load_sheet, top_rows
from daskboot.io.excel.xlsx import UNCALCULATED
from daskboot.io.files import EmptyFileError, File
from daskboot.io.graphs import data_nodes
from daskboot.io.options import Options, option
from daskboot.io.source import Needs, Partitions
from daskboot.io.where.condition import columns_of


class Workbooks(CellSource):
    sample_is_whole = True

    def __init__(self, files: Sequence[File], options: Options) -> None:
        super().__init__(files)
        self.in_memory, self.options = True, options
        self.sheets = dict(self.look_into(files, partial(_Sheet, options=options)))
        sheets = list(self.sheets.values())
        self.head, names = sheets[0], all_names(sheet.names for sheet in sheets)
        self.hive = self.hive_columns(names)
        self.columns, self.top = [*names, *self.hive], self.head.top
        self.measured = [name for name in self.head.named if all(s.has(name) for s in sheets)]

    def sample(self, column: str) -> pa.Array:
        sheets = [sheet for sheet in self.sheets.values() if sheet.has(column)]
        stored = (cell for sheet in sheets for cell in sheet.stored(column))
        return pa.array(map(_number, stored), pa.string())

    def elsewhere(self, column: Hashable) -> str:
        head = self.head
        others = f" Other sheets, for {option('sheet')}: {', '.join(head.others)}."
        return super().elsewhere(column) or (others if head.others else "")

    def partitions(self, needs: Needs) -> Partitions:
        plan, tables = self.plan(needs), []
        grouping = {*map(self.require, (*needs.keys, *needs.labels)), *columns_of(self.condition)}
        grouping -= set(map(self.require, needs.numbers))
        for file in self.files_to_read(plan):
            with suppress(EmptyFileError):
                sheet = self.sheets.get(file) or _Sheet(file, self.options)
                tables.append(sheet.table(plan, grouping, self.options))
        return data_nodes(tables or [plan.no_rows()])


class _Sheet:
    """The table on one sheet."""

    def __init__(self, file: File, options: Options) -> None:
        self.hive = file.hive
        title, rows, numbers, merged, self.others = load_sheet(file, options)
        self.place = f'{file.name} (sheet "{title}")'
        filled = [i for i, row in enumerate(rows) if not _is_blank(row)]
        filled = filled[: max(0, len(filled) - (options.footer_rows or 0))]
        rows = rows[: filled[-1] + 1] if filled else []
        at = _header_index(rows, numbers, options, self.place)
        if options.data_row and at >= 0 and options.data_row <= numbers[at]:
            raise grid.misplaced_data(self.place)
        self.top = list(zip(numbers, top_rows(rows[: at + 10]), strict=False))
        kept = [i for i in filled if i > at and numbers[i] >= (options.data_row or 0)]
        self.row_numbers = [numbers[i] for i in kept]
        header = [cell_text(cell) for cell in rows[at]] if at >= 0 else []
        names = grid.column_names(header, len(rows[0]))
        header += [""] * len(names)
        body = [rows[i] for i in kept]
        used = [j for j in range(len(names)) if header[j] or any(row[j] != "" for row in body)]
        self.names = [names[j] for j in used]
        self.named = [names[j] for j in used if header[j].strip() or at < 0]
        self.values = [_with_durations([row[j] for row in body]) for j in used]
        self.spread = _spread_merged(rows, merged, at, kept, used)
        top = top_rows(body)
        self.first_numbers = self.row_numbers[grid.first_numbers(top)] if top else None
        if top and options.header_row is None and options.data_row is None:
            grid.warn_of_years(header, top, self.place, (numbers[at], self.row_numbers[0]))

    def has(self, column: str) -> bool:
        return column in self.hive or fold(column) in map(fold, self.names)

    def table(self, plan: CellPlan, grouping: set[Hashable], options: Options) -> pa.Table:
        cells, among = partial(self.cells, grouping=grouping), None
        if options.totals != "keep":
            texts = {
                name: pa.array(map(str, self.stored(name, spread=True)), pa.string())
                for name in self.names
            }
            if totals := find_totals(texts, options.decimal or "."):
                number = self.row_numbers.__getitem__
                among = totals.rows_to_read(options.totals, plan, cells, self.place, number)
        try:
            return plan.table(cells, among)
        except BadCell as bad:
            row = self.row_numbers[bad.index]
            message = bad.message(self.place, row, self.first_numbers, row == self.row_numbers[-1])
            raise DaskbootError(message) from None

    def cells(self, reading: ColumnReading, grouping: set[Hashable]) -> pa.Array:
        """A merged number counts once, unless it groups or chooses rows, as a year may."""
        numeric = reading.kind in ("float", "integer")
        stored = self.stored(reading.column, spread=not numeric or reading.column in grouping)
        if UNCALCULATED in stored and reading.kind in ("key", "text"):
            raise DaskbootError(
                f'Column "{reading.column}" of {self.place}, row '
                f"{self.row_numbers[stored.index(UNCALCULATED)]}, has a formula that was never "
                "calculated. Open the workbook in a spreadsheet, calculate it and save it."
            )
        return pa.array(map(_number if numeric else cell_text, stored), pa.string())

    def stored(self, column: str, spread: bool = False) -> list[Any]:
        if column in self.names:
            at = self.names.index(column)
        elif column in self.hive:
            return [self.hive[column] or ""] * len(self.row_numbers)
        else:
            at = find_in_part(column, self.names, self.place)
        return self.spread[at] if spread and at in self.spread else self.values[at]


def _with_durations(cells: list[Any]) -> list[Any]:
    """Among times of day, one of over 24 hours comes as a date early in 1900."""
    if not any(isinstance(cell, dt.time) for cell in cells):
        return cells

    def duration(cell: Any) -> Any:
        if not isinstance(cell, dt.date) or cell.year > 1900:
            return cell
        moment = dt.datetime.fromisoformat(cell.isoformat())
        # Excel counts a 29 February 1900.
        return moment - dt.datetime(1899, 12, 31 if moment < dt.datetime(1900, 3, 1) else 30)

    return list(map(duration, cells))


def _number(cell: Any) -> str:
    """A stored 1.234 as 1234e-3, which reads the same whatever mark the sheet's text cells use."""
    if isinstance(cell, float) and not cell.is_integer():
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return cell_text(cell)


def _is_blank(row: list[Any]) -> bool:
    return row.count("") == len(row) or all(
        isinstance(cell, str) and not cell.strip() for cell in row
    )


def _header_index(rows: list[list[Any]], numbers: list[int], options: Options, place: str) -> int:
    number = options.header_row
    if number is None or not rows:
        return grid.require_header(top_rows(rows), place)
    if number == 0:
        return -1
    if number not in numbers[: len(rows)] or _is_blank(rows[numbers.index(number)]):
        raise grid.no_such_row(number, place)
    return numbers.index(number)


def _spread_merged(
    rows: list[list[Any]], merged: Any, header: int, kept: list[int], used: list[int]
) -> dict[int, list[Any]]:
    """Columns where a label that is merged over several rows stands in each of them."""
    touched = set()
    for (top, left), (bottom, _) in merged or ():
        if header < top < min(bottom, len(rows)) and left in used:
            touched.add(left)
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return {used.index(j): [rows[i][j] for i in kept] for j in touched}
