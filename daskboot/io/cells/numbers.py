"""Numbers as people write them, with either decimal mark, thousands separators and a symbol."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.cells.values import BadCell, each, first, first_uncast, most
from daskboot.io.columns import may_hold, quoted
from daskboot.io.options import Options, option

_OTHER = {".": ",", ",": "."}
_SPACES = " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_APOSTROPHES = "'’"
_SYMBOLS = "$€£¥₹%"
_SIGN = "[-+−]?"
_AMBIGUOUS = rf"^{_SIGN}[1-9][0-9]{{0,2}}[.,][0-9]{{3}}$"


@dataclass(frozen=True)
class Style:
    """How a column writes its numbers."""

    decimal: str | None
    settled: bool
    """Whether an option or an unambiguous cell gave the decimal mark. If not, it is presumed."""
    thousands: str | None = None
    symbol: str = ""
    """A currency's sign, or % for hundredths."""


def _separators(decimal: str, thousands: str | None) -> str:
    if thousands is None:
        return _OTHER[decimal] + _SPACES + _APOSTROPHES
    return {" ": _SPACES, "'": _APOSTROPHES}.get(thousands, thousands)


def _pattern(decimal: str, thousands: str | None = None) -> str:
    whole = "[0-9]+"
    if marks := _separators(decimal, thousands):
        whole += f"|[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+"
    if "," in marks:
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # Lakhs and crores.
    digits = f"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    return f"^{_SIGN}(?:{digits}|(?i:inf|infinity|nan))$"


_ANY_NUMBER = f"{_pattern('.')}|{_pattern(',')}"


def is_number_text(text: str) -> bool:
    return re.match(_ANY_NUMBER, text) is not None


def are_numbers(cells: pa.Array) -> pa.Array:
    return pc.match_substring_regex(cells, _ANY_NUMBER)


def find_symbol(cells: pa.Array) -> str:
    """The currency or percent sign that most of the cells have, if any."""
    found = (s for s in _SYMBOLS if may_hold(cells, s) and most(pc.match_substring(cells, s)))
    return next(found, "")


def without_symbol(cells: pa.Array, symbol: str) -> pa.Array:
    """-$5, $-5, -5 $ and the accountant's ($5) all become -5."""
    if not symbol:
        return cells
    cells = pc.replace_substring_regex(cells, r"^\((.+)\)$", r"-\1")
    gap = f"[{_SPACES}]*"
    either_end = f"^({_SIGN})[{symbol}]{gap}|{gap}[{symbol}]$"
    return pc.replace_substring_regex(cells, either_end, r"\1")


def evidence(cells: pa.Array) -> str | None:
    """The decimal mark shown by the cells that can be read in only one way."""
    point, comma = (pc.match_substring_regex(cells, _pattern(mark)) for mark in ".,")
    lead = (pc.sum(point).as_py() or 0) - (pc.sum(comma).as_py() or 0)
    if lead == 0 and point.equals(comma):
        return None
    return "." if lead >= 0 else ","


def choose_style(
    cells: pa.Array, options: Options, elsewhere: set[str], usual: str | None
) -> Style:
    """A column's style, from a sample of it and the marks shown `elsewhere` in the file.

    `usual` is the mark to presume in this kind of file, if any.
    """
    thousands = options.thousands
    mark = options.decimal or _OTHER.get(thousands or "") or evidence(cells)
    if mark is None and len(elsewhere) == 1 and usual in (None, *elsewhere):
        (mark,) = elsewhere
    if mark is not None:
        return Style(mark, True, thousands)
    # Among values such as 850 and 999, a 1.234 is as likely to be a thousand as not.
    hundreds = pc.any(pc.match_substring_regex(cells, f"^{_SIGN}[0-9]{{3}}$")).as_py()
    doubtful = hundreds and first(pc.match_substring_regex(cells, _AMBIGUOUS)) is not None
    return Style(None if doubtful or "," in elsewhere else usual, False, thousands)


