"""Where graphs run: on a distributed client, or on one of Dask's local schedulers."""

import sys
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import dask
import dask.local
import dask.threaded
from dask.base import get_scheduler, normalize_token
from dask.callbacks import Callback
from dask.optimization import cull
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from daskboot.caching import cached_property
from daskboot.clusters.checks import check_cluster, claim, supervised, workers_asked_for
from daskboot.clusters.internals import roaming_task
from daskboot.engine.graphs.abandon import tasks_end_with_block
from daskboot.engine.graphs.progress import Progress
from daskboot.errors import DaskbootError, brief
from daskboot.settings import setting

FAN_IN = 8
_FETCHED_AT_ONCE = 32
SMALL_BYTES = 2**27
"""Needs below this are not worth asking the system about."""


class Graph(dict[Any, Any]):
    """A Dask graph under construction, with key names of its own."""

    def __init__(self) -> None:
        super().__init__()
        self._token = uuid.uuid4().hex
        self._count = 0
        self.needs: list[object] = []
        """What must last until it has run, such as a folder."""

    def key(self, name: str) -> tuple[str, int]:
        self._count += 1
        return f"{name}-{self._token}", self._count - 1

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a call. Arguments that are references stand for other tasks' results."""
        key = self.key(name)
        self[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def spread(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a call that is to run on any idle worker, wherever its inputs are."""
        key = self.key(name)
        self[key] = roaming_task(key, function, *arguments)
        return TaskRef(key)

    def share(self, name: str, value: Any) -> TaskRef:
        """Add a value that many tasks need, so that each worker gets it once."""
        key = self.key(name)
        self[key] = DataNode(key, value)
        return TaskRef(key)

    def include(self, node: Any) -> TaskRef:
        """Add a result that an earlier graph has held."""
        self[node.key] = node
        return TaskRef(node.key)

    def merge_all(
        self, merge: Callable[[list[Any]], Any], parts: Sequence[TaskRef], name: str = "merge"
    ) -> TaskRef:
        """Add a tree of merges, so that no task waits for all the parts."""
        starts = range(0, len(parts), FAN_IN)
        level = [self.add(name, _merge, merge, *parts[i : i + FAN_IN]) for i in starts]
        return level[0] if len(level) == 1 else self.merge_all(merge, level, name)


class _Unhashed(dict[Any, Any]):
    """A graph for a client, which would otherwise hash all that it holds, only to name it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (), None, None, iter(self.items())


normalize_token.register(_Unhashed, lambda graph: uuid.uuid4().hex)


def _merge(merge: Callable[[list[Any]], Any], *parts: Any) -> Any:
    return merge(list(parts))


class Executor:
    """Runs one call's graphs, and knows the cores and memory that they have."""

    def __init__(self, client: Any, progress: bool | None) -> None:
        self.progress = Progress(progress)
        self._get = _default_scheduler() if client is None else None
        if client is None and is_client(getattr(self._get, "__self__", None)):
            client = self._get.__self__  # type: ignore[union-attr]
        if client is not None and not is_client(client):
            raise DaskbootError(
                f"client must be a distributed.Client, not {brief(client)}. "
                "For an address or a cluster, pass Client(address); use daskboot.cluster in `with`."
            )
        self.client = client
        self._futures: list[weakref.ref[Any]] = []
        self.shuffle_method = "disk" if client is None else "p2p"
        self._workers: list[dict[str, Any]] = []
        if client is not None:
            _free_workers_thread()
            check_cluster(client)
            with supervised(client):
                self._workers = list(client.scheduler_info(n_workers=-1)["workers"].values())
        threaded = self._get is dask.threaded.get
        self.in_process = client is None and (threaded or self._get is dask.local.get_sync)
        self.threads = 1
        """Tasks that share one worker's memory."""
        if self._workers:
            self.threads = max(worker["nthreads"] for worker in self._workers)
        elif self._get is not dask.local.get_sync:
            self.threads = dask.config.get("num_workers", None) or CPU_COUNT
        self.cores: int = sum(worker["nthreads"] for worker in self._workers) or self.threads
        """Of all the workers that were asked for, since those in a queue will join the run."""
        if client is not None:
            self.cores = max(self.cores, workers_asked_for(client) * self.threads)

    @property
    def workers(self) -> int:
        return max(len(self._workers), 1)

    @cached_property
    def memory(self) -> int:
        """The bytes that one worker may use."""
        limits = [worker["memory_limit"] for worker in self._workers if worker["memory_limit"]]
        if setting("memory-limit") or limits:
            return setting("memory-limit") or int(min(limits))
        return own_memory()

    def fits(self, size: float, share: float = 0.8) -> bool:
        """Whether one worker can hold so many bytes in that share of its memory."""
        unlimited = not self._workers and not setting("memory-limit")
        return (unlimited and size <= SMALL_BYTES) or size <= share * self.memory

    @property
    def keep_bytes(self) -> int:
        """How much of the data may stay in the workers' memory between passes."""
        if self.client is None and not self.in_process:
            return 0  # Results of other local schedulers come back to the client.
        limited = self._workers or setting("memory-limit")
        each = min(setting("keep-bytes"), self.memory // 6) if limited else setting("keep-bytes")
        return each * self.workers

    def run(
        self,
        graph: dict[Any, Any],
        wanted: Sequence[TaskRef],
        label: str,
        hold: Sequence[TaskRef] = (),
        counted: Sequence[TaskRef] = (),
        task_bytes: float = 0,
        spent: Sequence[Any] = (),
    ) -> tuple[list[Any], list[Any]]:
        """The wanted results, and graph nodes for the held ones, which stay where they are.

        The progress bar follows the `counted` tasks, or else the wanted ones. Fewer threads
        run at once if each needs so many `task_bytes` that all would not fit. The workers
        may drop the `spent` nodes, which an earlier graph held, once this one has used them.
        """
        keys = [ref.key for ref in (*wanted, *hold)]
        watched = [ref.key for ref in counted or wanted]
        needed = cull(graph, keys)[0]
        try:
            if self.client is not None:
                return self._run_on_cluster(needed, keys, len(wanted), label, watched, spent)
            with tasks_end_with_block():
                results = self._run_here(needed, keys, label, set(watched), task_bytes)
        finally:
            self.progress.clear()
        nodes = [DataNode(key, result) for key, result in zip(keys, results, strict=True)]
        return list(results[: len(wanted)]), nodes[len(wanted) :]

    def deliver(
        self,
        graph: Graph,
        tasks: Sequence[tuple[TaskRef, Callable[[Any], None]]],
        label: str,
        task_bytes: float = 0,
        hold: Sequence[TaskRef] = (),
    ) -> list[Any]:
        """Hand each task's result to its receiver, on this machine, as soon as it is ready.

        Returns graph nodes for the held results, as `run` does.
        """
        if self.client is None:
            received = [graph.add("save", receive, task) for task, receive in tasks]
            return self.run(graph, received, label, hold, task_bytes=task_bytes)[1]
        held = dict.fromkeys(task.key for task in hold)
        keys = [*(task.key for task, _ in tasks), *held]
        with supervised(self.client), self._submitted(cull(graph, keys)[0], keys) as futures:
            pending = dict(enumerate(futures[: len(tasks)]))
            while pending:
                ready = [place for place, future in pending.items() if future.done()]
                # What has succeeded is delivered before any error is raised.
                good = [place for place in ready if pending[place].status == "finished"]
                batch = good[:_FETCHED_AT_ONCE] or ready
                results = self.client.gather([pending[own] for own in batch]) if batch else []
                for place, result in zip(batch, results, strict=True):
                    tasks[place][1](result)
                    if (future := pending.pop(place)).key not in held:
                        future.release()
                self.progress.show(label, len(tasks) - len(pending), len(tasks))
                time.sleep(0 if batch else 0.02)
        self.progress.clear()
        return list(futures[len(tasks) :])

    def _run_here(
        self,
        graph: dict[Any, Any],
        keys: list[Any],
        label: str,
        watched: set[Hashable],
        size: float,
    ) -> Any:
        get: Any = self._get
        options: dict[str, Any] = {}
        if get is dask.threaded.get and len(watched) == 1:
            if _is_short(graph) and not (self.progress.enabled or Callback.active):
                results: dict[Any, Any] = {}
                return [compute(graph, key, results) for key in keys]
        elif get is dask.threaded.get and not self.fits(size * self.threads):
            options["num_workers"] = max(1, int(0.8 * self.memory // size))
        if not self.progress.enabled:
            return get(graph, keys, **options)

        total = len(watched)

        def after_task(key: Hashable, *_: Any) -> None:
            watched.discard(key)
            self.progress.show(label, total - len(watched), total)

        self.progress.show(label, 0, total)
        with Callback(posttask=after_task):
            return get(graph, keys, **options)

    def _run_on_cluster(
        self,
        graph: dict[Any, Any],
        keys: list[Any],
        wanted: int,
        label: str,
        watched: list[Any],
        spent: Any,
    ) -> tuple[list[Any], list[Any]]:
        watched = watched if self.progress.enabled else []
        with supervised(self.client), self._submitted(graph, keys + watched) as futures:
            for future in spent:
                future.release()
            while (pending := futures[len(keys) :]) and all(f.status != "error" for f in pending):
                # A future that is dropped lets its result go.
                futures[len(keys) :] = pending = [f for f in pending if not f.done()]
                self.progress.show(label, len(watched) - len(pending), len(watched))
                time.sleep(0.02)
            return self.client.gather(futures[:wanted]), futures[wanted : len(keys)]

    @contextmanager
    def _submitted(self, graph: dict[Any, Any], keys: list[Any]) -> Iterator[list[Any]]:
        with warnings.catch_warnings():
            # Data in the client's memory goes in the graph, so that it outlives a lost worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self.client.get(_Unhashed(graph), keys, sync=False)
        claim(futures)
        self._futures += map(weakref.ref, futures)
        try:
            yield futures
        except BaseException:  # The call may go on without these.
            for future in futures:
                future.release()
            raise

    @contextmanager
    def releasing(self) -> Iterator[None]:
        """If the block fails or is interrupted, the workers drop all that this call has there.

        A notebook keeps the traceback, and with it the futures, so they would stay or work on.
        """
        try:
            yield
        except BaseException:
            for future in filter(None, (own() for own in self._futures)):
                future.release()
            self.progress.clear()
            raise


def _free_workers_thread() -> None:
    """A call inside a task leaves its worker's pool, whose threads its own tasks may need.

    It does so at once and for good, since it may also wait on a lock that another such call holds.
    """
    from distributed import secede

    with suppress(ValueError, KeyError, AttributeError):  # This is no thread of a worker's pool.
        secede()


def _is_short(graph: dict[Any, Any]) -> bool:
    return len(graph) < 10 and all(isinstance(node, Task | DataNode) for node in graph.values())


def compute(graph: dict[Any, Any], key: Any, results: dict[Any, Any]) -> Any:
    """For one chain of tasks, on which even `dask.core.get` is a tenth of a small call's time."""
    if key not in results:
        task = graph[key]
        results[key] = task({need: compute(graph, need, results) for need in task.dependencies})
    return results[key]


def _default_scheduler() -> Any:
    # Asking Dask imports distributed, which is slow, and no client can exist before that.
    plain = dask.config.get("scheduler", None) in (None, "threads")
    if plain and "distributed" not in sys.modules:
        return dask.threaded.get
    return get_scheduler() or dask.threaded.get


def own_memory() -> int:
    """The bytes that this process may use, within any container's limit."""
    from distributed.system import MEMORY_LIMIT  # A slow import, which small jobs never need.

    return int(MEMORY_LIMIT)


def is_client(client: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(client, distributed.Client)
