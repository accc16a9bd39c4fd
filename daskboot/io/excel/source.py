"""The table on a sheet, from any number of workbooks."""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.cells import grid
from daskboot.io.cells.reading import Reading
from daskboot.io.cells.source import CellSource
from daskboot.io.cells.values import BadCell
from daskboot.io.columns import find, require_same
from daskboot.io.excel.workbook import cell_text, load_sheet, top_rows
from daskboot.io.files import File, label_names
from daskboot.io.graphs import data_nodes
from daskboot.io.options import Options, option
from daskboot.io.source import Needs, Partitions


class Workbooks(CellSource):
    sample_is_whole = True

    def __init__(self, files: Sequence[File], options: Options) -> None:
        super().__init__(files)
        self.in_memory, self.options = True, options
        self.sheets = [_Sheet(file, options) for file in files]
        head = self.sheets[0]
        for sheet in self.sheets:
            require_same(sheet.named, sheet.place, head.named, head.place)
        self.columns = [*head.names, *label_names(files, head.names)]
        self.measured, self.top = head.named, head.top

    def sample(self, column: str) -> pa.Array:
        return pa.concat_arrays([sheet.cells(column, numeric=True) for sheet in self.sheets])

    def elsewhere(self, column: Hashable) -> str:
        head = self.sheets[0]
        others = f" Other sheets, for {option('sheet')}: {', '.join(head.others)}."
        return super().elsewhere(column) or (others if head.others else "")

    def partitions(self, needs: Needs) -> Partitions:
        plan, tables = self.plan(needs), []
        for sheet in self.sheets:
            if sheet.totals and not plan.tests(sheet.totals[0]):
                raise grid.totals_error(sheet.place, sheet.numbers[-1], *sheet.totals)
            try:
                tables.append(plan.table(sheet.cells_for))
            except BadCell as bad:
                raise DaskbootError(bad.message(sheet.place, sheet.numbers[bad.index])) from None
        return data_nodes(tables)


class _Sheet:
    """The table on one sheet."""

    def __init__(self, file: File, options: Options) -> None:
        self.labels = file.labels
        title, rows, merged, self.others = load_sheet(file, options)
        self.place = f'{file.name} (sheet "{title}")'
        top = top_rows(rows)
        at = _header_index(rows, options, self.place)
        self.top = list(enumerate(top[: at + 10], 1))
        self.numbers = [i + 1 for i in range(at + 1, len(rows)) if not _is_blank(rows[i])]
        header = [cell_text(cell) for cell in rows[at]] if at >= 0 else []
        names = grid.column_names(header, len(rows[0]))
        header += [""] * len(names)
        body = [rows[number - 1] for number in self.numbers]
        used = [j for j in range(len(names)) if header[j] or any(row[j] != "" for row in body)]
        self.names = [names[j] for j in used]
        self.named = [names[j] for j in used if header[j].strip() or at < 0]
        self.values = [[row[j] for row in body] for j in used]
        self.spread = _spread_merged(rows, merged, at, self.numbers, used)
        self.totals = None
        if body and (j := grid.total_label([cell_text(body[-1][j]) for j in used])) is not None:
            label = self.values[j][-1]
            if self.values[j].count(label) == 1:
                self.totals = self.names[j], label.strip()

    def cells_for(self, reading: Reading) -> pa.Array:
        return self.cells(reading.column, numeric=reading.kind in ("float", "integer"))

    def cells(self, column: str, numeric: bool) -> pa.Array:
        if column not in self.names and column in self.labels:
            return pa.repeat(pa.scalar(self.labels[column], pa.string()), len(self.numbers))
        at = (
            self.names.index(column)
            if column in self.names
            else find(column, self.names, self.place)
        )
        if numeric:
            return pa.array(map(_number, self.values[at]), pa.string())
        return pa.array(map(cell_text, self.spread.get(at, self.values[at])), pa.string())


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
    rows: list[list[Any]], merged: Any, header: int, numbers: list[int], used: list[int]
) -> dict[int, list[Any]]:
    """Columns where a label that is merged over several rows stands in each of them."""
    touched = set()
    for (top, left), (bottom, _) in merged or ():
        if header < top < min(bottom, len(rows)) and left in used:
            touched.add(left)
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return {used.index(j): [rows[number - 1][j] for number in numbers] for j in touched}
