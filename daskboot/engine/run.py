"""One request from start to end: count, plan, move, resample, summarise."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from dask.task_spec import List

from daskboot.engine.collect import function_error
from daskboot.engine.distributed.rows import Distributed
from daskboot.engine.distributed.units import DistributedUnits
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import Costs, check_time, check_whole, estimate_costs
from daskboot.engine.plan.work import Plan, bundle, choose_distributed, make_plan
from daskboot.engine.resume import resume
from daskboot.engine.table.outlined import WrongOutlineError
from daskboot.engine.whole.shards import Finish, add_shards
from daskboot.engine.whole.timing import calls_functions, timed_costs, try_function
from daskboot.inference.evaluate import evaluate
from daskboot.inference.outcome import Outcome, join
from daskboot.inference.summary import SummaryPart, summarise
from daskboot.inference.warned import warnings_once
from daskboot.request import Request
from daskboot.samples.rows import chain
from daskboot.statistics.threads import SharedStateError

__all__ = ["Job", "observe", "run_kernels"]

_PLENTY = 1e9
"""With so much known work for each core, the tasks are many enough without timing a function."""


def run_kernels(job: Job, keep_replicates: bool) -> list[SummaryPart]:
    """The summary's rows under `auto`, `opdy` or `a48`."""
    finish = partial(summarise, request=job.request, keep_replicates=keep_replicates)
    with warnings_once() if calls_functions(job.request) else nullcontext():
        return _summarise(job, finish)


def _summarise(job: Job, finish: Finish) -> list[SummaryPart]:
    if job.checkpoint is None:
        with suppress(WrongOutlineError):
            return _run(job, job.request, finish)
        job.count_again()
        return _run(job, job.request, finish)
    try:
        parts = resume(job, job.checkpoint, _checked_costs(job, job.request), finish, observe)
    except SharedStateError:  # What was saved may have come from calls that disturbed each other.
        job.checkpoint.clear()
        raise
    if function_error(parts) is None:
        return parts
    # The function must be mended, and its own error, which no piece can hold, says how.
    job.checkpoint.clear()
    return _run(job, job.request, finish)


def observe(job: Job, replicates: int = 0) -> list[list[Outcome]]:
    """Outcomes with only so many replicates: the estimates, and the jackknife if it is needed."""
    algorithm = job.request.algorithm if replicates else "auto"
    return _run(job, replace(job.request, algorithm=algorithm, n_resamples=replicates), list)


def _checked_costs(job: Job, request: Request) -> Costs:
    executor = job.executor
    costs = estimate_costs(job.index.strata, request, job.table.read_cost)
    whole = ~choose_distributed(job.index, request, costs, executor.cores, costs.room(executor))
    check_whole(costs, whole, request, executor)
    check_time(costs, executor)
    return costs


def _run(job: Job, request: Request, finish: Finish) -> list[Any]:
    executor, costs = job.executor, _checked_costs(job, request)
    unknown = request.leaves_out or costs.time.sum() < _PLENTY * executor.cores
    # Even a lone worker needs short tasks, since a batch job may end at any time.
    if calls_functions(request) and (executor.cores > 1 or executor.client is not None) and unknown:
        trials = try_function(job, request, costs)
        costs = timed_costs(costs, request, [own.times for own in trials])
    plan = make_plan(job.index, request, costs, executor.cores, costs.room(executor))
    if plan.distributed.any():
        job.examine(plan.distributed)
    results = _run_shards(job, request, costs, plan, finish) if plan.shards else []
    if plan.distributed.any():
        work = costs.time[plan.distributed].sum()
        rows = Distributed(job.table, job.index, plan.distributed, plan.cuts, executor, work)
        sample = DistributedUnits.of(rows, request) if request.scheme.item == "unit" else None
        replicates = range(request.n_resamples)
        results.append(finish(evaluate(rows, rows.strata, request, replicates, sample=sample)))
    return results


def _join_and_finish(finish: Finish, *parts: list[Outcome]) -> list[Any]:
    return [finish(join(parts))]


def _run_shards(job: Job, request: Request, costs: Costs, plan: Plan, finish: Finish) -> list[Any]:
    graph = Graph()
    tasks = bundle(plan.shards, job.index, job.table, plan.target)
    light, heavy = add_shards(graph, job, request, tasks, finish)
    finished = [task for _, task in light]
    counted = finished + chain([[*own.replicates, *own.left_out] for own in heavy])
    for own in heavy:
        first = [own.jackknife(graph, List(*own.left_out))] if own.left_out else []
        finished.append(graph.add("summarise", _join_and_finish, finish, *first, *own.replicates))
    size = costs.memory[~plan.distributed].max()
    results, _ = job.executor.run(graph, finished, "Resampling", counted=counted, task_bytes=size)
    return chain(results)
