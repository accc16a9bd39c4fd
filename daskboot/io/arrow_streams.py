"""Tables that come as a stream of Arrow batches: DuckDB's, pyarrow's datasets and any others."""

import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.columns import find, measurable, require_numbers
from daskboot.io.frames import UNNAMED
from daskboot.io.graphs import batches, tasks
from daskboot.io.meanings import field_meaning
from daskboot.io.source import Needs, Partitions, Source
from daskboot.io.tables import ArrowSource, in_usual_layout, with_seconds
from daskboot.meaning import Meaning
from daskboot.settings import setting

_BUFFER = "<Buffer>"
"""The path of a dataset's fragment that is not in a file."""


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, MemoryError):
            raise
        raise DaskbootError(f"Cannot read the data: {error}") from error


class StreamSource(Source):
    """A stream can be neither cut nor sent to a worker, so its needed columns are held here."""

    in_memory = True

    def __init__(self, schema: pa.Schema, scan: Callable[[list[int]], pa.Table]) -> None:
        self.columns, self.numeric = schema.names, measurable(schema)
        self.schema, self._scan = schema, scan
        self._held: tuple[list[int], pa.Table] | None = None

    def meaning(self, column: Hashable) -> Meaning:
        return field_meaning(self.schema, column)

    def partitions(self, needs: Needs) -> Partitions:
        at = [find(name, self.columns, self.name, exact=True) for name in needs.names]
        # Replicates that are drawn again need the same rows, which a second scan may not give.
        if self._held is None or not set(at) <= set(self._held[0]):
            with _reading():
                self._held = at, self._scan(at)
        return ArrowSource(self._held[1]).partitions(needs)


def open_relation(relation: Any) -> Source:
    """DuckDB computes only the needed columns."""

    def scan(at: list[int]) -> pa.Table:
        return pa.table(relation.project(", ".join(f"#{i + 1}" for i in at)))

    return StreamSource(pa.table(relation.limit(0)).schema, scan)


def open_stream(data: Any) -> Source:
    """Anything with Arrow's PyCapsule interface."""
    with _reading():
        if not hasattr(data, "__arrow_c_stream__"):
            return _one_array(pa.array(data))
        try:
            reader = pa.RecordBatchReader.from_stream(data)
        except pa.ArrowInvalid:  # It is one column, not a table.
            return _one_array(pa.chunked_array(data))

    return StreamSource(reader.schema, lambda at: _table_of([batch.select(at) for batch in reader]))


def _table_of(found: list[pa.RecordBatch]) -> pa.Table:
    if not found:
        raise DaskbootError(
            "There are no rows in the data. A stream can be read only once: if it has been "
            "read before, open it again."
        )
    return pa.Table.from_batches(found)


def _one_array(array: Any) -> Source:
    is_table = pa.types.is_struct(array.type)
    return ArrowSource(pa.Table.from_struct_array(array) if is_table else {UNNAMED: array})


def open_dataset(dataset: Any) -> Source:
    import pyarrow.dataset as ds

    _refuse_stale_dataset(dataset)
    if isinstance(dataset, ds.FileSystemDataset):
        try:
            return DatasetSource(dataset, list(dataset.get_fragments()))
        except ValueError:  # A dataset with a filter does not give its files away.
            pass
    names = dataset.schema.names
    return StreamSource(dataset.schema, lambda at: dataset.to_table([names[i] for i in at]))


def open_scanner(scanner: Any) -> Source:
    """A scanner hides its dataset, and shows a file only with the rows that come from it."""

    def scan(at: list[int]) -> pa.Table:
        found, places = [], {}
        for batch, fragment in scanner.scan_batches():
            found.append(batch.select(at))
            path = getattr(fragment, "path", _BUFFER)
            if len(batch) and path != _BUFFER:
                places[path] = fragment.filesystem
        _refuse_stale_files([(filesystem, path) for path, filesystem in places.items()])
        return _table_of(found)

    return StreamSource(scanner.projected_schema, scan)


def _refuse_stale_dataset(dataset: Any) -> None:
    for child in getattr(dataset, "children", ()):
        _refuse_stale_dataset(child)
    # To ask a dataset of buffers for its file system would crash the process.
    if paths := [path for path in getattr(dataset, "files", ()) if path != _BUFFER]:
        filesystem = dataset.filesystem
        _refuse_stale_files([(filesystem, path) for path in paths])


def _refuse_stale_files(places: Sequence[tuple[Any, str]]) -> None:
    """pyarrow takes a lake table's folder for a plain one."""
    from fsspec.implementations.arrow import ArrowFSWrapper
    from fsspec.implementations.local import LocalFileSystem
    from pyarrow import fs

    from daskboot.io.files import File
    from daskboot.io.lakes.finding import require_current

    files, wrapped = [], None
    for filesystem, path in places:
        while isinstance(filesystem, fs.SubTreeFileSystem):
            filesystem, path = filesystem.base_fs, filesystem.base_path + path
        if isinstance(filesystem, fs.PyFileSystem):
            if not isinstance(filesystem.handler, fs.FSSpecHandler):
                continue  # Such as deltalake's own, whose files come from the log.
            filesystem = filesystem.handler.fs
        elif not isinstance(filesystem, fs.LocalFileSystem):
            if wrapped is None or not wrapped.fs.equals(filesystem):
                wrapped = ArrowFSWrapper(filesystem, skip_instance_cache=True)
            filesystem = wrapped
        if isinstance(filesystem, fs.LocalFileSystem | LocalFileSystem):
            files.append(File(path, os.path.abspath(path), 1))
        else:
            filesystem.invalidate_cache()
            files.append(File(path, filesystem._strip_protocol(path), 1, filesystem))
    require_current(files)


class DatasetSource(Source):
    """A pyarrow dataset of files, which the workers read: Parquet by row groups, others whole."""

    def __init__(self, dataset: Any, fragments: list[Any]) -> None:
        self.schema, self.fragments = dataset.schema, fragments
        self.columns, self.numeric = self.schema.names, measurable(self.schema)

    def meaning(self, column: Hashable) -> Meaning:
        return field_meaning(self.schema, column)

    def partitions(self, needs: Needs) -> Partitions:
        names = [self.columns[find(n, self.columns, self.name, exact=True)] for n in needs.names]
        for name in needs.numbers:
            require_numbers(name, self.schema.field(name).type, self.name)
        with _reading():
            pieces = list(self._pieces(setting("partition-rows")))
        return tasks("read", _read, pieces or [[]], self.schema, names, needs.numbers)

    def _pieces(self, target: int) -> Iterator[list[Any]]:
        for fragment in self.fragments:
            groups = getattr(fragment, "row_groups", None)
            if groups is None:
                yield [fragment]
            for batch in batches(groups or (), lambda group: group.num_rows, 1.5 * target):
                yield [fragment.subset(row_group_ids=[group.id for group in batch])]


def _read(fragments: list[Any], schema: pa.Schema, names: list[str], numbers: Any) -> pa.Table:
    with _reading():
        tables = [part.to_table(schema, columns=names, use_threads=False) for part in fragments]
    table = pa.concat_tables(tables or [schema.empty_table().select(names)])
    return with_seconds(in_usual_layout(table), numbers)
