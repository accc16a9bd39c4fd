"""What all kinds of cell share: padding, marks for missing values, and errors."""

import unicodedata
from collections.abc import Callable
from string import ascii_uppercase

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.columns import quoted
from daskboot.io.options import option, where_not

MISSING = (
    *("", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN"),
    *("NULL", "null", "Null", "None", "\\N"),
    *(".", "._", *(f".{c}" for c in ascii_uppercase + ascii_uppercase.lower())),  # SAS and Stata
    "*",  # Genstat
)
"""Missing in a column of numbers or dates. Among text they are text like any other."""

DOUBTFUL = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", "\\N", ".")
"""Those that programs also write for missing text."""
PADDING = " \t\r\n\0\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\u3000\u200b\ufeff"


class BadCell(Exception):
    """A cell that cannot be read. Whoever knows its file and row turns this into an error."""

    def __init__(self, index: int, problem: str, fix: str) -> None:
        self.index, self.problem, self.fix = index, problem, fix
        self.column = ""

    def message(self, place: str, row: int, data_row: int | None = None, last: bool = False) -> str:
        """`data_row` is the first row with numbers, and `last` whether this row ends the table."""
        hint = ""
        if data_row and row < data_row:
            hint = f" If it is in a further header row, give {option('data_row', data_row)}."
        elif f"the text {quoted(self.column)}" in self.problem:
            hint = f" If the header is repeated there, give {where_not(self.column, self.column)}."
        elif last:
            hint = f" If it is in a note below the table, give {option('footer_rows', 1)}."
        return f'Column "{self.column}" of {place}, row {row}, {self.problem}. {self.fix}.{hint}'


def present(cells: pa.Array, marks: tuple[str, ...]) -> pa.Array:
    """Trimmed cells, null where they hold one of `marks`."""
    cells = pc.utf8_trim(cells, PADDING)
    return pc.if_else(pc.is_in(cells, pa.array(marks, pa.string())), None, cells)


def as_keys(
    cells: pa.Array, marks: tuple[str, ...], respell: Callable[[pa.Array], pa.Array]
) -> pa.DictionaryArray:
    """Text as it is written, but for differences that cannot be seen."""
    coded = cells if pa.types.is_dictionary(cells.type) else cells.dictionary_encode()
    texts = present(coded.dictionary, ("", *marks))
    if (respelt := respell(texts)) is not texts:  # The mark -999 stands for -999.0 too.
        texts = present(respelt, tuple(respell(pa.array(marks, pa.string())).to_pylist()))
    if pc.any(pc.match_substring_regex(texts, r"[\r\pM\x{1160}-\x{11ff}]")).as_py():
        texts = each(texts, lambda t: unicodedata.normalize("NFC", t).replace("\r\n", "\n"))
    if texts.equals(coded.dictionary):
        return coded
    merged = texts.dictionary_encode()
    return pa.DictionaryArray.from_arrays(merged.indices.take(coded.indices), merged.dictionary)


def each(cells: pa.Array, function: Callable[[str], str]) -> pa.Array:
    """`function` of every cell, worked out once for each distinct one."""
    coded = cells.dictionary_encode()
    return pa.array(map(function, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def first(mask: pa.Array) -> int | None:
    index = int(pc.index(mask, True).as_py())
    return index if index >= 0 else None


def first_uncast(cells: pa.Array, kind: pa.DataType) -> int:
    """The first cell that cannot be cast, by bisection: Arrow's error does not say which."""
    start, stop = 0, len(cells)
    while stop - start > 1:
        middle = (start + stop) // 2
        try:
            cells.slice(start, middle - start).cast(kind)
            start = middle
        except pa.ArrowInvalid:
            stop = middle
    return start


def most(mask: pa.Array) -> bool:
    """Whether at least half of the cells that are present match."""
    return bool((pc.mean(mask).as_py() or 0) >= 0.5)
