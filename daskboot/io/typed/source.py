"""Any number of typed files as one table."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from heapq import nlargest
from math import ceil
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.columns import (
    find,
    is_number,
    is_text,
    is_unordered_category,
    plain_type,
    repeated,
    require_numbers,
    require_same,
    stored_categories,
)
from daskboot.io.file_source import FILES_PER_TASK, FileSource
from daskboot.io.files import File
from daskboot.io.graphs import batches, tasks
from daskboot.io.source import Needs, Partitions
from daskboot.io.tables import in_usual_layout, without_view
from daskboot.io.typed.labels import Labels, code_texts
from daskboot.io.typed.reader import Piece, Reader
from daskboot.io.where.condition import Condition, Use, columns_of, conjuncts
from daskboot.settings import setting

_LOOKED_AT = 32
"""Only the largest files are opened to plan, so that thousands of files plan at once."""


@dataclass(frozen=True)
class _Job:
    """What every task needs to know. Columns go by the first file's names."""

    reader: Reader
    first: str
    stored: list[str]
    types: dict[str, pa.DataType]
    hive: list[str]
    outputs: dict[Hashable, str]
    numbers: set[str]
    """Columns that serve only as numbers, and so may have any numeric type."""
    keys: set[str]
    value_labels: dict[str, Labels]
    condition: Condition | None


