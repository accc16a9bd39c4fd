"""The Numba options of every kernel, where compiled code is kept, and the way down to LLVM.

All that daskboot needs of Numba beyond `njit` is here. A release of Numba may move any of it, and
tests/kernels/test_jit.py then says which part.
"""

import hashlib
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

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


# Loops that Numba cannot express are written as LLVM's instructions, with an llvmlite builder.

WORD, HALF_WORD, DOUBLE = ir.IntType(64), ir.IntType(32), ir.DoubleType()
vector_of = ir.VectorType
Emitted = ir.Value
"""A value that exists only when the compiled code runs."""


def emitted(emit: Callable[..., None]) -> Any:
    """A function that kernels call, whose body `emit(builder, *arguments)` writes.

    An array arrives as a pointer to its data.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = cgutils.unpack_tuple(builder, arguments[0])
        unpacked = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(signature.args[0], values, strict=True)
        ]
        emit(builder, *unpacked)

    def declare(_context: Any, *kinds: Any) -> Any:
        return numba.types.void(numba.types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(declare)


def signature(*kinds: Any) -> Any:
    """The type of a function of LLVM's that returns nothing."""
    return ir.FunctionType(ir.VoidType(), kinds)


def variable(builder: Any, value: Any) -> Any:
    """A pointer to a local variable that begins with this value."""
    return cgutils.alloca_once_value(builder, value)


@contextmanager
def loop(builder: Any, start: Any, stop: Any, step: int) -> Iterator[Any]:
    """What is emitted in this block runs for each word of the range, which it yields."""
    with cgutils.for_range_slice(builder, start, stop, WORD(step)) as (index, _):
        yield index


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
