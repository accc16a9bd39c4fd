"""Finding a column by name, and checking that it holds numbers."""

import unicodedata
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError, unknown


def fold(name: Hashable) -> str:
    """A header without what people do not tell apart: letter case and padding."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def find(column: Hashable, names: Sequence[Hashable], place: str, *, exact: bool = False) -> int:
    """The position of `column` among `names`. An exact match wins over a loose one."""
    found = [i for i, name in enumerate(names) if name == column]
    if not found and not exact:
        found = [i for i, name in enumerate(names) if fold(name) == fold(column)]
    if not found:
        raise unknown("column", column, names, place)
    if len(found) > 1:
        which = " and ".join(f'"{names[i]}" (column {i + 1})' for i in found[:4])
        raise DaskbootError(
            f'More than one column of {place} is named "{column}": {which}. Rename one of them.'
        )
    return found[0]


def require_same(names: Sequence[str], place: str, first: Sequence[str], first_place: str) -> None:
    """Refuse a file whose columns are not those of the first file, in any order."""
    if list(names) == list(first):
        return
    ours, theirs = {fold(name) for name in names}, {fold(name) for name in first}
    lacks = [f'"{name}"' for name in first if fold(name) not in ours]
    adds = [f'"{name}"' for name in names if fold(name) not in theirs]
    faults = [f"{verb} {', '.join(x[:8])}" for verb, x in (("lacks", lacks), ("adds", adds)) if x]
    if faults:
        raise DaskbootError(
            f"The columns of {place} differ from those of {first_place}: it "
            f"{' and '.join(faults)}. Give files with the same columns."
        )


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type of the values, whether or not they are dictionary-encoded."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_number(kind: pa.DataType) -> bool:
    types, kind = pa.types, plain_type(kind)
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    return any(test(kind) for test in tests)


def is_text(kind: pa.DataType) -> bool:
    types, kind = pa.types, plain_type(kind)
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def may_hold(cells: pa.Array, text: str) -> bool:
    """One quick search of all the cells' bytes, which saves a pass over each of them."""
    return text.encode() in bytes(cells.buffers()[2] or b"")


@lru_cache(maxsize=1)
def _zeros(rows: int) -> pa.Array:
    return pa.repeat(pa.scalar(0, pa.int32()), rows)


def is_unordered_category(kind: pa.DataType) -> bool:
    return bool(pa.types.is_dictionary(kind) and not kind.ordered)


def stored_categories(values: pa.ChunkedArray) -> list[Any]:
    known = values.num_chunks and is_unordered_category(values.type)
    return list(values.chunk(0).dictionary.to_pylist()) if known else []


def repeated(value: pa.Array, rows: int) -> pa.DictionaryArray:
    """A column that has the one entry of `value` in every row. Such columns share their codes."""
    codes = pa.nulls(rows, pa.int32()) if value.null_count else _zeros(rows)
    return pa.DictionaryArray.from_arrays(codes, value.drop_null(), safe=False)


def not_numbers(column: Hashable, place: str, holds: object) -> DaskbootError:
    return DaskbootError(
        f'Column "{column}" of {place} holds {holds}, not numbers. '
        "Choose another column, or convert this one to numbers first."
    )


def require_numbers(column: Hashable, kind: pa.DataType, place: str) -> None:
    if not is_number(kind) and not pa.types.is_null(kind):
        raise not_numbers(column, place, "text" if is_text(kind) else f"{plain_type(kind)} values")


def quoted(cell: object, most: int = 60) -> str:
    """A cell's content for a message: short, on one line, with no control characters."""
    text = str(cell)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:most])
    return f'"{shown}{"…" if len(text) > most else ""}"'


def number_text(number: float) -> str:
    """A stored number as a person would write it: 7, not 7.0."""
    return str(int(number)) if float(number).is_integer() else repr(number)
