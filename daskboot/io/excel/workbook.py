"""Opening a workbook with calamine, and choosing its sheet."""

import datetime as dt
import zlib
from io import BytesIO
from typing import Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

from daskboot.errors import DaskbootError, format_bytes, unknown
from daskboot.io.cells import grid
from daskboot.io.cells.numbers import is_number_text
from daskboot.io.columns import fold, number_text
from daskboot.io.excel.xlsx import require_small_sheets, too_large, unread_cells
from daskboot.io.files import File
from daskboot.io.options import Options, option

MOST_BYTES = 100 * 10**6


def cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell.isoformat(" ") if isinstance(cell, dt.datetime) else str(cell)


def top_rows(rows: list[list[Any]]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in rows[: grid.TOP_ROWS]]


def load_sheet(file: File, options: Options) -> tuple[str, list[list[Any]], Any, list[str]]:
    """The chosen sheet's title, rows and merged ranges, and the titles of the other sheets."""
    import python_calamine as calamine

    if file.size > MOST_BYTES:
        raise too_large(file, f"its size is over {format_bytes(MOST_BYTES)}")
    with file.open() as stream:
        content = BytesIO(stream.read())
        archive = ZipFile(content) if content.read(2) == b"PK" else None
        if archive:
            require_small_sheets(archive, file)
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
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for i, j, text in unread_cells(archive, sheet.name) if archive else ():
            if i < len(rows) and j < len(rows[i]):
                rows[i][j] = text
        return sheet.name, rows, sheet.merged_cell_ranges, others
    except calamine.PasswordError:
        raise DaskbootError(f"{file.name} has a password. Save a copy without one.") from None
    except (calamine.CalamineError, BadZipFile, zlib.error, ParseError) as error:
        raise file.damaged(error) from error
    except BaseException as error:
        # Some damage makes calamine's Rust code panic. That error's class cannot be imported.
        if type(error).__name__ == "PanicException":
            raise file.damaged(error) from error
        raise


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
        top = top_rows(sheet.to_python(nrows=grid.TOP_ROWS))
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
