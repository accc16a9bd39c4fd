"""Noticing a function whose calls disturb each other, as those that refit one shared model do.

A call that overlapped with another is made again, alone, if it is among the first or gives the
most extreme value so far, since a mix-up that matters gives such values. To make a slow call
alone would idle every thread, so that is made again beside the others, which would disturb it in
another way.
"""

import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from weakref import WeakValueDictionary

import numpy as np

from daskboot.arrays import Array

_FIRST_CHECKS = 8
_FREE_CHECKS, _CALLS_PER_CHECK = 32, 50
"""After the free checks, only one call in 50 is made again."""

_SLOW_SECONDS = 0.01


class SharedStateError(Exception):
    """A function gave other values alone than beside other calls. The work must be done again."""


class _Gate:
    """Lets through any number of calls together, or one alone."""

    def __init__(self) -> None:
        self._changed, self._turn = threading.Condition(), threading.RLock()
        self._running = self._begun = 0
        self.checks = 0

    @property
    def may_check(self) -> bool:
        return self.checks < _FREE_CHECKS + self._begun / _CALLS_PER_CHECK

    def together(self, call: Callable[[], Array]) -> tuple[Array, bool]:
        """The call's values, and whether another call ran meanwhile."""
        with self._turn, self._changed:
            self._running += 1
            self._begun += 1
            company, begun = self._running > 1, self._begun
        try:
            return call(), company or self._begun != begun
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        with self._turn:
            with self._changed:
                self._changed.wait_for(lambda: self._running == 0)
            yield


_gates: WeakValueDictionary[Hashable, _Gate] = WeakValueDictionary()
_making = threading.Lock()


def _gate(name: Hashable) -> _Gate:
    with _making:
        return _gates.setdefault(name, _Gate())


class CallWatch:
    """Makes a function's calls for one arm. With a `turn`, they are made one at a time."""

    def __init__(self, function: object, turn: str) -> None:
        self._calls = self._slow_checks = 0
        while isinstance(function, partial):
            function = function.func
        self._gate, self._turn = _gate(id(function)), _gate(turn) if turn else None
        self._low: Array | float = np.inf
        self._high: Array | float = -np.inf

    def __call__(self, call: Callable[[], Array], is_estimate: bool = False) -> Array:
        """`call` gives a line of values for each resample, with NaN where it fails."""
        if self._turn is not None:
            with self._turn.alone(), self._gate.alone():
                return call()
        began, self._calls = time.perf_counter(), self._calls + 1
        values, overlapped = self._gate.together(call)
        if not (overlapped and self._is_suspect(values)):
            return values
        if time.perf_counter() - began < _SLOW_SECONDS:
            if not self._gate.may_check:
                return values
            with self._gate.alone():
                self._gate.checks += 1
                again = call()
        # Each task makes an estimate of its own, and its replicates will show what that would.
        elif is_estimate or self._slow_checks > self._calls // _CALLS_PER_CHECK:
            return values
        else:
            self._slow_checks += 1
            again, _ = self._gate.together(call)
        if values.shape != again.shape or not np.allclose(values, again, 1e-11, 1e-14, True):
            raise SharedStateError
        return values

    def _is_suspect(self, values: Array) -> bool:
        values = np.where(values == values, values, np.finfo(np.float64).max)
        if not (values.size and ((values < self._low) | (values > self._high)).any()):
            return self._gate.checks < _FIRST_CHECKS
        self._low = np.minimum(self._low, values.min(axis=0))
        self._high = np.maximum(self._high, values.max(axis=0))
        return True
