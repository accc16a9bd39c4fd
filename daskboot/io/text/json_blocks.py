"""A file of JSON Lines in blocks of whole lines. Other JSON is refused before it is parsed."""

import codecs
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from io import BufferedReader
from itertools import islice
from typing import Any, NamedTuple

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.columns import quoted
from daskboot.io.files import EmptyFileError, File
from daskboot.io.text.layout import SAMPLE_BYTES
from daskboot.io.text.ranges import ByteRange
from daskboot.io.text.unpacking import lines_before, unpacked

_HEAD_BYTES = 4096
_ONE_ON_EACH_LINE = (
    'Write one object on each line, in UTF-8, as pandas does with orient="records", lines=True.'
)


class Whole(str):
    """A whole number as it is written, which no float need hold."""


class Fraction(str):
    """Any other number as it is written."""


_decode = json.JSONDecoder(parse_int=Whole, parse_float=Fraction, parse_constant=Fraction).decode


class Lines(NamedTuple):
    file: File
    offset: int
    data: bytes

    def lines(self) -> Iterator[tuple[int, bytes]]:
        return ((i, line) for i, line in enumerate(self.data.split(b"\n")) if line.strip())

    def row(self, index: int) -> int:
        line, _ = next(islice(self.lines(), index, None))
        return lines_before(self.file, "utf-8", self.offset) + line + 1

    def records(self) -> Iterator[dict[str, Any]]:
        for index, (_, line) in enumerate(self.lines()):
            record = None
            if not line[:64].lstrip().startswith(b"["):  # An array may be vast.
                with suppress(ValueError, RecursionError):
                    record = _decode(line.decode("utf-8", "surrogateescape"))
            if not isinstance(record, dict):
                raise DaskbootError(
                    f"{self.file.name} is JSON of another form than JSON Lines, or is cut short: "
                    f"row {self.row(index)} is not one object but "
                    f"{quoted(line[:256].decode('utf-8', 'replace'))}. {_ONE_ON_EACH_LINE}"
                )
            yield record


def first_block(file: File, is_alone: bool) -> Lines:
    if is_alone and _is_one_long_line(file):
        raise DaskbootError(
            f"{file.name} is JSON of another form than JSON Lines: all of it is on one line. "
            f"{_ONE_ON_EACH_LINE}"
        )
    for block in blocks(ByteRange(file, 0, file.size), SAMPLE_BYTES):
        if block.data.strip():
            return block
    raise EmptyFileError(file.name)


def _is_one_long_line(file: File) -> bool:
    """Such a document, as in {"rows": [...]}, would take many times its size to parse."""
    with unpacked(file) as (raw, _):
        stream = _with_lines(raw)
        _refuse_other_forms(line := stream.readline(SAMPLE_BYTES), file)
        if len(line) < SAMPLE_BYTES:
            return False
        while line and not line.endswith(b"\n"):
            line = stream.readline(SAMPLE_BYTES)
        return not any(rest.strip() for rest in iter(partial(stream.read, SAMPLE_BYTES), b""))


def _refuse_other_forms(head: bytes, file: File) -> None:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise DaskbootError(f"{file.name} is in UTF-16. Save it as UTF-8, as JSON must be.")
    if re.match(rb"(\xef\xbb\xbf)?\s*\[", head):
        raise DaskbootError(
            f"{file.name} is JSON of another form than JSON Lines: it starts with an array. "
            f"{_ONE_ON_EACH_LINE}"
        )


def _with_lines(raw: Any) -> Any:
    return BufferedReader(raw) if isinstance(raw, pa.NativeFile) else raw


def blocks(span: ByteRange, size: int) -> Iterator[Lines]:
    """The lines that begin after byte `start` and up to byte `stop`.

    If the file turns out to be compressed, its first range has all the lines.
    """
    with unpacked(span.file) as (raw, compressed):
        if compressed and span.start:
            return
        stream, offset = _with_lines(raw), 0
        if span.start:  # A line that runs past this range is another's, however long it is.
            offset = stream.seek(span.start) + len(stream.readline(span.stop - span.start + 1))
        while compressed or offset <= span.stop:
            data = stream.read(size if compressed else min(size, span.stop - offset))
            if not offset:
                data += stream.readline(_HEAD_BYTES)
                _refuse_other_forms(data, span.file)
            if offset or not data.endswith(b"\n"):
                data += stream.readline()
            if not data:
                return
            yield Lines(span.file, offset, data if offset else data.removeprefix(codecs.BOM_UTF8))
            offset += len(data)
