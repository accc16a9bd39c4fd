"""A table whose many strata are mixed through every partition, sorted by stratum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter

import numpy as np

from daskboot.arrays import Array, offsets_by, offsets_of, run_starts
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
    first_large: int
    count: int

    def send(self, partition: Partition, number: int) -> list[Columns]:
        group = np.searchsorted(self.hashes, partition.count.hashes)
        to = self.destination[group]
        to[to < 0] = self.first_large + number
        order = np.argsort(to, kind="stable")
        lengths = partition.count.lengths[order]
        columns = partition.runs(order) | {"group": np.repeat(self.place[group][order], lengths)}
        bounds = offsets_of(lengths)[offsets_by(to, self.count)]
        return [take(columns, slice(*ends)) for ends in pairwise(bounds.tolist())]


def _receive(groups: Array, parts: Sequence[Columns]) -> Partition:
    columns = dict(joined([part for part in parts if len(part["group"])] or parts[:1]))
    place = columns.pop("group").astype(np.int64)
    offsets = offsets_by(place, len(groups))
    batch = Batch.of_groups(take(columns, order_by_label(place, offsets)), np.diff(offsets), groups)
    return Partition(batch.columns, offsets[:-1], count_runs(batch, groups[:, None]))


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
    first_large, group = len(groups), runs.group[np.argsort(runs.place)]
    groups += [large] * (len(sources) if len(large) else 0)

    # The rows that are on their way, with their groups, and those that have arrived.
    graph, exchange = Graph(), Exchange(executor, 2.5 * count.size)
    sorter = _Sorter(count.hashes, destination[group], place[group], first_large, len(groups))
    shared = graph.share("sorter", sorter)
    sent = [
        graph.add("shuffle-sort", _Sorter.send, shared, partition, p)
        for p, partition in table.partitions(graph, sources).items()
    ]
    arrived = exchange.all_to_all(graph, sent, len(groups))
    made = [graph.add("regroup", _receive, *own) for own in zip(groups, arrived, strict=True)]
    counts, nodes = executor.run(
        graph,
        [graph.add("count", attrgetter("count"), partition) for partition in made],
        "Grouping",
        hold=[exchange.kept(graph, partition) for partition in made],
        counted=sent + made,
    )
    units = 0 if count.sketch is None else table.units
    regrouped = replace(index, runs=find_runs(counts, np.concatenate(groups)))
    return StoredTable(table, counts, nodes, exchange.folder, units), regrouped
