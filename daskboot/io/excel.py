"""Excel and OpenDocument workbooks. They are small, so they are read whole when opened."""

import datetime as dt
import re
from collections.abc import Hashable, Sequence
from decimal import Decimal
from io import BytesIO
from typing import Any
from zipfile import ZipFile, is_zipfile

import pyarrow as pa

from daskboot.errors import DaskbootError, format_bytes, unknown
from daskboot.io.cells import grid
from daskboot.io.cells.numbers import is_number_text
from daskboot.io.cells.reading import Reading
from daskboot.io.cells.source import CellSource
from daskboot.io.cells.values import BadCell
from daskboot.io.columns import find, fold, number_text, require_same
from daskboot.io.files import File, label_names
from daskboot.io.graphs import data_nodes, setting
from daskboot.io.options import Options, option
from daskboot.io.source import Needs, Partitions

MOST_BYTES = 100 * 10**6
MOST_CELLS = 50 * 10**6


class Workbooks(CellSource):
    sample_is_whole = True

    def __init__(self, files: Sequence[File], options: Options) -> None:
        super().__init__(files)
        self.in_memory, self.options = True, options
        for file in files:
            if file.size > MOST_BYTES:
                raise _too_large(file, f"its size is over {format_bytes(MOST_BYTES)}")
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
        title, rows, merged, self.others = _load(file, options)
        self.place = f'{file.name} (sheet "{title}")'
        top = _top(rows)
        at = _header_index(rows, options, self.place)
        self.top = list(enumerate(top[: at + 10], 1))
        self.numbers = [i + 1 for i in range(at + 1, len(rows)) if not _is_blank(rows[i])]
        header = [_text(cell) for cell in rows[at]] if at >= 0 else []
        names = grid.column_names(header, len(rows[0]))
        header += [""] * len(names)
        body = [rows[number - 1] for number in self.numbers]
        used = [j for j in range(len(names)) if header[j] or any(row[j] != "" for row in body)]
        self.names = [names[j] for j in used]
        self.named = [names[j] for j in used if header[j].strip() or at < 0]
        self.values = [[row[j] for row in body] for j in used]
        self.spread = _spread_merged(rows, merged, at, self.numbers, used)
        self.totals = None
        if body and (j := grid.total_label([_text(body[-1][j]) for j in used])) is not None:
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
        return pa.array(map(_text, self.spread.get(at, self.values[at])), pa.string())


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell.isoformat(" ") if isinstance(cell, dt.datetime) else str(cell)


def _number(cell: Any) -> str:
    """A stored 1.234 as 1234e-3, which reads the same whatever mark the sheet's text cells use."""
    if isinstance(cell, float) and not cell.is_integer():
        sign, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return _text(cell)


def _is_blank(row: list[Any]) -> bool:
    return all(isinstance(cell, str) and not cell.strip() for cell in row)


def _top(rows: list[list[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows[: grid.TOP_ROWS]]


def _header_index(rows: list[list[Any]], options: Options, place: str) -> int:
    number = options.header_row
    if number is None or not rows:
        return grid.require_header(_top(rows), place)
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


def _load(file: File, options: Options) -> tuple[str, list[list[Any]], Any, list[str]]:
    """The chosen sheet's title, rows and merged ranges, and the titles of the other sheets."""
    import python_calamine as calamine

    with file.open() as stream:
        content = BytesIO(stream.read())
        _require_small(content, file)
    try:
        content.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(content)
        visible = calamine.SheetVisibleEnum.Visible
        shown = [sheet.name for sheet in book.sheets_metadata if sheet.visible == visible]
        if options.sheet is None:
            sheet = _sheet_with_data([book.get_sheet_by_name(name) for name in shown], file)
        else:
            sheet = book.get_sheet_by_name(_title(options.sheet, book.sheet_names, file))
        others = [name for name in shown if name != sheet.name]
        return sheet.name, sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges, others
    except calamine.PasswordError:
        raise DaskbootError(f"{file.name} has a password. Save a copy without one.") from None
    except calamine.CalamineError as error:
        raise file.damaged(error) from error


def _title(sheet: str | int, titles: list[str], file: File) -> str:
    for title in titles:
        if isinstance(sheet, str) and fold(title) == fold(sheet):
            return title
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise unknown("sheet", sheet, titles, file.name)


def _sheet_with_data(sheets: list[Any], file: File) -> Any:
    """The first sheet with a table of numbers, unless another could be mistaken for it."""
    if not sheets:
        raise DaskbootError(f"{file.name} has no visible sheet. Name one with {option('sheet')}.")
    tables = []
    for sheet in sheets:
        top = _top(sheet.to_python(nrows=grid.TOP_ROWS))
        at = grid.find_header(top)
        below = top if at is None else top[at + 1 :]
        if sum(any(map(is_number_text, row)) for row in below) > (len(sheets) > 1):
            tables.append((sheet, set() if at is None else set(map(fold, top[at])) - {""}))
    if not tables:
        return next((sheet for sheet in sheets if sheet.height), sheets[0])
    chosen, names = tables[0]
    if rivals := [sheet.name for sheet, others in tables[1:] if names & others]:
        raise DaskbootError(
            f"{file.name} has tables with like columns on the sheets "
            f"{', '.join([chosen.name, *rivals])}. Choose one with {option('sheet')}."
        )
    return chosen


def _require_small(content: BytesIO, file: File) -> None:
    """The reader holds a sheet as a full rectangle, and ends the process if that does not fit."""
    if content.read(2) != b"PK" or not is_zipfile(content):
        return
    archive = ZipFile(content)
    if sum(item.file_size for item in archive.infolist()) > (limit := setting("whole-file-bytes")):
        raise _too_large(file, f"it unpacks to over {format_bytes(limit)}")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            with archive.open(name) as xml:
                corner = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', xml.read(4096))
            if corner:
                width = sum((c - 64) * 26**i for i, c in enumerate(reversed(corner[1])))
                if width * int(corner[2]) > MOST_CELLS:
                    cell = (corner[1] + corner[2]).decode()
                    raise _too_large(file, f"a sheet reaches to {cell}, over {MOST_CELLS:,} cells")


def _too_large(file: File, cause: str) -> DaskbootError:
    return DaskbootError(
        f"{file.name} is too large for a workbook, which is read whole: {cause}. "
        "Save its table as CSV."
    )
