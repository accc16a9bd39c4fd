"""Strata that stay in the partitions where they were read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.index import Index
from daskboot.engine.partitions import Partition
from daskboot.engine.plan import Cut, whole_cuts
from daskboot.engine.table import Table
from daskboot.samples.rows import Batch, arm_centres, take_runs

T = TypeVar("T")
_WAITING_BYTES = 2**27


@dataclass(frozen=True)
class Slice:
    """What a task needs to take a cut's rows from their partition."""

    cut: Cut
    place: Array
    group: Array
    arm: Array
    position: Array

    @property
    def rows(self) -> int:
        return int(self.cut.length.sum())

    def of(self, partition: Partition) -> Batch:
        skip, length = self.cut.skip, self.cut.length
        columns = take_runs(partition.columns, partition.starts[self.place] + skip, length)
        return Batch(columns, offsets_of(length), self.group, self.arm, self.position + skip)


def _apply(step: Callable[[Batch], T], partition: Partition, rows: Slice) -> T:
    return step(rows.of(partition))


class Distributed:
    """Each `reduce` is one pass over the partitions, with a tree of merges above it."""

    whole = None

    def __init__(
        self, table: Table, index: Index, chosen: Array, cuts: Sequence[Cut], executor: Executor
    ) -> None:
        self.table, self.cuts, self.executor = table, cuts, executor
        self.strata, groups = index.strata.select(np.flatnonzero(chosen))
        own, renumbered = chosen[index.run_strata], np.searchsorted(groups, index.runs.group)
        self._runs = runs = replace(index.runs, group=renumbered)
        group, arms = runs.group[own], len(self.strata.arm_id)
        self.centres = arm_centres(
            runs.typical[own], runs.length[own], self.strata.arm[group], arms
        )
        self.varied = np.bincount(group, runs.varied[own], len(groups)) > 0

    @classmethod
    def of_everything(cls, table: Table, index: Index, executor: Executor) -> "Distributed":
        """All the strata, with one cut for each partition."""
        every = np.ones(len(index.strata.stratum_offsets) - 1, bool)
        return cls(table, index, every, whole_cuts(index, every), executor)

    def _slice(self, cut: Cut) -> Slice:
        place, group, position = (
            own[cut.runs] for own in (self._runs.place, self._runs.group, self._runs.position)
        )
        return Slice(cut, place, group, self.strata.arm[group], position)

    def add_steps(
        self, graph: Graph, step: Callable[[Batch], T], partitions: Mapping[int, TaskRef]
    ) -> list[TaskRef]:
        """Add a task for each cut that applies `step` to its rows."""
        shared = graph.share("step", step)
        return [
            graph.add("resample", _apply, shared, partitions[cut.partition], self._slice(cut))
            for cut in self.cuts
        ]

    def streams(self, graph: Graph, rows: float) -> list[tuple[list[Slice], list[Any]]]:
        """Runs of cuts of about so many rows, each for one task, with their partitions.

        Those are to be opened with `loaded`, in turn. A partition that only another task can
        give must be in memory from the start, so a run has few of them.
        """
        readers = {cut.partition: self.table.reader(cut.partition) for cut in self.cuts}
        given = self.table.partitions(graph, [p for p, own in readers.items() if own is None])
        streams: list[tuple[list[Slice], list[Any]]] = []
        done, waiting, number = 0, 0, -1.0
        for cut in self.cuts:
            own, p = self._slice(cut), cut.partition
            size = self.table.counts[p].size * (p in given and not self.table.is_held(p))
            if (
                number != (number := (done + own.rows / 2) // rows)
                or waiting + size > _WAITING_BYTES
            ):
                streams.append(([], []))
                waiting = 0
            streams[-1][0].append(own)
            streams[-1][1].append(readers[p] or given[p])
            done, waiting = done + own.rows, waiting + size
        return streams

    def reduce(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        graph = Graph()
        partitions = self.table.partitions(graph, dict.fromkeys(cut.partition for cut in self.cuts))
        leaves = self.add_steps(graph, step, partitions)
        root = graph.merge_all(merge, leaves)
        (merged,), _ = self.executor.run(graph, [root], "Resampling", counted=leaves)
        result: T = merged
        return result
