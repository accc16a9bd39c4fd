"""No cluster at all: Dask's thread pool in this process."""

from contextlib import ExitStack

import dask
from dask.system import CPU_COUNT

from daskboot.clusters.settings import Settings


def start(settings: Settings, stack: ExitStack) -> None:
    # Naming the scheduler keeps a client that is active outside the block from taking the work.
    stack.enter_context(dask.config.set(scheduler="threads"))
    if settings.threads:
        stack.enter_context(dask.config.set(num_workers=settings.threads))


def describe(settings: Settings) -> str:
    threads = settings.threads or dask.config.get("num_workers", None) or CPU_COUNT
    return f"No cluster would start. Threads in this process: {threads}."
