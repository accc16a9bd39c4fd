"""What a run costs, counted inside each process that takes part."""

import ctypes
import gc
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import psutil
import pyarrow as pa
from dask.callbacks import Callback

from daskboot.clusters.internals import counting_work

SAMPLE_SECONDS = 0.02

Costs = dict[str, float]

# The meters that a client has started in this process, by the address of their server.
_running: dict[str, tuple[ExitStack, Costs, Costs]] = {}


def process_name() -> str:
    return f"{socket.gethostname()}:{os.getpid()}"


def tidy() -> None:
    """Hand freed memory back to the system, so that one run's peak is not the next one's too."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):  # Only glibc has it.
        ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def metered(client: Any) -> Iterator[Costs]:
    """Yield a dict that has the block's costs afterwards, if the block succeeds."""
    costs: Costs = {}
    own: Costs = {}
    readings = [(process_name(), own, costs)]
    try:
        if client is not None:
            client.run(_start)
            client.run_on_scheduler(_start)
        with _process(own), _threads(costs) if client is None else nullcontext():
            began = time.perf_counter()
            yield costs
            costs["wall_seconds"] = time.perf_counter() - began
    finally:
        if client is not None and client.status == "running":
            readings += [client.run_on_scheduler(_stop)]
            readings += client.run(_stop, on_error="ignore").values()
    # The client, the scheduler and workers may share a process, which must count once.
    processes = {name: process for name, process, _ in reversed(readings)}
    for part in (*processes.values(), *(work for _, _, work in readings[1:])):
        for name, value in part.items():
            costs[name] = costs.get(name, 0) + value


def _start(dask_worker: Any) -> None:
    """Dask passes the worker under this name, and the scheduler too."""
    _stop(dask_worker)  # A client that was killed leaves its meters running.
    stack, process, work = _running[dask_worker.address] = ExitStack(), {}, {}
    stack.enter_context(_process(process))
    if hasattr(dask_worker, "data"):
        stack.enter_context(counting_work(dask_worker, work))


def _stop(dask_worker: Any) -> tuple[str, Costs, Costs]:
    stack, process, work = _running.pop(dask_worker.address, (ExitStack(), {}, {}))
    stack.close()
    return process_name(), process, work


@contextmanager
def _process(costs: Costs) -> Iterator[None]:
    process, done = psutil.Process(), threading.Event()
    costs["peak_memory"] = process.memory_info().rss

    def sample() -> None:
        while not done.wait(SAMPLE_SECONDS):
            costs["peak_memory"] = max(costs["peak_memory"], process.memory_info().rss)

    threading.Thread(target=sample, name="daskboot-meter", daemon=True).start()
    began = time.process_time()
    try:
        yield
    finally:
        costs["cpu_seconds"] = time.process_time() - began
        done.set()


@contextmanager
def _threads(costs: Costs) -> Iterator[None]:
    """Without a cluster nothing moves, and only a shuffle writes files."""

    def written() -> float:
        counters = getattr(psutil.Process(), "io_counters", lambda: None)()
        return float(getattr(counters, "write_chars", "nan"))  # Only Linux tells.

    def count(*_: Any) -> None:
        costs["tasks"] += 1

    costs.update(tasks=0, bytes_moved=0)
    before = written()
    with Callback(posttask=count):
        yield
    costs["bytes_spilled"] = written() - before
