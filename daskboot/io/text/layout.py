"""How a text file is laid out: its encoding, its delimiter and its header."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

from daskboot.errors import DaskbootError, format_bytes
from daskboot.io.cells.grid import (
    TOP_ROWS,
    Row,
    column_names,
    find_header,
    is_blank,
    no_such_row,
    require_header,
)
from daskboot.io.cells.numbers import is_number_text
from daskboot.io.files import File
from daskboot.io.options import Options
from daskboot.io.text.encodings import detect_encoding
from daskboot.io.text.quoting import LONGEST_ROW, NO_DELIMITER, records, text_lines
from daskboot.io.text.streams import as_utf8, is_transparent, open_text, unpacked
from daskboot.settings import setting

SAMPLE_BYTES = 2**20
HEAD_BYTES = SAMPLE_BYTES + LONGEST_ROW

_DELIMITERS = "\t;|,"
"""A comma comes last, as it also stands in numbers and in prose."""


@dataclass(frozen=True)
class Layout:
    encoding: str
    streamed: bool
    """The file can be read only from its start."""
    delimiter: str
    names: list[str]
    """One for each field of a row."""
    named: list[str]
    """Those that the header gives."""
    preamble: bytes
    """Everything before the first row of data."""
    top: Sequence[tuple[int, Row]]


def read_layout(file: File, options: Options, like: Layout | None = None) -> tuple[Layout, bytes]:
    """The file's layout and first bytes. One that starts just as `like` does is not studied."""
    with unpacked(file) as (stream, compressed):
        head = stream.read(HEAD_BYTES)
    encoding = detect_encoding(head, options.encoding, file.name)
    if not is_transparent(encoding):
        with open_text(file, encoding) as stream:
            head = stream.read(HEAD_BYTES)
    streamed = compressed or not is_transparent(encoding)
    if streamed and file.size > (limit := setting("whole-file-bytes")):
        kind = "compressed text" if compressed else f"text in {encoding}"
        raise file.too_large(limit, kind, "Save it as plain UTF-8, split it into several files")
    if like and like.named and like.preamble.endswith(b"\n") and head.startswith(like.preamble):
        return replace(like, encoding=encoding, streamed=streamed), head
    return _study(file, head, encoding, streamed, options), head


def _study(file: File, head: bytes, encoding: str, streamed: bool, options: Options) -> Layout:
    mark = codecs.BOM_UTF8 if head.startswith(codecs.BOM_UTF8) else b""
    raw = head[len(mark) :].splitlines(keepends=True)
    if len(head) == HEAD_BYTES:
        raw.pop()
        if not raw:
            raise row_too_long(file)
    skipped = max(0, (options.header_row or 0) - 1)
    delimiter = options.delimiter
    if raw and (told := re.fullmatch(rb'"?sep=([^\w"])"?\s*', raw[0])):
        delimiter, skipped = delimiter or told[1].decode(), max(skipped, 1)
    lines = text_lines(as_utf8(b"".join(raw[skipped : skipped + 5 * TOP_ROWS]), encoding))
    delimiter = delimiter or _choose_delimiter(lines, options)
    found = list(islice(records(lines, delimiter), TOP_ROWS))
    rows = [row for _, _, row in found]
    if options.header_row is None:
        at = require_header(rows, file.name)
    elif options.header_row == 0:
        at = -1
    elif not rows or is_blank(rows[0]):
        raise no_such_row(options.header_row, file.name)
    else:
        at = 0
    header, start = (rows[at], found[at][1]) if at >= 0 else ([], 0)
    body = [row for row in rows[at + 1 :] if not is_blank(row)]
    if body and len(body[0]) == len(header) + 1 and re.match(r'"1"\W', lines[start]):
        header = ["", *header]  # R's write.table names no column for its row numbers.
    names = column_names(header, _width(header, body))
    named = [name for name, cell in zip(names, header, strict=False) if cell.strip()]
    preamble = mark + b"".join(raw[: skipped + start])
    top = [(skipped + line + 1, row) for line, _, row in found[: at + 10]]
    return Layout(encoding, streamed, delimiter, names, named, preamble, top)


def row_too_long(file: File) -> DaskbootError:
    return DaskbootError(
        f"{file.name} has a row longer than {format_bytes(LONGEST_ROW)}, which is the limit for "
        "text. Check that it is a table with one row on each line, or save it as Parquet."
    )


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _width(header: Row, body: list[list[str]]) -> int:
    """The header's width, unless a delimiter at the end of lines makes the rows' another."""
    usual = _usual_width(list(body))
    if not header or not body:
        return max(len(header), usual, 1)
    if usual > len(header):
        spare = all(is_blank(row[len(header) :]) for row in body)
    else:
        spare = is_blank(header[usual:])
    return usual if spare else len(header)


def _choose_delimiter(lines: list[str], options: Options) -> str:
    filled = [line.strip() for line in lines[:TOP_ROWS] if line.strip()]
    numbers = [is_number_text(line) for line in filled]
    if 2 * sum(numbers) >= len(numbers) and any(numbers[1:]) and not numbers[0]:
        # A line such as 1,5 is one number, unless the header too has a comma.
        header = filled[numbers.index(True) - 1]
        if not any(mark in header for mark in _DELIMITERS + " "):
            return NO_DELIMITER
    if all(numbers) and options.decimal == ",":
        return NO_DELIMITER
    fits = {mark: _fit(lines, mark, options) for mark in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    has_header, share, _ = fits[best]
    if not (has_header and share >= 0.5) and _fit(lines, " ", options) == _Fit(True, 1, True):
        return " "
    return best if has_header or (share and best in filled[0]) else NO_DELIMITER


class _Fit(NamedTuple):
    """How well a delimiter makes a table of some lines, the weightiest point first."""

    has_header: bool = False
    share_alike: float = 0
    has_numbers: bool = False


def _fit(lines: list[str], delimiter: str, options: Options) -> _Fit:
    if not any(delimiter in line for line in lines):
        return _Fit()
    rows: list[Row] = [row for _, _, row in islice(records(lines, delimiter), TOP_ROWS)]
    at = find_header(rows) if options.header_row is None else 0
    table = [row for row in rows[at or 0 :] if not is_blank(row)]
    body = table[1:] or table
    has_header = at is not None and len(rows[at]) > 1
    if (width := _usual_width(body)) < 2:
        return _Fit(has_header)
    if delimiter == " " and len(table[0]) != width:
        has_header = has_header and body[0][0] == "1"  # Row numbers from R.
    share = sum(len(row) == width for row in body) / len(body)
    return _Fit(has_header, share, any(is_number_text(c.strip()) for row in body for c in row))
