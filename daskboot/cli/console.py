"""Standard output for results, standard error for all else, and the exit statuses."""

import io
import os
import shutil
import sys
from contextlib import AbstractContextManager, redirect_stdout

import typer

FAILED = 1
WRONG_REQUEST = 2
# A shell reports this plus the signal's number for a program that a signal ends.
SIGNALLED = 128
INTERRUPTED = SIGNALLED + 2
PIPE_CLOSED = SIGNALLED + 13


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
