"""Delta tables. deltalake reads the log, and the workers read the files that it lists."""

import json
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daskboot.errors import DaskbootError
from daskboot.io.folders import natural
from daskboot.io.lakes.snapshot import Columns, Folder, Snapshot, reading_log
from daskboot.io.listing import files_in, locate

_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint"),
    *("vacuumProtocolCheck", "variantType", "variantShredding"),
}
"""The reader features of the Delta protocol that daskboot supports."""
_VECTOR = re.compile(r"deletion_vector_[^/]*\.bin$")
_S3 = {"access_key_id": "key", "secret_access_key": "secret", "session_token": "token"}
_S3 |= {"token": "token", "endpoint": "endpoint_url", "endpoint_url": "endpoint_url"}


def from_folder(folder: Folder) -> Snapshot:
    with reading_log(folder.name, "Delta", "deltalake"):
        from deltalake import DeltaTable

        names = folder.names("_delta_log")
        since = _last_checkpoint(folder, names)
        if folder.filesystem is None and since is not None and "%" not in folder.path:
            return _snapshot(DeltaTable(folder.path), folder)
        # A copy of the log lets fsspec do all the fetching, with the one set of credentials. It
        # also spares deltalake a false _last_checkpoint, and a path that it would unquote.
        with TemporaryDirectory() as copy:
            _fetch(folder, _log_since(folder, names, since or 0), copy)
            table = DeltaTable(copy)
            if "deletionVectors" in (table.protocol().reader_features or ()):
                found = files_in(folder.filesystem, folder.path, folder.name)
                vectors = filter(_VECTOR.search, found)
                _fetch(folder, [path[len(folder.join("")) :] for path in vectors], copy)
            return _snapshot(table, folder)


def from_object(table: Any) -> Snapshot:
    """A DeltaTable, at the version that it has loaded and with its own storage options."""
    uri = table.table_uri.rstrip("/")
    with reading_log(uri, "Delta", "deltalake"):
        uri = unquote(uri)
        filesystem, path = locate(uri, _for_fsspec(table._storage_options or {}, uri))
        return _snapshot(table, Folder(uri if filesystem else path, path, filesystem))


def _for_fsspec(options: Mapping[str, str], uri: str) -> dict[str, Any]:
    """deltalake's own file system would hold up every other thread while it fetches."""
    if not options or uri.startswith("file:"):
        return {}
    if not uri.startswith(("s3://", "s3a://")):
        raise DaskbootError(
            f"The storage options of a DeltaTable carry over only for S3. Give the URL {uri} to "
            "daskboot.read, with fsspec's storage_options."
        )
    given = {name.lower().removeprefix("aws_"): value for name, value in options.items()}
    found: dict[str, Any] = {_S3[name]: value for name, value in given.items() if name in _S3}
    if region := given.get("region") or given.get("default_region"):
        found["client_kwargs"] = {"region_name": region}
    return found | {"anon": given.get("skip_signature", "").lower() == "true"}


def _last_checkpoint(folder: Folder, names: list[str]) -> int | None:
    """The version at which reading may start. None, if the log's hint at it is of no use."""
    if "_last_checkpoint" not in names:
        return 0
    try:
        version = int(json.loads(folder.read("_delta_log/_last_checkpoint"))["version"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    if all(int(name[:20]) < version for name in names if re.match(r"\d{20}\.", name)):
        raise FileNotFoundError(f"_last_checkpoint names version {version}, which the log lacks")
    return version if any(n.startswith(f"{version:020}.checkpoint.") for n in names) else None


def _log_since(folder: Folder, names: list[str], since: int) -> list[str]:
    recent = [n for n in names if re.match(r"\d{20}\.", n) and int(n[:20]) >= since]
    in_sidecars = folder.names("_delta_log/_sidecars") if "_sidecars" in names else []
    sidecars = [f"_sidecars/{name}" for name in in_sidecars]
    return [f"_delta_log/{name}" for name in (*recent, *sidecars)]


def _fetch(folder: Folder, paths: list[str], into: str) -> None:
    def fetch(path: str) -> None:
        target = Path(into, path)
        if ".." not in target.parts:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(folder.read(path))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(fetch, paths))


def _snapshot(table: Any, folder: Folder) -> Snapshot:
    features = {name.removesuffix("-preview") for name in table.protocol().reader_features or ()}
    if unknown := features - _FEATURES:
        raise DaskbootError(
            f"The Delta table {folder.name} needs the feature {min(unknown)}, which daskboot "
            "lacks. Export the table as Parquet."
        )
    deleted = _deleted_rows(table) if "deletionVectors" in features else {}
    added = pa.table(table.get_add_actions())
    used = {"path", "size_bytes", "modification_time", "partition"}
    entries = added.select([name for name in added.column_names if name in used]).to_pylist()
    entries.sort(key=lambda entry: (entry["modification_time"], natural(entry["path"])))
    files = []
    for entry in entries:
        path = unquote(entry["path"])
        rows = deleted.pop(_within(path, table), None)
        gone = None if rows is None else partial(np.asarray, rows)
        values = entry.get("partition") or {}
        files.append(folder.file(path, entry["size_bytes"], partition=values, deleted=gone))
    if deleted:
        raise ValueError(f"it deletes rows from {min(deleted)}, which it does not list")
    return Snapshot("delta", folder, files, _columns(table))


def _within(path: str, table: Any) -> str:
    """A file's path in its table, from either form in which deltalake gives it."""
    return path.removeprefix(unquote(table.table_uri).rstrip("/") + "/")


def _deleted_rows(table: Any) -> dict[str, Any]:
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            path = _within(unquote(uri.as_py()), table)
            deleted[path] = pc.indices_nonzero(pc.invert(kept.values)).to_numpy()
    return deleted


def _columns(table: Any) -> Columns:
    schema = pa.schema(table.schema().to_arrow())
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")
    if mode == "none":
        return Columns(schema, by_name={name.lower(): name for name in schema.names})
    by_name = {f.metadata[b"delta.columnMapping.physicalName"].decode(): f.name for f in schema}
    by_id = {int(f.metadata[b"delta.columnMapping.id"]): f.name for f in schema}
    return Columns(schema, by_id if mode == "id" else {}, by_name)
