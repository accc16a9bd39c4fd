"""One input file, wherever it is kept."""

import lzma
import os
import socket
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import BytesIO
from typing import IO, Any
from zipfile import BadZipFile

import pyarrow as pa

from daskboot.errors import DaskbootError, format_bytes

_DAMAGE = (
    OSError,
    EOFError,
    UnicodeDecodeError,
    zlib.error,
    lzma.LZMAError,
    BadZipFile,
    pa.ArrowException,
)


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

    @property
    def address(self) -> str:
        """Its absolute path, or its URL without secrets: saved results record this."""
        return self.name if self.filesystem else self.path

    @property
    def is_local(self) -> bool:
        return self.filesystem is None and self.content is None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes. A failure to read them becomes an error that names the file."""
        try:
            with self._open() as stream:
                yield stream
        except FileNotFoundError:
            raise DaskbootError(
                f"A worker on {socket.gethostname()} cannot see {self.name}. Every worker must "
                f"find it at {self.path}: put it on a shared file system, or give a URL."
            ) from None
        except PermissionError:
            raise DaskbootError(f"Cannot read {self.name}: permission is denied.") from None
        except MemoryError:
            raise
        except _DAMAGE as error:
            raise self.damaged(error) from error

    def _open(self) -> IO[bytes]:
        if self.content is not None:
            return BytesIO(self.content)
        if self.filesystem is not None:
            return self.filesystem.open(self.path, "rb")  # type: ignore[no-any-return]
        if (size := os.path.getsize(self.path)) != self.size:
            raise DaskbootError(
                f"{self.name} has changed since it was opened: it had {self.size:,} bytes and "
                f"now has {size:,}. Wait until it is written, then open it again."
            )
        return open(self.path, "rb")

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
