"""Arrow files, read by pyarrow."""

from typing import Any

import pyarrow as pa

from daskboot.io.files import File
from daskboot.io.typed.reader import Choose, Piece, Reader, Shape, native
from daskboot.settings import setting


class Arrow(Reader):
    """Arrow's file format (Feather 2) in pieces; its stream format and Feather 1 whole."""

    kind = "an Arrow file"

    def shape(self, file: File) -> Shape:
        with native(file) as stream:
            if not _has_index(stream):
                table = _whole(file, stream)
                return Shape(table.schema, len(table), 1)
            schema = pa.ipc.open_file(stream).schema
            reader = _open_columns(stream, [0])
            count = reader.num_record_batches
            return Shape(schema, count and count * len(reader.get_batch(0)), count)

    def read(self, piece: Piece, choose: Choose, choose_keys: Choose) -> pa.Table:
        with native(piece.file) as stream:
            if not _has_index(stream):
                table = _whole(piece.file, stream)
                start, stop = piece.span(len(table))
                table = table.select(choose(table.column_names)).slice(start, stop - start)
            else:
                names = pa.ipc.open_file(stream).schema.names
                # With no column chosen, some column must still tell the number of rows.
                reader = _open_columns(stream, sorted(map(names.index, choose(names))) or [0])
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
