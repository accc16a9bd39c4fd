"""Strata that stay in the partitions where they were read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of
from daskboot.engine.executor import Executor, Graph
from daskboot.engine.index import Index
from daskboot.engine.partitions import Partition
from daskboot.engine.plan import Cut
from daskboot.engine.table import Table
from daskboot.samples.rows import Batch, arm_centres, take_runs

T = TypeVar("T")


def _apply(step: Callable[[Batch], T], partition: Partition, cut: Cut, facts: Sequence[Array]) -> T:
    place, group, arm, position = facts
    columns = take_runs(partition.columns, partition.starts[place] + cut.skip, cut.length)
    return step(Batch(columns, offsets_of(cut.length), group, arm, position + cut.skip))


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

    def add_steps(
        self, graph: Graph, step: Callable[[Batch], T], partitions: Mapping[int, TaskRef]
    ) -> list[TaskRef]:
        """Add a task for each cut that applies `step` to its rows."""
        shared, runs, tasks = graph.share("step", step), self._runs, []
        for cut in self.cuts:
            group = runs.group[cut.runs]
            facts = runs.place[cut.runs], group, self.strata.arm[group], runs.position[cut.runs]
            tasks.append(
                graph.add("resample", _apply, shared, partitions[cut.partition], cut, facts)
            )
        return tasks

    def reduce(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        graph = Graph()
        partitions = self.table.partitions(graph, dict.fromkeys(cut.partition for cut in self.cuts))
        leaves = self.add_steps(graph, step, partitions)
        root = graph.merge_all(merge, leaves)
        (merged,), _ = self.executor.run(graph, [root], "Resampling", counted=leaves)
        result: T = merged
        return result
