"""Any number of typed files as one table."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from heapq import nlargest
from math import ceil
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from daskboot.io.columns import (
    all_names,
    find_in_part,
    fold,
    is_text,
    is_unordered_category,
    measurable,
    require_numbers,
    stored_categories,
)
from daskboot.io.file_source import FILES_PER_TASK, FileSource
from daskboot.io.files import File, warn
from daskboot.io.graphs import batches, tasks
from daskboot.io.meanings import arrow_meaning, field_meaning, pandas_column
from daskboot.io.source import Needs, Partitions
from daskboot.io.tables import without_view
from daskboot.io.typed.folder_values import as_keys, natural_type
from daskboot.io.typed.labels import Labels, disagreement
from daskboot.io.typed.outlines import outlines
from daskboot.io.typed.pieces import ReadSpec, alike, other_type, read_pieces, tested, wider
from daskboot.io.typed.reader import CLOCK, Piece, Reader, Shape
from daskboot.io.where.condition import columns_of
from daskboot.meaning import NUMBER, Meaning
from daskboot.settings import setting

_LOOKED_AT = 32
"""Only the largest files are opened to plan, so that thousands of files plan at once."""
_PANDAS_LABELS = ("categorical", "unicode", "object")


class TypedFiles(FileSource):
    defaults: Mapping[str, Any] = {}
    """The values of the columns that a file may lack."""

    def __init__(self, files: Sequence[File], reader: Reader) -> None:
        super().__init__(files)
        self.reader = reader
        self.untyped = not reader.has_integers
        looked_at = dict.fromkeys([files[0], *nlargest(_LOOKED_AT, files, key=lambda f: f.size)])
        self.shapes = dict(self.look_into(looked_at, reader.shape))
        # A writer with no rows to go by may have given the columns any types, or none.
        self.filled = {f: shape for f, shape in self.shapes.items() if shape.rows} or self.shapes
        schemas = [shape.schema for shape in self.filled.values()]
        stored = all_names(_named(schema.names) for schema in schemas)
        hive = self.hive_columns(stored)
        self.hive = {name: as_keys([f.hive[name] for f in files]) for name in hive}
        self.columns = [*stored, *hive]
        shared = set.intersection(*({*map(fold, _named(schema.names))} for schema in schemas))
        self.numeric = measurable(field for field in schemas[0] if fold(field.name) in shared)

    def meaning(self, column: Hashable) -> Meaning:
        name = str(self.require(column))
        if labels := self._value_labels(name):
            return Meaning("category", "listed", has_numbers=True, value_labels=labels)
        schemas = [shape.schema for shape in self.filled.values()]
        if name in self.hive:
            spelt = arrow_meaning(self._folder_type(name))
            was_label = (
                pandas_column(schemas[0], name).get("pandas_type") in _PANDAS_LABELS
                and spelt.kind != "date"
            )
            return Meaning("category", has_numbers=spelt.is_numeric) if was_label else spelt
        stored = [
            field_meaning(schema, field.name)
            for schema in schemas
            for field in schema
            if fold(field.name) == fold(name) and not pa.types.is_null(field.type)
        ]
        return max(stored, key=lambda meaning: meaning.rounding, default=NUMBER)

    def _folder_type(self, name: str) -> pa.DataType:
        return natural_type(self.hive[name])

    def partitions(self, needs: Needs) -> Partitions:
        outputs = {name: str(self.require(name)) for name in needs.names}
        used = dict.fromkeys([*outputs.values(), *map(str, columns_of(self.condition))])
        files = self.matching_files(self.hive, lambda n, use: tested(self.hive[str(n)], use, True))
        kept = set(files)
        shapes = {file: shape for file, shape in self.filled.items() if file in kept}
        types = {name: self.column_type(name, shapes) for name in used}
        numbers, keys, labels, others = (
            {outputs[name] for name in names}
            for names in (needs.numbers, needs.keys, needs.labels, needs.others)
        )
        # As a key, a stored dictionary might lose the order of its levels.
        keys |= {name for name in labels if not pa.types.is_dictionary(types[name])}
        exact = keys | labels | others
        spelt = (numbers | (others - keys)) & self.hive.keys()
        folder_types = {name: self._folder_type(name) for name in spelt}
        for name in needs.numbers:
            require_numbers(name, (types | folder_types)[outputs[name]], self.name)
        self._warn(list(used), files)
        spec = ReadSpec(
            self.reader,
            self.files[0].name,
            types,
            [name for name in self.hive if name in types],
            {name: value for name, value in self.defaults.items() if name in types},
            outputs,
            numbers - exact,
            keys - numbers - others,
            numbers & exact,
            {name for name in exact - numbers if self._is_time_of_day(name)},
            {name: self._value_labels(name) for name in types},
            folder_types,
            self.condition,
        )
        if self.condition:
            # On no rows at all, this finds a condition that compares unlike things.
            no_rows = {name: pa.chunked_array([], kind) for name, kind in types.items()}
            self.condition.mask(partial(spec.lookup, no_rows))
        target = setting("partition-rows")
        pieces = self._pieces(files, target)
        joined = batches(pieces, lambda p: max(p[1], target / FILES_PER_TASK), 1.5 * target)
        parts = [[piece for piece, _ in batch] for batch in joined]
        read = tasks("read", read_pieces, parts or [[]], spec)
        return replace(read, outlines=outlines(parts, spec, needs))

    def categories(self, column: Hashable) -> Sequence[Any]:
        (file, shape), name = next(iter(self.filled.items())), str(self.require(column))
        if not any(f.name == name and is_unordered_category(f.type) for f in shape.schema):
            return ()
        piece = Piece(file, 0, max(shape.groups // 2, 1))
        return stored_categories(self.reader.read(piece, lambda _: [name], lambda _: [])[name])

    def column_type(self, name: str, shapes: Mapping[File, Shape]) -> pa.DataType:
        """The type that holds the column's values from every file that was looked at."""
        if name in self.hive:
            return self.hive[name].type
        # Where the condition passes over all of those files, any that has the column must do.
        shapes = shapes or {
            file: shape
            for file, shape in self.filled.items()
            if fold(name) in map(fold, shape.schema.names)
        }
        kind, place = pa.null(), self.files[0].name
        for file, (schema, *_) in shapes.items():
            other = schema.types[find_in_part(name, schema.names, file.name)]
            if pa.types.is_null(kind):
                kind, place = other, file.name
            elif not alike(kind, other):
                raise other_type(name, other, file.name, kind, place)
            elif not is_text(kind) and kind != other:
                kind = wider(kind, other)
        return without_view(kind)

    def _warn(self, used: list[str], files: Sequence[File]) -> None:
        """Of meaning that the files store, and that the run would lose."""
        for file, shape in self.filled.items():
            if shape.weight and fold(shape.weight) not in map(fold, used):
                warn(
                    f'{file.name} was saved with the weight "{shape.weight}", which is not '
                    "applied. If it holds sampling weights, name it in weights (--weights). If it "
                    "holds frequencies, repeat each row that often."
                )
                break
        doubts = {n: text for shape in self.filled.values() for n, text in shape.doubts.items()}
        for name in doubts.keys() & used:
            warn(doubts[name])
        if len(files) > 1:
            labels = {file.name: self.reader.labels(file) for file in files}
            for problem in filter(None, (disagreement(name, labels) for name in used)):
                warn(problem)

    def _is_time_of_day(self, name: str) -> bool:
        """SAS and SPSS store times of day and durations alike. Only the values tell them apart."""
        fields = (field for shape in self.filled.values() for field in shape.schema)
        if not any(field.name == name and field.metadata == CLOCK for field in fields):
            return False

        def choose(names: list[str]) -> list[str]:
            return [own for own in names if fold(own) == fold(name)]

        for piece, _ in self._pieces(self.files, setting("partition-rows")):
            for times in self.reader.read(piece, choose, choose).columns:
                least, most = pc.min_max(times.cast(pa.int64())).as_py().values()
                if least is not None and not 0 <= least <= most < 86_400_000_000:
                    return False
        return True

    def _value_labels(self, name: str) -> Labels:
        """Only those that every file is known to agree on."""
        first, *rest = (shape.value_labels.get(name, {}) for shape in self.filled.values())
        return (
            first if len(self.shapes) == len(self.files) and all(x == first for x in rest) else {}
        )

    def _pieces(self, files: Sequence[File], target: int) -> Iterator[tuple[Piece, float]]:
        """Each piece with its expected rows."""
        size = sum(file.size for file in self.shapes)
        rows_per_byte = sum(shape.rows for shape in self.shapes.values()) / size
        groups_per_byte = sum(shape.groups for shape in self.shapes.values()) / size
        for file in files:
            rows, groups = file.size * rows_per_byte, ceil(file.size * groups_per_byte)
            if file in self.shapes:
                rows, groups = self.shapes[file].rows, self.shapes[file].groups
            shares = max(1, min(round(rows / target), groups))
            yield from ((Piece(file, share, shares), rows / shares) for share in range(shares))


def _named(names: list[str]) -> list[str]:
    """Without the row labels that pandas stores for some frames and not for others."""
    return [name for name in names if not name.startswith("__index_level_")]
