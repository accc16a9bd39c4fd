"""One line for a warning, and one message and an exit status for an error or a signal."""

import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from daskboot.cli.console import FAILED, INTERRUPTED, SIGNALLED, WRONG_REQUEST, tell
from daskboot.errors import DaskbootError

_GRACE_SECONDS = 2
_TRACEBACK_VARIABLE = "DASKBOOT_TRACEBACK"
# The library's messages use Python's names. These are the ones that differ by more than dashes.
_SPELLINGS = {
    "n_resamples": "--resamples",
    "n_strata": "--strata",
    "confidence_level": "--confidence",
    "missing_values": "--missing-value",
    "rescale=True": "--rescale",
}


@contextmanager
def exit_status() -> Iterator[None]:
    """Run a command in this block."""
    told: set[str] = set()

    def warn(message: Warning | str, *rest: object, **more: object) -> None:
        text = str(message)
        if "missing from font" in text:
            text = (
                "The plot has characters that its font lacks. Only .svg leaves them to the viewer."
            )
        if text not in told:
            told.add(text)
            tell(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.showwarning = warn
        try:
            yield
        except typer.Exit:
            raise
        except KeyboardInterrupt as error:
            _leave_soon(INTERRUPTED)
            tell("Interrupted.")
            raise typer.Exit(INTERRUPTED) from error
        except SystemExit as error:
            # This is how a cluster's block passes on SIGTERM and SIGHUP.
            if isinstance(error.code, int) and error.code > SIGNALLED:
                _leave_soon(error.code)
            raise
        except Exception as error:
            if os.environ.get(_TRACEBACK_VARIABLE):
                traceback.print_exc()
            tell(f"Error: {_explain(error)}")
            raise typer.Exit(
                WRONG_REQUEST if isinstance(error, DaskbootError) else FAILED
            ) from error


def _leave_soon(status: int) -> None:
    """Files and clusters are dealt with by now, but Python would wait for every running task."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    timer = threading.Timer(_GRACE_SECONDS, os._exit, [status])
    timer.daemon = True
    timer.start()


def _explain(error: Exception) -> str:
    if isinstance(error, DaskbootError):
        text = str(error)
        spelt = [f"{a} is {b}" for a, b in _SPELLINGS.items() if a in text and b not in text]
        return f"{text} (Here, {' and '.join(spelt)}.)" if spelt else text
    if type(error) is ConnectionError:
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parents[1])
    libraries = (ours, sys.base_prefix, sys.prefix, "<")
    users = [frame for frame in frames if not frame.filename.startswith(libraries)]
    place = f" ({users[-1].filename}, line {users[-1].lineno})" if users else ""
    return (
        f"The run failed with {type(error).__name__}: {error}{place}\n"
        f"Set {_TRACEBACK_VARIABLE}=1 to see the traceback."
    )
