"""Noticing that a path is a lake table, or leads into one, so that no stale file counts."""

import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from daskboot.errors import DaskbootError
from daskboot.io.files import File, warn
from daskboot.io.formats import format_by_name
from daskboot.io.lakes import delta, iceberg
from daskboot.io.lakes.iceberg_versions import UUID, is_metadata_file
from daskboot.io.lakes.logs import DELTA, HUDI, ICEBERG, LOGS, SPARK, Log, Search
from daskboot.io.lakes.snapshot import Folder, Snapshot
from daskboot.io.lakes.spark_sink import committed_names
from daskboot.io.listing import StorageOptions, locate, reaching, without_secrets
from daskboot.io.walking import exactly, is_matched

_OWN_FOLDER = re.compile(r".*=.*|\w\w|data|metadata|_.*")
"""What Delta and Iceberg call the folders of a table. Others merely lie beside it."""
_WEB = ("http://", "https://")


def table_at(given: str, storage_options: StorageOptions) -> Snapshot | None:
    """The table whose folder, or metadata file, is `given`."""
    if given.startswith(_WEB):
        return None
    filesystem, path = locate(given, storage_options)
    if path.startswith(_WEB):
        return None
    shown = without_secrets(given).rstrip("/")
    folder = Folder(shown, path.rstrip("/") if filesystem else os.path.abspath(path), filesystem)
    with reaching(shown):
        if filesystem is None:  # Listing the path will report any failure here.
            is_file, is_folder = os.path.isfile(path), os.path.isdir(path)
        else:
            details = exactly(filesystem, path)
            # An empty key may stand for a folder.
            is_file = (
                details is not None and details["type"] != "directory" and details["size"] != 0
            )
            is_folder = details is not None and not is_file
        if is_file and is_metadata_file(folder.parent, _name(folder.path)):
            return iceberg.from_metadata_file(folder.parent, _name(folder.path))
        log = Search(folder).first_of([DELTA, ICEBERG, HUDI]) if is_folder else None
    return log and _open(folder, log)


def current_files(files: list[File]) -> tuple[list[File], Snapshot | None]:
    """Those of `files` that still count, and the table that they are in, if any."""
    tables = _tables_around(files)
    for folder in [folder for folder, log in tables.items() if log is SPARK]:
        del tables[folder]
        committed = committed_names(folder)
        files = [f for f in files if not _holds(folder, f) or _name(f.path) in committed]
        if not files:
            raise _stale("Spark's streaming sink", folder)
    if not tables:
        return files, None
    folder, log = next(iter(tables.items()))
    snapshot = _open(folder, log)
    if stray := next((file for file in files if not _holds(folder, file)), None):
        raise DaskbootError(
            f"{folder.name} is a table in the {log.format} format, and cannot be read together "
            f"with {stray.name}. Give one table, or export it as Parquet."
        )
    listed, globs = set(map(_real, files)), {file.glob for file in files if file.glob}

    def is_meant(path: str) -> bool:
        # A current file that is gone was not listed, and its rows must not be lost in silence.
        return path in listed or any(is_matched(path, glob) for glob in globs)

    current = [file for file in snapshot.files if is_meant(_real(file))]
    if not current:
        raise _stale(f"the {log.format} table", folder)
    return current, replace(snapshot, files=current)


def require_current(files: list[File]) -> None:
    """Refuse files that another reader will read whole, if a table has deleted rows from them."""
    for folder, log in _tables_around(files).items():
        inside = [file for file in files if _holds(folder, file)]
        if log is SPARK:
            stale = {_name(file.path) for file in inside} - committed_names(folder)
        else:
            whole = (file for file in _open(folder, log).files if file.deleted is None)
            stale = set(map(_real, inside)) - set(map(_real, whole))
        if stale:
            raise DaskbootError(
                f"The dataset holds rows that the {log.format} table {folder.name} no longer "
                "does. Give the table's path itself as the data."
            )


def _stale(what: str, folder: Folder) -> DaskbootError:
    return DaskbootError(
        f"The path leads into {what} {folder.name}, but to no file that is part of it now. "
        "Give the table's folder, or copy the files elsewhere to read them as they are."
    )


def _open(folder: Folder, log: Log) -> Snapshot:
    if log is HUDI:
        raise DaskbootError(
            f"{folder.name} is a Hudi table, whose files may hold old versions of its rows. "
            "Load it with a Hudi reader and pass the frame, or export it as Parquet."
        )
    return delta.from_folder(folder) if log is DELTA else iceberg.from_folder(folder)


def _name(path: str) -> str:
    return posixpath.basename(path)


def _real(file: File) -> str:
    return os.path.realpath(file.path) if file.is_local else file.path


def _holds(folder: Folder, file: File) -> bool:
    inside = folder.join("")
    return file.path.startswith(inside) or _real(file).startswith(inside)


def _tables_around(files: list[File]) -> dict[Folder, Log]:
    """The folders above the files that have a log."""
    possible: dict[Folder, set[Log]] = {}
    likely: set[Folder] = set()
    for file, path in _one_for_each_folder(files):
        folder, child = Folder(file.name, path, file.filesystem).parent, "data"
        is_parquet = _may_be_parquet(file)
        is_like_a_part = UUID.search(_name(path)) is not None  # Every lake's writers put one there.
        while folder.path.strip("/"):
            is_own = _OWN_FOLDER.fullmatch(child) is not None
            possible.setdefault(folder, {SPARK})
            if is_parquet:
                possible[folder].update(LOGS if is_own else [HUDI])
            if is_like_a_part := is_like_a_part and is_own:
                likely.add(folder)
            folder, child = folder.parent, _name(folder.path)
    tables, unknown = {}, []
    for folder, logs in possible.items():
        search = Search(folder, may_be_iceberg=bool(likely))
        # One listing saves a request for each log, but a folder above them all may be vast.
        is_above_all = all(file.path.startswith(folder.path) for file in (files[0], files[-1]))
        if len(possible) > 8 and not is_above_all and search.names is not None:
            logs = {log for log in logs if log.folder in search.names}
        if log := search.first_of([log for log in LOGS if log in logs]):
            tables[folder] = log
        elif search.was_denied and folder in likely:
            unknown.append(folder)
    if unknown and not tables:
        warn(
            f"You may not list {unknown[0].name}, so the files are read as plain ones. If it is "
            "a Delta, Iceberg or Hudi table, they may hold deleted rows: ask for the right to "
            "list it."
        )
    return tables


def _may_be_parquet(file: File) -> bool:
    return format_by_name(file.name) in ("parquet", None)


def _one_for_each_folder(files: Sequence[File]) -> Iterator[tuple[File, str]]:
    """Files that stand for their neighbours, each with every path that leads to it."""
    seen = set()
    for file in files:
        if not file.path or file.name.startswith(_WEB) or file.path.startswith(_WEB):
            continue
        folder = file.path.rpartition(os.sep if file.is_local else "/")[0]
        place = folder, id(file.filesystem), _may_be_parquet(file)
        if not (file.is_local and os.path.islink(file.path)):  # Else it may lead anywhere.
            if place in seen:
                continue
            seen.add(place)
        yield from ((file, path) for path in dict.fromkeys([_real(file), file.path]))
