"""The first pass over a table, and its partitions for the passes that follow."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property, partial, reduce
from typing import Any

import dask.core
import numpy as np
from dask.task_spec import Alias, DataNode, Task, TaskRef

from daskboot.engine.executor import Executor, Graph
from daskboot.engine.partitions import Count, Partition, encode
from daskboot.engine.reading import Reading
from daskboot.io import Source
from daskboot.kernels.units import sketched_count


def _count(partition: Partition) -> Count:
    return partition.count


def _keep(partition: Partition, most: float) -> Partition | None:
    return partition if partition.count.size <= most else None


def _plain_graph(graph: dict[Any, Any], key: Any) -> dict[Any, Any] | None:
    """The nodes behind a key, if they are few and none is a future or part of a shuffle."""
    own, waiting = {}, [key]
    while waiting:
        node = own[waiting[-1]] = graph.get(waiting[-1])
        if type(node) not in (Task, Alias, DataNode) or len(own) > 64:
            return None
        waiting[-1:] = [need for need in node.dependencies if need not in own]  # type: ignore[union-attr]
    return own


def _read_again(
    graph: dict[Any, Any], key: Any, reading: Reading, number: int, digest: bytes
) -> Partition:
    return encode(dask.core.get(graph, [key])[0], reading, number, digest)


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
        columns = range(len(counts[0].dtypes))
        return [np.result_type(*{count.dtypes[c] for count in counts}) for c in columns]

    @property
    def units(self) -> float:
        """About how many pairs of a unit and a group there are."""
        return sketched_count(
            reduce(np.minimum, [c.sketch for c in self.counts if c.sketch is not None])
        )

    def is_held(self, number: int) -> bool:
        """Whether a partition is in memory already."""
        return number in self._held

    def reader(self, number: int) -> Callable[[], Partition] | None:
        """What reads a partition again from inside a task, if that needs no other task."""
        if number in self._held or (graph := self._own_graphs[number]) is None:
            return None
        key, digest = self._partitions.keys[number], self.counts[number].digest
        return partial(_read_again, graph, key, self._reading, number, digest)

    @cached_property
    def _own_graphs(self) -> list[dict[Any, Any] | None]:
        graph, keys = self._partitions.graph, self._partitions.keys
        graphs = [_plain_graph(graph, key) for key in keys]
        users = Counter(key for own in graphs for key in own or () if type(graph[key]) is Task)
        return [own if own and all(users[key] < 2 for key in own) else None for own in graphs]

    def partitions(self, graph: Graph, numbers: Iterable[int]) -> dict[int, TaskRef]:
        """Add these partitions to a graph."""
        partitions = {}
        unread = True
        for p in numbers:
            if p in self._held:
                partitions[p] = graph.include(self._held[p])
                continue
            if unread:
                graph.update(self._partitions.graph)
                unread = False
            frame = TaskRef(self._partitions.keys[p])
            digest = self.counts[p].digest
            partitions[p] = graph.add("read-again", encode, frame, self._reading, p, digest)
        return partitions
