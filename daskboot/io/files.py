"""One input file, wherever it is kept."""

import errno
import lzma
import os
import re
import socket
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from typing import IO, Any
from zipfile import BadZipFile

import pyarrow as pa

from daskboot.errors import DaskbootError, DaskbootWarning, format_bytes

_DAMAGE = (
    OSError,
    EOFError,
    UnicodeDecodeError,
    zlib.error,
    lzma.LZMAError,
    BadZipFile,
    pa.ArrowException,
)
_UNSUPPORTED = re.compile(
    r"not (yet )?(implemented|supported)|unsupported|NYI|encrypted|not built|must be annotated",
    re.IGNORECASE,
)
_READ_AHEAD = 2**22


class EmptyFileError(DaskbootError):
    """A file with no header and no rows. Among other files, it is passed over."""

    def __str__(self) -> str:
        return f"{self.args[0]} is empty: it has no header and no rows."


def warn(message: str) -> None:
    """Say that a file is read on an assumption, or without some of its meaning."""
    # On a worker, Dask's function passes the warning on to the client.
    give = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    give(message, DaskbootWarning, stacklevel=2)


def stamp_of(info: Mapping[str, Any]) -> str | None:
    """What an object store changes whenever it replaces a file's content."""
    if re.match("https?://", info.get("name", "")):
        return None  # The servers behind one address may each give another tag.
    tag = info.get("ETag") or info.get("etag")
    return str(tag).strip('"') if tag else None


@dataclass(frozen=True, eq=False)
class File:
    name: str
    """How messages refer to it."""
    path: str
    size: int
    filesystem: Any = None
    """The fsspec file system of a URL."""
    content: bytes | None = field(default=None, repr=False)
    """All of a stream that can be read only once."""
    hive: dict[str, str | None] = field(default_factory=dict)
    """The columns that its folders spell, as in `year=2024/`."""
    partition: dict[str, Any] = field(default_factory=dict)
    """The columns that, by a lake table's log, have one value in all its rows."""
    stamp: str | None = None
    deleted: Callable[[], Any] | None = field(default=None, repr=False)
    """Gives the positions of the rows that a lake table has deleted from it."""
    glob: str | None = None
    """The folder or glob by which it was found, as a pattern for whole paths."""
    table: str | None = None
    """The name of the lake table whose log lists it."""

    @property
    def address(self) -> str:
        """Its absolute path, or its URL without secrets: saved results record this."""
        return self.name if self.filesystem else self.path

    @property
    def is_local(self) -> bool:
        return self.filesystem is None and self.content is None

    def current_stamp(self) -> str | None:
        """What any change to its rows would change too, if there is such a thing."""
        if self.deleted is not None or not self.is_local:
            return None if self.deleted else self.stamp
        try:
            found = os.stat(self.path)
        except OSError:  # Reading it will say why.
            return None
        # Some file systems keep whole seconds, and would not show another change in the same one.
        if found.st_ctime_ns % 10**9 == 0 and time.time() < found.st_ctime + 2:
            return None
        return f"{found.st_size} {found.st_ino} {found.st_mtime_ns} {found.st_ctime_ns}"

    @contextmanager
    def open(self, read_ahead: bool = False) -> Iterator[IO[bytes]]:
        """The file's bytes. A failure to read them becomes an error that names the file.

        Only what is read is fetched from a URL, so whoever makes small reads asks to `read_ahead`.
        """
        try:
            with self._open(read_ahead) as stream:
                yield stream
        except FileNotFoundError:
            raise self._not_found() from None
        except PermissionError:
            raise DaskbootError(f"Cannot read {self.name}: permission is denied.") from None
        except MemoryError:
            raise
        except _DAMAGE as error:
            raise self._failure(error) from error

    def _open(self, read_ahead: bool) -> IO[bytes]:
        if self.content is not None:
            return BytesIO(self.content)
        if self.filesystem is None:
            self._require_unchanged(os.path.getsize(self.path), None)
            return open(self.path, "rb")
        cache = {"block_size": _READ_AHEAD} if read_ahead else {"cache_type": "none"}
        try:
            self.filesystem.invalidate_cache(self.path)
            info = self.filesystem.info(self.path)
            stream: IO[bytes] = self.filesystem.open(self.path, "rb", **cache)
        except (FileNotFoundError, PermissionError):
            raise
        except Exception as error:  # Each file system has errors of its own.
            raise DaskbootError(f"Cannot open {self.name}: {error}") from error
        self._require_unchanged(info["size"], stamp_of(info))
        return stream

    def _require_unchanged(self, size: int, stamp: str | None) -> None:
        if size != self.size:
            raise self.changed(f"it had {self.size:,} bytes and now has {size:,}")
        if stamp and self.stamp and stamp != self.stamp:
            raise self.changed("its content has been replaced")

    def _not_found(self) -> DaskbootError:
        unseen = f"A worker on {socket.gethostname()} cannot see {self.name}"
        gone = "It may have been moved or deleted since it was listed: open the data again"
        if self.table:
            gone = (
                f"The log of {self.table} lists it, but it may have been deleted since, as VACUUM "
                "and expiring snapshots do to old versions: read the current one, or restore it"
            )
        if self.filesystem is not None:
            return DaskbootError(f"{unseen}. {gone}.")
        return DaskbootError(
            f"{unseen}. {gone}. If it is still there, every worker must find it at {self.path}: "
            "put it on a shared file system, or give a URL."
        )

    def changed(self, how: str) -> DaskbootError:
        return DaskbootError(
            f"{self.name} has changed since it was opened: {how}. Wait until it is written, "
            "then open it again."
        )

    def _failure(self, error: Exception) -> DaskbootError:
        cause = str(error).strip(". \n")
        if type(error).__name__ == "FileExpired":  # From s3fs, in the middle of reading.
            return self.changed("its content has been replaced")
        if isinstance(error, NotImplementedError | pa.ArrowCapacityError) or (
            _UNSUPPORTED.search(cause)
        ):
            return self.unsupported(cause)
        # A decoder's errors have no number, but for a seek to a place that cannot exist.
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            return DaskbootError(f"Cannot read {self.name}: {cause}. Check its storage.")
        return self.damaged(cause)

    def unsupported(self, cause: object) -> DaskbootError:
        return DaskbootError(
            f"Cannot read {self.name}: it uses a feature that its reader lacks ({cause}). "
            "Export the needed columns again, with the writer's default settings."
        )

    def damaged(self, cause: object) -> DaskbootError:
        return DaskbootError(
            f"Cannot read {self.name}: it seems truncated or damaged ({str(cause).strip('. ')}). "
            "Copy or export it again."
        )

    def too_large(self, limit: int, kind: str, fix: str) -> DaskbootError:
        return DaskbootError(
            f"{self.name} is too large: {kind} cannot be read in pieces, so the limit is "
            f"{format_bytes(limit)}. {fix}, or raise the Dask setting daskboot.whole-file-bytes."
        )
