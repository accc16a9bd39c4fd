"""A one-line progress bar for terminals and notebooks."""

import sys
import time

_WIDTH = 30
_PATIENCE = 1.0
"""Unless it was asked for, the bar appears only after this many seconds."""


class Progress:
    def __init__(self, wanted: bool | None) -> None:
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        # A notebook paints standard error red, and keeps the stripe when the bar has gone.
        self._stream = sys.stdout if in_notebook else sys.stderr
        at_a_screen = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        self.enabled = at_a_screen if wanted is None else wanted
        self._began = time.monotonic()
        self._due = self._began + (0 if wanted else _PATIENCE)
        self._shown = ""

    def show(self, label: str, done: int, total: int) -> None:
        now = time.monotonic()
        if not self.enabled or now < self._due:
            return
        self._due = now + 0.1
        filled = _WIDTH * done // max(total, 1)
        bar = "#" * filled + "-" * (_WIDTH - filled)
        self._write(f"{label:<11} [{bar}] {done:,}/{total:,} tasks  {now - self._began:.0f} s")

    def clear(self) -> None:
        self._write("")

    def _write(self, line: str) -> None:
        if line == self._shown:
            return
        self._stream.write("\r" + line.ljust(len(self._shown)) + ("" if line else "\r"))
        self._stream.flush()
        self._shown = line
