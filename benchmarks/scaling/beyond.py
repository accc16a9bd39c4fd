"""Graphs for tables too large to hold here, and the scheduler's cost for each task.

No such table is read. The first pass's answers are made up, in the form that it gives them, and
go through the engine's real index, planner and graph builders. The graphs are not run.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import daskboot as db
from daskboot import baselines
from daskboot.baselines.summaries import Adder, Summary
from daskboot.baselines.tables import Tables
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.partitions import Count, encode
from daskboot.engine.reading import Reading
from daskboot.engine.run import Job, run_kernels
from daskboot.io import Needs, Partitions, Source
from daskboot.io.graphs import tasks
from daskboot.request import make_request
from daskboot.samples.features import Features

WORKERS, WORKER_MEMORY = 1000, 4 * 10**9
PARTITION_ROWS = 10**6
# Strata, rows in each, whether they are interleaved, algorithm, sample size.
CASES = [
    (1, 10**10, False, "auto", None),
    (1, 10**10, False, "auto", 2000),
    (1, 10**10, False, "htps", 2000),
    (10**6, 100, False, "auto", None),
    (10**6, 10**4, False, "auto", None),
    (1000, 10**6, True, "auto", None),
]


class _Unread(Source):
    columns, numeric = ("key", "price"), ("price",)

    def __init__(self, partitions: int) -> None:
        self._partitions = partitions

    def partitions(self, needs: Needs) -> Partitions:
        return tasks("read", print, range(self._partitions))


class _Built(Exception):
    """The second graph is ready."""


class _Recorder(Executor):
    """Stands for a large cluster: it answers the first graph, and stops at the second."""

    def __init__(self, counts: list[Count]) -> None:
        super().__init__(None, False)
        self.cores, self.threads, self.shuffle_method = WORKERS, 1, "p2p"
        self._workers = [{"memory_limit": WORKER_MEMORY, "nthreads": 1}] * WORKERS
        self._counts, self.tasks = counts, []

    def run(self, graph: Any, wanted: Any, label: str, hold: Any = (), **_: Any) -> Any:
        self.tasks.append(len(graph))
        if len(self.tasks) > 1:
            raise _Built
        return self._counts, [graph[task.key] for task in hold]


def _counts(strata: int, rows: int, interleaved: bool, reading: Reading) -> Iterator[Count]:
    """One real partition's count, with other keys for each partition in turn."""
    each = strata if interleaved else max(1, PARTITION_ROWS // rows)
    keys = np.arange(PARTITION_ROWS) % each
    prices = np.random.default_rng(0).lognormal(size=PARTITION_ROWS)
    count = encode(pd.DataFrame({"key": keys, "price": prices}), reading, 0).count
    for partition in range(strata * rows // PARTITION_ROWS):
        first = 0 if interleaved else partition * PARTITION_ROWS // rows
        yield replace(count, levels=[count.levels[0] + first])


def _timed(step: Callable[[], Any]) -> float:
    began = time.process_time()
    with suppress(_Built):
        step()
    return time.process_time() - began


def _case(strata: int, rows: int, interleaved: bool, algorithm: str, n: int | None) -> Any:
    source = _Unread(strata * rows // PARTITION_ROWS)
    request = make_request("bootstrap", source, by="key", algorithm=algorithm, sample_size=n)
    recorder = _Recorder(list(_counts(strata, rows, interleaved, Reading.of(request))))
    job = Job(source, (), request, recorder)

    def written_out() -> None:
        tables, adder = Tables(job), Adder(Features(False), np.arange(strata), 2000)
        leaves = baselines._WRITTEN_OUT[algorithm](tables, Summary(tables, adder))
        recorder.run(tables.graph, [tables.graph.merge_all(sum, leaves)], "")

    second = partial(run_kernels, job, False) if algorithm == "auto" else written_out
    return {
        "n_strata": strata,
        "rows": rows,
        "interleaved": interleaved,
        "algorithm": algorithm,
        "sample_size": n or rows,
        "first_graph_seconds": _timed(lambda: job.counted),
        "census_seconds": _timed(lambda: job.index),
        "second_graph_seconds": _timed(second),
        "first_tasks": recorder.tasks[0],
        "second_tasks": recorder.tasks[1],
        "pieces": len(job.index.runs.group),
    }


def _scheduler_seconds(count: int) -> float:
    """CPU time of the client and the scheduler for each task of a graph that does nothing."""
    with db.cluster("local", workers=1, threads=1) as client:
        graph = Graph()
        root = graph.merge_all(sum, [graph.add("nothing", abs, n) for n in range(count)])
        executor = Executor(client, False)
        began = time.process_time()
        executor.run(graph, [root], "")
        return (time.process_time() - began) / len(graph)


def measure(folder: Path, small: bool) -> pd.DataFrame:
    _case(1, 2 * PARTITION_ROWS, False, "htps", 2000)  # Loads every library.
    lines = []
    for strata, rows, *rest in CASES:
        if small:
            strata, rows = (strata, rows // 100) if rows > strata else (strata // 100, rows)
        lines.append(_case(strata, rows, *rest))
        print(lines[-1], flush=True)
    each = _scheduler_seconds(1000 if small else 10_000)
    return pd.DataFrame(lines).assign(scheduler_microseconds=1e6 * each)
