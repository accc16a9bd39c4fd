"""Standard output for results, standard error for all else, and the exit status."""

import io
import os
import shutil
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from pathlib import Path

import typer

from daskboot.errors import DaskbootError

FAILED = 1
WRONG_REQUEST = 2
# A shell reports this plus the signal's number for a program that a signal ends.
_SIGNALLED = 128
INTERRUPTED = _SIGNALLED + 2
PIPE_CLOSED = _SIGNALLED + 13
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


def tell(message: str) -> None:
    """Write a line to standard error. It may quote the user's data, so it is made harmless."""
    from daskboot.output.text import printable

    print(printable(message, keep="\n"), file=sys.stderr, flush=True)


def show(text: str, encoding: str | None = None) -> None:
    """Write results to standard output, in its own encoding unless one is given."""
    from daskboot.output.text import printable

    stream = sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        # Line by line: unbuffered, one long write that a closing pipe cuts short raises nothing.
        stream.writelines(io.StringIO(printable(text, "\n") if stream.isatty() else text))
        stream.flush()
    except OSError as error:
        # Or Python would try again on exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if isinstance(error, BrokenPipeError):
            raise typer.Exit(PIPE_CLOSED) from error
        raise


def can_show(text: str) -> bool:
    """Whether standard output's encoding has all the characters of `text`."""
    encoding = sys.stdout.encoding or "ascii"
    return text.encode(encoding, "replace").decode(encoding) == text


def width() -> int:
    """The terminal's, or 80 for a file or a pipe."""
    return max(40, shutil.get_terminal_size().columns) if sys.stdout.isatty() else 80


def prints_aside() -> AbstractContextManager[object]:
    """Keep what a user's function prints out of the results."""
    return redirect_stdout(sys.stderr)


@contextmanager
def exit_status() -> Iterator[None]:
    """Give a warning one line, and an error one message and its exit status."""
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
            if isinstance(error.code, int) and error.code > _SIGNALLED:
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
