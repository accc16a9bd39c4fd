"""The first pass over a table, and its partitions for the passes that follow."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import Task, TaskRef

from daskboot.engine.graphs.abandon import in_turn
from daskboot.engine.graphs.exchange import OnDisk, loaded
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.graphs.lengths import READ_ROW
from daskboot.engine.graphs.passes import Leaf, Pass
from daskboot.engine.table.content import Content, content_of
from daskboot.engine.table.partitions import Count, Partition, encode
from daskboot.engine.table.reading import Reading
from daskboot.engine.table.scan import Scan
from daskboot.engine.table.tally import AlikeKeysError, Tally, join_tallies
from daskboot.kernels.units import sketched_count
from daskboot.settings import setting


@dataclass(frozen=True)
class _Counter:
    """Counts a run of partitions, with one in memory at a time besides those that it keeps."""

    reading: Reading
    most_bytes: float
    most_runs: float
    hashes: bool

    def count(self, numbers: Sequence[int], *frames: Any) -> tuple[Tally, dict[int, Partition]]:
        tallies, kept = [], {}
        runs, most = 0, self.most_runs
        for number, frame in in_turn(zip(numbers, frames, strict=True)):
            tally, kept[number] = self._count(loaded(frame), number)
            if kept[number].count.size > self.most_bytes:
                del kept[number]
            tallies.append(tally)
            if (runs := runs + len(tally.counts[0].lengths)) > most:
                tallies = [join_tallies(self.most_runs, tallies)]
                runs = sum(len(count.lengths) for count in tallies[0].counts)
                most = max(2 * runs, self.most_runs)
            if tallies[0].merged:
                kept.clear()
        return join_tallies(math.inf, tallies), kept

    def _count(self, frame: Any, number: int) -> tuple[Tally, Partition]:
        partition = encode(frame, self.reading, number)
        content = content_of(frame, self.reading) if self.hashes else Content()
        return Tally([partition.count], [partition.count.digest], content), partition

    def tally(self, numbers: Sequence[int], *frames: Any) -> Tally:
        return self.count(numbers, *frames)[0]


def _read_again(encoder: Callable[..., Partition], frame: Any, *arguments: Any) -> Partition:
    return encoder(loaded(frame), *arguments)


def _kept(counted: tuple[Tally, dict[int, Partition]], number: int) -> Partition:
    return counted[1][number]


class Table:
    """Counts each partition's groups. Those that fit a budget stay; the rest are read again."""

    counts: list[Count]
    content = Content()
    merged = False
    """Whether there is one count for the whole table, which must then be regrouped."""
    _held: dict[int, Any]
    """For each partition that stays, the node of the task that counted it."""
    _encode = staticmethod(encode)

    def __init__(self, scan: Scan, budget: float, merges: bool = False) -> None:
        """`budget` is in bytes. Under a checkpoint, the table's `content` is found too."""
        self._scan, numbers = scan, range(len(scan))
        try:
            tally = self._count(numbers, budget, setting("task-rows") // 4 if merges else math.inf)
        except AlikeKeysError:
            tally = self._count(numbers, budget, math.inf)
        self.counts, self.digests = tally.counts, tally.digests
        self.merged, self.content = tally.merged, tally.content

    def _count(self, numbers: Sequence[int], budget: float, most_runs: float) -> Tally:
        scan = self._scan
        counter = _Counter(scan.reading, budget / len(numbers), most_runs, bool(scan.checkpoint))

        def add(graph: Graph, runs: list[range]) -> list[Leaf]:
            chosen = [numbers[run.start : run.stop] for run in runs]
            if not budget:
                return scan.add("count-encode", counter.tally, graph, chosen)
            leaves = scan.add("count-encode", counter.count, graph, chosen)
            return [Leaf(run, graph.add("count", getitem, own, 0), own) for run, own, _ in leaves]

        if saved := scan.saved("counts", most_runs):
            saved = replace(saved, encode=Tally.fields, decode=Tally.of_fields)
        join = partial(join_tallies, most_runs)
        counting = Pass[Tally]("Counting", len(numbers), add, join, saved, "count-merge")
        tally, homes = counting.run(scan.executor), counting.held
        if saved and tally.merged and (parts := saved.runs())[1:]:  # Each is as large as the whole.
            saved.save(range(len(numbers)), tally)
            saved.remove(set(parts) - {range(len(numbers))})
        self._held = {
            p: homes[p]
            for p, own in zip(numbers, () if tally.merged else tally.counts, strict=False)
            if p in homes and own.size <= counter.most_bytes
        }
        return tally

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

    @property
    def identity(self) -> bytes:
        """Of the rows, and how they lie in the partitions."""
        counts = (count.digest + count.lengths.tobytes() for count in self.counts)
        return b"".join([repr(self.content).encode(), *counts])

    @property
    def read_cost(self) -> float:
        """Of a pass, for each row."""
        return 0.0 if all(map(self.home, range(len(self.counts)))) else READ_ROW

    def home(self, number: int) -> Any:
        """The key under which a partition is in memory, perhaps with others; or None."""
        return self._held[number].key if number in self._held else None

    def is_at_hand(self, number: int) -> bool:
        """Whether a task can open a partition when it comes to it, with no other task's help."""
        return number in self._held or self._scan.is_at_hand(number)

    def handle(self, graph: Graph, number: int) -> Any:
        """A task's argument for a partition that is at hand, to be opened with `loaded`."""
        if number in self._held:
            return Task(None, _kept, graph.include(self._held[number]), number)
        return partial(_read_again, *self._again(number))

    def _again(self, number: int) -> tuple[Any, ...]:
        scan = self._scan
        return self._encode, scan.frame(number), scan.reading, number, self.digests[number]

    def partitions(self, graph: Graph, numbers: Iterable[int]) -> dict[int, TaskRef]:
        """Add a task for each of these partitions."""
        at_hand = {p: self.is_at_hand(p) for p in numbers}
        if not all(at_hand.values()):
            graph.update(self._scan.partitions.graph)
        return {
            p: graph.add("load" if self.home(p) else "read-again", loaded, self.handle(graph, p))
            if at_hand[p]
            else graph.add("read-again", _read_again, *self._again(p))
            for p in at_hand
        }


class StoredTable(Table):
    """Partitions that tasks have made. They are held by the workers, or on disk."""

    def __init__(
        self, origin: Table, counts: list[Count], nodes: Sequence[Any], files: Any, units: float
    ) -> None:
        self.counts, self._nodes, self._files, self._units = counts, nodes, files, units
        self.content = origin.content

    @property
    def units(self) -> float:
        return self._units

    def home(self, number: int) -> Any:
        node = self._nodes[number]
        return None if isinstance(getattr(node, "value", None), OnDisk) else node.key

    def is_at_hand(self, number: int) -> bool:
        return True

    def handle(self, graph: Graph, number: int) -> Any:
        if self.home(number):
            return graph.include(self._nodes[number])
        # The folder lasts as long as it is named, also by a lazy frame that outlives the call.
        return partial(_load, self._nodes[number].value, self._files)


def _load(partition: OnDisk, files: object) -> Any:
    return loaded(partition)
