"""The first pass over a table, and its partitions for the passes that follow."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby
from operator import getitem
from typing import Any

import numpy as np
from dask.task_spec import Alias, DataNode, Task, TaskRef

from daskboot.caching import cached_property
from daskboot.engine.abandon import in_turn
from daskboot.engine.content import Content, content_of
from daskboot.engine.exchange import OnDisk, loaded
from daskboot.engine.executor import Executor, Graph, compute
from daskboot.engine.partitions import Count, Partition, encode
from daskboot.engine.reading import Reading
from daskboot.engine.tally import AlikeKeysError, Tally, join_tallies
from daskboot.engine.tasks import READ_ROW, task_count
from daskboot.io import Partitions
from daskboot.kernels.units import sketched_count
from daskboot.settings import setting

_READ_PARTITION = 2**20 * READ_ROW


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


def _plain_graph(graph: dict[Any, Any], key: Any) -> dict[Any, Any] | None:
    """The nodes behind a key, if they are few and none is a future or part of a shuffle."""
    own, waiting = {}, [key]
    while waiting:
        node = own[waiting[-1]] = graph.get(waiting[-1])
        if type(node) not in (Task, Alias, DataNode) or len(own) > 64:
            return None
        waiting[-1:] = [need for need in node.dependencies if need not in own]  # type: ignore[union-attr]
    return own


def _read(graph: dict[Any, Any], key: Any) -> Any:
    return compute(graph, key, {})


def _read_again(encoder: Callable[..., Partition], frame: Any, *arguments: Any) -> Partition:
    return encoder(loaded(frame), *arguments)


def _kept(counted: tuple[Tally, dict[int, Partition]], number: int) -> Partition:
    return counted[1][number]


class Table:
    """Counts each partition's groups. Those that fit a budget stay; the rest are read again."""

    counts: list[Count]
    merged = False
    """Whether there is one count for the whole table, which must then be regrouped."""
    _held: dict[int, Any]
    """For each partition that stays, the node of the task that counted it."""
    _encode = staticmethod(encode)

    def __init__(
        self,
        partitions: Partitions,
        reading: Reading,
        executor: Executor,
        budget: float,
        merges: bool = False,
        hashes: bool = False,
    ) -> None:
        """`budget` is in bytes. With `hashes`, the table's `content` is found too."""
        self._reading, self._partitions, self._executor = reading, partitions, executor
        numbers = range(len(partitions.keys))
        most_runs = setting("task-rows") // 4 if merges else math.inf
        try:
            tally = self._count(numbers, budget, most_runs, hashes)
        except AlikeKeysError:
            tally = self._count(numbers, budget, math.inf, hashes)
        self.counts, self.digests = tally.counts, tally.digests
        self.merged, self.content = tally.merged, tally.content

    def _count(
        self, numbers: Sequence[int], budget: float, most_runs: float, hashes: bool
    ) -> Tally:
        counter = _Counter(self._reading, budget / len(numbers), most_runs, hashes)
        graph, runs, counted = Graph(), self._runs(numbers), []
        if any(self._own_graphs[p] is None for p in numbers):
            graph.update(self._partitions.graph)
        for run in runs:
            step = counter.count if budget else counter.tally
            counted.append(graph.add("count-encode", step, run, *map(self._frame, run)))
        tallies = [graph.add("count", getitem, own, 0) for own in counted] if budget else counted
        join = partial(join_tallies, most_runs)
        root = graph.merge_all(join, tallies, "count-merge") if len(runs) > 1 else tallies[0]
        results, nodes = self._executor.run(
            graph, [root], "Counting", hold=counted if budget else [], counted=tallies
        )
        tally: Tally = results[0]
        self._held = {}
        if budget and not tally.merged:
            homes = [node for run, node in zip(runs, nodes, strict=True) for _ in run]
            for p, node, count in zip(numbers, homes, tally.counts, strict=True):
                self._held |= {p: node} if count.size <= counter.most_bytes else {}
        return tally

    def _runs(self, numbers: Sequence[int]) -> list[list[int]]:
        """The partitions of each task. One that another task must give is on its own."""
        total = len(numbers)
        count = min(task_count(total * _READ_PARTITION, self._executor.cores), total)

        def task(place: int) -> int:
            return (
                -1 - place if self._own_graphs[numbers[place]] is None else place * count // total
            )

        return [[numbers[place] for place in run] for _, run in groupby(range(total), task)]

    def _frame(self, number: int) -> Any:
        """A partition as its source gives it, to be opened with `loaded`."""
        graph, key = self._own_graphs[number], self._partitions.keys[number]
        return TaskRef(key) if graph is None else partial(_read, graph, key)

    @cached_property
    def _own_graphs(self) -> list[dict[Any, Any] | None]:
        graph, keys = self._partitions.graph, self._partitions.keys
        graphs = [_plain_graph(graph, key) for key in keys]
        users = Counter(key for own in graphs for key in own or ())
        return [own if own and all(users[key] < 2 for key in own) else None for own in graphs]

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
    def counts_digest(self) -> bytes:
        """Of how the rows lie in the partitions."""
        return b"".join(count.digest + count.lengths.tobytes() for count in self.counts)

    @property
    def read_cost(self) -> float:
        """Of a pass, for each row."""
        return 0.0 if all(map(self.home, range(len(self.counts)))) else READ_ROW

    def home(self, number: int) -> Any:
        """The key under which a partition is in memory, perhaps with others; or None."""
        return self._held[number].key if number in self._held else None

    def is_at_hand(self, number: int) -> bool:
        """Whether a task can open a partition when it comes to it, with no other task's help."""
        return number in self._held or self._own_graphs[number] is not None

    def handle(self, graph: Graph, number: int) -> Any:
        """A task's argument for a partition that is at hand, to be opened with `loaded`."""
        if number in self._held:
            return Task(None, _kept, graph.include(self._held[number]), number)
        return partial(_read_again, *self._again(number))

    def _again(self, number: int) -> tuple[Any, ...]:
        return self._encode, self._frame(number), self._reading, number, self.digests[number]

    def partitions(self, graph: Graph, numbers: Iterable[int]) -> dict[int, TaskRef]:
        """Add a task for each of these partitions."""
        at_hand = {p: self.is_at_hand(p) for p in numbers}
        if not all(at_hand.values()):
            graph.update(self._partitions.graph)
        return {
            p: graph.add("load" if self.home(p) else "read-again", loaded, self.handle(graph, p))
            if at_hand[p]
            else graph.add("read-again", _read_again, *self._again(p))
            for p in at_hand
        }


class StoredTable(Table):
    """Partitions that tasks have made. They are held by the workers, or on disk."""

    def __init__(self, counts: list[Count], nodes: Sequence[Any], files: Any, units: float) -> None:
        self.counts, self._nodes, self._files, self._units = counts, nodes, files, units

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
