"""The table on a sheet, from any number of workbooks."""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.cells import grid
from daskboot.io.cells.reading import Reading
from daskboot.io.cells.source import CellSource
from daskboot.io.cells.values import BadCell
from daskboot.io.columns import find, require_same
from daskboot.io.excel.workbook import cell_text, load_sheet, top_rows
from daskboot.io.files import File
from daskboot.io.graphs import data_nodes
from daskboot.io.options import Options, option
from daskboot.io.source import Needs, Partitions
from daskboot.io.where.condition import columns_of


class Workbooks(CellSource):
    sample_is_whole = True

    def __init__(self, files: Sequence[File], options: Options) -> None:
        super().__init__(files)
        self.in_memory, self.options = True, options
        self.sheets = [_Sheet(file, options) for file in files]
        head = self.sheets[0]
        for sheet in self.sheets:
            require_same(sheet.named, sheet.place, head.named, head.place)
        self.columns = [*head.names, *self.hive_columns(head.names)]
        self.measured, self.top = head.named, head.top

    def sample(self, column: str) -> pa.Array:
        stored = (cell for sheet in self.sheets for cell in sheet.stored(column))
        return pa.array(map(_number, stored), pa.string())

    def elsewhere(self, column: Hashable) -> str:
        head = self.sheets[0]
        others = f" Other sheets, for {option('sheet')}: {', '.join(head.others)}."
        return super().elsewhere(column) or (others if head.others else "")

    def partitions(self, needs: Needs) -> Partitions:
        plan, tables = self.plan(needs), []
        grouping = {*map(self.require, needs.keys), *columns_of(self.condition)}
        grouping -= set(map(self.require, needs.numbers))
        for sheet in self.sheets:
            cells = partial(sheet.cells, grouping=grouping)
            if sheet.totals and plan.counts_totals(cells, sheet.totals[1]):
                raise grid.totals_error(sheet.place, sheet.row_numbers[-1], *sheet.totals)
            try:
                tables.append(plan.table(cells))
            except BadCell as bad:
                row = sheet.row_numbers[bad.index]
                raise DaskbootError(bad.message(sheet.place, row)) from None
        return data_nodes(tables)


class _Sheet:
    """The table on one sheet."""

    def __init__(self, file: File, options: Options) -> None:
        self.hive = file.hive
        title, rows, merged, self.others = load_sheet(file, options)
        self.place = f'{file.name} (sheet "{title}")'
        top = top_rows(rows)
        at = _header_index(rows, options, self.place)
        self.top = list(enumerate(top[: at + 10], 1))
        self.row_numbers = [i + 1 for i in range(at + 1, len(rows)) if not _is_blank(rows[i])]
        header = [cell_text(cell) for cell in rows[at]] if at >= 0 else []
        names = grid.column_names(header, len(rows[0]))
        header += [""] * len(names)
        body = [rows[number - 1] for number in self.row_numbers]
        used = [j for j in range(len(names)) if header[j] or any(row[j] != "" for row in body)]
        self.names = [names[j] for j in used]
        self.named = [names[j] for j in used if header[j].strip() or at < 0]
        self.values = [[row[j] for row in body] for j in used]
        self.spread = _spread_merged(rows, merged, at, self.row_numbers, used)
        self.totals = None
        if body and (j := grid.total_label([cell_text(body[-1][j]) for j in used])) is not None:
            label = self.values[j][-1]
            if self.values[j].count(label) == 1:
                self.totals = self.names[j], label.strip()

    def cells(self, reading: Reading, grouping: set[Hashable]) -> pa.Array:
        """A merged number counts once, unless it groups or chooses rows, as a year may."""
        numeric = reading.kind in ("float", "integer")
        stored = self.stored(reading.column, spread=not numeric or reading.column in grouping)
        return pa.array(map(_number if numeric else cell_text, stored), pa.string())

    def stored(self, column: str, spread: bool = False) -> list[Any]:
        if column in self.names:
            at = self.names.index(column)
        elif column in self.hive:
            return [self.hive[column] or ""] * len(self.row_numbers)
        else:
            at = find(column, self.names, self.place)
        return self.spread[at] if spread and at in self.spread else self.values[at]


def _number(cell: Any) -> str:
    """A stored 1.234 as 1234e-3, which reads the same whatever mark the sheet's text cells use."""
    if isinstance(cell, float) and not cell.is_integer():
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return cell_text(cell)


def _is_blank(row: list[Any]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


def _header_index(rows: list[list[Any]], options: Options, place: str) -> int:
    number = options.header_row
    if number is None or not rows:
        return grid.require_header(top_rows(rows), place)
    if number > len(rows) or (number and _is_blank(rows[number - 1])):
        raise grid.no_such_row(number, place)
    return number - 1


def _spread_merged(
    rows: list[list[Any]], merged: Any, header: int, row_numbers: list[int], used: list[int]
) -> dict[int, list[Any]]:
    """Columns where a label that is merged over several rows stands in each of them."""
    touched = set()
    for (top, left), (bottom, _) in merged or ():
        if header < top < min(bottom, len(rows)) and left in used:
            touched.add(left)
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return {used.index(j): [rows[number - 1][j] for number in row_numbers] for j in touched}
