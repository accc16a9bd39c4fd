"""A table whose many strata are mixed through every partition, sorted by stratum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter, getitem

import numpy as np

from daskboot.arrays import Array, offsets_by, offsets_of, run_starts, slices
from daskboot.engine.graphs.exchange import Exchange
from daskboot.engine.graphs.executor import Executor, Graph
from daskboot.engine.table.counted import StoredTable, Table
from daskboot.engine.table.index import Index, find_runs
from daskboot.engine.table.partitions import Partition, count_runs
from daskboot.kernels.grouping import order_by_label
from daskboot.samples.rows import Batch, Columns, joined, take
from daskboot.settings import setting


@dataclass(frozen=True)
class _Sorter:
    """Groups fill the new partitions in order. After those comes one for each old partition,
    with its rows of the groups that are too large to be brought together."""

    hashes: Array
    """Of all the groups, in ascending order, like the next two."""
    destination: Array
    """−1 for a large group."""
    place: Array
    """Its place among its destination's groups."""
    count: int

    def split(self, partition: Partition) -> tuple[Columns, Columns]:
        """Its rows of the small groups, each with its place among all groups, and of the large."""
        group = np.searchsorted(self.hashes, partition.count.hashes)

        def rows(runs: Array, numbers: Array) -> Columns:
            lengths = partition.count.lengths[runs]
            return partition.runs(runs) | {"group": np.repeat(numbers[runs], lengths)}

        is_large = self.destination[group] < 0
        small = rows(np.flatnonzero(~is_large), group.astype(np.int32))
        return small, rows(np.flatnonzero(is_large), self.place[group])

    def send(self, *parts: Columns) -> list[Columns]:
        """The small groups' rows of some partitions, for each destination."""
        columns = dict(joined([part for part in parts if len(part["group"])] or parts[:1]))
        to = self.destination[columns["group"]]
        columns["group"], offsets = self.place[columns["group"]], offsets_by(to, self.count)
        order = order_by_label(to, offsets)
        return [take(columns, order[start:stop]) for start, stop in pairwise(offsets.tolist())]


def _receive(groups: Array, parts: Sequence[Columns]) -> Partition:
    columns = dict(joined([part for part in parts if len(part["group"])] or parts[:1]))
    place = columns.pop("group").astype(np.int64)
    offsets = offsets_by(place, len(groups))
    batch = Batch.of_groups(take(columns, order_by_label(place, offsets)), np.diff(offsets), groups)
    return Partition(batch.columns, offsets[:-1], count_runs(batch, groups[:, None]))


def _receive_large(groups: Array, halves: tuple[Columns, Columns]) -> Partition:
    return _receive(groups, halves[1:])


def regroup(table: Table, index: Index, executor: Executor) -> tuple[Table, Index]:
    """Read a table with merged counts once more, and move its rows. Their order is kept."""
    (count,), runs, sources = table.counts, index.runs, range(len(table.digests))
    rows = np.bincount(runs.group, runs.length, len(index.strata.size))
    most = setting("task-rows")
    small, large = np.flatnonzero(rows <= most), np.flatnonzero(rows > most)
    most = max(min(most // 4, max(rows.sum() // executor.cores, most // 16)), 1)
    groups = np.split(small, run_starts(offsets_of(rows[small].astype(int))[:-1] // most))[1:]
    destination, place = np.full(len(rows), -1), np.empty(len(rows), np.int32)
    place[large] = np.arange(len(large))
    for number, own in enumerate(groups):
        destination[own], place[own] = number, np.arange(len(own))
    group = runs.group[np.argsort(runs.place)]

    # The rows that are on their way, with their groups, and those that have arrived.
    graph, exchange = Graph(), Exchange(executor, 2.5 * count.size)
    sorter = _Sorter(count.hashes, destination[group], place[group], len(groups))
    shared, partitions = graph.share("sorter", sorter), table.partitions(graph, sources).values()
    halves = [graph.add("shuffle-split", _Sorter.split, shared, own) for own in partitions]
    sent, made = [], []
    if groups:  # Few large parts move sooner than many small ones.
        tasks = max(int(rows[small].sum() // setting("task-rows")) + 1, executor.cores)
        for some in slices(sources, -(-len(sources) // tasks)):
            parts = [graph.add("shuffle-split", getitem, halves[p], 0) for p in some]
            sent.append(graph.add("shuffle-sort", _Sorter.send, shared, *parts))
        arrived = exchange.all_to_all(graph, sent, len(groups))
        made = [graph.add("regroup", _receive, *own) for own in zip(groups, arrived, strict=True)]
    if len(large):
        groups += [large] * len(sources)
        made += [graph.add("regroup", _receive_large, large, own) for own in halves]
    counts, nodes = executor.run(
        graph,
        [graph.add("count", attrgetter("count"), partition) for partition in made],
        "Grouping",
        hold=[exchange.kept(graph, partition) for partition in made],
        counted=halves + made,
    )
    units = 0 if count.sketch is None else table.units
    regrouped = replace(index, runs=find_runs(counts, np.concatenate(groups)))
    return StoredTable(table, counts, nodes, exchange.folder, units), regrouped
