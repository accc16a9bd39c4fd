"""Iceberg tables. pyiceberg reads the manifests, and the workers read the files that they list."""

from dataclasses import replace
from functools import partial
from io import BytesIO
from types import SimpleNamespace
from typing import Any
from urllib.parse import urlparse

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.files import File
from daskboot.io.lakes.iceberg_versions import current_metadata, read_metadata
from daskboot.io.lakes.snapshot import Columns, Folder, Snapshot, reading_log


def from_folder(folder: Folder) -> Snapshot:
    with reading_log(folder.name, "Iceberg", "pyiceberg"):
        return _snapshot(current_metadata(folder), folder)


def from_metadata_file(folder: Folder, name: str) -> Snapshot:
    """The table as the metadata file `name` in `folder` has it."""
    with reading_log(f"{folder.name}/{name}", "Iceberg", "pyiceberg"):
        metadata = read_metadata(folder, name)
        return _snapshot(metadata, _table_folder(metadata, folder))


def _table_folder(metadata: Any, log: Folder) -> Folder:
    """A table that holds its own log has moved with it. Any other is where the log says."""
    location = metadata.location.rstrip("/")
    written = metadata.properties.get("write.metadata.path", f"{location}/metadata").rstrip("/")
    within = written.removeprefix(location)
    if not (written.startswith(f"{location}/") and log.path.endswith(within)):
        return log.at(location)
    for _ in range(within.count("/")):
        log = log.parent
    return log


def from_object(table: Any) -> Snapshot:
    """A table from a catalog, with the credentials that the catalog gave it."""
    location = table.location().rstrip("/")
    with reading_log(location, "Iceberg", "pyiceberg"):
        if urlparse(location).scheme in ("", "file"):
            return _snapshot(table.metadata, Folder("", "").at(location))
        from pyiceberg.io.fsspec import FsspecFileIO

        filesystem = FsspecFileIO(table.io.properties).get_fs(urlparse(location).scheme)
        folder = Folder(location, filesystem._strip_protocol(location), filesystem)
        return _snapshot(table.metadata, folder)


def _snapshot(metadata: Any, folder: Folder) -> Snapshot:
    from pyiceberg.manifest import DataFileContent, FileFormat
    from pyiceberg.table import DataScan

    def locate(location: str, size: int = 0) -> File:
        # A log holds whole paths, so that of a table that was copied still names the original.
        return folder.file(location.removeprefix(metadata.location.rstrip("/") + "/"), size)

    def new_input(location: str) -> Any:
        path = locate(location).path
        content = partial(replace(folder, path="").read, path)
        return SimpleNamespace(location=location, open=lambda *_, **__: BytesIO(content()))

    io: Any = SimpleNamespace(new_input=new_input, properties={})
    current = metadata.current_snapshot()
    manifests = current.manifests(io) if current else []
    entries = [entry for manifest in manifests[::-1] for entry in manifest.fetch_manifest_entry(io)]
    for file in (entry.data_file for entry in entries):
        by_equality = file.content == DataFileContent.EQUALITY_DELETES
        if by_equality or file.file_format != FileFormat.PARQUET:
            what = "equality deletes" if by_equality else f"{file.file_format.name.lower()} files"
            raise DaskbootError(
                f"The Iceberg table {folder.name} has {what}, which daskboot does not read. "
                "Compact it into Parquet files, as with Spark's rewrite_data_files."
            )
    data = [entry for entry in entries if entry.data_file.content == DataFileContent.DATA]
    scanned = DataScan(metadata, io).plan_files() if len(data) < len(entries) else ()
    deletes = {task.file.file_path: task.delete_files for task in scanned}
    columns, specs, files = _columns(metadata), metadata.specs(), []
    for entry in sorted(data, key=lambda entry: entry.sequence_number or 0):
        file = entry.data_file
        lists = [locate(d.file_path, d.file_size_in_bytes) for d in deletes.get(file.file_path, ())]
        files.append(
            replace(
                locate(file.file_path, file.file_size_in_bytes),
                partition=_identity_values(specs[file.spec_id], file.partition, columns),
                deleted=partial(_deleted_rows, lists, file.file_path) if lists else None,
            )
        )
    return Snapshot("iceberg", folder, files, columns)


def _columns(metadata: Any) -> Columns:
    schema = metadata.schema()
    by_id = {field.field_id: field.name for field in schema.fields}
    mapped = [field for field in metadata.name_mapping() or () if field.field_id in by_id]
    by_name = {name: by_id[field.field_id] for field in mapped for name in field.names}
    defaults = {field.name: field.initial_default for field in schema.fields}
    return Columns(schema.as_arrow(), by_id, by_name or {n: n for n in by_id.values()}, defaults)


def _identity_values(spec: Any, partition: Any, columns: Columns) -> dict[str, Any]:
    """The columns by which a file is partitioned as they are, with no bucket or rounding."""
    return {
        columns.by_id[field.source_id]: partition[i]
        for i, field in enumerate(spec.fields)
        if str(field.transform) == "identity" and field.source_id in columns.by_id
    }


def _deleted_rows(lists: list[File], location: str) -> Any:
    import pyarrow.parquet as pq

    found = []
    for file in lists:
        with file.open() as stream:
            only = [("file_path", "=", location)]
            found += pq.read_table(stream, columns=["pos"], filters=only)["pos"].chunks
    return pa.chunked_array(found, pa.int64()).to_numpy()
