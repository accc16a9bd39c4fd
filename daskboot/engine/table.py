"""The first pass over a table, and its partitions for the passes that follow."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from daskboot.engine.executor import Executor, Graph
from daskboot.engine.partitions import Count, Partition, Reading, encode
from daskboot.io import Source


def _count(partition: Partition) -> Count:
    return partition.count


def _keep(partition: Partition, most: float) -> Partition | None:
    return partition if partition.count.size <= most else None


class Table:
    """Counts each partition's groups. Those that fit a budget stay; the rest are read again."""

    def __init__(
        self, source: Source, reading: Reading, executor: Executor, keeps: bool = True
    ) -> None:
        self._reading = reading
        self._partitions = source.partitions(reading.needs)
        budget = executor.keep_bytes if keeps else 0
        most = float("inf") if source.in_memory else budget / max(len(self._partitions.keys), 1)
        graph = Graph()
        graph.update(self._partitions.graph)
        partitions = [
            graph.add("count-encode", encode, TaskRef(key), reading, number)
            for number, key in enumerate(self._partitions.keys)
        ]
        counts = [graph.add("count", _count, partition) for partition in partitions]
        kept = (
            [graph.add("count-keep", _keep, partition, most) for partition in partitions]
            if budget
            else []
        )
        self.counts: list[Count]
        self.counts, held = executor.run(graph, counts, "Counting", hold=kept)
        self._held = {p: node for p, node in enumerate(held) if self.counts[p].size <= most}

    @property
    def dtypes(self) -> list[np.dtype[Any]]:
        """A type for each value column that holds it in every partition."""
        counts = [count for count in self.counts if len(count.lengths)]
        columns = range(len(self._reading.columns))
        return [np.result_type(*{count.dtypes[c] for count in counts}) for c in columns]

    def partitions(self, graph: Graph, numbers: Iterable[int]) -> dict[int, TaskRef]:
        """Add these partitions to a graph."""
        partitions = {}
        unread = True
        for p in numbers:
            if p in self._held:
                graph[self._held[p].key] = self._held[p]
                partitions[p] = TaskRef(self._held[p].key)
                continue
            if unread:
                graph.update(self._partitions.graph)
                unread = False
            frame = TaskRef(self._partitions.keys[p])
            digest = self.counts[p].digest
            partitions[p] = graph.add("read-again", encode, frame, self._reading, p, digest)
        return partitions
