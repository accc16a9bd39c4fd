"""What a user's function costs, found by calling it a few times where it is to run."""

import time
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from statistics import median_low
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import Costs
from daskboot.engine.plan.work import pack
from daskboot.engine.whole.auxiliary import read_auxiliary
from daskboot.engine.whole.shards import evaluate_batch
from daskboot.engine.whole.shuffle import gather_shards
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.copying import NESTED_RESAMPLES
from daskboot.inference.jackknife import EXACT_JACKKNIFE, JACKKNIFE_SETS
from daskboot.inference.left_out import is_called
from daskboot.request import Request
from daskboot.samples.rows import Batch
from daskboot.samples.strata import Strata
from daskboot.statistics import Function

_BATCH = 64
"""Replicates on which a quick function with an `axis` is timed."""
_QUICK = 2e6
_SLOW = 1e8
_NEGLIGIBLE = 1e8
_calls: ContextVar[dict[int, list[int]]] = ContextVar("calls")
"""How long each call took, for each metric."""


@dataclass(frozen=True)
class Trial:
    """A few calls on one stratum."""

    rows: float
    setup: float
    replicate: float
    values: Array
    """The estimates and the first replicate."""
    repeats: bool
    """Whether the function was seen to give the same values twice."""

    @property
    def times(self) -> list[float]:
        return [self.rows, self.setup, self.replicate]


def calls_functions(request: Request) -> bool:
    return any(map(is_called, request.metrics))


class _Timed(partial[Any]):
    """A partial, so that these calls take turns with any others of the same function."""

    place: int

    def __call__(self, /, *columns: Any, **options: Any) -> Any:
        began = time.perf_counter_ns()
        try:
            return super().__call__(*columns, **options)
        finally:
            _calls.get().setdefault(self.place, []).append(time.perf_counter_ns() - began)


def _try(
    batch: Batch,
    strata: Strata,
    request: Request,
    twice: bool,
    is_brief: bool,
    *auxiliary: Auxiliary,
) -> Trial:
    functions = {
        p: f for p, m in enumerate(request.metrics) if isinstance(f := m.statistic, Function)
    }
    metrics = list(request.metrics)
    for place, own in functions.items():
        timed = _Timed(own.call)
        timed.place = place
        metrics[place] = replace(metrics[place], statistic=replace(own, call=timed))

    def run(count: int) -> tuple[dict[int, list[int]], Array]:
        token = _calls.set(calls := {})  # type: ignore[var-annotated]
        try:
            own = replace(request, metrics=tuple(metrics))
            outcomes = evaluate_batch(batch, strata, own, range(count), *auxiliary)
        finally:
            _calls.reset(token)
        return calls, np.vstack(
            [np.column_stack([o.estimate, o.replicates.values]) for o in outcomes]
        )

    # The median leaves out a first call's imports, and the pauses of a busy machine.
    calls, values = run(0) if is_brief else ({}, np.empty(0))
    # While one slow function is timed, all other cores wait.
    if not calls or min(map(min, calls.values())) < _SLOW:
        calls, values = run(1)
    arms = int(np.count_nonzero(strata.per_arm(strata.size)))
    single = {place: float(median_low(own)) for place, own in calls.items()}
    setup = each = arms * sum(single.values())
    if request.sample_size is not None:
        setup = arms * sum(map(max, calls.values()))
    if all(functions[place].takes_axis and own < _QUICK for place, own in single.items()):
        each = min(each, sum(map(sum, run(_BATCH)[0].values())) / _BATCH)
    repeats = twice and np.array_equal(run(1)[1], values, equal_nan=True)
    return Trial(float(strata.size.sum()), setup, each, values, repeats)


def without_jackknife(request: Request) -> Request:
    method: Any = "bootstrap" if request.method == "jackknife" else request.method
    return replace(request, method=method, intervals=())


def try_function(job: Job, request: Request, costs: Costs, twice: bool = False) -> list[Trial]:
    """Trials on the largest stratum and, if that is much smaller, on a middling one."""
    order = np.argsort(costs.rows, kind="stable")
    chosen, middle = order[-1:], order[len(order) // 2]
    if request.scheme.has_domains:
        chosen = np.arange(len(order))
    elif 0 < costs.rows[middle] < costs.rows.max() / 2:
        chosen = np.sort([middle, order[-1]])
    plain = replace(without_jackknife(request), n_resamples=_BATCH)
    shards = pack(job.index, chosen, np.ones(len(order)), costs.rows, request.scheme.has_domains)
    graph, executor = Graph(), job.executor
    auxiliary = read_auxiliary(graph, job.auxiliary, request)
    batches = gather_shards(graph, job.table, job.index, shards, executor)
    is_brief = job.checkpoint is None and request.sample_size is None
    tasks = [
        graph.add("time", _try, rows, own, plain, twice, is_brief, *auxiliary)
        for own, rows in batches
    ]
    trials: list[Trial] = executor.run(graph, tasks, "Timing", task_bytes=costs.memory.max())[0]
    return sorted(trials, key=lambda trial: trial.rows)


def timed_costs(
    costs: Costs, request: Request, times: Sequence[Sequence[float]], threads: int
) -> Costs:
    """From the rows, the set-up and the time of a replicate in each trial."""
    rows, setups, replicates = np.transpose(times)
    setup, each = (np.interp(costs.rows, rows, own) for own in (setups, replicates))
    if request.scheme.has_domains:  # They were tried all together.
        setup, each = setup / len(setup), each / len(each)
    calls = request.n_resamples * (1 + NESTED_RESAMPLES * request.studentizes)
    items = np.where(costs.rows > EXACT_JACKKNIFE, JACKKNIFE_SETS, costs.rows)
    left_out = request.leaves_out * items * (each if request.sample_size is None else setup)
    if (each * calls + left_out).sum() < _NEGLIGIBLE:
        return costs
    return replace(
        costs,
        # Among threads, a task also makes one call again, to see that they are safe.
        setup=costs.setup + setup + each * (threads > 1),
        replicates=costs.replicates + each * calls,
        left_out=left_out,
    )
