"""All that daskboot needs of Dask beyond its documented interface.

A release of Dask may move any of it. tests/clusters/test_internals.py then says which part.
distributed is slow to load, so it is imported only where a cluster already exists.
"""

import asyncio
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

from dask.sizeof import sizeof
from dask.task_spec import Task

# Graphs


def roaming_task(key: Any, function: Callable[..., Any], *arguments: Any) -> Task:
    """A task that the scheduler queues for whichever worker falls idle.

    Any other goes to a worker that has its inputs, however small those are, and is then stolen
    back once a second.
    """
    return Task(key, function, *arguments, _data_producer=True)


# Clients and cluster objects


def waiting_futures(client: Any) -> set[Any]:
    """The keys of a client's futures that are not done."""
    states = client.futures.copy().items()
    return {key for key, state in states if state.status in ("pending", "lost")}


def fail_futures(client: Any, keys: Iterable[Any], error: Exception) -> None:
    """Make those of these futures that are not done raise an error. Any thread may call this.

    `Client.cancel` needs the scheduler's help, and trips an assertion there if a future has tasks
    that wait for it.
    """
    doomed = set(keys)

    def fail() -> None:
        for key in doomed & waiting_futures(client):
            if state := client.futures.get(key):
                state.set_error(error, None)

    with suppress(RuntimeError):  # the client's event loop has closed
        if loop := client.loop:
            loop.add_callback(fail)


def is_cut_off(error: BaseException) -> bool:
    """Whether a future was cancelled because its client lost the scheduler."""
    return getattr(error, "reason", "") == "scheduler-connection-lost"


def is_left_by_gather(error: object) -> bool:
    """An interrupted `gather` leaves one such error in the event loop for each of its futures."""
    from distributed.client import AllExit

    return isinstance(error, AllExit)


def adaptive_maximum(cluster: Any) -> float | None:
    """The most workers that a cluster object will call up, or None if it does not adapt."""
    adaptive = getattr(cluster, "_adaptive", None)
    return None if adaptive is None or adaptive.state == "stopped" else float(adaptive.maximum)


# Schedulers. Dask passes one to an argument that is named dask_scheduler.


def known_tasks(keys: Iterable[Any], dask_scheduler: Any) -> set[Any]:
    """Those of the keys that the scheduler has not forgotten."""
    return {key for key in keys if key in dask_scheduler.tasks}


def blamed_tasks(event: Any) -> dict[str, set[Any]]:
    """If an event of the scheduler is a worker's death, its address and the tasks that it held."""
    died = isinstance(event, dict) and event.get("action") == "remove-worker" and "worker" in event
    return {event["worker"]: event["processing-tasks"]} if died and not event["expected"] else {}


def pardon_tasks(keys: Iterable[Any], dask_scheduler: Any) -> None:
    """Dask fails a task after a few deaths of workers that held it. Take one off the count."""
    for key in known_tasks(keys, dask_scheduler):
        task = dask_scheduler.tasks[key]
        task.suspicious = max(0, task.suspicious - 1)


async def dismiss_workers(seconds: float, dask_scheduler: Any) -> None:
    """Tell the workers to close without finishing their tasks, and wait until they have."""
    for address in list(dask_scheduler.workers):
        dask_scheduler.worker_send(address, {"op": "close", "executor_wait": False})
    deadline = time.monotonic() + seconds
    while dask_scheduler.workers and time.monotonic() < deadline:
        await asyncio.sleep(0.05)


# Workers and nannies. Dask passes either to an argument that is named dask_worker.


def release_check() -> Callable[[], bool] | None:
    """In a worker's task, a function that tells whether the task is no longer wanted."""
    distributed: Any = sys.modules.get("distributed")
    try:
        worker = distributed.get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (AttributeError, LookupError, ValueError):  # No worker runs this.
        return None
    return lambda: bool(task.state == "cancelled")


def running_tasks(dask_worker: Any) -> set[Any]:
    """The keys of the tasks that occupy a worker's threads, wanted or not."""
    return {task.key for task in dask_worker.state.all_running_tasks}


def killed_for_memory(dask_worker: Any) -> int:
    """The id of the last process that a nanny killed for its memory, or -1."""
    return int(dask_worker.memory_manager._last_terminated_pid)


@contextmanager
def counting_work(worker: Any, costs: dict[str, float]) -> Iterator[None]:
    """Put in `costs` the tasks that a worker runs in this block, and the bytes that it handles."""

    def totals() -> dict[str, float]:
        spilled = getattr(worker.data, "cumulative_metrics", {}).get(("disk-write", "bytes"), 0)
        shuffled = sum(
            value
            for key, value in worker.digests_total.items()
            if isinstance(key, tuple) and key[0] == "p2p" and key[-2:] == ("disk-write", "bytes")
        )
        return {"tasks": worker.state.executed_count, "bytes_spilled": spilled + shuffled}

    before = totals()
    # Dask's own total includes what goes to the client, and its log keeps only the last entries.
    usual, fetched = worker.transfer_incoming_log, deque[Any]()
    worker.transfer_incoming_log = fetched
    try:
        with _counting_shards(worker.address) as sent:
            yield
    finally:
        worker.transfer_incoming_log = usual
        usual.extend(fetched)
    costs.update({name: value - before[name] for name, value in totals().items()})
    costs["bytes_moved"] = sum(sent) + sum(transfer["total"] for transfer in fetched)


# The sizes of the shards that each counted worker of this process has sent.
_shards: dict[str, list[int]] = {}
_patching = threading.Lock()


@contextmanager
def _counting_shards(address: str) -> Iterator[list[int]]:
    """Count what P2P shuffles send to others. Dask's total has what a worker sends itself too.

    Workers may share a process, so the first to begin wraps Dask's method, and the last to end
    puts it back.
    """
    from distributed.shuffle._core import ShuffleRun

    owner: Any = ShuffleRun
    with _patching:
        if not _shards:
            owner.send = _counted(owner.send)
        sent = _shards[address] = []
    try:
        yield sent
    finally:
        with _patching:
            del _shards[address]
            if not _shards:
                owner.send = owner.send.__wrapped__


def _counted(send: Any) -> Any:
    @wraps(send)
    def counting(run: Any, address: str, shards: list[Any]) -> Any:
        if address != run.local_address and (sent := _shards.get(run.local_address)) is not None:
            sent.append(sum(map(sizeof, shards)))
        return send(run, address, shards)

    return counting


def is_paused_and_idle(worker: dict[str, Any]) -> bool:
    """From its entry in `scheduler_info`. One that still runs a task may yet free its memory."""
    counts = worker["metrics"].get("task_counts", {})
    return worker["status"] == "paused" and not (
        counts.get("executing") or counts.get("long-running")
    )
