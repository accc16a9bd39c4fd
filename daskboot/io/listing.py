"""From paths, globs, folders and URLs to the files that they name."""

import glob
import os
import re
import stat
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from typing import IO, Any

from daskboot.errors import DaskbootError
from daskboot.io.failures import ABSENT, cause_of, is_denial, remedy_for
from daskboot.io.files import EmptyFileError, File, stamp_of, warn
from daskboot.io.folders import data_files, hive_values, is_hidden, matched_files
from daskboot.io.formats import format_by_name
from daskboot.io.walking import WILD, Details, Walk, exactly, fixed_part
from daskboot.settings import setting

_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::)")
StorageOptions = Mapping[str, Any] | None


def list_files(paths: Sequence[Any], storage_options: StorageOptions) -> list[File]:
    """The files in the order given. Those of a folder or glob sort naturally: 2 before 10."""
    files: list[File] = []
    for item in paths:
        if hasattr(item, "read"):
            _refuse_storage_options(item, storage_options)
            files.append(_drain(item, "the stream"))
            continue
        given = os.fsdecode(item)
        filesystem, path = locate(given, storage_options)
        if filesystem:
            files += _remote(given, filesystem, path)
        else:
            files += [_standard_input()] if given == "-" else _once(_local(path, given))
    seen = set()
    for file in files if len(paths) > 1 else ():
        if (identity := _identity(file)) in seen and file.path and file.size:
            raise DaskbootError(f"{file.name} is given twice, so its rows would count twice.")
        seen.add(identity)
    return _without_empty(files)


def locate(given: str, storage_options: StorageOptions) -> tuple[Any, str]:
    """The fsspec file system of a path, which is None for a local one, and the path in it."""
    if not _URL.match(given):
        _refuse_storage_options(given, storage_options)
        return None, os.path.expanduser(given)
    from fsspec.core import url_to_fs
    from fsspec.implementations.local import LocalFileSystem

    with reaching(without_secrets(given)):
        filesystem, path = url_to_fs(given, **(storage_options or {}))
        # fsspec shares file systems within a process, and with them their listings.
        filesystem.invalidate_cache()
    return (None if isinstance(filesystem, LocalFileSystem) else filesystem), path


@contextmanager
def reaching(shown: str) -> Iterator[None]:
    try:
        yield
    except (DaskbootError, Warning):
        raise
    except FileNotFoundError:
        raise DaskbootError(f'No file or folder "{shown}", or it cannot be reached.') from None
    except Exception as error:  # Each file system has errors of its own.
        raise DaskbootError(f"Cannot open {shown}: {error}") from error


def _refuse_storage_options(item: object, storage_options: StorageOptions) -> None:
    if storage_options:
        raise DaskbootError(f"storage_options applies only to URLs, and {item} is not one.")


def _identity(file: File) -> object:
    if not file.is_local:
        return file.path, file.address
    found = os.stat(file.path)
    # Some network file systems give every file the same number, but hardly the same time too.
    return (found.st_dev, found.st_ino or file.path, found.st_size, found.st_mtime_ns)


def _once(files: list[File]) -> list[File]:
    """Links lead to some files by several paths. The path with no link in it stands for them."""
    names: dict[object, list[File]] = {}
    for file in files:
        names.setdefault(_identity(file), []).append(file)
    spare: dict[File, File] = {}
    for same in names.values():
        if len(same) > 1 and same[0].size:
            kept = max(same, key=lambda f: (os.path.realpath(f.path) == f.path, len(f.hive)))
            spare |= {file: kept for file in same if file is not kept}
    for file, kept in list(spare.items())[:1]:
        warn(f"{file.name} is a link to {kept.name}. Linked files count once, not twice.")
    return [file for file in files if file not in spare]


def _without_empty(files: list[File]) -> list[File]:
    """Spark leaves an empty text file for an empty partition. No sound Parquet file is empty."""
    if not any(file.size for file in files):
        raise EmptyFileError(files[0].name)
    for file in files:
        if not file.size and format_by_name(file.name) not in (None, "csv", "jsonl"):
            warn(f"{file.name} is empty and was left out. Its writer may not have finished.")
    return [file for file in files if file.size]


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


