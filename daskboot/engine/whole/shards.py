"""The tasks that work on whole strata."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import Any

from dask.task_spec import List, Task, TaskRef

from daskboot.arrays import Array
from daskboot.engine.graphs.abandon import ends_if_released, in_turn
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.plan.work import Missing, Plan, Shard, bundle
from daskboot.engine.store import Store
from daskboot.engine.whole.auxiliary import read_auxiliary
from daskboot.engine.whole.shuffle import Route, assemble, batches_of, route_shards
from daskboot.inference.assess import assess
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.left_out import SHARES, from_shares, only_share
from daskboot.inference.outcome import Outcome, join
from daskboot.inference.warned import warnings_once
from daskboot.request import Request
from daskboot.samples.rows import Batch, InMemory
from daskboot.samples.strata import Strata

Finish = Callable[[list[Outcome]], Any]
"""What to make of some whole strata's outcomes, on the worker that has them."""


def evaluate_batch(
    batch: Batch, strata: Strata, request: Request, replicates: range, *auxiliary: Auxiliary
) -> list[Outcome]:
    with ends_if_released(), warnings_once() if "rows" in request.reads else nullcontext():
        return assess(InMemory(batch, len(strata.arm_id)), strata, request, replicates, auxiliary)


def _leave_out(
    batch: Batch, strata: Strata, request: Request, share: range, *auxiliary: Auxiliary
) -> list[Array]:
    with only_share(share) as values:
        evaluate_batch(batch, strata, request, range(0), *auxiliary)
    return values


def _jackknife(
    batch: Batch, strata: Strata, request: Request, shares: Any, *auxiliary: Auxiliary
) -> list[Outcome]:
    with from_shares(shares):
        return evaluate_batch(batch, strata, request, range(0), *auxiliary)


def _finish_each(
    finish: Finish,
    request: Request,
    work: Sequence[tuple[Strata, range, bool, bool]],
    rows: Sequence[Any],
    *auxiliary: Auxiliary,
) -> list[tuple[Any, list[Outcome] | None]]:
    """For each shard, its summary if that is all its work, and its outcomes if they are saved."""
    batches, results = batches_of([strata.arm for strata, *_ in work], rows), []
    for strata, replicates, is_whole, is_saved in in_turn(work):
        outcomes = evaluate_batch(next(batches), strata, request, replicates, *auxiliary)
        results.append((finish(outcomes) if is_whole else None, outcomes if is_saved else None))
    return results


def _join_and_finish(finish: Finish, *parts: list[Outcome]) -> Any:
    return finish(join(parts))


def run_shards(
    job: Job,
    request: Request,
    plan: Plan,
    store: Store,
    finish: Finish,
    task_bytes: float,
    name: str,
) -> list[tuple[Missing, Any]]:
    """Do the shards' work and store it. Returns the summaries of those that lacked everything."""
    tasks = _Tasks(job, request, store, finish, name)
    bundles, executor = bundle(plan.shards, job.index, job.table, plan.target), job.executor
    packed = [[(shard.strata, shard.runs) for shard in own] for own in bundles]
    routes = route_shards(tasks.graph, job.table, job.index, packed, executor)
    for shards, route in zip(bundles, routes, strict=True):
        if shards[0].is_split:
            tasks.add_split(shards[0], route)
        else:
            tasks.add_bundle(shards, route)
    if store.saves:
        executor.deliver(tasks.graph, tasks.deliveries, "Resampling", task_bytes)
    else:
        wanted, receivers = zip(*tasks.deliveries, strict=True)
        results, _ = executor.run(tasks.graph, wanted, "Resampling", (), tasks.counted, task_bytes)
        for receive, result in zip(receivers, results, strict=True):
            receive(result)
    return tasks.finished


class _Tasks:
    """A graph of shards, and what is to become of each task's result."""

    def __init__(self, job: Job, request: Request, store: Store, finish: Finish, name: str) -> None:
        self.graph = graph = Graph()
        self.deliveries: list[tuple[TaskRef, Callable[[Any], None]]] = []
        self.counted: list[TaskRef] = []
        self.finished: list[tuple[Missing, Any]] = []
        self._store, self._name, self._count = store, name, request.n_resamples
        intervals = tuple(kind for kind in request.intervals if kind != "bca")
        # As one value, so that no part of it takes a thread while the long tasks are handed out.
        shared = graph.share("request", (request, replace(request, intervals=intervals), finish))
        self._request, self._without_jackknife, self._finish = (
            Task(None, getitem, shared, place) for place in range(3)
        )
        self._auxiliary = read_auxiliary(graph, job.auxiliary, request)

    def _receiver(self, shard: Shard, run: range) -> Callable[[Any], None]:
        is_first = run.start == 0 and shard.left_out is None
        return self._store.receiver(shard.missing, "first" if is_first else "replicates", run)

    def add_bundle(self, shards: Sequence[Shard], route: Route) -> None:
        work = [
            (strata, own.replicates[0], own.missing.is_everything(self._count), self._store.saves)
            for strata, own in zip(route.strata, shards, strict=True)
        ]
        add = self.graph.spread if route.roams else self.graph.add
        arguments = self._finish, self._request, work, List(*route.rows), *self._auxiliary
        self.counted.append(task := add(self._name, _finish_each, *arguments))
        savers = [(own.missing, self._receiver(own, own.replicates[0])) for own in shards]
        self.deliveries.append((task, partial(_receive_each, savers, self.finished)))

    def add_split(self, shard: Shard, route: Route) -> None:
        graph, store, missing, (strata,) = self.graph, self._store, shard.missing, route.strata
        batch = graph.add("assemble", assemble, strata.arm, route.rows[0])

        def spread(step: Callable[..., Any], request: Task, run: range) -> TaskRef:
            task = graph.spread(self._name, step, batch, strata, request, run, *self._auxiliary)
            self.counted.append(task)
            return task

        request = self._request if shard.left_out is None else self._without_jackknife
        parts = [spread(evaluate_batch, request, run) for run in shard.replicates]
        shares = [spread(_leave_out, self._request, share) for share in shard.left_out or ()]
        receivers = [self._receiver(shard, run) for run in shard.replicates]
        receivers += [store.receiver(missing, "share", share) for share in shard.left_out or ()]
        pieces = list(zip(parts + shares, receivers, strict=True))

        # The jackknife follows as soon as all its shares are here, or all in the store.
        values: Any = None
        if sum(map(len, shard.left_out or ())) == SHARES:
            values = List(*shares)
        elif missing.shares is not None and shard.left_out == []:
            values = store.read_shares(missing)
        if values is not None:
            arguments = batch, strata, self._request, values, *self._auxiliary
            parts.insert(0, graph.add("jackknife", _jackknife, *arguments))
            pieces.append((parts[0], store.receiver(missing, "first", range(0))))

        self.deliveries += pieces if store.saves else []
        if missing.is_everything(self._count):
            summary = graph.add("summarise", _join_and_finish, self._finish, *parts)
            self.deliveries.append((summary, partial(_receive, missing, self.finished)))


def _receive(missing: Missing, finished: list[tuple[Missing, Any]], summary: Any) -> None:
    finished.append((missing, summary))


def _receive_each(
    savers: Sequence[tuple[Missing, Callable[[Any], None]]],
    finished: list[tuple[Missing, Any]],
    results: Sequence[tuple[Any, Any]],
) -> None:
    for (missing, save), (summary, outcomes) in zip(savers, results, strict=True):
        save(outcomes)
        if summary is not None:
            finished.append((missing, summary))
