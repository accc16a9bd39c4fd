"""SAS, Stata and SPSS files, read by pyreadstat."""

import re
from io import BytesIO
from math import floor
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.files import File
from daskboot.io.formats import extension
from daskboot.io.options import option
from daskboot.io.typed.labels import usable_labels
from daskboot.io.typed.reader import Choose, Piece, Reader, Shape
from daskboot.settings import setting

_KINDS = {"sas7bdat": "a SAS file", "xpt": "a SAS file", "stata": "a Stata file"}
_FUNCTIONS = {"sas7bdat": "read_sas7bdat", "xpt": "read_xport", "stata": "read_dta"}
_TIME_FORMAT = re.compile(r"DATE|TIME|YY|8601|^%-?t[cC]")
_DAY_FORMAT = re.compile(
    r"(MONYY|YYMON|(YYMM|MMYY|YYQR?)[CDNPS]?|WORDDAT[EX]|NLDATE|JULIAN)[\d.]*$|%-?t?d"
)
"""Of days since 1960. pyreadstat leaves most of these as numbers."""
_DAYS_TO_1970 = 3653
_CARD = 80
"""A transport file is made of records of this length, as punched cards were."""


class ReadStat(Reader):
    has_integers = False

    def __init__(self, format: str, encoding: str | None) -> None:
        self.format, self.encoding = format, encoding
        self.kind = _KINDS.get(format, "an SPSS file")

    def shape(self, file: File) -> Shape:
        with file.open() as stream:
            columns, about = self._call(file, stream, row_limit=200)
            rows = self._rows(file, stream, self._call(file, stream, metadataonly=True)[1])
        types = {name: _type(name, values, about) for name, values in columns.items()}
        labelled = about.variable_value_labels.items()
        labels = {name: usable_labels(given, columns[name]) for name, given in labelled}
        return Shape(pa.schema(types), rows or 0, rows or 1, labels)

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        file = piece.file
        with file.open() as stream:
            _, about = self._call(file, stream, metadataonly=True)
            names = choose(about.column_names)
            rows = self._rows(file, stream, about)
            start, stop = piece.span(rows or 0)
            columns: dict[str, list[Any]] = {name: [] for name in names}
            if rows is None:
                if piece.share == 0:
                    columns, _ = self._call(file, stream, usecols=names)
            elif start < stop:
                columns = self._span(file, stream, about, names, start, stop)
        return pa.table({name: _array(name, columns[name], about) for name in names})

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
                file.path if by_path else stream, output_format="dict", **options
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise DaskbootError(
                    f"Cannot decode the text in {file.name}. Name the encoding that it was "
                    f"written in, as in {option('encoding', 'cp1252')}."
                ) from error
            raise file.damaged(error) from error
        except OverflowError as error:
            raise file.damaged(f"a date is out of range: {error}") from error


def _type(name: str, values: list[Any], about: Any) -> pa.DataType:
    stored = about.readstat_variable_types[name]
    if stored == "string":
        return pa.string()
    format = about.original_variable_types[name] or ""
    if _DAY_FORMAT.match(format):
        return pa.date32()
    first = next((value for value in values if value is not None), None)
    if first is None and _TIME_FORMAT.search(format):
        return pa.null()
    return pa.float64() if first is None or isinstance(first, int) else pa.scalar(first).type


def _array(name: str, values: list[Any], about: Any) -> pa.Array:
    kind = _type(name, values, about)
    if kind == pa.date32():
        values = [floor(x) - _DAYS_TO_1970 if isinstance(x, int | float) else x for x in values]
    array = pa.array(values, kind, from_pandas=True)
    if kind != pa.string():
        return array
    # These formats pad text to a fixed width, and write a missing text as blanks.
    array = pc.utf8_trim_whitespace(array)
    return pc.if_else(pc.equal(array, ""), None, array)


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
