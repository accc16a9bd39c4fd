"""What a worker does with pieces of typed files: read, bring to one type, and filter."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.cells.values import MISSING, present
from daskboot.io.columns import (
    find,
    find_in_part,
    fold,
    is_duration,
    is_number,
    is_text,
    plain_type,
    repeated,
    seconds,
)
from daskboot.io.tables import in_usual_layout
from daskboot.io.typed.labels import Labels, code_texts
from daskboot.io.typed.reader import Piece, Reader
from daskboot.io.where.condition import Condition, Use

_DAYS = range(-719162, 2932897)
"""The years 1 to 9999, in days from 1970."""


@dataclass(frozen=True)
class ReadSpec:
    """What every task needs to know. Columns go by the first file's names."""

    reader: Reader
    first: str
    types: dict[str, pa.DataType]
    hive: list[str]
    defaults: dict[str, Any]
    """In a lake table, the value of each column in a file that lacks it."""
    outputs: dict[Hashable, str]
    numbers: set[str]
    """Columns that serve only as numbers, and so may have any numeric type."""
    keys: set[str]
    mixed: set[str]
    """Columns that serve as numbers and in another way too."""
    times_of_day: set[str]
    value_labels: dict[str, Labels]
    folder_types: dict[str, pa.DataType]
    """For the columns that folders spell, if they are wanted as values and not as keys."""
    condition: Condition | None

    @property
    def is_lake(self) -> bool:
        return bool(self.defaults)

    def lookup(self, columns: Mapping[str, Any], name: Hashable, use: Use) -> pa.ChunkedArray:
        """A labelled column compares with text by its labels, and with numbers by its codes."""
        labels, values = self.value_labels.get(str(name)), columns[str(name)]
        if labels and use in ("text", "moment"):
            return code_texts(values, labels)
        return tested(values, use, name in self.hive)


def tested(values: pa.ChunkedArray, use: Use, is_hive: bool) -> pa.ChunkedArray:
    """Folders keep no types, so month=01 and valid=true compare with numbers too."""
    if is_hive and use == "number" and is_text(values.type):
        texts = present(values.cast(pa.string()), MISSING)
        for kind in (pa.int64(), pa.float64(), pa.bool_()):
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind)
    return values


def alike(one: pa.DataType, other: pa.DataType) -> bool:
    one, other = plain_type(one), plain_type(other)
    if one == other or pa.types.is_null(one) or pa.types.is_null(other):
        return True
    if pa.types.is_timestamp(one) and pa.types.is_timestamp(other):
        return (one.tz is None) == (other.tz is None)
    kinds = (is_number, is_text, pa.types.is_date, pa.types.is_duration, pa.types.is_time)
    return any(test(one) and test(other) for test in kinds)


