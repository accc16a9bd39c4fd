"""JSON Lines: one object on each line. Its values are read as the cells of a text file are."""

import json
import re
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from itertools import compress, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from daskboot.errors import DaskbootError
from daskboot.io.cells.reading import CellPlan, ColumnReading
from daskboot.io.cells.source import CellSource
from daskboot.io.cells.values import BadCell
from daskboot.io.columns import find, fold, quoted
from daskboot.io.files import File, warn
from daskboot.io.graphs import tasks
from daskboot.io.options import Options
from daskboot.io.source import Needs, Partitions
from daskboot.io.text.json_blocks import Fraction, Lines, Whole, blocks, first_block
from daskboot.io.text.layout import SAMPLE_BYTES
from daskboot.io.text.ranges import ByteRange, byte_ranges, is_read_whole, task_ranges, within_limit
from daskboot.settings import setting

_ARROW = {Whole: pa.int64(), str: pa.string(), bool: pa.bool_(), type(None): pa.string()}
_KEY = rb'"(?!(?:%b)")([^"\\\n]*(?:\\.[^"\\\n]*)*)"\s*:'
"""A key at any depth, other than those that are filled in."""
_fold = lru_cache(4096)(fold)


@dataclass(frozen=True)
class _JsonSpec:
    plan: CellPlan
    schema: pa.Schema | None
    """The types in which pyarrow may parse the needed fields, as the sample has them."""
    fields: frozenset[str]
    """Those of the sample. One of them is never taken for another in a different letter case."""
    hive: Sequence[str]
    block_bytes: int
    most_bytes: int


