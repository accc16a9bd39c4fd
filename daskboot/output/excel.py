"""Excel workbooks in which text stays text and numbers keep every digit."""

import datetime
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from daskboot.errors import DaskbootError

_MOST_ROWS = 2**20 - 1
_MOST_CHARACTERS = 32_767
_LARGEST_WHOLE = 10**15 - 1
_as_json = json.JSONEncoder(ensure_ascii=False, default=str).encode
# What XML cannot hold is written _xHHHH_, so an underscore that starts such a form is too.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(
    frames: Iterable[pd.DataFrame], path: Path, record: Mapping[str, Any], name: str
) -> None:
    """The rows on a sheet called `name`, and `record` on one called `about`."""
    parts, rows = [], 0
    for part in frames:
        parts.append(part)
        rows += len(part)
        if rows > _MOST_ROWS:
            raise DaskbootError(
                f"An Excel sheet holds {_MOST_ROWS:,} rows, and there are more. "
                "Write .parquet or .csv instead."
            )
    book = Workbook(write_only=True)
    try:
        _add_sheet(book, name, pd.concat(parts))
        if record:
            _add_sheet(book, "about", pd.DataFrame(_settings(record), columns=["setting", "value"]))
    finally:
        # Saving is also what removes openpyxl's temporary files.
        book.save(path)


def _settings(record: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from ((k, v) for k, v in _settings(value) if k not in record)
        else:
            text = value if isinstance(value, str) else _as_json(value)
            yield key, text[: _MOST_CHARACTERS // 2]


def _add_sheet(book: Any, name: str, frame: pd.DataFrame) -> None:
    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"
    for at, (column, values) in enumerate(frame.head(200).items(), 1):
        longest = 11 if values.dtype.kind == "f" else max(map(len, map(str, values)), default=0)
        width = min(max(longest, len(str(column))) + 2, 60)
        sheet.column_dimensions[get_column_letter(at)].width = width
    header = [_text(sheet, str(column)) for column in frame.columns]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in frame.itertuples(index=False, name=None):
        sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT or value != value or value == "":
        return None
    if isinstance(value, float) and math.isfinite(value):
        # Given a float, openpyxl writes 16 digits, one too few to get the same number back.
        return _typed(sheet, repr(value), "n")
    if isinstance(value, int) and abs(value) <= _LARGEST_WHOLE:
        return value
    # Excel knows no time zones, and no dates before 1900.
    if isinstance(value, datetime.date) and value.year > 1900 and not getattr(value, "tzinfo", 0):
        return value
    return _text(sheet, str(value))


def _text(sheet: Any, text: str) -> Any:
    escaped = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)
    if len(escaped) > _MOST_CHARACTERS:
        raise DaskbootError(
            f'An Excel cell holds {_MOST_CHARACTERS:,} characters, and "{text[:30]}..." has '
            "more. Write .parquet or .csv instead."
        )
    # Left to itself, openpyxl takes "=1+1" for a formula and "#N/A" for an error.
    return _typed(sheet, escaped, "s")


def _typed(sheet: Any, text: str, data_type: str) -> Any:
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = data_type
    return cell
