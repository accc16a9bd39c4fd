"""What calamine does not tell about an xlsx file: a sheet's extent, and its failed formulas."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from daskboot.errors import DaskbootError, format_bytes
from daskboot.io.files import File
from daskboot.settings import setting

MOST_CELLS = 50 * 10**6

_CELL = rb'<c r="([A-Z]+)(\d+)"'
_FORMULA = rb"<f\b[^>]*?(?:/>|>[^<]*</f>)"
_ERROR = _CELL + rb'[^>]*? t="e"[^>]*>(?:' + _FORMULA + rb")?<v>([^<]+)"
_NO_VALUE = _CELL + rb'(?![^>]* t="str")[^>]*>' + _FORMULA + rb"(?:<v ?/>|<v></v>)?</c>"


def require_small_sheets(archive: ZipFile, file: File) -> None:
    """calamine holds a sheet as a full rectangle, and ends the process if that does not fit."""
    if sum(item.file_size for item in archive.infolist()) > (limit := setting("whole-file-bytes")):
        raise too_large(file, f"it unpacks to over {format_bytes(limit)}")
    for name in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            with archive.open(name) as xml:
                corner = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', xml.read(4096))
            if corner and _column(corner[1]) * int(corner[2]) > MOST_CELLS:
                cell = (corner[1] + corner[2]).decode()
                raise too_large(file, f"a sheet reaches to {cell}, over {MOST_CELLS:,} cells")


def too_large(file: File, cause: str) -> DaskbootError:
    return DaskbootError(
        f"{file.name} is too large for a workbook, which is read whole: {cause}. "
        "Save its table as CSV."
    )


def unread_cells(archive: ZipFile, title: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of cells that calamine gives as empty, though they are not."""
    path = _sheet_path(archive, title)
    xml = archive.read(path) if path else b""
    if b' t="e"' in xml:
        for letters, row, text in re.findall(_ERROR, xml):
            yield int(row) - 1, _column(letters) - 1, text.decode()
    if b"<f" in xml:
        for letters, row in re.findall(_NO_VALUE, xml):
            yield int(row) - 1, _column(letters) - 1, "#formula never calculated"


def _column(letters: bytes) -> int:
    return sum((letter - 64) * int(26**i) for i, letter in enumerate(reversed(letters)))


def _sheet_path(archive: ZipFile, title: str) -> str | None:
    names = archive.namelist()
    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if not all(part in names for part in parts):
        return None
    book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
    sheets = (sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
    ids = {value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")}
    targets = (link.get("Target", "") for link in links if link.get("Id") in ids)
    paths = (target[1:] if target.startswith("/") else f"xl/{target}" for target in targets)
    return next((path for path in paths if path in names), None)
