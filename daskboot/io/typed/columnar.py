"""Parquet and Arrow files, read by pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import pyarrow as pa

from daskboot.io.columns import is_text, plain_type, repeated
from daskboot.io.files import File
from daskboot.io.typed.reader import Choose, Piece, Reader, Shape
from daskboot.settings import setting


@contextmanager
def _native(file: File) -> Iterator[Any]:
    """The file as pyarrow reads it fastest: without calls back into Python where it can."""
    with file.open() as stream:
        if file.is_local:
            with pa.OSFile(file.path) as native:
                yield native
        else:
            yield stream if file.content is None else pa.BufferReader(file.content)


class Parquet(Reader):
    kind = "a Parquet file"

    def shape(self, file: File) -> Shape:
        import pyarrow.parquet as pq

        with _native(file) as stream:
            parquet = pq.ParquetFile(stream)
            return Shape(parquet.schema_arrow, parquet.metadata.num_rows, parquet.num_row_groups)

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        import pyarrow.parquet as pq

        with _native(piece.file) as stream:
            parquet = pq.ParquetFile(stream)
            footer, schema = parquet.metadata, parquet.schema_arrow
            names = choose(schema.names)
            flat = [n for n in choose_keys(schema.names) if not schema.field(n).type.num_fields]
            parquet = pq.ParquetFile(
                stream, metadata=footer, read_dictionary=flat, pre_buffer=not piece.file.is_local
            )
            # A row group belongs to the share that its middle row is in.
            start, stop = piece.span(footer.num_rows)
            sizes = [footer.row_group(i).num_rows for i in range(footer.num_row_groups)]
            middles = (end - (n + 1) // 2 for end, n in zip(accumulate(sizes), sizes, strict=True))
            groups = [i for i, middle in enumerate(middles) if start <= middle < stop]
            if not groups:
                return schema.empty_table().select(names)
            known = _constant_columns(parquet, groups, flat)
            unknown = [name for name in names if name not in known]
            table = parquet.read_row_groups(groups, unknown, use_threads=False)
            for name, column in known.items():
                table = table.append_column(name, column)
            return table


def _constant_columns(parquet: Any, groups: list[int], names: list[str]) -> dict[str, pa.Array]:
    """The columns of text or whole numbers that, by the footer, have one value in these groups.

    In a table that is sorted by stratum, decoding the keys would be most of the reading.
    """
    footer, schema = parquet.metadata, parquet.schema_arrow
    rows = sum(footer.row_group(group).num_rows for group in groups)
    constant = {}
    for place, leaf in enumerate(parquet.schema):
        if leaf.path not in names or leaf.path != leaf.name:
            continue
        kind = schema.field(leaf.path).type
        if getattr(kind, "ordered", False) or not (is_text(kind) or pa.types.is_integer(kind)):
            continue
        ranges = [footer.row_group(group).column(place).statistics for group in groups]
        if not all(r is not None and r.has_min_max and r.null_count == 0 for r in ranges):
            continue
        if len({bound for r in ranges for bound in (r.min_raw, r.max_raw)}) == 1:
            column = repeated(pa.array([ranges[0].min], plain_type(kind)), rows)
            constant[leaf.path] = column if is_text(kind) else column.dictionary_decode()
    return constant


class Arrow(Reader):
    """Arrow's file format (Feather 2) in pieces; its stream format and Feather 1 whole."""

    kind = "an Arrow file"

    def shape(self, file: File) -> Shape:
        with _native(file) as stream:
            if not _has_index(stream):
                table = _whole(file, stream)
                return Shape(table.schema, len(table), 1)
            schema = pa.ipc.open_file(stream).schema
            reader = _open_columns(stream, [0])
            count = reader.num_record_batches
            return Shape(schema, count and count * len(reader.get_batch(0)), count)

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        with _native(piece.file) as stream:
            if not _has_index(stream):
                table = _whole(piece.file, stream)
                start, stop = piece.span(len(table))
                table = table.select(choose(table.column_names)).slice(start, stop - start)
            else:
                names = pa.ipc.open_file(stream).schema.names
                reader = _open_columns(stream, sorted(map(names.index, choose(names))))
                batches = map(reader.get_batch, range(*piece.span(reader.num_record_batches)))
                table = pa.Table.from_batches(batches, reader.schema)
            # Arrow trusts the offsets in a file, and damaged ones would crash the process.
            table.validate(full=True)
            return table


def _has_index(stream: Any) -> bool:
    signature = stream.read(6)
    stream.seek(0)
    return bool(signature == b"ARROW1")


def _open_columns(stream: Any, positions: list[int]) -> Any:
    options = pa.ipc.IpcReadOptions(included_fields=positions, use_threads=False)
    return pa.ipc.open_file(stream, options=options)


def _whole(file: File, stream: Any) -> pa.Table:
    if file.size > (limit := setting("whole-file-bytes")):
        raise file.too_large(limit, "an Arrow stream or Feather 1 file", "Save it as Parquet")
    is_feather = stream.read(4) == b"FEA1"
    stream.seek(0)
    if is_feather:
        from pyarrow import feather

        return feather.read_table(stream, use_threads=False)
    return pa.ipc.open_stream(stream).read_all()
