"""The optional packages that launch clusters."""

import signal
import threading
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import dask

from daskboot.errors import DaskbootError


def require(extra: str, *modules: str) -> None:
    """Refuse to go on without the packages of one of daskboot's extras."""
    if missing := [name.replace("_", "-") for name in modules if find_spec(name) is None]:
        raise DaskbootError(
            f"This kind of cluster needs {' and '.join(missing)}. "
            f'To install what is missing, run: pip install "daskboot[{extra}]"'
        )


def import_launcher(name: str) -> Any:
    """Import dask-jobqueue or dask-kubernetes, and mend what the import upsets.

    It also writes a file into the user's config folder, so it is put off until it is needed.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        module = import_module(name)
    except ValueError as error:
        if in_main_thread:
            raise
        raise DaskbootError(
            f"{name} loads only in the main thread. Put `import {name}` at the top of the program."
        ) from error
    # dask-jobqueue makes Ctrl-C exit with the status of success.
    if in_main_thread and on_interrupt is not None:
        signal.signal(signal.SIGINT, on_interrupt)
    # Defaults that arrived inside a `dask.config.set` block were dropped at the end of it.
    dask.config.update(dask.config.config, dask.config.merge(*dask.config.defaults), priority="old")
    return module
