"""Bringing whole strata to their tasks. Only values travel, and input order is kept."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of, run_starts
from daskboot.engine.census import Census, Pieces
from daskboot.engine.chunks import Chunk, take_runs
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.frames import frame_of_tasks, tasks_of_frame
from daskboot.engine.table import Table
from daskboot.estimation.layout import Batch, Layout
from daskboot.settings import setting


@dataclass(frozen=True)
class Parcel:
    """One partition's rows for one bundle, in the order of the bundle's groups."""

    partition: int
    groups: Array
    lengths: Array
    columns: Sequence[Array]

    def __sizeof__(self) -> int:
        return sum(column.nbytes for column in self.columns)


@dataclass(frozen=True)
class Order:
    """The pieces that one partition sends, by bundle: their places in it, and in the bundle."""

    bundle: Array
    index: Array
    group: Array

    def by_bundle(self) -> Iterator[tuple[int, Array, Array]]:
        for start, stop in pairwise([*run_starts(self.bundle).tolist(), len(self.bundle)]):
            yield int(self.bundle[start]), self.index[start:stop], self.group[start:stop]


def _cut(chunk: Chunk, partition: int, index: Array, groups: Array) -> Parcel:
    lengths = chunk.count.lengths[index]
    return Parcel(
        partition, groups, lengths, take_runs(chunk.columns, chunk.starts[index], lengths)
    )


def _assemble(group_count: int, *parcels: Parcel) -> Batch:
    filled = [parcel for parcel in parcels if parcel.lengths.any()] or [parcels[0]]
    filled.sort(key=lambda parcel: parcel.partition)
    groups = np.concatenate([parcel.groups for parcel in filled])
    lengths = np.concatenate([parcel.lengths for parcel in filled])
    columns = filled[0].columns
    if len(filled) > 1:
        order = np.argsort(groups, kind="stable")
        starts = offsets_of(lengths)[order]
        columns = [
            take_runs([np.concatenate(parts)], starts, lengths[order])[0]
            for parts in zip(*(parcel.columns for parcel in filled), strict=True)
        ]
    sizes = np.bincount(groups, lengths, group_count).astype(np.int64)
    return Batch(columns, offsets_of(sizes), np.arange(group_count), np.zeros_like(sizes))


def gather_bundles(
    graph: Graph,
    table: Table,
    census: Census,
    bundles: Sequence[tuple[Array, Array]],
    executor: Executor,
    shuffle_method: str | None,
) -> list[tuple[Layout, TaskRef]]:
    """Add the tasks that make a batch of each bundle, given as its strata and their pieces."""
    layouts, groups = zip(*(census.layout.select(strata) for strata, _ in bundles), strict=True)
    orders = _orders(census.pieces, [own for _, own in bundles], groups)
    chunks = table.chunks(graph, orders)
    moves = sum(len(run_starts(order.bundle)) for order in orders.values())
    if _needs_shuffle(moves, len(orders), len(bundles), table, executor):
        packed = [graph.add("shuffle-pack", _pack, chunks[p], p, own) for p, own in orders.items()]
        arrived = _shuffle(graph, packed, len(bundles), shuffle_method)
        return [
            (layout, graph.add("shuffle-unpack", _unpack, len(layout.size), frame))
            for layout, frame in zip(layouts, arrived, strict=True)
        ]
    parcels: list[list[TaskRef]] = [[] for _ in bundles]
    for p, order in orders.items():
        for bundle, index, own in order.by_bundle():
            parcels[bundle].append(graph.add("move", _cut, chunks[p], p, index, own))
    return [
        (layout, graph.add("assemble", _assemble, len(layout.size), *own))
        for layout, own in zip(layouts, parcels, strict=True)
    ]


def _orders(pieces: Pieces, wanted: Sequence[Array], groups: Sequence[Array]) -> dict[int, Order]:
    """What each partition must send, from each bundle's pieces and groups."""
    piece = np.concatenate(wanted)
    bundle = np.repeat(np.arange(len(wanted)), [len(own) for own in wanted])
    place = np.empty(pieces.group[-1] + 1, np.int64)
    for own, known in zip(wanted, groups, strict=True):
        place[pieces.group[own]] = np.searchsorted(known, pieces.group[own])
    order = np.argsort(pieces.partition[piece], kind="stable")
    return {
        int(pieces.partition[piece[own[0]]]): Order(
            bundle[own], pieces.index[piece[own]], place[pieces.group[piece[own]]]
        )
        for own in np.split(order, run_starts(pieces.partition[piece[order]])[1:])
    }


def _needs_shuffle(
    moves: int, sources: int, bundles: int, table: Table, executor: Executor
) -> bool:
    """A task for each move is quickest, until there are too many or they all wait in memory."""
    most = setting("direct-moves")
    if most == 0:
        return moves > bundles
    interleaved = moves > 2 * (sources + bundles)
    size = sum(count.size for count in table.counts)
    return interleaved and (moves > most or size > max(executor.keep_bytes, 2**27))


def _envelopes(bundles: Sequence[int], parcels: Sequence[bytes]) -> pd.DataFrame:
    contents = pd.arrays.ArrowExtensionArray(pa.array(parcels, pa.large_binary()))
    return pd.DataFrame({"bundle": np.array(bundles, np.int64), "parcel": contents})


def _pack(chunk: Chunk, partition: int, order: Order) -> pd.DataFrame:
    parcels = {
        bundle: pickle.dumps(_cut(chunk, partition, index, groups), protocol=5)
        for bundle, index, groups in order.by_bundle()
    }
    return _envelopes(list(parcels), list(parcels.values()))


def _unpack(group_count: int, frame: pd.DataFrame) -> Batch:
    return _assemble(group_count, *map(pickle.loads, frame["parcel"]))


def _shuffle(
    graph: Graph, packed: list[TaskRef], bundles: int, method: str | None
) -> list[TaskRef]:
    """Dask's own shuffle, which spills to disk. It may reorder rows, so each row is a parcel."""
    frame = frame_of_tasks(graph, packed, _envelopes([], []))
    divisions = list(range(bundles + 1))
    moved = frame.set_index("bundle", divisions=divisions, shuffle_method=method)
    return tasks_of_frame(graph, moved)
