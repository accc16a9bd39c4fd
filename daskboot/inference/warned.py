"""A function's own warnings, shown once and not once for each replicate.

Python does that by itself, but forgets what it has shown whenever a filter changes, and pandas
and scikit-learn change one in almost every call.
"""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()


class _Once:
    def __init__(self) -> None:
        self.show, self.users, self._seen = warnings.showwarning, 0, dict[Any, object]()

    def __call__(self, message: Any, category: Any, filename: str, line: int, *rest: Any) -> None:
        name, first = (category, filename, line, re.sub(r"[-+.\d]+", "", str(message))), object()
        if not self.users or self._seen.setdefault(name, first) is first:
            self.show(message, category, filename, line, *rest)


@contextmanager
def warnings_once() -> Iterator[None]:
    """Blocks that overlap, in any of this process's threads, share what has been shown."""
    with _lock:
        current: Any = warnings.showwarning
        once = current if isinstance(current, _Once) and current.users else _Once()
        once.users += 1
        warnings.showwarning = once  # type: ignore[assignment]
    try:
        yield
    finally:
        with _lock:
            once.users -= 1
            current = warnings.showwarning
            if not once.users and current is once:
                warnings.showwarning = once.show
