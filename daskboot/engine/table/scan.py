"""Reading a source's partitions, in runs that one task goes through."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef

from daskboot.caching import cached_property
from daskboot.checkpoint import Checkpoint, SavedPass
from daskboot.engine.graphs.executor import Executor, Graph, compute
from daskboot.engine.graphs.lengths import READ_ROW, task_count
from daskboot.engine.graphs.passes import Leaf
from daskboot.engine.table.reading import Reading
from daskboot.io import Source
from daskboot.settings import setting

_READ_PARTITION = 2**20 * READ_ROW
_SAVES_PER_CORE = 24
_PARTITIONS_PER_SAVE = 5
"""The fewest. Text is far slower to read than the estimate above, which is for Parquet."""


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


class Scan:
    """The partitions that one reading takes from a source."""

    def __init__(
        self,
        source: Source,
        reading: Reading,
        executor: Executor,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.source, self.reading, self.executor = source, reading, executor
        self.checkpoint, self.partitions = checkpoint, source.partitions(reading.needs)

    def __len__(self) -> int:
        return len(self.partitions.keys)

    @cached_property
    def _own_graphs(self) -> list[dict[Any, Any] | None]:
        graph, keys = self.partitions.graph, self.partitions.keys
        graphs = [_plain_graph(graph, key) for key in keys]
        users = Counter(key for own in graphs for key in own or ())
        return [own if own and all(users[key] < 2 for key in own) else None for own in graphs]

    def is_at_hand(self, number: int) -> bool:
        """Whether any task can read a partition, with no other task's help."""
        return self._own_graphs[number] is not None

    def frame(self, number: int) -> Any:
        """A task's argument for a partition as its source gives it, to be opened with `loaded`."""
        graph, key = self._own_graphs[number], self.partitions.keys[number]
        if graph is None:
            return TaskRef(key)
        task = graph[key]
        if type(task) is Task and not any(
            isinstance(own, GraphNode | TaskRef) for own in (*task.args, *task.kwargs.values())
        ):
            return partial(task.func, *task.args, **task.kwargs)  # Fewer objects to pickle.
        return partial(_read, graph, key)

    def saved(self, *facts: Any) -> SavedPass | None:
        """Where to save a pass, if it can be told without reading that the rows are the same."""
        if self.checkpoint is None or (stamp := self.source.stamp()) is None:
            return None
        cutting = len(self), setting("partition-rows"), setting("text-block-bytes")
        key = self.checkpoint.key(repr((stamp, self.reading.needs, cutting, facts)).encode())
        return SavedPass(self.checkpoint, f"{key}-scan-rows")

    def add(
        self, name: str, step: Callable[..., Any], graph: Graph, runs: Sequence[Sequence[int]]
    ) -> list[Leaf]:
        """Add `step(run, *frames)` for runs of these. One that is not at hand is on its own."""
        numbers = [number for run in runs for number in run]
        total, cores = len(numbers), self.executor.cores
        count = task_count(total * _READ_PARTITION, cores)
        if self.checkpoint is not None:
            count = max(count, min(_SAVES_PER_CORE * cores, total // _PARTITIONS_PER_SAVE))
        if not all(map(self.is_at_hand, numbers)):
            graph.update(self.partitions.graph)

        def task(place: int) -> tuple[int, int]:
            share = place * count // total if self.is_at_hand(numbers[place]) else -1 - place
            # A run that is saved has no gaps.
            return share, 0 if self.checkpoint is None else numbers[place] - place

        runs = [[numbers[place] for place in run] for _, run in groupby(range(total), task)]
        return [Leaf(run, graph.add(name, step, run, *map(self.frame, run))) for run in runs]
