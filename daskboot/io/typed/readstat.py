"""SAS, Stata and SPSS files, read by pyreadstat."""

import re
from collections.abc import Mapping
from io import BytesIO
from math import ceil
from typing import IO, Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.files import File
from daskboot.io.formats import extension
from daskboot.io.options import option
from daskboot.io.typed.labels import usable_labels
from daskboot.io.typed.reader import Choose, Piece, Reader, Shape
from daskboot.io.typed.variables import variable_field, variable_values
from daskboot.settings import setting

_KINDS = {"sas7bdat": "a SAS file", "xpt": "a SAS file", "stata": "a Stata file"}
_FUNCTIONS = {"sas7bdat": "read_sas7bdat", "xpt": "read_xport", "stata": "read_dta"}
_CARD = 80
"""A transport file is made of records of this length, as punched cards were."""


class ReadStat(Reader):
    has_integers = False

    def __init__(self, format: str, encoding: str | None) -> None:
        self.format, self.encoding = format, encoding
        self.kind = _KINDS.get(format, "an SPSS file")

    def shape(self, file: File) -> Shape:
        with file.open(read_ahead=True) as stream:
            _, about = self._call(file, stream, metadataonly=True)
            labelled = about.variable_value_labels
            coded = [name for name in labelled if about.readstat_variable_types[name] != "string"]
            codes = self._call(file, stream, usecols=coded, row_limit=200)[0] if coded else {}
            rows = self._rows(file, stream, about)
            weight = _weight(stream, about)
        schema = pa.schema(variable_field(name, about, self.format) for name in about.column_names)
        labels = {name: usable_labels(labelled[name], codes[name]) for name in coded}
        rows = 1 if rows is None else rows
        return Shape(schema, rows, rows or 1, labels, weight=weight)

    def labels(self, file: File) -> Mapping[str, Mapping[Any, str]]:
        if self.format not in ("stata", "spss"):
            return {}
        with file.open(read_ahead=True) as stream:
            return dict(self._call(file, stream, metadataonly=True)[1].variable_value_labels)

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        file = piece.file
        with file.open(read_ahead=True) as stream:
            _, about = self._call(file, stream, metadataonly=True)
            # With no column chosen, some column must still tell the number of rows.
            names = choose(about.column_names) or about.column_names[:1]
            rows = self._rows(file, stream, about)
            start, stop = piece.span(rows or 0)
            columns: dict[str, list[Any]] = {name: [] for name in names}
            if rows is None:
                if piece.share == 0:
                    columns, _ = self._call(file, stream, usecols=names)
            elif start < stop:
                columns = self._span(file, stream, about, names, start, stop)
        return pa.table({n: variable_values(n, columns[n], about, self.format) for n in names})

    def _span(
        self, file: File, stream: IO[bytes], about: Any, names: list[str], start: int, stop: int
    ) -> Any:
        if self.format == "xpt":
            # ReadStat would parse every row before the first, so it gets the header and these.
            header, width = _transport_header(file, stream), _width(about)
            stream.seek(len(header) + start * width)
            records = stream.read((stop - start) * width)
            if b"HEADER RECORD*******MEMB" in records:
                raise _several_members(file)
            return self._call(file, BytesIO(header + records), usecols=names)[0]
        columns, _ = self._call(
            file, stream, usecols=names, row_offset=start, row_limit=stop - start
        )
        if len(columns[names[0]]) != stop - start:
            raise file.damaged(f"it has fewer than the {about.number_rows:,} rows that it declares")
        return columns

    def _rows(self, file: File, stream: IO[bytes], about: Any) -> int | None:
        if self.format == "xpt":
            return _transport_rows(file, stream, _width(about))
        if about.number_rows is not None and about.number_rows >= 0:
            return int(about.number_rows)
        if file.size > (limit := setting("whole-file-bytes")):
            raise file.too_large(limit, "a file with no row count", "Save it as .sav or CSV")
        return None

    def _call(self, file: File, stream: IO[bytes], **options: Any) -> tuple[Any, Any]:
        import pyreadstat

        function = _FUNCTIONS.get(self.format, "read_sav")
        if extension(file.name) == "por":
            function = "read_por"
            if self.encoding:
                raise DaskbootError(f"{option('encoding')} does not apply to {file.name}.")
        elif self.encoding:
            options["encoding"] = self.encoding.replace("iso8859", "iso-8859").replace("_", "-")
        stream.seek(0)
        by_path = file.is_local and file.path.isascii() and not isinstance(stream, BytesIO)
        try:
            return getattr(pyreadstat, function)(  # type: ignore[no-any-return]
                file.path if by_path else stream,
                output_format="dict",
                disable_datetime_conversion=True,
                **options,
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise DaskbootError(
                    f"Cannot decode the text in {file.name}. Name the encoding that it was "
                    f"written in, as in {option('encoding', 'cp1252')}."
                ) from error
            if re.search("(?i)unsupported compression|not supported", str(error)):
                raise file.unsupported(error) from error
            raise file.damaged(error) from error


def _weight(stream: IO[bytes], about: Any) -> str | None:
    """The variable of SPSS's WEIGHT BY. The header gives its place in a row, in 8-byte steps."""
    stream.seek(0)
    head = stream.read(80)
    if not head.startswith(b"$FL"):
        return None
    place = int.from_bytes(head[76:80], "little" if head[64] else "big")
    for name in about.column_names:
        if place == 1:
            return str(name)
        place -= ceil(about.variable_storage_width[name] / 8)
    return None if head[76:80] == bytes(4) else "WEIGHT BY"


def _width(about: Any) -> int:
    return int(sum(about.variable_storage_width.values()))


def _transport_header(file: File, stream: IO[bytes]) -> bytes:
    stream.seek(0)
    cards = []
    while card := stream.read(_CARD):
        cards.append(card)
        if card.startswith(b"HEADER RECORD*******OBS"):
            return b"".join(cards)
    raise file.damaged("it ends inside its header")


def _transport_rows(file: File, stream: IO[bytes], width: int) -> int:
    """The format stores no count, and ReadStat takes a file that is cut short for a whole one."""
    size = file.size - len(_transport_header(file, stream))
    rest = size % width
    stream.seek(file.size - rest)
    if file.size % _CARD or rest >= _CARD or stream.read().strip(b" \0"):
        stream.seek(0)
        if stream.read(2**26).count(b"HEADER RECORD*******MEMB") > 1:
            raise _several_members(file)
        raise file.damaged("it ends in the middle of a row")
    # The blanks that fill the last card can be as long as several rows.
    stream.seek(file.size - (_CARD - 1))
    tail = stream.read()
    padding = len(tail) - len(tail.rstrip(b" "))
    return max(0, -((padding - size) // width))


def _several_members(file: File) -> DaskbootError:
    return DaskbootError(f"{file.name} holds several data sets. Export each to a file of its own.")
