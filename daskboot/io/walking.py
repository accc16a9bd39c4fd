"""Walking folders and matching globs, on disk or at a URL, without losing a failure on the way.

Python's `glob` and fsspec's `find` and `glob` take a folder that they cannot list for an empty one.
"""

import os
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch, fnmatchcase
from typing import Any

from daskboot.io.failures import ABSENT

WILD = re.compile(r"[*?\[]")

Details = Mapping[str, Any]
"""What fsspec knows of a file. It is empty for a file on disk."""


def exactly(filesystem: Any, path: str) -> Details | None:
    """The file or folder at a URL's path, or None if the path is a glob.

    As on disk, a name such as `a[1].csv` stands for itself if there is such a file.
    """
    try:
        details: Details = filesystem.info(path)
    except Exception:  # Some stores reject a wildcard in a name. Matching finds exact names too.
        if WILD.search(path):
            return None
        raise
    return details


def is_matched(path: str, pattern: str) -> bool:
    """Whether a glob matches this file, or a folder that holds it."""

    def fits(names: Sequence[str], parts: Sequence[str]) -> bool:
        if not parts or not names:
            return not parts
        if parts[0] == "**":
            return any(fits(names[i:], parts[1:]) for i in range(len(names)))
        same = names[0] == parts[0] or fnmatchcase(names[0], parts[0])
        return same and fits(names[1:], parts[1:])

    return fits(_parts(path), _parts(pattern))


def fixed_part(pattern: str) -> str:
    """The folder that holds all of a glob's matches, with its last separator."""
    return re.sub(r"[^/\\]*$", "", WILD.split(pattern)[0])


def _parts(path: str) -> list[str]:
    """A separator at the end chooses folders, and so what lies in them."""
    *parts, last = path.replace(os.sep, "/").split("/")
    return [*filter(None, parts), last or "*"]


@dataclass
class _Listing:
    files: dict[str, Details] = field(default_factory=dict)
    folders: set[str] = field(default_factory=set)


class Walk:
    """One search of a file system, which is None for the disk."""

    def __init__(self, filesystem: Any) -> None:
        self.filesystem = filesystem
        self.failures: dict[str, Exception] = {}
        """The folders that could not be listed. The caller judges whether they matter."""
        self._fetched: dict[str, _Listing] = {}
        self._paths: Any = os.path if filesystem is None else posixpath

    def files_in(self, folder: str) -> dict[str, Details]:
        """The files in a folder and below it."""
        return {
            path: details
            for _, listing in self._descend(folder)
            for path, details in listing.files.items()
            if not self._name(path).startswith(".")
        }

    def matches(self, pattern: str) -> dict[str, Details]:
        """The files that a glob matches, and those in the folders that it matches."""
        root = fixed_part(pattern)
        return self._matches(root.rstrip("/") or root, _parts(pattern[len(root) :]))

    def _matches(self, folder: str, parts: list[str]) -> dict[str, Details]:
        if not parts or parts == ["**"]:
            return self.files_in(folder)
        part, *rest = parts
        found: dict[str, Details] = {}
        if part == "**":
            folders = [below for below, _ in self._descend(folder)]
        else:
            chosen = self._choose(folder, part)
            folders = sorted(chosen.folders)
            found |= {} if rest else chosen.files
        for below in folders:
            found |= self._matches(below, rest)
        return found

    def _choose(self, folder: str, part: str) -> _Listing:
        """What one part of a glob matches in a folder."""
        if not WILD.search(part) and folder not in self._fetched:
            return self._look_up(self._paths.join(folder, part))
        listing = self._narrowed(folder, part) or self._list(folder)
        names = {path: self._name(path) for path in (*listing.files, *listing.folders)}
        test = fnmatch if self.filesystem is None else fnmatchcase
        chosen = {path for path, name in names.items() if name == part} or {
            path
            for path, name in names.items()
            if test(name, part) and (part.startswith(".") or not name.startswith("."))
        }
        files = {path: details for path, details in listing.files.items() if path in chosen}
        return _Listing(files, listing.folders & chosen)

    def _descend(self, folder: str, above: tuple[str, ...] = ()) -> Iterator[tuple[str, _Listing]]:
        real = os.path.realpath(folder) if self.filesystem is None else folder
        if real in above:
            return  # A link back to a folder that holds it.
        if self.filesystem is not None and not above and folder not in self._fetched:
            self._fetch_tree(folder)
        listing = self._list(folder)
        yield folder, listing
        for below in sorted(listing.folders):
            if not self._name(below).startswith("."):
                yield from self._descend(below, (*above, real))

    def _fetch_tree(self, top: str) -> None:
        """An object store lists a whole tree at once.

        A folder that shows nothing here may have failed, so `_list` asks for it again.
        """
        inside = posixpath.join(top, "")
        try:
            found = self.filesystem.find(top, withdirs=True, detail=True)
        except Exception:  # Listing each folder in turn will report it.
            return
        for path, details in found.items():
            while path.startswith(inside) and path.rstrip("/") != top.rstrip("/"):
                parent = posixpath.dirname(path.rstrip("/"))
                is_known = parent in self._fetched
                _enter(self._fetched.setdefault(parent, _Listing()), parent, path, details)
                if is_known:
                    break
                path, details = parent, {"type": "directory"}

    def _narrowed(self, folder: str, part: str) -> _Listing | None:
        """An object store can list only the names with a given start, in a folder of millions."""
        start = WILD.split(part)[0]
        if self.filesystem is None or not start or folder in self._fetched or WILD.search(folder):
            return None
        listing = _Listing()
        with suppress(Exception):  # Listing the whole folder will report it.
            found = self.filesystem.glob(posixpath.join(folder, start + "*"), detail=True)
            for path, details in found.items():
                _enter(listing, folder, path, details)
        return listing if listing.files or listing.folders else None

    @contextmanager
    def _asking_about(self, folder: str) -> Iterator[None]:
        """What is absent is no failure. Any other error is kept for the caller to judge."""
        try:
            yield
        except ABSENT:
            pass
        except Exception as error:  # Each file system has errors of its own.
            self.failures[folder] = error

    def _list(self, folder: str) -> _Listing:
        if folder in self._fetched:
            return self._fetched[folder]
        listing = _Listing()
        with self._asking_about(folder):
            if self.filesystem is not None:
                for details in self.filesystem.ls(folder, detail=True):
                    _enter(listing, folder, details["name"], details)
                return listing
            with os.scandir(folder or ".") as entries:
                for entry in entries:
                    if entry.is_dir():
                        listing.folders.add(os.path.join(folder, entry.name))
                    else:
                        listing.files[os.path.join(folder, entry.name)] = {}
        return listing

    def _look_up(self, path: str) -> _Listing:
        """A name with no wildcard needs no right to list its folder."""
        listing, folder = _Listing(), self._paths.dirname(path)
        with self._asking_about(folder):
            if self.filesystem is not None:
                _enter(listing, folder, path, self.filesystem.info(path))
            elif os.path.isdir(path):
                listing.folders.add(path)
            elif os.lstat(path):
                listing.files[path] = {}
        return listing

    def _name(self, path: str) -> str:
        return str(self._paths.basename(path))


def _is_folder(path: str, details: Details) -> bool:
    return path.endswith("/") or details.get("type") == "directory"


def _enter(listing: _Listing, folder: str, path: str, details: Details) -> None:
    """An object store has no folders, so consoles and Hadoop write empty keys to stand for them."""
    if path.strip("/") == folder.strip("/"):
        return
    if _is_folder(path, details):
        listing.folders.add(path.rstrip("/"))
    elif not path.endswith("_$folder$"):
        listing.files[path] = details
