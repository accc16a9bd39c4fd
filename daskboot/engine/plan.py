"""Which task works on which rows. No choice made here changes a result.

A large stratum stays where it was read, if its statistics allow: each partition does its share
of the draws. Every other stratum is brought whole to one task, packed with its neighbours.
"""

import math
from dataclasses import dataclass

import numpy as np

from daskboot.arrays import Array, offsets_of, ranges, run_starts, slices
from daskboot.engine.census import Census
from daskboot.engine.costs import Costs
from daskboot.kernels.split import block_rows
from daskboot.request import Request
from daskboot.settings import setting
from daskboot.statistics import OrderStatistic

_TASKS_PER_CORE = 4
_SHORTEST_TASK = 1e7
_LONGEST_TASK = 1e10
_VALUES_PER_TASK = 2**20
_MOVE_ROW = 10.0
"""Nanoseconds, like the two times above."""


@dataclass(frozen=True)
class Bundle:
    """Whole strata for one task or, if they are much work, one for each run of replicates."""

    strata: Array
    pieces: Array
    runs: list[range]


@dataclass(frozen=True)
class Span:
    """Rows of one partition for one task: from `skip` rows into each piece, `length` rows."""

    partition: int
    pieces: Array
    skip: Array
    length: Array


@dataclass(frozen=True)
class Plan:
    bundles: list[Bundle]
    apart: Array
    """Whether each stratum stays in place, to be worked on in spans."""
    spans: list[Span]


def make_plan(
    census: Census, request: Request, costs: Costs, cores: int, room: float = math.inf
) -> Plan:
    """`room` is the memory that one task may take, in bytes."""
    target = float(
        np.clip(costs.time.sum() / (_TASKS_PER_CORE * cores), _SHORTEST_TASK, _LONGEST_TASK)
    )
    apart = _stay_apart(census, request, costs, target, room)
    weights = np.maximum(costs.time / target, costs.values / _VALUES_PER_TASK)
    bundles = [
        Bundle(strata, pieces, _runs(request, costs, strata, target, cores))
        for strata, pieces in pack(census, np.flatnonzero(~apart), weights, costs.rows)
    ]
    return Plan(bundles, apart, _spans(census, apart, costs, target))


def _stay_apart(
    census: Census, request: Request, costs: Costs, target: float, room: float
) -> Array:
    if not request.folds or request.algorithm == "opdy":
        return np.zeros(len(costs.rows), bool)
    task_rows = setting("task-rows")
    too_large: Array = (costs.rows > 4 * task_rows) | (costs.memory > room)
    if request.has(OrderStatistic):  # Sorting in one task beats several passes of selection.
        return too_large
    # A block that two tasks share is drawn by both, so thin pieces are cheaper to move.
    layout, pieces, strata = census.layout, census.pieces, census.piece_strata
    block = np.minimum(block_rows(request.algorithm, layout.size, layout.draws), layout.size)
    shared = np.bincount(strata, block[pieces.group] * (pieces.position > 0))
    waste = costs.replicates * shared / np.maximum(costs.rows, 1)
    thick = (waste < 0.1 * costs.time + _MOVE_ROW * costs.rows) & (costs.rows > task_rows / 32)
    scattered = np.bincount(strata, pieces.position > 0) > 2
    stays: Array = too_large | thick & (
        scattered | (costs.rows > task_rows) | (costs.time > 1.5 * target)
    )
    return stays


def pack(census: Census, strata: Array, weights: Array, rows: Array) -> list[tuple[Array, Array]]:
    """Strata in bundles of about weight 1, with their pieces. Neighbours stay together."""
    if len(strata) == 0:
        return []
    bounds = offsets_of(np.bincount(census.piece_strata))
    home = np.minimum.reduceat(census.pieces.partition, bounds[:-1])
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


def _runs(request: Request, costs: Costs, strata: Array, target: float, cores: int) -> list[range]:
    """Split the replicates, as far as the set-up that each task repeats allows."""
    everything = range(request.n_resamples)
    work, setup = costs.replicates[strata].sum(), costs.setup[strata].sum() + 1
    if work < 1.5 * target or work < setup:
        return [everything]
    tasks = min(work / target, max(cores, work / setup / 8))
    if request.scheme.deals_copies:  # Each task repeats the draws of those before it.
        tasks = min(tasks, cores)
    tasks = round(tasks / cores) * cores if tasks > cores else math.ceil(tasks)
    return slices(everything, math.ceil(len(everything) / tasks))


def _spans(census: Census, apart: Array, costs: Costs, target: float) -> list[Span]:
    pieces = census.pieces
    chosen = np.flatnonzero(apart[census.piece_strata] & (pieces.length > 0))
    if len(chosen) == 0:
        return []
    chosen = chosen[np.argsort(pieces.partition[chosen], kind="stable")]
    per_row = costs.time[apart].sum() / costs.rows[apart].sum()
    most = min(max(target / per_row, 2**14), setting("task-rows"))
    spans = []
    for own in np.split(chosen, run_starts(pieces.partition[chosen])[1:]):
        bounds = offsets_of(pieces.length[own])
        count = max(1, math.ceil(bounds[-1] / most - 0.05))
        for task in range(count):
            cut = np.clip(bounds, bounds[-1] * task // count, bounds[-1] * (task + 1) // count)
            used = np.diff(cut) > 0
            skip = (cut - bounds)[:-1]
            spans.append(
                Span(int(pieces.partition[own[0]]), own[used], skip[used], np.diff(cut)[used])
            )
    return spans
