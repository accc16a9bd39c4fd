"""The Numba options of every kernel, and where compiled code is kept."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core.caching import FunctionCache

from daskboot.arrays import Array

F = TypeVar("F", bound=Callable[..., Any])

_DAMAGE = (pickle.UnpicklingError, EOFError, OSError)
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cache_folder() -> str:
    """A folder for this code on this processor.

    Numba does not notice a change to a helper in another file, and takes no lock, so hosts
    that share a home folder could hand each other code for the wrong processor.
    """
    digest = hashlib.blake2b(digest_size=8)
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    digest.update(f"{numba.__version__} {binding.get_host_cpu_name()}".encode())
    digest.update(numba.core.codegen.get_host_cpu_features().encode())
    caches = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(numba.config.CACHE_DIR or caches, "daskboot", digest.hexdigest())


_FOLDER = _cache_folder()


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A file cut short by a crash, or a full disk, costs a compilation instead of every run."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except _DAMAGE:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(*_DAMAGE):
            super().save_overload(signature, compiled)


def kernel(function: F) -> F:
    """Compile a function that Python calls. Give it one set of argument types only."""
    compiled = numba.njit(**_OPTIONS)(function)
    chosen, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _FOLDER
    try:
        compiled._cache = _ForgivingCache(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        pass
    finally:
        numba.config.CACHE_DIR = chosen
    return cast(F, compiled)


def helper(function: F) -> F:
    """Compile a function that only kernels call. It allocates nothing, so counts no references."""
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """A helper in an inner loop, where passing its arrays would cost as much as its work."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    return cast(F, numba.njit(**options, **_OPTIONS)(function))


typed = cast(Callable[[int], int], np.int64)
"""For a number that a kernel passes on. Numba would compile the callee once more for a literal."""


def frozen(array: Array) -> Array:
    """A read-only view. Arrow's buffers are read-only, and Numba would compile for both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


def reordering(function: F) -> F:
    """A helper that may add in any order, which lets its sums run in vector registers."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "fastmath": {"reassoc", "contract"}}
    return cast(F, numba.njit(**options, **_OPTIONS)(function))
