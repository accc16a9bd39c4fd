"""Bringing whole strata to their tasks. Only values travel, and input order is kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of, run_starts
from daskboot.engine.exchange import envelopes, opened, shuffle
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.index import Index, Runs
from daskboot.engine.partitions import Partition
from daskboot.engine.table import Table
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


def gather_shards(
    graph: Graph,
    table: Table,
    index: Index,
    shards: Sequence[tuple[Array, Array]],
    executor: Executor,
    shuffle_method: str | None,
) -> list[tuple[Strata, TaskRef]]:
    """Add the tasks that make a batch of each shard, given as its strata and their runs."""
    selected, groups = zip(*(index.strata.select(strata) for strata, _ in shards), strict=True)
    orders = _orders(index.runs, [own for _, own in shards], groups)
    partitions = table.partitions(graph, orders)
    moves = sum(len(run_starts(order.shard)) for order in orders.values())
    if _needs_shuffle(moves, len(orders), len(shards), table, executor):
        packed = [
            graph.add("shuffle-pack", _pack, partitions[p], p, own) for p, own in orders.items()
        ]
        arrived = shuffle(graph, packed, len(shards), shuffle_method)
        return [
            (strata, graph.add("shuffle-unpack", _unpack, strata.arm, frame))
            for strata, frame in zip(selected, arrived, strict=True)
        ]
    parts: list[list[TaskRef]] = [[] for _ in shards]
    for p, order in orders.items():
        for shard, place, own in order.by_shard():
            parts[shard].append(graph.add("move", _cut, partitions[p], p, place, own))
    return [
        (strata, graph.add("assemble", _assemble, strata.arm, *own))
        for strata, own in zip(selected, parts, strict=True)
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


def _pack(partition: Partition, number: int, order: Order) -> pd.DataFrame:
    parts = {to: _cut(partition, number, place, groups) for to, place, groups in order.by_shard()}
    return envelopes(list(parts), list(parts.values()))


def _unpack(arm: Array, frame: pd.DataFrame) -> Batch:
    return _assemble(arm, *opened(frame))
