"""One request from start to end: count, plan, move, resample, summarise."""

import math
import pickle
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import cloudpickle

from daskboot.engine.abandon import ends_if_released
from daskboot.engine.aggregate import aggregate
from daskboot.engine.auxiliary import read_auxiliary
from daskboot.engine.costs import check_replicates, check_time, check_whole, estimate_costs
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.index import Index, make_index
from daskboot.engine.map_reduce import Distributed
from daskboot.engine.plan import Shard, make_plan
from daskboot.engine.reading import Reading
from daskboot.engine.shuffle import gather_shards
from daskboot.engine.table import Table
from daskboot.engine.units import DistributedUnits
from daskboot.errors import DaskbootError
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.evaluate import evaluate
from daskboot.inference.outcome import Outcome, join
from daskboot.inference.summary import SummaryPart, summarise
from daskboot.inference.warned import warnings_once
from daskboot.io import Source
from daskboot.request import Request
from daskboot.samples.rows import Batch, InMemory
from daskboot.samples.strata import Strata


@dataclass
class Job:
    """A request, its data, and where it runs."""

    source: Source
    auxiliary: Sequence[Source]
    request: Request
    executor: Executor

    @cached_property
    def counted(self) -> Table:
        check_replicates(self.request, self.executor)
        if self.executor.client is not None:
            _check_portable(self.request)
        # A lazy frame may be computed elsewhere and later, so it must not lean on held partitions.
        keeps = self.request.method != "resamples"
        return Table(self.source, Reading.of(self.request), self.executor, keeps)

    @cached_property
    def _indexed(self) -> tuple[Table, Index]:
        request, index = self.request, make_index(self.counted.counts, self.request, self.source)
        arms = index.strata.stratum_offsets[-1 if request.scheme.has_domains else 1]
        check_replicates(request, self.executor, int(arms))
        if request.scheme.aggregates(request):
            return aggregate(self.counted, index, request, self.executor)
        return self.counted, index

    @property
    def table(self) -> Table:
        """The rows that are resampled: those that were counted, or their aggregates."""
        return self._indexed[0]

    @property
    def index(self) -> Index:
        return self._indexed[1]

    @property
    def replicate_count(self) -> int:
        """Of all the strata together, if no function returns several values."""
        request = self.request
        return len(self.index.strata.arm_id) * len(request.metrics) * request.n_resamples


def _check_portable(request: Request) -> None:
    try:
        cloudpickle.dumps(request)
    except (TypeError, pickle.PicklingError) as error:
        raise DaskbootError(
            f"The function cannot be sent to the workers: {error}. Make that object inside the "
            "function, or run on threads."
        ) from None


def _evaluate(
    batch: Batch, strata: Strata, request: Request, replicates: range, *auxiliary: Auxiliary
) -> list[Outcome]:
    with ends_if_released(), warnings_once() if "rows" in request.reads else nullcontext():
        return evaluate(InMemory(batch, len(strata.arm_id)), strata, request, replicates, auxiliary)


Finish = Callable[[list[Outcome]], Any]
"""What to make of some whole strata's outcomes, on the worker that has them."""


def _join_and_finish(finish: Finish, *parts: list[Outcome]) -> Any:
    return finish(join(parts))


def _evaluate_and_finish(finish: Finish, *arguments: Any) -> Any:
    return finish(_evaluate(*arguments))


def run_kernels(job: Job, keep_replicates: bool) -> list[SummaryPart]:
    """The summary's rows under `auto`, `opdy` or `a48`."""
    finish = partial(summarise, request=job.request, keep_replicates=keep_replicates)
    return _run(job, job.request, finish)


def observe(job: Job) -> list[list[Outcome]]:
    """Outcomes with no replicates: the estimates, and the jackknife if it is needed."""
    return _run(job, replace(job.request, algorithm="auto", n_resamples=0), list)


def _run(job: Job, request: Request, finish: Finish) -> list[Any]:
    executor = job.executor
    costs = estimate_costs(job.index.strata, request)
    roomy = executor.fits(costs.memory.max() * executor.threads, share=0.5)
    room = math.inf if roomy else 0.5 * executor.memory / executor.threads
    plan = make_plan(job.index, request, costs, executor.cores, room)
    check_whole(costs, ~plan.distributed, request, executor)
    check_time(costs, executor)
    results = []
    if plan.shards:
        task_bytes = costs.memory[~plan.distributed].max()
        results += _run_shards(job, request, plan.shards, finish, task_bytes)
    if plan.distributed.any():
        rows = Distributed(job.table, job.index, plan.distributed, plan.cuts, executor)
        sample = DistributedUnits.of(rows, request) if request.scheme.item == "unit" else None
        replicates = range(request.n_resamples)
        results.append(finish(evaluate(rows, rows.strata, request, replicates, sample=sample)))
    return results


def _run_shards(
    job: Job, request: Request, shards: Sequence[Shard], finish: Finish, task_bytes: float
) -> list[Any]:
    graph, executor = Graph(), job.executor
    shared, last_step = graph.share("request", request), graph.share("finish", finish)
    auxiliary = read_auxiliary(graph, job.auxiliary, request)
    packed = [(shard.strata, shard.runs) for shard in shards]
    batches = gather_shards(graph, job.table, job.index, packed, executor, executor.shuffle_method)
    finished, counted = [], []
    for shard, (strata, batch) in zip(shards, batches, strict=True):
        calls = [(batch, strata, shared, own, *auxiliary) for own in shard.replicates]
        if len(calls) == 1:
            finished.append(graph.add("resample", _evaluate_and_finish, last_step, *calls[0]))
            counted.append(finished[-1])
        else:
            parts = [graph.add("resample", _evaluate, *call) for call in calls]
            finished.append(graph.add("summarise", _join_and_finish, last_step, *parts))
            counted += parts
    results, _ = executor.run(graph, finished, "Resampling", counted=counted, task_bytes=task_bytes)
    return results
