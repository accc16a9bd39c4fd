"""A lake table at one moment: its files, and how their columns become the table's."""

import os
import posixpath
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from daskboot.errors import DaskbootError
from daskboot.io.failures import ABSENT, is_denial, remedy_for
from daskboot.io.files import File

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_NOT_FOUND = re.compile(r"file not found|no such file|location .* not found", re.IGNORECASE)


@dataclass(frozen=True)
class Folder:
    name: str
    """How messages refer to it."""
    path: str
    filesystem: Any = None
    """The fsspec file system of a URL."""

    def join(self, *parts: str) -> str:
        return posixpath.join(self.path, *parts)

    @property
    def parent(self) -> "Folder":
        path = posixpath.dirname(self.path)
        return Folder(
            posixpath.dirname(self.name) if self.filesystem else path, path, self.filesystem
        )

    def names(self, child: str = "") -> list[str]:
        """What lies in it, or in a folder inside it. Nothing, only if there is no such folder."""
        path = self.join(child)
        try:
            if self.filesystem is None:
                return os.listdir(path)
            found = self.filesystem.ls(path, detail=False)
        except ABSENT:
            if self.filesystem is None and os.path.islink(path) and not os.path.exists(path):
                raise OSError("it is a link that leads nowhere") from None
            return []
        return [posixpath.basename(path.rstrip("/")) for path in found]

    def details(self, path: str) -> object:
        """What the file system knows of a file. It raises an error if there is none."""
        full = self.join(path)
        return os.lstat(full) if self.filesystem is None else self.filesystem.info(full)

    def read(self, path: str, most: int | None = None) -> bytes:
        if self.filesystem is not None:
            return bytes(self.filesystem.cat_file(self.join(path), end=most))
        with open(self.join(path), "rb") as stream:
            return stream.read(most)

    def at(self, location: str) -> "Folder":
        """A folder that a log names."""
        found = self.file(location.rstrip("/"), 0)
        return Folder(found.name, found.path, self.filesystem)

    def file(self, path: str, size: int, **more: Any) -> File:
        """A file that a log names: by its path in this folder, or by a URL of its own."""
        if "://" not in path and not path.startswith("file:"):
            name, full = posixpath.join(self.name, path), self.join(path)
        elif self.filesystem is not None:
            name, full = path, self.filesystem._strip_protocol(path)
        elif path.startswith("file:"):
            name = full = "/" + path.removeprefix("file:").lstrip("/")
        else:
            raise DaskbootError(
                f"The table {self.name} keeps rows in {path}, on another file system. "
                "Give the table's own URL."
            )
        return File(name, full, size, self.filesystem, table=self.name, **more)


@dataclass(frozen=True)
class Columns:
    """A table's columns. They may have been renamed or added since a file was written."""

    schema: pa.Schema
    by_id: Mapping[int, str] = field(default_factory=dict)
    """The name for each of Parquet's field ids."""
    by_name: Mapping[str, str] = field(default_factory=dict)
    """The name for each stored one, in files that have no ids."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Each column's value in files that were written before it was added."""

    def name_of(self, stored: pa.Field) -> str | None:
        number = (stored.metadata or {}).get(b"PARQUET:field_id")
        if self.by_id and number is not None:
            return self.by_id.get(int(number))
        return self.by_name.get(stored.name) or self.by_name.get(stored.name.lower())


@dataclass(frozen=True)
class Snapshot:
    format: str
    folder: Folder
    files: Sequence[File]
    """In the order in which they were added."""
    columns: Columns

    @property
    def name(self) -> str:
        return self.folder.name


@contextmanager
def reading_log(name: str, kind: str, package: str) -> Iterator[None]:
    """Require the package that reads a table's log, and report its errors."""
    if find_spec(package) is None:
        raise DaskbootError(
            f"{name} is a table in the {kind} format, which needs {package}. To install it, run: "
            f'pip install "daskboot[{kind.lower()}]"'
        )
    try:
        yield
    except (DaskbootError, MemoryError):
        raise
    except Exception as error:  # These packages' errors have no common class.
        cause = " ".join(_COLOUR.sub("", str(error)).split()).strip(". ") or type(error).__name__
        fix = "Export the table as Parquet with the program that wrote it"
        if isinstance(error, FileNotFoundError) or _NOT_FOUND.search(cause):
            cause = f"a file of it is missing ({cause})"
            fix = (
                "It may have been deleted, as VACUUM and expiring snapshots do to old versions: "
                "read the current one, or restore it"
            )
        elif isinstance(error, OSError) or is_denial(error):
            fix = remedy_for(error)
        raise DaskbootError(
            f"Cannot read the log of the {kind} table {name}: {cause}. {fix}. Without the log, "
            "its files may give deleted rows."
        ) from error