class TypedFiles(FileSource):
    def __init__(self, files: Sequence[File], reader: Reader) -> None:
        super().__init__(files)
        self.reader = reader
        self.untyped = not reader.has_integers
        looked_at = dict.fromkeys([files[0], *nlargest(_LOOKED_AT, files, key=lambda f: f.size)])
        self.shapes = {file: reader.shape(file) for file in looked_at}
        schema = self.shapes[files[0]].schema
        self.stored = _named(schema.names)
        for file, shape in self.shapes.items():
            require_same(_named(shape.schema.names), file.name, self.stored, files[0].name)
        hive = self.hive_columns(self.stored)
        self.hive = {name: _hive_column([f.hive[name] for f in files]) for name in hive}
        self.columns = [*self.stored, *hive]
        self.numeric = [f.name for f in schema if is_number(f.type) and f.name in self.stored]

    def partitions(self, needs: Needs) -> Partitions:
        outputs = {name: str(self.require(name)) for name in needs.names}
        tested = list(map(str, columns_of(self.condition)))
        types = {name: self._type(name) for name in (*outputs.values(), *tested)}
        for name in needs.numbers:
            require_numbers(name, types[outputs[name]], self.name)
        exact = {outputs[name] for name in (*needs.keys, *needs.others)}
        computed = {outputs[name] for name in (*needs.numbers, *needs.others)}
        job = _Job(
            self.reader,
            self.files[0].name,
            self.stored,
            types,
            [name for name in self.hive if name in types],
            outputs,
            {outputs[name] for name in needs.numbers} - exact,
            {outputs[name] for name in needs.keys} - computed,
            {name: self._value_labels(name) for name in types},
            self.condition,
        )
        if self.condition:
            # On no rows at all, this finds a condition that compares unlike things.
            no_rows = {name: pa.chunked_array([], kind) for name, kind in types.items()}
            self.condition.mask(partial(_tested, no_rows, job))
        target = setting("partition-rows")
        pieces = self._pieces(target)
        joined = batches(pieces, lambda p: max(p[1], target / FILES_PER_TASK), 1.5 * target)
        return tasks("read", _read, ([piece for piece, _ in batch] for batch in joined), job)

    def categories(self, column: Hashable) -> Sequence[Any]:
        file, name = self.files[0], str(column)
        schema, _, groups, _ = self.shapes[file]
        if name not in self.stored or not is_unordered_category(schema.field(name).type):
            return ()
        piece = Piece(file, 0, max(groups // 2, 1))
        return stored_categories(self.reader.read(piece, lambda _: [name], lambda _: [])[name])

    def _type(self, name: str) -> pa.DataType:
        """The type that holds the column's values from every file that was looked at."""
        if name in self.hive:
            return self.hive[name].type
        kind, place = pa.null(), self.files[0].name
        for file, (schema, *_) in self.shapes.items():
            other = schema.types[find(name, schema.names, file.name)]
            if pa.types.is_null(kind):
                kind, place = other, file.name
            elif not _alike(kind, other):
                raise _other_type(name, other, file.name, kind, place)
            elif not is_text(kind) and kind != other:
                kind = _wider(kind, other)
        return without_view(kind)

    def _value_labels(self, name: str) -> Labels:
        """Only those that every file is known to agree on."""
        first, *rest = (shape.value_labels.get(name, {}) for shape in self.shapes.values())
        return (
            first if len(self.shapes) == len(self.files) and all(x == first for x in rest) else {}
        )

    def _pieces(self, target: int) -> Iterator[tuple[Piece, float]]:
        """Each piece with its expected rows."""
        size = sum(file.size for file in self.shapes)
        rows_per_byte = sum(shape.rows for shape in self.shapes.values()) / size
        groups_per_byte = sum(shape.groups for shape in self.shapes.values()) / size
        for file in self._files_that_may_match():
            rows, groups = file.size * rows_per_byte, ceil(file.size * groups_per_byte)
            if file in self.shapes:
                rows, groups = self.shapes[file].rows, self.shapes[file].groups
            shares = max(1, min(round(rows / target), groups))
            yield from ((Piece(file, share, shares), rows / shares) for share in range(shares))

    def _files_that_may_match(self) -> Sequence[File]:
        keep = pa.repeat(True, len(self.files))
        for part in conjuncts(self.condition):
            if all(name in self.hive for name in columns_of(part)):
                keep = pc.and_(keep, part.mask(lambda name, use: self.hive[str(name)]))
        kept = [file for file, match in zip(self.files, keep.to_pylist(), strict=True) if match]
        return kept or self.files[:1]


def _named(names: list[str]) -> list[str]:
    """Without the row labels that pandas stores for some frames and not for others."""
    return [name for name in names if not name.startswith("__index_level_")]


def _hive_column(texts: list[str | None]) -> pa.ChunkedArray:
    """Folder names as numbers where that changes no spelling: 2024, but not 007."""
    values = pa.chunked_array([texts], pa.string())
    for parse, kind in ((int, pa.int64()), (float, pa.float64())):
        try:
            if all(text is None or str(parse(text)) == text for text in set(texts)):
                return values.cast(kind)
        except ValueError:
            continue
    return values


def _alike(one: pa.DataType, other: pa.DataType) -> bool:
    one, other = plain_type(one), plain_type(other)
    if one == other or pa.types.is_null(one) or pa.types.is_null(other):
        return True
    if pa.types.is_timestamp(one) and pa.types.is_timestamp(other):
        return (one.tz is None) == (other.tz is None)
    return any(test(one) and test(other) for test in (is_number, is_text, pa.types.is_date))


def _wider(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    schemas = [pa.schema({"": plain_type(kind)}) for kind in (one, other)]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.float64() if is_number(one) else one


def _other_type(
    name: str, kind: pa.DataType, place: str, first_kind: pa.DataType, first: str
) -> DaskbootError:
    return DaskbootError(
        f'Column "{name}" holds {plain_type(kind)} values in {place} but '
        f"{plain_type(first_kind)} values in {first}. Write the files with the same types."
    )


def _read(pieces: list[Piece], job: _Job) -> pa.Table:
    tables = [_read_piece(piece, job) for piece in pieces]
    tables = [table for table in tables if len(table)] or tables[:1]
    return pa.concat_tables(tables, promote_options="default")


def _read_piece(piece: Piece, job: _Job) -> pa.Table:
    place = piece.file.name
    wanted = [name for name in job.types if name not in job.hive]

    def choose(names: list[str]) -> list[str]:
        require_same(_named(names), place, job.stored, job.first)
        # With only Hive columns wanted, some column must still tell the number of rows.
        return [names[find(name, names, place)] for name in wanted or job.stored[:1]]

    def choose_keys(names: list[str]) -> list[str]:
        return [names[find(name, names, place)] for name in wanted if name in job.keys]

    table = in_usual_layout(job.reader.read(piece, choose, choose_keys))
    columns = {
        name: _conform(table.column(find(name, table.column_names, place)), name, place, job)
        for name in wanted
    }
    for name in job.hive:
        value = pa.array([piece.file.hive[name]], pa.string()).cast(job.types[name])
        values = repeated(value, len(table))
        plain = name not in job.keys or not is_text(value.type)
        columns[name] = pa.chunked_array([values.dictionary_decode() if plain else values])
    out = pa.table({name: _deliver(columns[own], own, job) for name, own in job.outputs.items()})
    if job.condition:
        return out.filter(job.condition.mask(partial(_tested, columns, job)))
    return out


def _conform(values: pa.ChunkedArray, name: str, place: str, job: _Job) -> pa.ChunkedArray:
    """The column in the type that it has in every partition."""
    kind = job.types[name]
    if not _alike(kind, values.type):
        raise _other_type(name, values.type, place, kind, job.first)
    if is_text(kind) and name in job.keys:
        if not is_text(values.type):
            values = values.cast(pa.string())
        coded = values if pa.types.is_dictionary(values.type) else values.dictionary_encode()
        return coded.cast(pa.dictionary(pa.int32(), pa.string(), getattr(kind, "ordered", False)))
    if pa.types.is_null(kind) or values.type == kind or name in job.numbers:
        return values
    try:
        return values.cast(plain_type(values.type)).cast(kind)
    except pa.ArrowException:
        raise _other_type(name, values.type, place, kind, job.first) from None


def _deliver(values: pa.ChunkedArray, name: str, job: _Job) -> pa.ChunkedArray:
    if name in job.numbers:
        return values.cast(plain_type(values.type)).cast(pa.float64(), safe=False)
    if name in job.keys and not job.reader.has_integers and pa.types.is_floating(values.type):
        # As text, a year becomes the same key as it does from a CSV file.
        return code_texts(values, job.value_labels.get(name, {}))
    return values


def _tested(
    columns: dict[str, pa.ChunkedArray], job: _Job, name: Hashable, use: Use
) -> pa.ChunkedArray:
    """A labelled column compares with text by its labels, and with numbers by its codes."""
    labels = job.value_labels.get(str(name))
    values = columns[str(name)]
    return code_texts(values, labels) if labels and use == "text" else values
