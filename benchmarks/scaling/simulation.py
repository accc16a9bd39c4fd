"""A simulation of large clusters: the real readers' plans, planner, graphs and Dask scheduler.

Only the workers are made up (light_workers.py). A task sleeps for what the same kind of task
took here, for each row, on a small table. The answers that the planner needs are those of one
real file, which the large table repeats.
"""

import logging
import multiprocessing
import resource
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.callbacks import Callback
from dask.task_spec import Task
from dask.utils import key_split
from distributed import Client, LocalCluster, wait

from benchmarks.scaling import light_workers
from daskboot.api import check
from daskboot.engine.distributed.rows import apply_in_turn
from daskboot.engine.graphs.exchange import loaded
from daskboot.engine.graphs.executor import Executor, Graph
from daskboot.engine.job import Job
from daskboot.engine.run import run_kernels
from daskboot.engine.table.content import Content
from daskboot.engine.table.partitions import Count
from daskboot.engine.table.tally import Tally

FILE_ROWS, MEASURED_FILES = 10**6, 4


@dataclass(frozen=True)
class Case:
    n_strata: int
    rows: int
    sample_size: int | None
    workers: tuple[int, ...]

    @property
    def files(self) -> int:
        return self.n_strata * self.rows // FILE_ROWS

    def table(self, folder: Path, files: int) -> Path:
        """Copies of one file. Those of a large table are never read, and hold only its footer."""
        table, each = folder / f"{self.n_strata}-{files}", max(FILE_ROWS // self.rows, 1)
        if not table.exists():
            table.mkdir(parents=True)
            prices = np.random.default_rng(0).lognormal(size=FILE_ROWS)
            rows = pd.DataFrame({"key": np.arange(FILE_ROWS) * each // FILE_ROWS, "price": prices})
            rows.to_parquet(table / "0.parquet")
            data = (table / "0.parquet").read_bytes()
            start = 0 if files <= MEASURED_FILES else -8 - int.from_bytes(data[-8:-4], "little")
            for number in range(1, files):
                with (table / f"{number}.parquet").open("wb") as file:
                    file.write(data[:4])
                    file.seek(start % len(data))
                    file.write(data[start:])
        return table

    def job(self, folder: Path, files: int, executor: Executor) -> Job:
        """On a table of so many files, with as many draws for each row."""
        table = self.table(folder, files)
        size = self.sample_size and max(self.sample_size * files // self.files, 1)
        call = check("bootstrap", table, columns="price", by="key", sample_size=size, seed=1)
        return Job(call.source, (), call.request, executor)


CASES = [
    Case(1, 10**10, None, (300, 600, 1000)),
    Case(1, 10**10, 2000, (30, 100, 300, 1000)),
    Case(10**6, 100, None, (30, 75, 150, 300)),
]


def _amount(task: Any) -> float:
    """What a task's time is in proportion to: its files, or else just one."""
    name = key_split(task.key)
    if name in ("count-footers", "count-encode"):
        return len(loaded(task.args[0]))
    if name != "resample":
        return 1
    if task.func is apply_in_turn:
        return sum(own.rows for own, _ in loaded(task.args[2])) / FILE_ROWS
    return sum(strata.size.sum() for strata, *_ in task.args[2]) / FILE_ROWS


@dataclass(frozen=True)
class _Measured:
    seconds: dict[str, float]
    """Of each kind of task, for each of its amount."""
    count: Count
    outline: Count | None


def _measure(case: Case, folder: Path) -> _Measured:
    """Run the request for real on a few files, with the same passes."""
    spent, amounts, began = Counter[str](), Counter[str](), [0.0]

    def before(*_: Any) -> None:
        began[0] = time.process_time()

    def after(key: Any, result: Any, graph: Any, *_: Any) -> None:
        spent[key_split(key)] += time.process_time() - began[0]
        amounts[key_split(key)] += _amount(graph[key])

    one = case.n_strata == 1
    settings = {"scheduler": "synchronous"} | ({"daskboot.keep-bytes": 0} if one else {})
    with dask.config.set(settings), Callback(pretask=before, posttask=after):
        for _ in range(2):  # The first loads the kernels.
            spent.clear(), amounts.clear()
            job = case.job(folder, MEASURED_FILES if one else 1, Executor(None, False))
            outline = job.counted.counts[-1] if one else None
            run_kernels(job, False)
    seconds = {name: spent[name] / amounts[name] for name in spent}
    return _Measured(seconds, job.counted.counts[0], outline)


class _Done(Exception):
    """The replicates have been drawn."""


class _Simulated(Executor):
    """Sends each graph to the scheduler, waits for it, and makes up the answer."""

    def __init__(self, client: Client, pipe: Any, workers: int, measured: _Measured) -> None:
        with dask.config.set(scheduler="threads"):
            super().__init__(None, False)
        self.client, self.in_process, self.shuffle_method = client, False, "p2p"
        self.cores, self.threads = workers, 1
        self._workers = [{"memory_limit": light_workers.MEMORY, "nthreads": 1}] * workers
        self._pipe, self._measured = pipe, measured
        self.tasks, self.work, self.waited, self.aside = 0, 0.0, 0.0, 0.0

    def _cost(self, task: Any) -> tuple[float, int]:
        name = key_split(task.key)
        seconds = (
            self._measured.seconds.get(name, 0) * _amount(task) if isinstance(task, Task) else 0
        )
        return seconds, int(8 * FILE_ROWS * _amount(task)) if name == "count-encode" else 20_000

    def _run_on_cluster(
        self, graph: dict[Any, Any], keys: list[Any], wanted: int, label: str, *_: Any
    ) -> Any:
        began = time.perf_counter()
        tasks = [task for task in graph.values() if type(task).__module__.startswith("dask.")]
        costs = {task.key: self._cost(task) for task in tasks}
        self.tasks, self.work = (
            self.tasks + len(costs),
            self.work + sum(c for c, _ in costs.values()),
        )
        self._pipe.send(costs), self._pipe.recv()
        self.aside += time.perf_counter() - began
        with self._submitted(graph, keys) as futures:
            sent = time.perf_counter()
            wait(futures)
        self.waited += time.perf_counter() - sent
        if label != "Counting":
            raise _Done
        began = time.perf_counter()
        answers = self._answers(tasks, keys[:wanted], graph)
        self.aside += time.perf_counter() - began
        return answers, futures[wanted:]

    def _answers(self, tasks: list[Any], keys: list[Any], graph: dict[Any, Any]) -> list[Any]:
        count, outline = self._measured.count, self._measured.outline
        if key_split(keys[0]) == "count-footers":
            return [outline and [outline] * int(_amount(graph[key])) for key in keys]
        runs = [task.args[0] for task in tasks if key_split(task.key) == "count-encode"]
        each = 0 if outline else len(count.lengths)
        numbers = sorted(number for run in runs for number in run)
        counts = [replace(count, levels=[count.levels[0] + each * p]) for p in numbers]
        return [Tally(counts, [count.digest] * len(counts), Content())]


@contextmanager
def _cluster(workers: int) -> Iterator[tuple[Client, Any]]:
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with (
        LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **local) as cluster,
        Client(cluster) as client,
    ):
        arguments = cluster.scheduler_address, workers, theirs
        process = context.Process(target=light_workers.serve, args=arguments, daemon=True)
        process.start()
        theirs.close()
        ours.recv()
        yield client, ours
    process.join(10)
    process.kill()


def _scheduler_seconds(count: int) -> float:
    """τ: processor time of the client and the scheduler for each task that does nothing."""
    with _cluster(100) as (client, pipe):
        graph = Graph()
        root = graph.merge_all(sum, [graph.add("nothing", abs, n) for n in range(count)])
        pipe.send(dict.fromkeys(graph, (0.0, 8))), pipe.recv()
        began = time.process_time()
        wait(client.get(graph, [root.key], sync=False))
        return (time.process_time() - began) / len(graph)


def _simulate(case: Case, workers: int, folder: Path, measured: _Measured) -> dict[str, Any]:
    with _cluster(workers) as (client, pipe):
        executor = _Simulated(client, pipe, workers, measured)
        case.table(folder, case.files)
        began = time.perf_counter()
        job = case.job(folder, case.files, executor)
        listing = time.perf_counter() - began
        with suppress(_Done):
            run_kernels(job, False)
        seconds = time.perf_counter() - began - executor.aside
    return {
        "n_strata": case.n_strata,
        "rows": case.rows,
        "sample_size": case.sample_size or case.rows,
        "workers": workers,
        "tasks": executor.tasks,
        "work_seconds": executor.work,
        "client_seconds": seconds - executor.waited,
        "listing_seconds": listing,
        "wall_seconds": seconds,
    }


def measure(folder: Path, small: bool) -> pd.DataFrame:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)  # Each worker is a connection.
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192) if most > 0 else 8192, most))
    each, lines = _scheduler_seconds(300 if small else 3000), []
    for case in CASES:
        if small:
            fewer = {"rows": case.rows // 50} if case.n_strata == 1 else {"n_strata": 10**5}
            case = replace(case, workers=(20, 40), **fewer)
        measured = _measure(case, folder)
        for workers in case.workers:
            lines.append(_simulate(case, workers, folder, measured))
            print(lines[-1], flush=True)
    return pd.DataFrame(lines).assign(scheduler_microseconds=1e6 * each)
