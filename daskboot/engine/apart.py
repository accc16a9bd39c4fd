"""Strata that stay in the partitions where they were read."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from daskboot.arrays import Array, offsets_of
from daskboot.engine.census import Census
from daskboot.engine.chunks import Chunk, take_runs
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.plan import Plan
from daskboot.engine.table import Table
from daskboot.estimation.layout import Batch, arm_centres

T = TypeVar("T")


def apply_step(
    step: Callable[[Batch], T],
    chunk: Chunk,
    index: Array,
    skip: Array | int,
    length: Array,
    group: Array,
    position: Array,
) -> T:
    """A step of a fold, on `length` rows from `skip` rows into each of some pieces."""
    columns = take_runs(chunk.columns, chunk.starts[index] + skip, length)
    return step(Batch(columns, offsets_of(length), group, position))


class RowsApart:
    """Each fold is one pass over the partitions, with a tree of merges above it."""

    whole = None

    def __init__(self, table: Table, census: Census, plan: Plan, executor: Executor) -> None:
        self._table, self._spans, self._executor = table, plan.spans, executor
        self.layout, groups = census.layout.select(np.flatnonzero(plan.apart))
        self._pieces = pieces = census.pieces
        self._group = np.searchsorted(groups, pieces.group)
        own = plan.apart[census.piece_strata]
        group = self._group[own]
        arms = len(self.layout.arm_id)
        self.centres = arm_centres(
            pieces.typical[own], pieces.length[own], self.layout.arm[group], arms
        )
        self.varied = np.bincount(group, pieces.varied[own], len(groups)) > 0

    def fold(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        graph, pieces = Graph(), self._pieces
        chunks = self._table.chunks(graph, dict.fromkeys(span.partition for span in self._spans))
        shared = graph.share("step", step)
        leaves = [
            graph.add(
                "resample",
                apply_step,
                shared,
                chunks[span.partition],
                pieces.index[span.pieces],
                span.skip,
                span.length,
                self._group[span.pieces],
                pieces.position[span.pieces] + span.skip,
            )
            for span in self._spans
        ]
        root = graph.merge_all(merge, leaves)
        (merged,), _ = self._executor.run(graph, [root], "Resampling", counted=leaves)
        result: T = merged
        return result
