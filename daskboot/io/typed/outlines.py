"""What Parquet footers say of a partition, where each row group has one value of each key."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.columns import find_in_part, is_text, plain_type
from daskboot.io.files import File
from daskboot.io.source import Needs, Outline
from daskboot.io.typed.footers import read_footer
from daskboot.io.typed.parquet import Parquet, column_chunks, open_parquet, row_groups
from daskboot.io.typed.pieces import ReadSpec, read_pieces
from daskboot.io.typed.reader import Choose, Piece, Reader, Shape, native
from daskboot.io.where.condition import columns_of

_EXACT_BOUNDS = (is_text, pa.types.is_integer, pa.types.is_boolean, pa.types.is_date)


class _UnknownError(Exception):
    """The footer does not tell."""


def outlines(
    parts: Sequence[list[Piece]], spec: ReadSpec, needs: Needs
) -> list[Callable[[], Outline | None]]:
    """What finds the outline of each partition; none if rows are filtered."""
    numbers = {name: spec.outputs[name] for name in needs.numbers}
    if (
        not isinstance(spec.reader, Parquet)
        or needs.others
        or needs.labels
        or not set(numbers.values()) <= spec.numbers - set(spec.hive)
        or any(str(name) not in spec.hive for name in columns_of(spec.condition))
        or any(piece.file.deleted is not None for part in parts for piece in part)
    ):
        return []
    keys = {name: spec.outputs[name] for name in needs.keys}
    types = {name: spec.types[name] for name in keys.values()}
    of_keys = replace(spec, types=types, outputs=keys, condition=None)
    return [partial(_outline, part, of_keys, numbers) for part in parts]


def _outline(pieces: list[Piece], spec: ReadSpec, numbers: dict[Hashable, str]) -> Outline | None:
    assert isinstance(spec.reader, Parquet)
    try:
        footers = {piece: _RowGroups.of(piece, spec.reader) for piece in pieces}
        rows = [count for own in footers.values() for count in own.rows]
        nulls = [[n for own in footers.values() for n in own.nulls(c)] for c in numbers.values()]
        keys = read_pieces(pieces, replace(spec, reader=_Keys(footers))) if spec.outputs else None
    except (_UnknownError, DaskbootError, pa.ArrowException):  # Reading will report a fault.
        return None
    return Outline(keys, rows, nulls)


@dataclass(frozen=True)
class _RowGroups:
    """Those of one piece."""

    file: File
    parquet: Any
    groups: list[int]
    rows: list[int]
    stored: dict[str, str]

    @classmethod
    def of(cls, piece: Piece, reader: Parquet) -> "_RowGroups":
        with native(piece.file) as stream:
            footer = read_footer(piece.file, stream)
            parquet = open_parquet(stream, footer)
        sizes = footer.group_rows
        groups = [group for group in row_groups(piece, sizes) if sizes[group]]
        rows = [sizes[group] for group in groups]
        return cls(piece.file, parquet, groups, rows, reader.names(parquet.schema_arrow))

    def statistics(self, name: str) -> list[Any]:
        chunks = column_chunks(self.parquet, self.groups, [self.stored[name]])
        if not chunks:
            raise _UnknownError
        return [chunk.statistics for chunk in chunks[self.stored[name]]]

    def nulls(self, name: str) -> list[int]:
        """A writer that kept no count is taken to have had none."""
        names = list(self.stored)
        ranges = self.statistics(names[find_in_part(name, names, self.file.name)])
        if any(own and math.inf in (own.max_raw, own.min_raw) for own in ranges):
            raise _UnknownError
        return [(own.null_count or 0) if own else 0 for own in ranges]

    def keys(self, name: str) -> pa.Array:
        kind, ranges = (
            self.parquet.schema_arrow.field(self.stored[name]).type,
            self.statistics(name),
        )
        if getattr(kind, "ordered", False) or not any(test(kind) for test in _EXACT_BOUNDS):
            raise _UnknownError
        if not all(r and r.has_min_max and not r.null_count and r.min == r.max for r in ranges):
            raise _UnknownError
        return pa.array([own.min for own in ranges], plain_type(kind))


@dataclass(frozen=True)
class _Keys(Reader):
    """Reads each row group as one row, so that its keys become what those of its rows would."""

    footers: dict[Piece, _RowGroups]

    def shape(self, file: File) -> Shape:
        raise NotImplementedError

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        own = self.footers[piece]
        columns = {name: own.keys(name) for name in choose(list(own.stored))}
        return pa.table(columns or {"": pa.nulls(len(own.groups))})
