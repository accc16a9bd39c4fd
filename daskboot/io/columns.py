"""Finding a column by name, and checking that it holds numbers."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError, unknown

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("ns", "i8")])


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


def find_in_part(column: str, names: Sequence[str], place: str) -> int:
    """The position of one of the table's columns in one of its files."""
    if column not in names and fold(column) not in map(fold, names):
        raise DaskbootError(
            f"The columns of {place} differ from those of the other files: it lacks "
            f'"{column}". Leave that file out, or give it the column.'
        )
    return find(column, names, place)


def all_names(lists: Iterable[Sequence[str]]) -> list[str]:
    """The first file's columns, then those that later files add."""
    first, *rest = lists
    names, known = list(first), set(map(fold, first))
    for name in dict.fromkeys(name for more in rest for name in more):
        if fold(name) not in known:
            names.append(name)
            known.add(fold(name))
    return names


def plain_type(kind: pa.DataType) -> pa.DataType:
    """The type of the values, whether or not they are dictionary-encoded."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_number(kind: pa.DataType) -> bool:
    types, kind = pa.types, plain_type(kind)
    tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    return any(test(kind) for test in tests)


def is_duration(kind: pa.DataType) -> bool:
    kind = plain_type(kind)
    return bool(pa.types.is_duration(kind) or pa.types.is_interval(kind))


def measurable(schema: Iterable[pa.Field]) -> list[str]:
    """The columns to take as values unasked: numbers, or for want of any, durations."""
    fields = list(schema)
    numbers = [field.name for field in fields if is_number(field.type)]
    return numbers or [field.name for field in fields if is_duration(field.type)]


def seconds(values: pa.ChunkedArray, column: Hashable) -> pa.ChunkedArray:
    """Durations as seconds, which is how they serve as values. Other columns stay as they are."""
    if not is_duration(values.type):
        return values
    values = values.cast(plain_type(values.type))
    if pa.types.is_duration(values.type):
        ticks = values.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, _PER_SECOND[values.type.unit])
    # DuckDB's intervals. Arrow has no function that takes them apart.
    array = values.combine_chunks()
    if not len(array):
        return pa.chunked_array([], pa.float64())
    parts = np.frombuffer(array.buffers()[1], _INTERVAL, array.offset + len(array))[array.offset :]
    missing = array.is_null().to_numpy(zero_copy_only=False)
    if parts["months"][~missing].any():
        raise DaskbootError(
            f'Column "{column}" holds intervals of months, which have no fixed length. '
            "Convert it to seconds first."
        )
    return pa.chunked_array([pa.array(parts["days"] * 86400.0 + parts["ns"] / 1e9, mask=missing)])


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
    if not (is_number(kind) or is_duration(kind) or pa.types.is_null(kind)):
        raise not_numbers(column, place, "text" if is_text(kind) else f"{plain_type(kind)} values")


def quoted(cell: object, most: int = 60) -> str:
    """A cell's content for a message: short, on one line, with no control characters."""
    text = str(cell)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:most])
    return f'"{shown}{"…" if len(text) > most else ""}"'


def number_text(number: float) -> str:
    """A stored number as a person would write it: 7, not 7.0."""
    return str(int(number)) if float(number).is_integer() else repr(number)
