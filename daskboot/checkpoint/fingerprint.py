"""A hash of a user's function that is the same in every process, and changes with its meaning.

It covers the function's code, its defaults, and what it uses by name, down to but not into
installed libraries. It leaves out comments, line numbers and file names.
"""

import argparse
import dis
import hashlib
import inspect
import site
import sys
import sysconfig
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

_PLAIN = str | bytes | Number | np.generic | Enum | range | None
_INCIDENTAL = ("PUSH_NULL", "EXTENDED_ARG", "NOP")


def fingerprint(value: Any, state: bool = False) -> str:
    """With `state`, what lists, dicts and arrays hold counts too, though calls may change it."""
    return _Hasher(state).of(value)


def settings_of(functions: Any) -> dict[str, str]:
    """A hash of each changeable value that they can reach, by the way to it."""
    found, seen = dict[str, str](), dict[int, Any]()
    code, contents = _Hasher(False), _Hasher(True)

    def visit(value: Any, path: str, may_change: bool) -> None:
        if isinstance(value, _PLAIN | list | set | np.ndarray | pd.Series | pd.DataFrame):
            if may_change or not isinstance(value, _PLAIN):
                found[path] = hashlib.sha256(contents.of(value).encode()).hexdigest()[:16]
        elif id(value) not in seen and not isinstance(value, CodeType):
            seen[id(value)] = value
            if (entries := _entries(value)) is not None:
                found[path] = contents.of(sorted(map(code.of, entries)))[:16]
                for key, entry in entries.items():
                    visit(entry, f"{path}/{code.of(key)}", True)
            for place, part in enumerate(code.parts(value)):
                visit(part, f"{path}/.{place}", may_change)

    visit(functions, "", False)
    return found


def _entries(value: Any) -> Mapping[Any, Any] | None:
    """What a dict holds, or an object of yours. A library's objects keep more than settings."""
    if isinstance(value, dict):
        return value
    if isinstance(value, type):
        own = {} if _is_installed(value.__module__) else vars(value)
        return {name: entry for name, entry in own.items() if not name.startswith("_")}
    if callable(inspect.getattr_static(value, "get_params", None)):  # As in scikit-learn.
        with suppress(Exception):
            return dict(value.get_params(deep=False))
    is_plain = isinstance(value, SimpleNamespace | argparse.Namespace)
    if is_plain or not _is_installed(type(value).__module__):
        return getattr(value, "__dict__", None)
    return None


@cache
def _libraries() -> tuple[str, ...]:
    return (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))


def _is_installed(module: str | None) -> bool:
    if (module or "").partition(".")[0] in ("daskboot", *sys.stdlib_module_names):
        return True
    path = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and path.startswith(_libraries())


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _meaning(code: CodeType) -> Iterator[Any]:
    """Its instructions, without the ways to call that depend on where a module was imported."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _INCIDENTAL]
    offsets = [step.offset for step in steps]
    for step in steps:
        yield step.opname.replace("LOAD_METHOD", "LOAD_ATTR")
        if step.opcode in dis.hasjrel:
            yield bisect_left(offsets, step.argval)
        else:
            yield code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval


class _Hasher:
    def __init__(self, state: bool) -> None:
        self._state = state
        self._seen: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> str:
        if isinstance(value, _PLAIN):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            text = "\0".join(map(self.of, self.parts(value)))
            self._seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()[:32]
        return self._seen[id(value)][1]

    def parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, tuple) or (self._state and isinstance(value, list)):
            return list(value)
        if isinstance(value, frozenset) or (self._state and isinstance(value, set)):
            return sorted(map(self.of, value))
        if self._state and isinstance(value, dict):
            return list(value.items())
        if self._state and isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
            return [value.shape, _hash_of_table(value)]
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, CodeType):
            return [value.co_varnames, *_meaning(value)]
        if isinstance(value, partial):
            return [value.func, value.args, *value.keywords.items()]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            if _is_installed(value.__module__):
                return [value.__qualname__]
            methods = [own for own in vars(value).items() if isinstance(own[1], FunctionType)]
            return [*value.__bases__, *methods]
        if is_dataclass(value) and value.__dataclass_params__.frozen:  # type: ignore[union-attr]
            own = [getattr(value, field.name) for field in fields(value)]
            return own if kind.__module__.startswith("daskboot") else [kind, *own]
        # Wrappers such as a cache or Numba's compiler keep the function that they wrap.
        wrapped = inspect.getattr_static(value, "__wrapped__", None)
        return [kind, wrapped, value.__name__ if isinstance(value, np.ufunc | type(len)) else None]

    def _function(self, function: FunctionType) -> list[Any]:
        code, steps = function.__code__, list(_instructions(function.__code__))
        # A variable that the function sets, such as a count of its calls, is not part of it.
        changed = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
        used = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                used += [cell.cell_contents] * (name not in changed)
        if _is_installed(function.__globals__.get("__name__")):
            return [function.__name__, *used]
        names = dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL")
        used += [function.__globals__.get(name) for name in names if name not in changed]
        modules = [m for m in used if isinstance(m, ModuleType) and not _is_installed(m.__name__)]
        attributes = [step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
        used += [vars(module).get(name) for module in modules for name in attributes]
        defaults: Mapping[str, Any] = function.__kwdefaults__ or {}
        return [code, function.__defaults__, *defaults.items(), *used]


def _hash_of_table(table: Any) -> bytes:
    if isinstance(table, np.ndarray) and table.dtype != object:
        return hashlib.sha256(table.tobytes()).digest()
    frame = pd.DataFrame(table.ravel() if isinstance(table, np.ndarray) else table)
    try:
        hashes = pd.util.hash_pandas_object(frame)
    except TypeError:  # Its cells hold lists.
        hashes = pd.util.hash_pandas_object(frame.astype(str))
    return hashlib.sha256(hashes.to_numpy().tobytes()).digest()
