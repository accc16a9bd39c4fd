"""Bringing whole strata to their tasks. Only values travel, and input order is kept."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import List, Task, TaskRef

from daskboot.arrays import Array, offsets_of, run_starts
from daskboot.engine.graphs.exchange import Exchange, loaded, shuffle
from daskboot.engine.graphs.executor import Executor, Graph
from daskboot.engine.plan.work import runs_of
from daskboot.engine.table.counted import Table
from daskboot.engine.table.index import Index, Runs
from daskboot.engine.table.partitions import Partition
from daskboot.samples.rows import Batch, Columns, joined, take_runs
from daskboot.samples.strata import Strata
from daskboot.settings import setting


@dataclass(frozen=True)
class Part:
    """One partition's rows for one shard, in the order of the shard's groups."""

    partition: int
    groups: Array
    lengths: Array
    columns: Columns

    def __sizeof__(self) -> int:
        return sum(column.nbytes for column in self.columns.values())


@dataclass(frozen=True)
class Order:
    """The runs that one partition sends, by shard: their places in it, and in the shard."""

    shard: Array
    place: Array
    group: Array

    def by_shard(self) -> Iterator[tuple[int, Array, Array]]:
        for start, stop in pairwise([*run_starts(self.shard).tolist(), len(self.shard)]):
            yield int(self.shard[start]), self.place[start:stop], self.group[start:stop]

    def by_task(self, task_of: Array) -> dict[int, "Order"]:
        tasks = task_of[self.shard]
        return {
            int(tasks[a]): Order(self.shard[a:b], self.place[a:b], self.group[a:b])
            for a, b in pairwise([*run_starts(tasks).tolist(), len(tasks)])
        }


def _cut(partition: Partition, number: int, places: Array, groups: Array) -> Part:
    return Part(number, groups, partition.count.lengths[places], partition.runs(places))


def _assemble(arm: Array, *parts: Part) -> Batch:
    filled = [part for part in parts if part.lengths.any()] or [parts[0]]
    filled.sort(key=lambda part: part.partition)
    groups = np.concatenate([part.groups for part in filled])
    lengths = np.concatenate([part.lengths for part in filled])
    columns = filled[0].columns
    if len(filled) > 1:
        order = np.argsort(groups, kind="stable")
        starts, columns = offsets_of(lengths)[order], {}
        for name in filled[0].columns:  # One at a time, to hold few copies.
            columns |= take_runs(
                joined([{name: p.columns[name]} for p in filled]), starts, lengths[order]
            )
    return Batch.of_groups(columns, np.bincount(groups, lengths, len(arm)).astype(np.int64), arm)


@dataclass(frozen=True)
class _Uncut:
    """A part that its task takes from the partition itself."""

    partition: Any
    number: int
    places: Array
    groups: Array


def batches_of(arms: Sequence[Array], rows: Sequence[Any]) -> Iterator[Batch]:
    """Each shard's batch, in turn. A partition stays open while the next shard needs it."""
    open_: dict[int, Partition] = {}
    for arm, parts in zip(arms, rows, strict=True):
        uncut = [part for part in parts if isinstance(part, _Uncut)]
        open_ = {own.number: open_[own.number] for own in uncut if own.number in open_}
        open_ |= {own.number: loaded(own.partition) for own in uncut if own.number not in open_}
        cut = (_cut(open_[own.number], own.number, own.places, own.groups) for own in uncut)
        yield _assemble(arm, *(part for part in parts if isinstance(part, Part)), *cut)


def assemble(arm: Array, rows: Any) -> Batch:
    return next(batches_of([arm], [rows]))


@dataclass(frozen=True)
class Route:
    """The shards of one task."""

    strata: Sequence[Strata]
    rows: Sequence[Any]
    """For each, the task's argument that `batches_of` opens."""
    roams: bool = False
    """Whether the task is better run on any idle worker than beside its inputs."""


def _cut_each(partition: Any, number: int, order: Order) -> dict[int, Part]:
    whole = loaded(partition)
    return {to: _cut(whole, number, places, groups) for to, places, groups in order.by_shard()}


