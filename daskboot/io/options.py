"""The options that say how to read a file."""

import codecs
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

from daskboot.errors import DaskbootError

_FLAGS = {"format": "--input-format", "missing_values": "--missing-value"}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
THOUSANDS = (",", ".", " ", "'", "")
MOST_FOOTER_ROWS = 1000


def option(name: str, value: object = ...) -> str:
    """An option for a message, as both the command line and Python spell it."""
    flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
    if value is ...:
        return f"{flag} ({name}= in daskboot.read)"
    if isinstance(value, bool):
        return f"{flag if value else '--no-' + flag[2:]} ({name}={value} in daskboot.read)"
    shown = f'"{value}"' if isinstance(value, str) else value
    return f"{flag} {shown} ({name}={shown} in daskboot.read)"


def where_not(column: str, text: str) -> str:
    """For a message, the option that leaves out the rows with `text` in `column`."""
    name = column if column.isidentifier() else f"`{column}`"
    condition = "{} != '{}'".format(name, text.replace("'", "''"))
    # Between double quotes, a shell would run what stands in backticks.
    return '--where "{}"'.format(re.sub(r'[`$"\\]', r"\\\g<0>", condition))


@dataclass(frozen=True)
class Options:
    """What the user has settled about a file. `None` leaves it to the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None
    missing_values: tuple[str, ...] | None = None
    data_row: int | None = None
    footer_rows: int | None = None
    totals: str | None = None
    row_names: bool | None = None

    def require_only(self, allowed: Collection[str], place: str, kind: str) -> None:
        for field in fields(self):
            if getattr(self, field.name) is not None and field.name not in allowed:
                raise DaskbootError(
                    f"{option(field.name)} does not apply to {place}, which is {kind}. "
                    "Leave it out."
                )


def checked_options(given: Options) -> Options:
    """The user's options, each in its one standard form."""
    delimiter, decimal, thousands = given.delimiter, given.decimal, given.thousands
    header_row, data_row, sheet = given.header_row, given.data_row, given.sheet
    if isinstance(delimiter, str):
        delimiter = _DELIMITERS.get(delimiter.lower(), delimiter)
    if delimiter is not None and not _is_delimiter(delimiter):
        raise _wrong("delimiter", delimiter, 'one punctuation mark, "tab" or "space"')
    if decimal not in (None, ".", ","):
        raise _wrong("decimal", decimal, '"." or ","')
    if thousands not in (None, *THOUSANDS):
        raise _wrong("thousands", thousands, 'a comma, point, space or apostrophe, or "" for none')
    if decimal is not None and decimal == thousands:
        raise _wrong("thousands", thousands, "another mark than the decimal one")
    if header_row is not None and not (_is_whole(header_row) and header_row >= 0):
        raise _wrong("header_row", header_row, "a row number from 1, or 0 for no header")
    if sheet is not None and not (isinstance(sheet, str) or (_is_whole(sheet) and sheet >= 1)):
        raise _wrong("sheet", sheet, "a sheet's name, or its number from 1")
    if data_row is not None and not (_is_whole(data_row) and data_row > (header_row or 0)):
        raise _wrong("data_row", data_row, "the number of a row below the header")
    if given.footer_rows is not None and not (
        _is_whole(given.footer_rows) and 0 <= given.footer_rows <= MOST_FOOTER_ROWS
    ):
        raise _wrong("footer_rows", given.footer_rows, f"a count of up to {MOST_FOOTER_ROWS:,}")
    if given.totals not in (None, "drop", "keep"):
        raise _wrong("totals", given.totals, '"drop" or "keep"')
    if given.row_names not in (None, True, False):
        raise _wrong("row_names", given.row_names, "True or False")
    encoding, marks = _codec(given.encoding), _marks(given.missing_values)
    return replace(given, encoding=encoding, delimiter=delimiter, missing_values=marks)


def _wrong(name: str, value: object, right: str) -> DaskbootError:
    return DaskbootError(f"{option(name)} must be {right}, not {value!r}.")


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_delimiter(mark: object) -> bool:
    one = isinstance(mark, str) and len(mark) == 1 and mark.isascii()
    return one and not str(mark).isalnum() and mark not in ('"', "\r", "\n", "\0")


def _codec(encoding: Any) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise _wrong("encoding", encoding, 'an encoding such as "utf-8" or "cp1252"') from None
    return codecs.lookup(encoding).name


def _marks(values: Any) -> tuple[str, ...] | None:
    if values is None:
        return None
    listed = isinstance(values, Iterable) and not isinstance(values, str | dict)
    marks = list(values) if listed else [values]
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise _wrong("missing_values", values, "text, a number or a list of them")
    return tuple(str(mark).strip() for mark in marks)