class JsonLines(CellSource):
    top = ()

    def __init__(self, files: Sequence[File], options: Options) -> None:
        super().__init__(files)
        self.options = replace(options, decimal=".", thousands="")
        self.values: dict[str, list[Any]] = {}
        _, block = next(self.look_into(files, partial(first_block, is_alone=len(files) == 1)))
        self._take_sample(block)
        self.sample_is_whole = len(files) == 1 and len(block.data) < SAMPLE_BYTES
        self.hive = self.hive_columns(list(self.values))
        self.columns = [*self.values, *self.hive]
        numbers = {Whole, Fraction, bool}
        self.measured = [name for name in self.values if self._types(name) & numbers]

    def _take_sample(self, block: Lines) -> None:
        records, known = list(block.records()), set(map(fold, self.values))
        for name in dict.fromkeys(name for record in records for name in record):
            if fold(name) not in known:
                self.values[name] = [record.get(name) for record in records]

    def _types(self, name: str) -> set[type]:
        return set(map(type, self.values[name])) - {type(None)}

    def require(self, column: Hashable) -> Hashable:
        """No header lists the fields, so one that the sample lacks is looked for further on."""
        if fold(column) not in map(fold, self.columns) and not self.sample_is_whole:
            name = str(column)
            cases = {name, name.lower(), name.upper(), name.title()}
            texts = {json.dumps(case, ensure_ascii=e) for case in cases for e in (True, False)}
            spellings = {text.encode().lower() for text in texts}
            later = (b for f in self.files for b in blocks(ByteRange(f, 0, f.size), SAMPLE_BYTES))
            for block in islice(later, max(1, setting("whole-file-bytes") // SAMPLE_BYTES)):
                if any(map(block.data.lower().__contains__, spellings)):
                    self._take_sample(block)
                    if fold(column) in map(fold, self.values):
                        break
            self.columns = [*(name for name in self.values if name not in self.hive), *self.hive]
        return super().require(column)

    def sample(self, column: str) -> pa.Array:
        if column in self.hive:
            return self.folder_values(column)
        return _cells(self.values[column], "replace")

    def partitions(self, needs: Needs) -> Partitions:
        plan, size = self.plan(needs), setting("text-block-bytes")
        schema, fields = self._schema(plan), frozenset(self.values)
        spec = _JsonSpec(plan, schema, fields, self.hive, size, setting("whole-file-bytes"))
        for name in sorted({reading.column for reading in plan.readings} & fields):
            self._warn_of_twins(name)
        ranges = (own for file in self.files_to_read(plan) for own in byte_ranges(file, size))
        return tasks("read", _read, task_ranges(ranges, size), spec)

    def _warn_of_twins(self, name: str) -> None:
        """Two spellings that share no line of the sample may well be one field."""
        for twin in (other for other in self.values if other != name and fold(other) == fold(name)):
            pairs = zip(self.values[name], self.values[twin], strict=True)
            if all(None in pair for pair in pairs):
                warn(
                    f'Some lines of {self.name} have "{name}" and others "{twin}". Those with '
                    f'"{twin}" count as missing. If they are one field, spell it in one way.'
                )

    def _schema(self, plan: CellPlan) -> pa.Schema | None:
        fields = {}
        for name in {reading.column for reading in plan.readings} - set(self.hive):
            types = self._types(name) or {type(None)}
            if types & {dict, list}:
                raise DaskbootError(
                    f'Column "{name}" of {self.name} holds nested objects or lists. Only the '
                    "fields at the top of each line's object are read, so flatten it first."
                )
            kinds = {reading.kind for reading in plan.readings if reading.column == name}
            if kinds == {"float"} and types <= {Whole, Fraction}:
                fields[name] = pa.float64()
            else:
                fields[name] = _ARROW.get(types.pop()) if len(types) == 1 else None
        return pa.schema(fields) if fields and None not in fields.values() else None


def _cells(values: list[Any], errors: str) -> pa.Array:
    texts = (v if v is None or isinstance(v, str) else json.dumps(v) for v in values)
    return pa.array((v and str(v).encode("utf-8", errors) for v in texts), pa.string())


def _read(ranges: list[ByteRange], spec: _JsonSpec) -> pa.Table:
    tables: list[pa.Table] = []
    for span in ranges:
        own = (_table(block, spec) for block in blocks(span, spec.block_bytes))
        whole = is_read_whole(span.file)
        tables += within_limit(own, span.file, spec.most_bytes) if whole else own
    return pa.concat_tables(tables) if tables else spec.plan.no_rows()


def _table(block: Lines, spec: _JsonSpec) -> pa.Table:
    columns, rows = _columns(block, spec)

    def cells(reading: ColumnReading) -> pa.Array:
        if reading.column in spec.hive:
            return pa.repeat(pa.scalar(block.file.hive[reading.column], pa.string()), rows)
        return columns[reading.column]

    try:
        return spec.plan.table(cells)
    except BadCell as bad:
        raise DaskbootError(bad.message(block.file.name, block.row(bad.index))) from None


def _columns(block: Lines, spec: _JsonSpec) -> tuple[dict[str, pa.Array], int]:
    """pyarrow parses what has the sample's types. If any value is unusual, Python parses all."""
    if spec.schema is not None:
        with suppress(pa.ArrowInvalid):
            table = pyarrow.json.read_json(
                pa.BufferReader(block.data),
                pyarrow.json.ReadOptions(use_threads=False),
                pyarrow.json.ParseOptions(spec.schema, unexpected_field_behavior="ignore"),
            )
            table.validate(full=True)
            if not _may_be_respelt(block, table, spec.fields):
                arrays = (column.combine_chunks() for column in table.columns)
                cells = (a if a.type == pa.float64() else a.cast(pa.string()) for a in arrays)
                return dict(zip(table.column_names, cells, strict=True)), len(table)
    names = list({reading.column for reading in spec.plan.readings} - set(spec.hive))
    rows = [
        [record[n] if n in record else _respelt(record, n, spec, block.file) for n in names]
        for record in block.records()
    ]
    try:
        texts = [_cells([row[j] for row in rows], "strict") for j in range(len(names))]
    except UnicodeEncodeError as error:
        raise DaskbootError(
            f"{block.file.name} has {quoted(error.object)}, which is not valid UTF-8. "
            "Save the file as UTF-8, as JSON must be."
        ) from None
    return dict(zip(names, texts, strict=True)), len(rows)


def _respelt(record: dict[str, Any], name: str, spec: _JsonSpec, file: File) -> Any:
    """The value of a field that a line has in another letter case, if it has it at all."""
    keys = [key for key in record if key not in spec.fields and _fold(key) == _fold(name)]
    return record[keys[find(name, keys, file.name)]] if keys else None


def _may_be_respelt(block: Lines, table: pa.Table, fields: Collection[str]) -> bool:
    """Whether a line in which pyarrow found no value has a key like that of its column."""
    sparse = [name for name in table.column_names if table[name].null_count]
    if not sparse:
        return False
    lines = block.data.rstrip().split(b"\n")
    if len(lines) == len(table):  # Else blank lines hide which line is which row.
        is_lacking = reduce(pc.or_, (table[name].is_null() for name in sparse))
        lines = list(compress(lines, is_lacking.to_pylist()))
    known = (json.dumps(name, ensure_ascii=e)[1:-1] for name in fields for e in (True, False))
    passed = b"|".join({re.escape(name.encode("utf-8", "replace")) for name in known})
    keys = {found[1] for found in re.finditer(_KEY % passed, b"\n".join(lines))}
    try:
        others = {fold(json.loads(b'"%b"' % key)) for key in keys}
    except ValueError:
        return True
    return not others.isdisjoint(map(fold, sparse))
