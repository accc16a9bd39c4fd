"""A user's function as the statistic."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.errors import DaskbootError

Labels = tuple[str, ...]

before_each_call: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)
"""Raises if the replicates are no longer wanted."""


@dataclass(frozen=True)
class Function:
    name: str
    call: Callable[..., Any]
    takes_axis: bool
    needs_axis: bool = False
    before_axis: int | None = None
    """How many columns it can take before one would land on `axis`."""

    @classmethod
    def wrap(cls, call: Callable[..., Any]) -> "Function":
        inner, bound = call, set()
        while isinstance(inner, partial):
            bound |= set(inner.keywords)
            inner = inner.func
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        try:
            parameters = inspect.signature(call).parameters
        except (TypeError, ValueError):  # Some built-in functions have no signature.
            return cls(name, call, False)
        if "axis" not in parameters or "axis" in bound:
            return cls(name, call, False)
        axis = parameters["axis"]
        place = list(parameters).index("axis") if axis.kind is axis.POSITIONAL_OR_KEYWORD else None
        return cls(name, call, True, axis.default is axis.empty, place)

    def of_sample(self, columns: Sequence[Array]) -> tuple[Labels, Array]:
        """The labels and values for one sample. The function may change the arrays."""
        result = self.call(*columns, axis=-1) if self.needs_axis else self.call(*columns)
        if isinstance(result, float):
            return (self.name,), np.array([result])
        names, parts = _labelled(result)
        try:
            if parts is None or np.iscomplexobj(parts) or isinstance(parts, str):
                raise TypeError
            values = np.asarray(parts, np.float64)
            if values.size == 0 or (names is not None and values.size != len(set(names))):
                raise ValueError
        except (TypeError, ValueError):
            raise DaskbootError(
                f'The function "{self.name}" returned {result!r:.80}. It must return a number, '
                "a sequence of numbers, or a dict of numbers with distinct labels."
            ) from None
        if names is None and values.ndim:
            places = (", ".join(map(str, place)) for place in np.ndindex(values.shape))
            names = tuple(f"{self.name}[{place}]" for place in places)
        return names or (self.name,), values.ravel()

    def line_by_line(self, columns: Sequence[Array], labels: Labels) -> Array:
        """The values for each line of the columns, NaN where it fails: shape (lines, labels)."""
        lines = len(columns[0])
        values = np.full((lines, len(labels)), np.nan)
        check = before_each_call.get()
        for line in range(lines):
            check()
            try:
                found, row = self.of_sample([column[line].copy() for column in columns])
            except MemoryError:
                raise
            except Exception:  # Counted as a failed replicate.
                continue
            if found == labels:
                values[line] = row
            elif not found[0].startswith(f"{self.name}["):
                by_label = dict(zip(found, row, strict=True))
                values[line] = [by_label.get(label, np.nan) for label in labels]
        return values

    def in_one_call(self, columns: Sequence[Array], labels: Labels) -> Array | None:
        """The values for a whole batch through `axis`, or None if the function cannot give them."""
        lines = len(columns[0])
        before_each_call.get()()
        try:
            names, parts = _labelled(self.call(*(column.copy() for column in columns), axis=-1))
            values = np.asarray(parts, np.float64)
        except MemoryError:
            raise
        except Exception:  # One bad replicate must not fail the rest of its batch.
            return None
        fits = values.shape[-1:] == (lines,) and values.size == lines * len(labels)
        return values.reshape(-1, lines).T if fits and names in (None, labels) else None


def _labelled(result: Any) -> tuple[Labels | None, Any]:
    """The labels of a dict, named tuple or labelled pandas series, and the values."""
    if isinstance(result, Mapping):
        return tuple(map(str, result)), list(result.values())
    if isinstance(result, tuple) and hasattr(result, "_fields"):
        return tuple(result._fields), list(result)
    if hasattr(result, "iloc") and np.ndim(result) == 1:
        return tuple(map(str, result.index)), list(result)
    return None, result
