"""One request from start to end: count, plan, move, resample, summarise."""

import math
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import cloudpickle

from daskboot.engine.abandon import ends_if_released
from daskboot.engine.apart import RowsApart
from daskboot.engine.auxiliary import read_auxiliary
from daskboot.engine.census import Census, take_census
from daskboot.engine.chunks import Recipe
from daskboot.engine.costs import check_replicates, check_time, check_whole, estimate_costs
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.move import gather_bundles
from daskboot.engine.plan import Bundle, make_plan
from daskboot.engine.table import Table
from daskboot.errors import DaskbootError
from daskboot.estimation.auxiliary import Auxiliary
from daskboot.estimation.folded import evaluate_folded
from daskboot.estimation.layout import Batch, Layout, RowsAtHand
from daskboot.estimation.outcome import Outcome, join
from daskboot.estimation.summary import Report, summarise
from daskboot.estimation.whole import evaluate_whole
from daskboot.io import Source
from daskboot.request import Request


@dataclass
class Job:
    """A request, its data, and where it runs."""

    source: Source
    auxiliary: Sequence[Source]
    request: Request
    executor: Executor

    @cached_property
    def table(self) -> Table:
        check_replicates(self.request, self.executor)
        if self.executor.client is not None:
            _check_portable(self.request)
        # A lazy frame may be computed elsewhere and later, so it must not lean on held chunks.
        keeps = self.request.method != "resamples"
        return Table(self.source, Recipe.of(self.request), self.executor, keeps)

    @cached_property
    def census(self) -> Census:
        census = take_census(self.table.counts, self.request, self.source)
        check_replicates(self.request, self.executor, int(census.layout.stratum_offsets[1]))
        return census

    @property
    def replicate_count(self) -> int:
        """Of all the strata together, if no function returns several values."""
        request = self.request
        return len(self.census.layout.arm_id) * len(request.outputs) * request.n_resamples


def _check_portable(request: Request) -> None:
    try:
        cloudpickle.dumps(request)
    except (TypeError, pickle.PicklingError) as error:
        raise DaskbootError(
            f"The function cannot be sent to the workers: {error}. Make that object inside the "
            "function, or run on threads."
        ) from None


def evaluate(
    batch: Batch, layout: Layout, request: Request, replicates: range, *auxiliary: Auxiliary
) -> list[Outcome]:
    """Whole strata's outcomes. The run that has the first replicate also does the jackknife."""
    leave_out = request.leaves_out and replicates.start == 0
    if request.folds:
        return evaluate_folded(RowsAtHand(batch, layout), layout, request, replicates, leave_out)
    with ends_if_released():
        return evaluate_whole(batch, layout, request, replicates, leave_out, auxiliary)


Finish = Callable[[list[Outcome], Layout], Any]
"""What to make of some whole strata's outcomes, on the worker that has them."""


def _join_and_finish(finish: Finish, layout: Layout, *runs: list[Outcome]) -> Any:
    return finish(join(runs), layout)


def _evaluate_and_finish(
    finish: Finish, batch: Batch, layout: Layout, request: Request, run: range, *extra: Auxiliary
) -> Any:
    return finish(evaluate(batch, layout, request, run, *extra), layout)


def run_kernels(job: Job, keep_replicates: bool) -> list[Report]:
    """The summary's lines under `auto`, `opdy` or `a48`."""
    finish = partial(summarise, request=job.request, keep_replicates=keep_replicates)
    return _run(job, job.request, finish)


def _with_layout(outcomes: list[Outcome], layout: Layout) -> tuple[Layout, list[Outcome]]:
    return layout, outcomes


def observe(job: Job) -> list[tuple[Layout, list[Outcome]]]:
    """Outcomes with no replicates: the estimates, and the jackknife if it is needed."""
    return _run(job, replace(job.request, algorithm="auto", n_resamples=0), _with_layout)


def _run(job: Job, request: Request, finish: Finish) -> list[Any]:
    executor = job.executor
    costs = estimate_costs(job.census.layout, request)
    roomy = executor.fits(costs.memory.max() * executor.threads, share=0.5)
    room = math.inf if roomy else 0.5 * executor.memory / executor.threads
    plan = make_plan(job.census, request, costs, executor.cores, room)
    check_whole(costs, ~plan.apart, request, executor)
    check_time(costs, executor)
    results = []
    if plan.bundles:
        results += _run_bundles(job, request, plan.bundles, finish, costs.memory[~plan.apart].max())
    if plan.apart.any():
        rows = RowsApart(job.table, job.census, plan, executor)
        replicates = range(request.n_resamples)
        outcomes = evaluate_folded(rows, rows.layout, request, replicates, request.leaves_out)
        results.append(finish(outcomes, rows.layout))
    return results


def _run_bundles(
    job: Job, request: Request, bundles: Sequence[Bundle], finish: Finish, task_bytes: float
) -> list[Any]:
    graph, executor = Graph(), job.executor
    shared, last_step = graph.share("request", request), graph.share("finish", finish)
    auxiliary = read_auxiliary(graph, job.auxiliary, request)
    packed = [(bundle.strata, bundle.pieces) for bundle in bundles]
    batches = gather_bundles(
        graph, job.table, job.census, packed, executor, executor.shuffle_method
    )
    finished, counted = [], []
    for bundle, (layout, batch) in zip(bundles, batches, strict=True):
        calls = [(batch, layout, shared, run, *auxiliary) for run in bundle.runs]
        if len(calls) == 1:
            finished.append(graph.add("resample", _evaluate_and_finish, last_step, *calls[0]))
            counted.append(finished[-1])
        else:
            runs = [graph.add("resample", evaluate, *call) for call in calls]
            finished.append(graph.add("summarise", _join_and_finish, last_step, layout, *runs))
            counted += runs
    results, _ = executor.run(graph, finished, "Resampling", counted=counted, task_bytes=task_bytes)
    return results
