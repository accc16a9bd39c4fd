"""What a user's function costs, found by calling it a few times where it is to run."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.engine.auxiliary import read_auxiliary
from daskboot.engine.costs import Costs
from daskboot.engine.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.plan import pack
from daskboot.engine.shards import evaluate_batch
from daskboot.engine.shuffle import gather_shards
from daskboot.inference.auxiliary import Auxiliary
from daskboot.inference.copying import NESTED_RESAMPLES
from daskboot.inference.jackknife import EXACT_JACKKNIFE, JACKKNIFE_SETS
from daskboot.inference.left_out import is_called
from daskboot.request import Request
from daskboot.samples.rows import Batch
from daskboot.samples.strata import Strata

_MOST_REPLICATES = 16
_MEASURABLE = 2e6
_SLOW = 1e9
"""If a call takes longer, no more are made."""
_NEGLIGIBLE = 1e8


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


def _try(
    batch: Batch, strata: Strata, request: Request, calls: Sequence[int], *auxiliary: Auxiliary
) -> Trial:
    def timed(count: int) -> tuple[float, Array]:
        began = time.perf_counter_ns()
        outcomes = evaluate_batch(batch, strata, request, range(count), *auxiliary)
        values = [np.column_stack([own.estimate, own.values[:, :1]]) for own in outcomes]
        return time.perf_counter_ns() - began, np.vstack(values)

    first, values = timed(1)
    setup, each, repeats = first / 2, first / 2, False
    for count in calls:
        spent, again = timed(count)
        repeats = np.array_equal(again[:, 0], values[:, 0], equal_nan=True)
        setup, each = (setup, (spent - setup) / count) if count else (spent, spent)
        if spent > _SLOW or (count and spent - setup > _MEASURABLE):
            break
    return Trial(float(strata.size.sum()), setup, each, values, repeats)


def try_function(job: Job, request: Request, costs: Costs, timed: bool = True) -> list[Trial]:
    """Trials on the largest stratum and, if that is much smaller, on a middling one."""
    order = np.argsort(costs.rows, kind="stable")
    chosen, middle = order[-1:], order[len(order) // 2]
    if request.scheme.has_domains:
        chosen = np.arange(len(order))
    elif timed and 0 < costs.rows[middle] < costs.rows.max() / 2:
        chosen = np.sort([middle, order[-1]])
    method: Any = "bootstrap" if request.method == "jackknife" else request.method
    plain = replace(request, method=method, intervals=(), n_resamples=_MOST_REPLICATES)
    shards = pack(job.index, chosen, np.ones(len(order)), costs.rows, request.scheme.has_domains)
    graph, executor = Graph(), job.executor
    auxiliary = read_auxiliary(graph, job.auxiliary, request)
    batches = gather_shards(graph, job.table, job.index, shards, executor, executor.shuffle_method)
    calls = (0, 2, _MOST_REPLICATES) if timed else ()
    tasks = [graph.add("time", _try, rows, own, plain, calls, *auxiliary) for own, rows in batches]
    trials: list[Trial] = executor.run(graph, tasks, "Timing", task_bytes=costs.memory.max())[0]
    return sorted(trials, key=lambda trial: trial.rows)


def timed_costs(costs: Costs, request: Request, times: Sequence[Sequence[float]]) -> Costs:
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
        setup=np.maximum(setup, 1),
        replicates=np.maximum(each * calls, costs.replicates),
        left_out=np.maximum(left_out, 0),
    )