def route_shards(
    graph: Graph,
    table: Table,
    index: Index,
    tasks: Sequence[Sequence[tuple[Array, Array]]],
    executor: Executor,
    is_lazy: bool = False,
) -> list[Route]:
    """Add what brings each task its shards, which are given as their strata and their runs."""
    shards = [shard for own in tasks for shard in own]
    selected, groups = zip(*(index.strata.select(strata) for strata, _ in shards), strict=True)
    orders = _orders(index.runs, [own for _, own in shards], groups)
    moves = sum(len(run_starts(order.shard)) for order in orders.values())
    sizes, roams = np.array([len(own) for own in tasks]), False
    rows: Sequence[Any]
    if _needs_shuffle(moves, len(orders), len(shards), table, executor):
        sent = [
            graph.add("shuffle-cut", _cut_all, partition, p, orders[p])
            for p, partition in table.partitions(graph, orders).items()
        ]
        to = [order.shard[run_starts(order.shard)].tolist() for order in orders.values()]
        if is_lazy:  # It may be computed anywhere.
            rows = shuffle(graph, sent, to, len(shards), None)
        else:
            size = sum(count.size for count in table.counts)
            rows = Exchange(executor, size).move(graph, sent, to, len(shards))
    else:
        task_of = np.repeat(np.arange(len(tasks)), sizes)
        rows, roams = _move_directly(graph, table, orders, task_of, executor)
    bounds = pairwise(offsets_of(sizes).tolist())
    return [Route(selected[a:b], rows[a:b], roams) for a, b in bounds]


def _move_directly(
    graph: Graph, table: Table, orders: dict[int, Order], task_of: Array, executor: Executor
) -> tuple[list[Any], bool]:
    """A task opens a partition itself if it wants much of it, and no other would read it too."""
    wanted = {p: order.by_task(task_of) for p, order in orders.items()}
    held, taken = Counter[Any](), Counter[Any]()
    for p, own in wanted.items():
        lengths, home = table.counts[p].lengths, table.home(p) or p
        held[home] += lengths.sum()
        taken.update({(home, task): lengths[order.place].sum() for task, order in own.items()})

    def opens(p: int, task: int) -> bool:
        much = 8 * taken[table.home(p) or p, task] >= held[table.home(p) or p]
        if table.home(p):
            return much or executor.in_process
        return much and len(wanted[p]) == 1 and table.is_at_hand(p)

    given = [p for p in wanted if not (table.home(p) or all(opens(p, task) for task in wanted[p]))]
    handles = table.partitions(graph, given)
    parts: list[list[Any]] = [[] for _ in task_of]
    for p, own in wanted.items():
        handle = handles.get(p) or table.handle(graph, p)
        for task, order in own.items():
            moved = None if opens(p, task) else graph.add("move", _cut_each, handle, p, order)
            for to, places, groups in order.by_shard():
                parts[to].append(
                    Task(None, _Uncut, handle, p, places, groups)
                    if moved is None
                    else Task(None, getitem, moved, to)
                )
    homes = {table.home(p) for p in wanted} - {None}
    return [List(*own) for own in parts], not given and len(homes) < executor.cores


def gather_shards(
    graph: Graph,
    table: Table,
    index: Index,
    shards: Sequence[Array],
    executor: Executor,
    is_lazy: bool = False,
) -> list[tuple[Strata, TaskRef]]:
    """Add a task for each shard that makes its batch."""
    tasks = [[own] for own in zip(shards, runs_of(index, shards), strict=True)]
    routes = route_shards(graph, table, index, tasks, executor, is_lazy)
    return [
        (own.strata[0], graph.add("assemble", assemble, own.strata[0].arm, own.rows[0]))
        for own in routes
    ]


def _orders(runs: Runs, wanted: Sequence[Array], groups: Sequence[Array]) -> dict[int, Order]:
    """What each partition must send, from each shard's runs and groups."""
    run = np.concatenate(wanted)
    shard = np.repeat(np.arange(len(wanted)), [len(own) for own in wanted])
    place = np.empty(runs.group[-1] + 1, np.int64)
    for own, known in zip(wanted, groups, strict=True):
        place[runs.group[own]] = np.searchsorted(known, runs.group[own])
    order = np.argsort(runs.partition[run], kind="stable")
    return {
        int(runs.partition[run[own[0]]]): Order(
            shard[own], runs.place[run[own]], place[runs.group[run[own]]]
        )
        for own in np.split(order, run_starts(runs.partition[run[order]])[1:])
    }


def _needs_shuffle(moves: int, sources: int, shards: int, table: Table, executor: Executor) -> bool:
    """A task for each move is quickest, until there are too many or they all wait in memory."""
    most = setting("direct-moves")
    if most == 0:
        return moves > shards
    interleaved = moves > 2 * (sources + shards)
    size = sum(count.size for count in table.counts)
    return interleaved and (moves > most or size > max(executor.keep_bytes, 2**27))


def _cut_all(partition: Partition, number: int, order: Order) -> list[Part]:
    return list(_cut_each(partition, number, order).values())
