"""Folders in which rows wait. One that a killed run has left is removed by a later run."""

import os
import shutil
import socket
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask
import locket

_LOCK = "in-use"


def _prefix() -> str:
    """A lock on a shared disk may not show on another machine, so each minds its own folders."""
    return f"daskboot-{socket.gethostname()}-"


def _parent() -> str:
    return str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())


def remove_abandoned() -> None:
    for path in Path(_parent()).glob(f"daskboot-*/{_LOCK}"):
        if path.parent.name.startswith(_prefix()):
            with suppress(locket.LockError, OSError), locket.lock_file(path, timeout=0):
                shutil.rmtree(path.parent, ignore_errors=True)


def _remove(folder: str, lock: Any, owner: int) -> None:
    if os.getpid() == owner:  # And not a fork.
        shutil.rmtree(folder, ignore_errors=True)
        with suppress(locket.LockError):
            lock.release()


class Scratch:
    """It lasts as long as this object does, or its process."""

    def __init__(self) -> None:
        remove_abandoned()
        self.name = tempfile.mkdtemp(prefix=_prefix(), dir=_parent())
        lock = locket.lock_file(first := os.path.join(self.name, "lock"))
        weakref.finalize(self, _remove, self.name, lock, os.getpid())
        with suppress(OSError):  # Some file systems have no locks.
            lock.acquire()
            os.rename(first, os.path.join(self.name, _LOCK))

    def files(self) -> list[Path]:
        return [path for path in Path(self.name).iterdir() if path.name != _LOCK]
