"""Which task works on which rows. No choice made here changes a result.

A large stratum stays where it was read, if its statistics allow: each partition does its share
of the draws. Every other stratum is brought whole to one task, packed with its neighbours.
Either way a task goes through as many partitions as its share of the work takes.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from daskboot.arrays import Array, offsets_by, offsets_of, ranges, run_starts
from daskboot.engine.graphs.lengths import (
    MOST_PIECES,
    PIECE,
    SHORTEST_TASK,
    piece_length,
    task_length,
)
from daskboot.engine.plan.costs import Costs
from daskboot.engine.table.counted import Table
from daskboot.engine.table.index import Index
from daskboot.inference.left_out import SHARES
from daskboot.kernels.split import block_rows
from daskboot.request import Request
from daskboot.settings import setting

WAITING_BYTES = 2**27
"""The most that other tasks may have to make ready before a task can start."""
_VALUES_AT_ONCE = 2**20
_MOVE_ROW = 10.0
_BRIEF = 2e9


@dataclass(frozen=True)
class Missing:
    """What some strata, which are evaluated together, still lack."""

    strata: Array
    distributed: bool
    replicates: Sequence[range]
    shares: Sequence[range] | None = (range(SHARES),)
    """Of a function's jackknife. None once the estimates, and any jackknife, have been made."""

    @property
    def is_nothing(self) -> bool:
        return self.shares is None and not self.replicates

    def is_everything(self, n_resamples: int) -> bool:
        lacking = sum(map(len, self.replicates)), sum(map(len, self.shares or ()))
        return lacking == (n_resamples, SHARES)


def strata_in(sets: Iterable[Missing], count: int) -> Array:
    """Whether each of so many strata lies in one of these sets."""
    marks = np.zeros(count, bool)
    for own in sets:
        marks[own.strata] = True
    return marks


@dataclass(frozen=True)
class Shard:
    """The tasks for whole strata."""

    missing: Missing
    runs: Array
    time: float
    replicates: list[range]
    """If they are much work, a task makes each run."""
    left_out: list[range] | None = None
    """The shares of a function's jackknife, if the first run does not bring it."""

    @property
    def strata(self) -> Array:
        return self.missing.strata

    @property
    def is_split(self) -> bool:
        return len(self.replicates) != 1 or self.left_out is not None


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
    distributed: list[tuple[Missing, list[Cut]]]
    """Strata that stay in place, to be worked on in cuts."""
    target: float
    """How long a task should be."""


def make_plan(
    index: Index,
    request: Request,
    costs: Costs,
    cores: int,
    room: float = math.inf,
    begun: Sequence[Missing] = (),
    saved: bool = False,
) -> Plan:
    """`room` is the bytes that one task may take. Tasks whose results are `saved` are shorter."""
    target = (piece_length if saved else task_length)(costs.time.sum(), cores)
    free = ~strata_in(begun, len(costs.rows))
    stays = free & choose_distributed(index, request, costs, cores, room)
    weights = np.maximum(costs.time / target, costs.values / _VALUES_AT_ONCE)
    packed = pack(
        index, np.flatnonzero(free & ~stays), weights, costs.rows, request.scheme.has_domains
    )
    everything = [range(request.n_resamples)] * bool(request.n_resamples)
    sets = [own for own in begun if not own.is_nothing]
    sets += [Missing(np.sort(strata), False, everything) for strata in packed]
    sets += [Missing(np.flatnonzero(stays), True, everything)] if stays.any() else []

    whole, patience = [own for own in sets if not own.distributed], 2 if saved else 8
    shards = [
        _shard(
            own, runs, request, costs, partial(split, target=target, cores=cores, patience=patience)
        )
        for own, runs in zip(whole, runs_of(index, [own.strata for own in whole]), strict=True)
    ]
    if begun:  # Neighbours share their partitions.
        shards.sort(key=lambda shard: index.runs.partition[shard.runs].min(initial=2**62))
    distributed = []
    for own in (own for own in sets if own.distributed):
        chosen = strata_in([own], len(free))
        # Cuts that are saved must be the same on any cluster, and whatever stays in its memory.
        fixed = np.clip(
            (costs.setup + costs.replicates)[chosen].sum() / MOST_PIECES, SHORTEST_TASK, None
        )
        length = min(fixed, PIECE) if saved else target
        distributed.append((own, make_cuts(index, request, chosen, costs, length)))
    return Plan(shards, distributed, target)


def _shard(
    missing: Missing,
    runs: Array,
    request: Request,
    costs: Costs,
    split: Callable[[range, float, float], list[range]],
) -> Shard:
    strata = missing.strata
    setup, each = (
        costs.setup[strata].sum(),
        costs.replicates[strata].sum() / max(request.n_resamples, 1),
    )
    # A task of a sequential scheme repeats the draws of those before it.
    repeated = request.scheme.sequential * request.scheme.draw_cost * costs.rows[strata].sum() / 2
    drawn = [
        run
        for gap in missing.replicates
        for run in split(gap, each * len(gap), setup + repeated * gap.stop)
    ]
    shard, starts = Shard(missing, runs, costs.time[strata].sum(), drawn), [r.start for r in drawn]
    if missing.shares is None:  # The run from 0 would otherwise bring another jackknife.
        return replace(shard, left_out=[]) if 0 in starts else shard
    each = costs.left_out[strata].sum() / SHARES
    shares = [share for gap in missing.shares for share in split(gap, each * len(gap), setup)]
    if shares == [range(SHARES)] and (0 in starts or not request.n_resamples):
        return replace(shard, replicates=drawn or [range(0)])
    return replace(shard, left_out=shares)