def parse_numbers(cells: pa.Array, style: Style, kind: pa.DataType) -> pa.Array:
    """Trimmed cells, null where missing, as numbers of type `kind`."""
    written, cells = cells, without_symbol(cells, style.symbol)
    decimal = style.decimal if style.settled else _settle(cells, style)
    assert decimal is not None
    valid = pc.match_substring_regex(cells, _pattern(decimal, style.thousands))
    if (at := first(pc.invert(valid))) is not None:
        raise _not_a_number(at, cells[at].as_py(), decimal)
    if style.symbol == "%":
        if (at := first(pc.invert(pc.match_substring(written, "%")))) is not None:
            raise BadCell(at, f"has {quoted(written[at])} among percentages", "Give it a % too")
        # Dividing by 100 would round twice, and 48.1% would not equal 0.481.
        if may_hold(cells, "e") or may_hold(cells, "E"):
            cells = each(cells, _hundredths)
        else:
            cells = pc.binary_join_element_wise(cells, "e-2", "")
    plain = cells
    changes = dict.fromkeys(_separators(decimal, style.thousands), "") | {decimal: ".", "−": "-"}
    for old, new in changes.items():
        if old != new and may_hold(cells, old):
            plain = pc.replace_substring(plain, old, new)
    plain = pc.utf8_ltrim(plain, "+")
    try:
        return plain.cast(kind)
    except pa.ArrowInvalid:
        at = first_uncast(plain, kind)
        problem = f"has {quoted(cells[at])} among long whole numbers"
        raise BadCell(at, problem, "One type cannot hold both exactly: correct the cell") from None


def _hundredths(text: str) -> str:
    digits, _, exponent = text.lower().partition("e")
    return f"{digits}e{int(exponent or 0) - 2}"


def loose_numbers(cells: pa.Array, decimal: str | None) -> pa.Array:
    """Trimmed cells as floats, by the likeliest reading, and null where they are not numbers."""
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())
    cells = without_symbol(cells, find_symbol(cells))
    mark = evidence(cells) or decimal or ","
    valid = pc.match_substring_regex(cells, _pattern(mark))
    return parse_numbers(pc.if_else(valid, cells, None), Style(mark, True), pa.float64())


def _settle(cells: pa.Array, style: Style) -> str:
    """The mark for cells beyond a sample that did not show it."""
    shown = evidence(cells)
    if shown is not None and style.decimal in (None, shown):
        return shown
    doubtful = pc.match_substring_regex(cells, _AMBIGUOUS)
    if style.decimal is not None:
        doubtful = pc.and_not(doubtful, pc.match_substring(cells, style.decimal))
    if (at := first(doubtful)) is None:
        return style.decimal or "."
    text = cells[at].as_py()
    mark = text[-4]
    if style.thousands is not None and style.decimal is None:
        return str(mark)
    raise BadCell(
        at,
        f"has {quoted(text)}, which is ambiguous: its {'comma' if mark == ',' else 'point'} "
        "may separate thousands or mark decimals",
        f"Say which, with {option('thousands', mark)} or {option('decimal', mark)}",
    )


def _not_a_number(at: int, text: str, decimal: str) -> BadCell:
    other = _OTHER[decimal]
    if re.match(_pattern(decimal), text):
        problem = f"has {quoted(text)}, with another thousands separator than the one given"
        return BadCell(at, problem, f"Correct the cell, or leave out {option('thousands')}")
    if re.match(_pattern(other), text):
        problem = f'has {quoted(text)}, but the column is read with "{decimal}" as its decimal mark'
        return BadCell(at, problem, f"Correct the cell, or give {option('decimal', other)}")
    problem = f"has the text {quoted(text)} where a number should be"
    if text.startswith("#formula"):
        fix = "Open the workbook in a spreadsheet, calculate it and save it, or leave those cells"
        return BadCell(at, problem, f"{fix} out with {option('missing_values', text)}")
    if re.search(r"\d", text) and not text.startswith("#"):
        return BadCell(at, problem, "Write it as a plain number, such as -1234.5, with no unit")
    hint = option("missing_values", text if text.isprintable() and len(text) <= 20 else ...)
    return BadCell(at, problem, f"Correct the cell, or if it means a missing value give {hint}")


@np.errstate(all="ignore")
def written_rounding(numbers: pa.Array) -> float:
    """The relative error of fractions that were written with the digits of 4-byte floats."""
    values = numbers.drop_null().to_numpy()
    fit = (values.astype(np.float32).astype(str).astype(np.float64) == values).all()
    are_long = any(float(f"{value:.6g}") != value for value in values[values % 1 != 0])
    return float(np.finfo(np.float32).eps) if fit and are_long else 0.0
