"""The tasks that work on whole strata."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

from dask.task_spec import List, TaskRef

from daskboot.arrays import Array
from daskboot.engine.graphs.abandon import ends_if_released, in_turn
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.plan.work import Shard
from daskboot.engine.whole.auxiliary import read_auxiliary
from daskboot.engine.whole.shuffle import assemble, batches_of, route_shards
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.evaluate import evaluate
from daskboot.inference.left_out import from_shares, only_share
from daskboot.inference.outcome import Outcome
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
        return evaluate(InMemory(batch, len(strata.arm_id)), strata, request, replicates, auxiliary)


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
    work: Sequence[tuple[Strata, range]],
    rows: Sequence[Any],
    *auxiliary: Auxiliary,
) -> list[Any]:
    batches = batches_of([strata.arm for strata, _ in work], rows)
    return [
        finish(evaluate_batch(next(batches), strata, request, replicates, *auxiliary))
        for strata, replicates in in_turn(work)
    ]


@dataclass(frozen=True)
class Split:
    """The tasks of a shard that is much work."""

    shard: Shard
    replicates: list[TaskRef]
    """Each gives the outcomes of a run."""
    left_out: list[TaskRef]
    """Each gives a share of a function's jackknife."""
    arguments: tuple[Any, ...]

    def jackknife(self, graph: Graph, shares: Any) -> TaskRef:
        """Add the task that makes outcomes without replicates from all the shares."""
        batch, strata, request, *auxiliary = self.arguments
        return graph.add("jackknife", _jackknife, batch, strata, request, shares, *auxiliary)


def add_shards(
    graph: Graph, job: Job, request: Request, tasks: Sequence[Sequence[Shard]], finish: Finish
) -> tuple[list[tuple[Sequence[Shard], TaskRef]], list[Split]]:
    """Light shards, with the task that gives each one's finished result; and the others."""
    executor, table = job.executor, job.table
    shared, last_step = graph.share("request", request), graph.share("finish", finish)
    intervals = tuple(kind for kind in request.intervals if kind != "bca")
    without_jackknife = graph.share("request", replace(request, intervals=intervals))
    auxiliary = read_auxiliary(graph, job.auxiliary, request)
    packed = [[(shard.strata, shard.runs) for shard in own] for own in tasks]
    routes = route_shards(graph, table, job.index, packed, executor, executor.shuffle_method)
    light, heavy = [], []
    for shards, route in zip(tasks, routes, strict=True):
        if not (shard := shards[0]).is_split:
            work = [(own, s.replicates[0]) for own, s in zip(route.strata, shards, strict=True)]
            add = graph.spread if route.roams else graph.add
            rows = List(*route.rows)
            light.append(
                (shards, add("resample", _finish_each, last_step, shared, work, rows, *auxiliary))
            )
            continue
        (strata,), drawn = route.strata, shared if shard.left_out is None else without_jackknife
        batch = graph.add("assemble", assemble, strata.arm, route.rows[0])
        replicates = [
            graph.spread("resample", evaluate_batch, batch, strata, drawn, own, *auxiliary)
            for own in shard.replicates
        ]
        left_out = [
            graph.spread("resample", _leave_out, batch, strata, shared, own, *auxiliary)
            for own in shard.left_out or ()
        ]
        heavy.append(Split(shard, replicates, left_out, (batch, strata, shared, *auxiliary)))
    return light, heavy
