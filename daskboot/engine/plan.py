"""Which task works on which rows. No choice made here changes a result.

A large stratum stays where it was read, if its statistics allow: each partition does its share
of the draws. Every other stratum is brought whole to one task, packed with its neighbours.
"""

import math
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array, offsets_by, offsets_of, ranges, run_starts, slices
from daskboot.engine.costs import Costs
from daskboot.engine.index import Index
from daskboot.kernels.split import block_rows
from daskboot.request import Request
from daskboot.settings import setting

_TASKS_PER_CORE = 4
_SHORTEST_TASK = 1e7
_LONGEST_TASK = 1e10
_VALUES_PER_TASK = 2**20
_MOVE_ROW = 10.0
"""Nanoseconds, like the two times above."""


@dataclass(frozen=True)
class Shard:
    """Whole strata for one task or, if they are much work, one for each run of replicates."""

    strata: Array
    runs: Array
    replicates: list[range]


@dataclass(frozen=True)
class Cut:
    """Rows of one partition for one task: from `skip` rows into each run, `length` rows."""

    partition: int
    runs: Array
    skip: Array
    length: Array


@dataclass(frozen=True)
class Plan:
    shards: list[Shard]
    distributed: Array
    """Whether each stratum stays in place, to be worked on in cuts."""
    cuts: list[Cut]


def make_plan(
    index: Index, request: Request, costs: Costs, cores: int, room: float = math.inf
) -> Plan:
    """`room` is the memory that one task may take, in bytes."""
    target = float(
        np.clip(costs.time.sum() / (_TASKS_PER_CORE * cores), _SHORTEST_TASK, _LONGEST_TASK)
    )
    distributed = _stay_distributed(index, request, costs, target, room)
    weights = np.maximum(costs.time / target, costs.values / _VALUES_PER_TASK)
    together = request.scheme.has_domains
    shards = [
        Shard(strata, runs, _split_replicates(request, costs, strata, target, cores))
        for strata, runs in pack(index, np.flatnonzero(~distributed), weights, costs.rows, together)
    ]
    if request.scheme.item == "unit":
        return Plan(shards, distributed, whole_cuts(index, distributed))
    return Plan(shards, distributed, _cuts(index, distributed, costs, target))


def _stay_distributed(
    index: Index, request: Request, costs: Costs, target: float, room: float
) -> Array:
    if not request.mergeable or request.algorithm == "opdy":
        return np.zeros(len(costs.rows), bool)
    task_rows = setting("task-rows")
    if request.scheme.item == "unit":  # Units are worth reducing where their rows are.
        rows = costs.rows.sum() + 0 * costs.rows if request.scheme.has_domains else costs.rows
        many: Array = ((rows > task_rows) | (costs.memory > room)) & (rows > 0)
        return many
    too_large: Array = (costs.rows > 4 * task_rows) | (costs.memory > room)
    if "ranks" in request.reads:  # Sorting in one task beats several passes of selection.
        return too_large
    # A block that two tasks share is drawn by both, so thin runs are cheaper to move.
    size, runs, strata = index.strata.size, index.runs, index.run_strata
    block = np.minimum(block_rows(request.algorithm, size, index.strata.draws), size)
    shared = np.bincount(strata, block[runs.group] * (runs.position > 0))
    waste = costs.replicates * shared / np.maximum(costs.rows, 1)
    thick = (waste < 0.1 * costs.time + _MOVE_ROW * costs.rows) & (costs.rows > task_rows / 32)
    scattered = np.bincount(strata, runs.position > 0) > 2
    stays: Array = too_large | thick & (
        scattered | (costs.rows > task_rows) | (costs.time > 1.5 * target)
    )
    return stays


def pack(
    index: Index, strata: Array, weights: Array, rows: Array, together: bool
) -> list[tuple[Array, Array]]:
    """Strata in shards of about weight 1, with their runs. Neighbours stay together."""
    if len(strata) == 0:
        return []
    if together:
        return [(strata, np.arange(len(index.runs.group)))]
    bounds = offsets_by(index.run_strata, len(rows))
    home = np.minimum.reduceat(np.append(index.runs.partition, 2**62), bounds[:-1])
    strata = strata[np.argsort(home[strata], kind="stable")]
    weight = np.minimum(np.maximum(weights, rows / setting("task-rows"))[strata], 1)
    begins = np.zeros(len(strata), bool)
    begins[run_starts(home[strata])] = True
    begins[run_starts(np.floor(np.cumsum(weight) - weight / 2))] = True
    heavy = np.flatnonzero(weight == 1)
    begins[heavy], begins[heavy[heavy + 1 < len(strata)] + 1] = True, True
    return [
        (own, ranges(bounds[own], bounds[own + 1] - bounds[own]))
        for own in np.split(strata, np.flatnonzero(begins)[1:])
    ]


def _split_replicates(
    request: Request, costs: Costs, strata: Array, target: float, cores: int
) -> list[range]:
    """Split the replicates, as far as the set-up that each task repeats allows."""
    everything = range(request.n_resamples)
    work, setup = costs.replicates[strata].sum(), costs.setup[strata].sum() + 1
    if work < 1.5 * target or work < setup:
        return [everything]
    tasks = min(work / target, max(cores, work / setup / 8))
    if request.scheme.sequential:  # Each task repeats the draws of those before it.
        tasks = min(tasks, cores)
    tasks = round(tasks / cores) * cores if tasks > cores else math.ceil(tasks)
    return slices(everything, math.ceil(len(everything) / tasks))


def whole_cuts(index: Index, distributed: Array) -> list[Cut]:
    """One for each partition that has rows of these strata."""
    runs = index.runs
    chosen = np.flatnonzero(distributed[index.run_strata] & (runs.length > 0))
    chosen = chosen[np.argsort(runs.partition[chosen], kind="stable")]
    parts = np.split(chosen, run_starts(runs.partition[chosen]))[1:]
    return [Cut(int(runs.partition[own[0]]), own, 0 * own, runs.length[own]) for own in parts]


def _cuts(index: Index, distributed: Array, costs: Costs, target: float) -> list[Cut]:
    runs, cuts = index.runs, []
    per_row = costs.time[distributed].sum() / max(costs.rows[distributed].sum(), 1)
    most = min(max(target / max(per_row, 1e-9), 2**14), setting("task-rows"))
    for own in (cut.runs for cut in whole_cuts(index, distributed)):
        bounds = offsets_of(runs.length[own])
        count = max(1, math.ceil(bounds[-1] / most - 0.05))
        for task in range(count):
            ends = np.clip(bounds, bounds[-1] * task // count, bounds[-1] * (task + 1) // count)
            used = np.diff(ends) > 0
            skip = (ends - bounds)[:-1]
            cuts.append(
                Cut(int(runs.partition[own[0]]), own[used], skip[used], np.diff(ends)[used])
            )
    return cuts
