"""The engine's entries in Dask's config, under `daskboot`. None of them changes a result."""

import dask
from dask.utils import parse_bytes

_DEFAULTS = {
    "task-rows": 2**22,
    "keep-bytes": 2**29,
    "keep-replicates": 2**22,
    "direct-moves": 4096,
    "memory-limit": 0,
    "longest-hours": 48,
}


def setting(name: str) -> int:
    value = dask.config.get(f"daskboot.{name}", _DEFAULTS[name])
    return int(parse_bytes(value) if isinstance(value, str) else value)