def choose_distributed(
    index: Index, request: Request, costs: Costs, cores: int, room: float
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
    target = task_length(costs.time.sum(), cores)
    scattered = np.bincount(strata, runs.position > 0) > 2
    stays: Array = too_large | thick & (
        scattered | (costs.rows > task_rows) | (costs.time > 1.5 * target)
    )
    return stays


def pack(index: Index, strata: Array, weights: Array, rows: Array, together: bool) -> list[Array]:
    """Strata in shards of about weight 1. Neighbours stay together."""
    if len(strata) == 0:
        return []
    if together:
        return [strata]
    bounds = offsets_by(index.run_strata, len(rows))
    home = np.minimum.reduceat(np.append(index.runs.partition, 2**62), bounds[:-1])
    strata = strata[np.argsort(home[strata], kind="stable")]
    weight = np.minimum(np.maximum(weights, rows / setting("task-rows"))[strata], 1)
    begins = np.zeros(len(strata), bool)
    begins[run_starts(home[strata])] = True
    begins[run_starts(np.floor(np.cumsum(weight) - weight / 2))] = True
    heavy = np.flatnonzero(weight == 1)
    begins[heavy], begins[heavy[heavy + 1 < len(strata)] + 1] = True, True
    return np.split(strata, np.flatnonzero(begins)[1:])


def runs_of(index: Index, shards: Sequence[Array]) -> list[Array]:
    bounds = offsets_by(index.run_strata, len(index.strata.stratum_offsets) - 1)
    return [ranges(bounds[own], bounds[own + 1] - bounds[own]) for own in shards]


def bundle(shards: Sequence[Shard], index: Index, table: Table, target: float) -> list[list[Shard]]:
    """Runs of shards, each for one task to go through. One that is split stays alone."""
    tasks: list[list[Shard]] = [[shard] for shard in shards if shard.is_split]
    row_bytes = sum(count.size for count in table.counts) / max(index.runs.length.sum(), 1)
    done, waiting, last = 0.0, 0.0, None
    for shard in (shard for shard in shards if not shard.is_split):
        partitions = np.unique(index.runs.partition[shard.runs]).tolist()
        rows = index.runs.length[shard.runs].sum()
        at_hand = len(partitions) < 3 and all(map(table.is_at_hand, partitions))
        size = 0 if at_hand else rows * row_bytes
        place = (done + shard.time / 2) // target
        if place != last or waiting + size > WAITING_BYTES:
            tasks.append([])
            waiting = 0
        tasks[-1].append(shard)
        done, waiting, last = done + shard.time, waiting + size, place
    return tasks


def split(
    whole: range, work: float, setup: float, target: float, cores: int, patience: int
) -> list[range]:
    """Equal runs of about `target`, but of `patience` times the `setup` that each task repeats."""
    # Short tasks are not worth making if the set-up is more than a small share of them.
    target = max(target, min(patience**2 * setup, work / cores, _BRIEF))
    if work < 1.5 * target or work < setup:
        return [whole]
    tasks = min(work / target, max(cores, work / (setup + 1) / patience))
    count = min(round(tasks / cores) * cores if tasks > cores else math.ceil(tasks), len(whole))
    return [whole[a:b] for a, b in pairwise(len(whole) * i // count for i in range(count + 1))]


def whole_cuts(index: Index, distributed: Array) -> list[Cut]:
    """One for each partition that has rows of these strata."""
    runs = index.runs
    chosen = np.flatnonzero(distributed[index.run_strata] & (runs.length > 0))
    chosen = chosen[np.argsort(runs.partition[chosen], kind="stable")]
    parts = np.split(chosen, run_starts(runs.partition[chosen]))[1:]
    return [Cut(int(runs.partition[own[0]]), own, 0 * own, runs.length[own]) for own in parts]


def make_cuts(
    index: Index, request: Request, distributed: Array, costs: Costs, target: float
) -> list[Cut]:
    if request.scheme.item == "unit":
        return whole_cuts(index, distributed)
    cuts = []
    per_row = (costs.setup + costs.replicates)[distributed].sum() / max(
        costs.rows[distributed].sum(), 1
    )
    most = min(max(target / max(per_row, 1e-9), 2**14), setting("task-rows"))
    for whole in whole_cuts(index, distributed):
        if (count := math.ceil(whole.length.sum() / most - 0.05)) <= 1:
            cuts.append(whole)
            continue
        own, bounds = whole.runs, offsets_of(whole.length)
        for task in range(count):
            ends = np.clip(bounds, bounds[-1] * task // count, bounds[-1] * (task + 1) // count)
            used = np.diff(ends) > 0
            skip = (ends - bounds)[:-1]
            cuts.append(Cut(whole.partition, own[used], skip[used], np.diff(ends)[used]))
    return cuts
