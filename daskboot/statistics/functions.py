"""A user's function as the statistic."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.errors import DaskbootError

Labels = tuple[str, ...]


@dataclass(frozen=True)
class Function:
    name: str
    call: Callable[..., Any]
    takes_axis: bool

    @classmethod
    def wrap(cls, call: Callable[..., Any]) -> "Function":
        inner, bound = call, set()
        while isinstance(inner, partial):
            bound |= set(inner.keywords)
            inner = inner.func
        name = getattr(inner, "__name__", type(inner).__name__).strip("<>")
        try:
            takes_axis = "axis" in inspect.signature(call).parameters and "axis" not in bound
        except (TypeError, ValueError):  # Some built-in functions have no signature.
            takes_axis = False
        return cls(name, call, takes_axis)

    def of_sample(self, columns: Sequence[Array]) -> tuple[Labels, Array]:
        """The labels and values for one sample. The function may change the arrays."""
        result = self.call(*columns, axis=-1) if self.takes_axis else self.call(*columns)
        if isinstance(result, float):
            return (self.name,), np.array([result])
        names, parts = _labelled(result)
        try:
            if parts is None or np.iscomplexobj(parts) or isinstance(parts, str):
                raise TypeError
            values = np.asarray(parts, np.float64)
            if values.size == 0 or (names is not None and values.size != len(names)):
                raise ValueError
        except (TypeError, ValueError):
            raise DaskbootError(
                f'The function "{self.name}" returned {result!r:.80}. It must return a number, '
                "a sequence of numbers, or a dict of labelled numbers."
            ) from None
        if names is None and values.ndim:
            places = (", ".join(map(str, place)) for place in np.ndindex(values.shape))
            names = tuple(f"{self.name}[{place}]" for place in places)
        return names or (self.name,), values.ravel()

    def of_batch(self, columns: Sequence[Array], labels: Labels, batched: bool) -> Array:
        """The values for each line of the columns, NaN where it fails: shape (lines, labels)."""
        lines = len(columns[0])
        if batched:
            values = self.in_one_call(columns, labels)
            if values is not None:
                return values
        values = np.full((lines, len(labels)), np.nan)
        for line in range(lines):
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
    if hasattr(result, "to_dict") and np.ndim(result) == 1:
        return _labelled(result.to_dict())
    return None, result
