"""The first pass over a table, and its chunks for the passes that follow."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from daskboot.engine.chunks import Chunk, Count, Recipe, encode
from daskboot.engine.executor import Executor, Graph
from daskboot.io import Source


def _count(chunk: Chunk) -> Count:
    return chunk.count


def _keep(chunk: Chunk, most: float) -> Chunk | None:
    return chunk if chunk.count.size <= most else None


class Table:
    """Counts each partition's groups. Chunks that fit a budget stay; the rest are read again."""

    def __init__(
        self, source: Source, recipe: Recipe, executor: Executor, keeps: bool = True
    ) -> None:
        self._recipe = recipe
        self._partitions = source.partitions(recipe.needs)
        budget = executor.keep_bytes if keeps else 0
        most = float("inf") if source.in_memory else budget / max(len(self._partitions.keys), 1)
        graph = Graph()
        graph.update(self._partitions.graph)
        chunks = [
            graph.add("census-encode", encode, TaskRef(key), recipe, number)
            for number, key in enumerate(self._partitions.keys)
        ]
        counts = [graph.add("census", _count, chunk) for chunk in chunks]
        kept = [graph.add("census-keep", _keep, chunk, most) for chunk in chunks] if budget else []
        self.counts: list[Count]
        self.counts, held = executor.run(graph, counts, "Counting", hold=kept)
        self._held = {p: node for p, node in enumerate(held) if self.counts[p].size <= most}

    @property
    def dtypes(self) -> list[np.dtype[Any]]:
        """A type for each value column that holds it in every partition."""
        counts = [count for count in self.counts if len(count.lengths)]
        columns = range(len(self._recipe.columns))
        return [np.result_type(*{count.dtypes[c] for count in counts}) for c in columns]

    def chunks(self, graph: Graph, numbers: Iterable[int]) -> dict[int, TaskRef]:
        """Add these partitions' chunks to a graph."""
        chunks = {}
        unread = True
        for p in numbers:
            if p in self._held:
                graph[self._held[p].key] = self._held[p]
                chunks[p] = TaskRef(self._held[p].key)
                continue
            if unread:
                graph.update(self._partitions.graph)
                unread = False
            partition = TaskRef(self._partitions.keys[p])
            digest = self.counts[p].digest
            chunks[p] = graph.add("read-again", encode, partition, self._recipe, p, digest)
        return chunks
