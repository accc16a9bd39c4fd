"""From paths, globs, folders and URLs to the files that they name."""

import glob
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from typing import IO, Any
from urllib.parse import unquote

from daskboot.errors import DaskbootError
from daskboot.io.files import File
from daskboot.io.formats import format_by_name
from daskboot.io.options import option
from daskboot.settings import setting

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)")
_WILD = re.compile(r"[*?\[]")
_NOTES = re.compile(r"(readme|licen[cs]e)(\.txt)?$", re.IGNORECASE)


def list_files(paths: Iterable[Any], storage_options: Mapping[str, Any] | None) -> list[File]:
    """The files in the order given. Those of a folder or glob sort naturally: 2 before 10."""
    files: list[File] = []
    for item in paths:
        path = "" if hasattr(item, "read") else os.fsdecode(item)
        if _URL.match(path):
            files += _remote(path, storage_options or {})
        elif storage_options:
            raise DaskbootError(f"storage_options applies only to URLs, and {item} is not one.")
        elif hasattr(item, "read"):
            files.append(_drain(item, "the stream"))
        else:
            files += [_standard_input()] if path == "-" else _local(path)
    seen = set()
    for file in files:
        if file.size == 0:
            raise DaskbootError(f"{file.name} is empty: it has no header and no rows.")
        if file.path and (file.path, file.address) in seen:
            raise DaskbootError(f"{file.name} is given twice, so its rows would count twice.")
        seen.add((file.path, file.address))
    return files


def _standard_input() -> File:
    if sys.stdin is None or sys.stdin.isatty():
        raise DaskbootError('"-" means standard input, but nothing is piped in. Give a path.')
    return _drain(getattr(sys.stdin, "buffer", sys.stdin), "standard input")


def _drain(stream: IO[Any], name: str) -> File:
    limit = setting("whole-file-bytes")
    chunks, size = [], 0
    while size <= limit and (chunk := stream.read(2**24)):
        chunks.append(chunk.encode() if isinstance(chunk, str) else chunk)
        size += len(chunks[-1])
    if size > limit:
        raise File(name, "", size).too_large(limit, "a stream", "Save it as a file")
    return File(name, "", size, content=b"".join(chunks))


def _local(given: str) -> list[File]:
    path = os.path.expanduser(given)
    try:
        if os.path.isdir(path):
            found = _data_files(list(_walk(path)), path, given)
        elif os.path.exists(path):
            if not stat.S_ISREG(os.stat(path).st_mode):
                with open(path, "rb") as pipe:
                    return [_drain(pipe, given)]
            found = [path]
        elif _WILD.search(path):
            found = _local_matches(path, given)
        else:
            raise _no_file(path, given)
        root = os.path.dirname(_WILD.split(os.path.abspath(path))[0] + os.sep * os.path.isdir(path))
        return [
            File(name, full, os.path.getsize(full), hive=_hive_values(full, root))
            for name, full in zip(found, map(os.path.abspath, found), strict=True)
        ]
    except OSError as error:
        raise DaskbootError(f"Cannot read {error.filename or given}: {error.strerror}.") from None


def _local_matches(pattern: str, given: str) -> list[str]:
    found: set[str] = set()
    for match in glob.glob(pattern, recursive=True):
        found.update(_walk(match) if os.path.isdir(match) else [match])
    return _matches(found, pattern, given)


def _walk(folder: str) -> Iterator[str]:
    # os.walk would pass over a folder that it may not read, and lose its rows in silence.
    with os.scandir(folder) as entries:
        for entry in entries:
            if not entry.name.startswith("."):
                yield from _walk(entry.path) if entry.is_dir() else [entry.path]


def _no_file(path: str, given: str) -> DaskbootError:
    folder, name = os.path.split(path)
    names = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
    near = get_close_matches(name, names, n=1, cutoff=0.75)
    hint = f" Did you mean {os.path.join(folder, near[0])}?" if near else " Check the path."
    return DaskbootError(f'No file or folder "{given}".{hint}')


