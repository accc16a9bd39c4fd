"""A piece on disk: a NumPy `.npz` file of plain arrays, and a JSON `tree` that arranges them.

Nothing is pickled, so a piece names no class and reading one runs no code.
"""

import json
from pathlib import Path
from typing import IO, Any

import numpy as np

from daskboot.arrays import Array
from daskboot.statistics import Mask

_CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "mask": Mask}


class UnstorableError(TypeError):
    """A value is not made of arrays, numbers and text."""


def _flatten(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, np.ndarray) and value.dtype == object:
        return {"objects": [value.shape, [_flatten(item, arrays) for item in value.flat]]}
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if type(value) is dict:
        return {"dict": [_flatten(item, arrays) for item in value.items()]}
    for name, kind in _CONTAINERS.items():
        if type(value) is kind:
            return {name: [_flatten(item, arrays) for item in value]}
    raise UnstorableError(f"A checkpoint cannot hold a {type(value).__name__}.")


def _restore(tree: Any, arrays: Any) -> Any:
    if not isinstance(tree, dict):
        return tree
    ((kind, body),) = tree.items()
    if kind == "array":
        return arrays[body]
    if kind == "objects":
        return np.fromiter((_restore(item, arrays) for item in body[1]), object).reshape(body[0])
    return (_CONTAINERS | {"dict": dict})[kind](_restore(item, arrays) for item in body)


def write_piece(file: IO[bytes], value: Any) -> None:
    arrays: dict[str, Any] = {}
    tree = json.dumps(_flatten(value, arrays)).encode()
    np.savez(file, tree=np.frombuffer(tree, np.uint8), **arrays)


def read_piece(path: Path) -> Any:
    """None if the file is gone, cut short or fails its checksums."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if stored.zip.testzip() is None:
                return _restore(json.loads(stored["tree"].tobytes()), stored)
    except (MemoryError, PermissionError):
        raise
    except Exception:  # A damaged archive can fail in a dozen ways.
        return None
    return None