def wider(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    schemas = [pa.schema({"": plain_type(kind)}) for kind in (one, other)]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.float64() if is_number(one) else one


def other_type(
    name: str, kind: pa.DataType, place: str, first_kind: pa.DataType, first: str
) -> DaskbootError:
    return DaskbootError(
        f'Column "{name}" holds {plain_type(kind)} values in {place} but '
        f"{plain_type(first_kind)} values in {first}. Write the files with the same types."
    )


def read_pieces(pieces: list[Piece], spec: ReadSpec) -> pa.Table:
    tables = [table for piece in pieces if (table := _read_piece(piece, spec))]
    if tables:
        return pa.concat_tables(tables, promote_options="default")
    no_rows = {name: pa.chunked_array([], kind) for name, kind in spec.types.items()}
    return _table(no_rows, spec.first, spec)


def _read_piece(piece: Piece, spec: ReadSpec) -> pa.Table | None:
    file = piece.file
    wanted = [name for name in spec.types if name not in spec.hive]

    def choose(among: list[str], names: list[str]) -> list[str]:
        known = set(names if spec.is_lake else map(fold, names))
        held = (name for name in among if (name if spec.is_lake else fold(name)) in known)
        return [names[find(name, names, file.name)] for name in held]

    keys = [name for name in wanted if name in spec.keys]
    table = in_usual_layout(spec.reader.read(piece, partial(choose, wanted), partial(choose, keys)))
    if not len(table):
        return None
    columns = {}
    for name, kind in spec.types.items():
        if name in spec.hive or (spec.is_lake and name not in table.column_names):
            value = (spec.defaults | file.partition | file.hive)[name]
            one = (
                pa.array([value]).cast(kind) if isinstance(value, str) else pa.array([value], kind)
            )
            values = repeated(one, len(table))
            is_coded = name in spec.keys and is_text(kind)
            columns[name] = pa.chunked_array([values if is_coded else values.dictionary_decode()])
        else:
            columns[name] = table.column(find_in_part(name, table.column_names, file.name))
    return _table(columns, file.name, spec)


def _table(stored: dict[str, pa.ChunkedArray], place: str, spec: ReadSpec) -> pa.Table:
    columns = {name: _conform(values, name, place, spec) for name, values in stored.items()}
    out = pa.table({name: columns[own] for name, own in spec.outputs.items()})
    if spec.condition:
        # In a plain folder, each file is tested in the precision and zone that it was written in.
        own = {n: v for n, v in stored.items() if pa.types.is_floating(v.type)}
        own |= {n: v for n, v in stored.items() if pa.types.is_timestamp(v.type)}
        tested = columns if spec.is_lake else columns | own
        out = out.filter(spec.condition.mask(partial(spec.lookup, tested)))
    delivered = (_deliver(out[str(n)], own, place, spec) for n, own in spec.outputs.items())
    return pa.table(dict(zip(spec.outputs, delivered, strict=True)))


def _conform(values: pa.ChunkedArray, name: str, place: str, spec: ReadSpec) -> pa.ChunkedArray:
    """The column in the type that it has in every partition."""
    kind = spec.types[name]
    # A lake table's log has the last word on types: INT96, for one, does not say that it is UTC.
    if not alike(kind, values.type) and not spec.is_lake:
        raise other_type(name, values.type, place, kind, spec.first)
    if is_text(kind) and name in spec.keys:
        if not is_text(values.type):
            values = values.cast(pa.string())
        coded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
        return coded.cast(pa.dictionary(pa.int32(), pa.string(), getattr(kind, "ordered", False)))
    if pa.types.is_null(kind) or values.type == kind or name in spec.numbers:
        return values
    if pa.types.is_dictionary(kind) and pa.types.is_dictionary(values.type):
        # Decoding would lose the order of the categories.
        return values.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    try:
        return values.cast(plain_type(values.type)).cast(kind)
    except pa.ArrowException:
        raise other_type(name, values.type, place, kind, spec.first) from None


def _deliver(values: pa.ChunkedArray, name: str, place: str, spec: ReadSpec) -> pa.ChunkedArray:
    if name in spec.folder_types:
        values = values.cast(spec.folder_types[name])
    if name in spec.numbers or (name in spec.mixed and is_duration(values.type)):
        values = seconds(values, name)
        return values.cast(plain_type(values.type)).cast(pa.float64(), safe=False)
    if name in spec.times_of_day:
        return values.cast(pa.int64()).cast(pa.time64("us"))
    if name in spec.keys and not spec.reader.has_integers and pa.types.is_floating(values.type):
        # As text, a year becomes the same key as it does from a CSV file.
        return code_texts(values, spec.value_labels.get(name, {}))
    if name in spec.keys and pa.types.is_date32(values.type):
        ends = pc.min_max(values.cast(pa.int32())).as_py().values()
        if any(days is not None and days not in _DAYS for days in ends):
            raise DaskbootError(
                f'Column "{name}" of {place} has a date outside the years 1 to 9999, which cannot '
                f"be a key. Leave it out with --where \"{name} between '0001-01-01' and "
                f"'9999-12-31'\" (where= in Python)."
            )
    return values