def _remote(url: str, storage_options: Mapping[str, Any]) -> list[File]:
    from fsspec.core import url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    shown = without_secrets(url)
    try:
        filesystem, path = url_to_fs(url, **storage_options)
        if isinstance(filesystem, LocalFileSystem):
            return _local(path)
        on_web = url.startswith(("http://", "https://"))
        if _WILD.search(path) and not on_web:
            details = filesystem.glob(path, detail=True)
            for folder in [name for name, info in details.items() if info["type"] == "directory"]:
                del details[folder]
                details |= filesystem.find(folder, detail=True)
            found = _matches(details, path, shown)
        elif (info := filesystem.info(path))["type"] == "directory":
            details = filesystem.find(path, detail=True)
            found = _data_files(list(details), path, shown)
        elif on_web and not _serves_ranges(filesystem, path, info):
            with filesystem.open(path, "rb", block_size=0) as stream:
                return [_drain(stream, shown)]
        else:
            details, found = {path: info}, [path]
    except DaskbootError:
        raise
    except FileNotFoundError:
        raise DaskbootError(f'No file or folder "{shown}", or it cannot be reached.') from None
    except Exception as error:  # Each file system has errors of its own.
        raise DaskbootError(f"Cannot open {shown}: {error}") from error
    root = _WILD.split(path)[0]
    # In zip://a.csv::b.zip, the file system knows the member's name but not the archive's.
    archive = re.sub(r"^[^:]+://.*?(?=::|$)|.*", "", shown, count=1)
    return [
        File(
            without_secrets(filesystem.unstrip_protocol(name)) + archive,
            name,
            details[name]["size"],
            filesystem,
            hive=_hive_values(name, root),
        )
        for name in found
    ]


def _serves_ranges(filesystem: Any, path: str, info: Mapping[str, Any]) -> bool:
    if not info.get("size"):
        return False
    try:
        with filesystem.open(path, "rb", cache_type="none") as stream:
            stream.seek(info["size"] - 1)
            return len(stream.read(1)) == 1
    except ValueError:
        return False


def without_secrets(url: str) -> str:
    """A URL without its password or query, to be shown or saved. A local path stays as it is."""
    return re.sub(r"(?<=://)[^/@]*@|\?.*=.*", "", url) if "://" in url else url


def _visible(paths: Iterable[str], root: str) -> list[str]:
    """Without what writers leave beside the data: _SUCCESS, .crc files, Excel's lock files."""

    def hidden(path: str) -> bool:
        parts = re.split(r"[/\\]", path[len(root) :])
        if format_by_name(path):
            parts[-1] = parts[-1].lstrip("_")
        return any(part.startswith((".", "_", "~$")) and "=" not in part for part in parts)

    return sorted((path for path in paths if not hidden(path)), key=_natural)


def _matches(paths: Iterable[str], pattern: str, given: str) -> list[str]:
    root = re.sub(r"[^/\\]*$", "", _WILD.split(pattern)[0])
    paths = list(paths)
    found = _visible(paths, root) or sorted(paths, key=_natural)
    if not found:
        raise DaskbootError(f'No file matches "{given}". Check the pattern.')
    return found


def _data_files(paths: list[str], folder: str, given: str) -> list[str]:
    if any("_delta_log" in path[len(folder) :] for path in paths):
        raise DaskbootError(
            f"{given} is a Delta table, whose files may hold deleted rows. Load it with a Delta "
            "reader and pass the frame, or export it as Parquet."
        )
    paths = [p for p in _visible(paths, folder) if not _NOTES.match(os.path.basename(p))]
    found = [p for p in paths if format_by_name(p) or "." not in os.path.basename(p)]
    if not found:
        raise DaskbootError(
            f"The folder {given} holds no data files. For files with an unusual extension, give "
            f"a glob, and {option('format')} if need be."
        )
    return found


def _natural(path: str) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", path)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path


def _hive_values(path: str, root: str) -> dict[str, str | None]:
    """Hive's `name=value` folders: any below `root`, and an unbroken run of them above it."""
    folders = re.split(r"[/\\]", path)[:-1]
    start = min(len(re.split(r"[/\\]", root.rstrip("/\\"))), len(folders))
    while start and "=" in folders[start - 1]:
        start -= 1
    pairs = (map(unquote, folder.split("=", 1)) for folder in folders[start:] if "=" in folder)
    return {k: None if v in ("__HIVE_DEFAULT_PARTITION__", "") else v for k, v in pairs}
