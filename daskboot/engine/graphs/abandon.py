"""Stop the tasks of a call that has ended early.

Neither Dask nor Python can stop a running thread. After Ctrl-C in a notebook, tasks that call a
slow function would go on for minutes, and the next call would wait behind them.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import TypeVar

from daskboot.clusters.internals import release_check
from daskboot.statistics.functions import before_each_call

T = TypeVar("T")


@contextmanager
def _checking(abandoned: Callable[[], bool], error: type[Exception]) -> Iterator[None]:
    def check() -> None:
        if abandoned():
            raise error

    token = before_each_call.set(check)
    try:
        yield
    finally:
        before_each_call.reset(token)


@contextmanager
def tasks_end_with_block() -> Iterator[None]:
    """Around a graph's run on threads, which inherit the caller's context."""
    ended = threading.Event()
    try:
        with _checking(ended.is_set, CancelledError):
            yield
    finally:
        ended.set()


@contextmanager
def ends_if_released() -> Iterator[None]:
    """Around a task's work, in case a cluster's worker runs it."""
    if released := release_check():
        from distributed import Reschedule

        # Unlike an error, this does no harm if the scheduler comes to want the task again.
        with _checking(released, Reschedule):
            yield
    else:
        yield


def in_turn(steps: Iterable[T]) -> Iterator[T]:
    """The steps of a long task, for as long as its result is wanted."""
    for number, step in enumerate(steps):
        if number:
            with ends_if_released():
                before_each_call.get()()
        yield step
