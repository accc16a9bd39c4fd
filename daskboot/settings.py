"""The sizes and limits in Dask's config, under `daskboot`. None of them changes a result."""

import dask
from dask.utils import parse_bytes

from daskboot.errors import DaskbootError

# Each setting's default, and the least that it may be.
_SETTINGS = {
    "partition-rows": (2**20, 1),
    "text-block-bytes": (2**25, 1),
    "whole-file-bytes": (10**9, 1),
    "task-rows": (2**22, 1),
    "keep-bytes": (2**29, 0),
    "keep-replicates": (2**22, 0),
    "direct-moves": (4096, 0),
    "memory-limit": (0, 0),
    "longest-hours": (48, 1),
}


def setting(name: str) -> int:
    default, least = _SETTINGS[name]
    given = dask.config.get(f"daskboot.{name}", default)
    try:
        size: int = parse_bytes(given)
    except (ValueError, TypeError, AttributeError, OverflowError):
        size = -1
    if size < least:
        bound = "positive" if least else "0 or more"
        raise DaskbootError(f"The Dask setting daskboot.{name} must be {bound}, not {given!r}.")
    return size
