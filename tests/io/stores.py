"""An fsspec file system over the disk, on which a test makes some requests fail."""

import os
import re

import fsspec
from fsspec.implementations.local import LocalFileSystem

BUSY = OSError("503 Slow Down")
DENIED = PermissionError("Access Denied")
FORBIDDEN = OSError("Forbidden")
"""How gcsfs says that access is denied."""


class Store(fsspec.AbstractFileSystem):
    protocol, root_marker, cachable = "store", "/", False
    disk = LocalFileSystem()
    failing = ((), "", None)

    def _request(self, kind, path):
        kinds, pattern, error = self.failing
        path = self._strip_protocol(path)
        if kind in kinds and re.search(pattern, path):
            raise error
        return path

    def ls(self, path, detail=True, **options):
        return self.disk.ls(self._request("list", path), detail)

    def info(self, path, **options):
        return self.disk.info(self._request("info", path))

    def _open(self, path, mode="rb", **options):
        return self.disk.open(self._request("read", path), mode)


def store(pattern="", error=None, requests="list"):
    """The URL of the working folder. These requests fail for paths that match the pattern."""
    fsspec.register_implementation("store", Store, clobber=True)
    Store.failing = (requests.split() if error else (), pattern, error)
    return f"store://{os.getcwd()}"
