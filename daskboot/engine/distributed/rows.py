"""Strata that stay in the partitions where they were read."""

import pickle
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from dask.task_spec import List, TaskRef

from daskboot.arrays import Array, offsets_of
from daskboot.checkpoint.sets import SavedSet
from daskboot.engine.graphs.abandon import in_turn
from daskboot.engine.graphs.exchange import Sealed, loaded
from daskboot.engine.graphs.executor import Executor, Graph
from daskboot.engine.graphs.lengths import READ_ROW, piece_length, task_length
from daskboot.engine.graphs.passes import Leaf, Pass
from daskboot.engine.plan.work import WAITING_BYTES, Cut, whole_cuts
from daskboot.engine.table.counted import Table
from daskboot.engine.table.index import Index
from daskboot.engine.table.partitions import Partition
from daskboot.samples.rows import Batch, arm_centres, take_runs

T = TypeVar("T")
_MERGED_AT_ONCE = 4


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

    def __reduce__(self) -> tuple[Any, ...]:  # A graph may hold 10⁴, and arrays pickle slowly.
        cut = self.cut
        lines = [cut.runs, cut.skip, cut.length, self.place, self.group, self.arm, self.position]
        return _slice_of, (cut.partition, np.array(lines, "<i8").tobytes())

    def of(self, partition: Partition) -> Batch:
        skip, length = self.cut.skip, self.cut.length
        columns = take_runs(partition.columns, partition.starts[self.place] + skip, length)
        return Batch(columns, offsets_of(length), self.group, self.arm, self.position + skip)


def _slice_of(partition: int, packed: bytes) -> Slice:
    lines = np.frombuffer(packed, "<i8").reshape(7, -1).astype(np.int64)
    return Slice(Cut(partition, *lines[:3]), *lines[3:])


def _apply(step: Callable[[Batch], T], partition: Any, rows: Slice) -> T:
    return step(rows.of(loaded(partition)))


def apply_in_turn(
    step: Callable[[Batch], T], merge: Callable[[list[T]], T], stream: Sealed, given: Sequence[Any]
) -> T:
    """Go through slices and what reads their partitions, or else those that are `given`."""
    results: list[T] = []
    number, partition, others = -1, None, iter(given)
    for rows, reader in in_turn(loaded(stream)):
        handle = reader or next(others)
        if number != (number := rows.cut.partition):
            partition = None
            partition = loaded(handle)
        results.append(_apply(step, partition, rows))
        if len(results) == _MERGED_AT_ONCE:
            results = [merge(results)]
    return merge(results)


def pickled(step: Any) -> bytes | None:
    """What a step is known by from one call to the next; None if it cannot be pickled."""
    try:
        return bytes(cloudpickle.dumps(step))
    except (TypeError, pickle.PicklingError):
        return None


class Distributed:
    """Each `reduce` is one pass over the partitions, with a tree of merges above it."""

    whole = None

    def __init__(
        self,
        table: Table,
        index: Index,
        chosen: Array,
        cuts: Sequence[Cut],
        executor: Executor,
        work: float = 0,
        saved: SavedSet | None = None,
    ) -> None:
        """`work` is about how long a pass takes on one core, if that is more than reading."""
        self.table, self.cuts, self.executor, self._saved = table, cuts, executor, saved
        self.strata, groups = index.strata.select(np.flatnonzero(chosen))
        self.work = work or READ_ROW * (float(self.strata.size.sum()) + 1)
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

    @property
    def identity(self) -> bytes:
        """Of the rows and how they are cut."""
        cuts = np.concatenate([[c.partition, *c.runs, *c.skip, *c.length] for c in self.cuts])
        return cuts.tobytes() + self.table.identity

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

    def streams(
        self, graph: Graph, rows: float, cuts: Sequence[Cut] | None = None, apart: bool = False
    ) -> list[tuple[list[Slice], list[Any]]]:
        """Runs of cuts of about so many rows, each for one task, with their partitions.

        Those are to be opened with `loaded`, in turn. A partition that only another task can
        give must be in memory from the start, so a run has few of them. With `apart`, no run
        has partitions that different workers may hold.
        """
        table, done, waiting, last = self.table, 0, 0, None
        streams: list[list[Slice]] = []
        for cut in self.cuts if cuts is None else cuts:
            own, p = self._slice(cut), cut.partition
            size = 0 if table.is_at_hand(p) else table.counts[p].size
            place = (done + own.rows / 2) // rows, apart and table.home(p)
            if place != last or waiting + size > WAITING_BYTES:
                streams.append([])
                waiting = 0
            streams[-1].append(own)
            done, waiting, last = done + own.rows, waiting + size, place
        users = Counter(p for stream in streams for p in {own.cut.partition for own in stream})
        # A partition that several tasks need is read once for them all.
        given = [p for p in users if not (table.home(p) or (users[p] == 1 and table.is_at_hand(p)))]
        handles = table.partitions(graph, given)
        handles |= {p: table.handle(graph, p) for p in users if p not in handles}
        return [(stream, [handles[own.cut.partition] for own in stream]) for stream in streams]

    def _add_leaves(
        self,
        step: Callable[[Batch], T],
        merge: Callable[[list[T]], T],
        graph: Graph,
        runs: list[range],
    ) -> list[Leaf]:
        """Add tasks of a good length, each of which merges the steps of some cuts."""
        cores, on_cluster = self.executor.cores, self.executor.client is not None
        length = (task_length if self._saved is None else piece_length)(self.work, cores)
        rows = max(sum(int(cut.length.sum()) for cut in self.cuts), 1)
        rows_each = rows / max(round(self.work / length), 1)
        homes = {self.table.home(cut.partition) for cut in self.cuts} - {None}
        add = graph.add if len(homes) >= cores else graph.spread
        shared, leaves = graph.share("step", step), []
        for run in runs:
            done, cuts = run.start, self.cuts[run.start : run.stop]
            for slices, handles in self.streams(graph, rows_each, cuts, on_cluster):
                readers = [own if isinstance(own, partial) else None for own in handles]
                given = List(*(own for own in handles if not isinstance(own, partial)))
                stream = Sealed(list(zip(slices, readers, strict=True)))
                task = add("resample", apply_in_turn, shared, merge, stream, given)
                leaves.append(Leaf(range(done, done := done + len(slices)), task))
        return leaves

    def reduce(self, step: Callable[[Batch], T], merge: Callable[[list[T]], T]) -> T:
        """Under a checkpoint, a pass that was broken off goes on with the other cuts."""
        saved = None
        if self._saved is not None and (stored := pickled(step)):
            saved = self._saved.saved_pass(stored, self.identity)
            # A copy does the work, since a step that has cached something would get another name.
            step = pickle.loads(stored)
        add = partial(self._add_leaves, step, merge)
        return Pass("Resampling", len(self.cuts), add, merge, saved).run(self.executor)
