"""Iceberg tables. pyiceberg reads the manifests, and the workers read the files that they list."""

import gzip
import re
from dataclasses import replace
from functools import partial
from io import BytesIO
from types import SimpleNamespace
from typing import Any
from urllib.parse import urlparse

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.files import File
from daskboot.io.lakes.snapshot import Columns, Folder, Snapshot, reading_log

METADATA = re.compile(r"v?(\d+)[^/]*\.metadata\.json(\.gz)?$")


def from_folder(folder: Folder, version: str | None = None) -> Snapshot:
    """The table as the metadata file `version` has it, or else the newest one."""
    with reading_log(folder.name, "Iceberg", "pyiceberg"):
        return _snapshot(_metadata(folder, version) if version else _newest(folder), folder)


def from_object(table: Any) -> Snapshot:
    """A table from a catalog, with the credentials that the catalog gave it."""
    location = table.location().rstrip("/")
    with reading_log(location, "Iceberg", "pyiceberg"):
        if urlparse(location).scheme in ("", "file"):
            path = Folder("", "").file(location, 0).path
            return _snapshot(table.metadata, Folder(path, path))
        from pyiceberg.io.fsspec import FsspecFileIO

        filesystem = FsspecFileIO(table.io.properties).get_fs(urlparse(location).scheme)
        folder = Folder(location, filesystem._strip_protocol(location), filesystem)
        return _snapshot(table.metadata, folder)


def _metadata(folder: Folder, name: str) -> Any:
    from pyiceberg.table.metadata import TableMetadataUtil

    content = folder.read(f"metadata/{name}")
    text = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    return TableMetadataUtil.parse_raw(text.decode())


def _newest(folder: Folder) -> Any:
    """Only a catalog knows the current version for certain, so any sign of doubt is refused."""
    matches = filter(None, map(METADATA.match, folder.names("metadata")))
    versions = sorted((int(match[1]), match[0]) for match in matches)
    newest = _metadata(folder, versions[-1][1])
    tied = [name for number, name in versions[:-1] if number == versions[-1][0]]
    # A table that was dropped and made again in the same folder counts from zero again.
    oldest = [name for number, name in versions[:-1] if number == versions[0][0]]
    others = [name for name in oldest if _metadata(folder, name).table_uuid != newest.table_uuid]
    if rivals := tied or others:
        raise DaskbootError(
            f"The Iceberg table {folder.name} has the rival versions {rivals[0]} and "
            f"{versions[-1][1]}, and only its catalog knows the current one. Give the path of "
            "that metadata file, or in Python the table from pyiceberg's catalog."
        )
    return newest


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
