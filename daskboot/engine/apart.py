"""Strata that stay in the partitions where they were read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of
from daskboot.engine.census import Census, Pieces
from daskboot.engine.chunks import Chunk, take_runs
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.plan import Plan, Span
from daskboot.engine.table import Table
from daskboot.estimation.layout import Batch, arm_centres

T = TypeVar("T")


def _apply_step(
    step: Callable[[Batch], T],
    chunk: Chunk,
    span: Span,
    index: Array,
    group: Array,
    position: Array,
) -> T:
    columns = take_runs(chunk.columns, chunk.starts[index] + span.skip, span.length)
    return step(Batch(columns, offsets_of(span.length), group, position + span.skip))


def add_steps(
    graph: Graph,
    step: Callable[[Batch], T],
    spans: Sequence[Span],
    chunks: Mapping[int, TaskRef],
    pieces: Pieces,
) -> list[TaskRef]:
    """Add a task for each span that applies a step of a fold to its rows."""
    shared = graph.share("step", step)
    facts = pieces.index, pieces.group, pieces.position
    return [
        graph.add(
            "resample",
            _apply_step,
            shared,
            chunks[span.partition],
            span,
            *(fact[span.pieces] for fact in facts),
        )
        for span in spans
    ]


class RowsApart:
    """Each fold is one pass over the partitions, with a tree of merges above it."""

    whole = None

    def __init__(self, table: Table, census: Census, plan: Plan, executor: Executor) -> None:
        self._table, self._spans, self._executor = table, plan.spans, executor
        self.layout, groups = census.layout.select(np.flatnonzero(plan.apart))
        pieces, own = census.pieces, plan.apart[census.piece_strata]
        self._pieces = replace(pieces, group=np.searchsorted(groups, pieces.group))
        group = self._pieces.group[own]
        arms = len(self.layout.arm_id)
        self.centres = arm_centres(
            pieces.typical[own], pieces.length[own], self.layout.arm[group], arms
        )
        self.varied = np.bincount(group, pieces.varied[own], len(groups)) > 0

    def fold(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        graph = Graph()
        chunks = self._table.chunks(graph, dict.fromkeys(span.partition for span in self._spans))
        leaves = add_steps(graph, step, self._spans, chunks, self._pieces)
        root = graph.merge_all(merge, leaves)
        (merged,), _ = self._executor.run(graph, [root], "Resampling", counted=leaves)
        result: T = merged
        return result