def _local(path: str, given: str) -> list[File]:
    try:
        mode = _mode(path)
        pattern = None
        if mode is None:
            if not WILD.search(path):
                raise _no_file(path, given)
            found = matched_files(_matches(None, path, given), path, given)
            fixed = fixed_part(path)
            pattern = os.path.join(glob.escape(os.path.realpath(fixed)), path[len(fixed) :])
        elif stat.S_ISDIR(mode):
            found = data_files(files_in(None, path, given), path, given)
            pattern = glob.escape(os.path.realpath(path))
        elif stat.S_ISREG(mode):
            found = [path]
        else:
            with open(path, "rb") as pipe:
                return [_drain(pipe, given)]
        root = os.path.dirname(WILD.split(os.path.abspath(path))[0] + os.sep * os.path.isdir(path))
        return [
            File(name, full, os.path.getsize(full), hive=hive_values(full, root), glob=pattern)
            for name, full in zip(found, map(os.path.abspath, found), strict=True)
        ]
    except OSError as error:
        raise DaskbootError(f"Cannot read {error.filename or given}: {error.strerror}.") from None


def _mode(path: str) -> int | None:
    """The kind of a local file, or None if there is none of that name."""
    try:
        return os.stat(path).st_mode
    except (*ABSENT, ValueError):
        return None
    except OSError:
        if WILD.search(path):  # Windows allows no wildcard in a name.
            return None
        raise


def files_in(filesystem: Any, folder: str, given: str) -> dict[str, Details]:
    """All the files below a folder, or an error if some cannot be listed."""
    walk = Walk(filesystem)
    found = walk.files_in(folder)
    for failed, error in walk.failures.items():
        if not is_hidden(f"{failed}/", folder):
            raise _not_listed(failed, given, error)
    return found


def _matches(filesystem: Any, pattern: str, given: str) -> dict[str, Details]:
    """A glob may well pass folders that are not the user's, so those earn only a warning."""
    walk = Walk(filesystem)
    found = walk.matches(pattern)
    for failed, error in walk.failures.items():
        if found and is_hidden(f"{failed}/", fixed_part(pattern)):
            continue
        if not (found and is_denial(error)):
            raise _not_listed(failed, given, error)
        warn(f"You may not list {failed}, so any files in it that match {given} were left out.")
    return found


def _not_listed(folder: str, given: str, error: Exception) -> DaskbootError:
    return DaskbootError(
        f"Cannot read {given}: the folder {folder or '.'} cannot be listed ({cause_of(error)}). "
        f"{remedy_for(error)}."
    )


def _no_file(path: str, given: str) -> DaskbootError:
    folder, name = os.path.split(path)
    names = []
    with suppress(OSError, ValueError):
        names = os.listdir(folder or ".")
    near = get_close_matches(name, names, n=1, cutoff=0.75)
    hint = f" Did you mean {os.path.join(folder, near[0])}?" if near else " Check the path."
    return DaskbootError(f'No file or folder "{given}".{hint}')


def _remote(url: str, filesystem: Any, path: str) -> list[File]:
    shown, on_web = without_secrets(url), url.startswith(("http://", "https://"))
    pattern = None
    with reaching(shown):
        info = filesystem.info(path) if on_web else exactly(filesystem, path)
        if info is None:
            details, pattern = _matches(filesystem, path, shown), path
            found = matched_files(details, path, shown)
        elif info["type"] == "directory" or not (on_web or info["size"]):
            details = files_in(filesystem, path.rstrip("/") or path, shown)
            if details or info["type"] == "directory":
                found, pattern = data_files(details, path, shown), glob.escape(path)
            else:
                details, found = {path: info}, [path]
        elif on_web and not _serves_ranges(filesystem, path, info):
            with filesystem.open(path, "rb", block_size=0) as stream:
                return [_drain(stream, shown)]
        else:
            details, found = {path: info}, [path]
    root = WILD.split(path)[0]
    # In zip://a.csv::b.zip, the file system knows the member's name but not the archive's.
    archive = re.sub(r"^[^:]+://.*?(?=::|$)|.*", "", shown, count=1)
    return [
        File(
            without_secrets(filesystem.unstrip_protocol(name)) + archive,
            name,
            details[name]["size"],
            filesystem,
            hive=hive_values(name, root),
            stamp=stamp_of(details[name]),
            glob=pattern,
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
