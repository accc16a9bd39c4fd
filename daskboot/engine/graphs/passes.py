"""A pass: steps that are packed into tasks, saved if there is a checkpoint, and merged."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from dask.task_spec import TaskRef

from daskboot.checkpoint import SavedPass, UnstorableError
from daskboot.engine.graphs.executor import Executor, Graph

T = TypeVar("T")


class Leaf(NamedTuple):
    """A task that makes some steps, in order, and merges them."""

    steps: Sequence[int]
    result: TaskRef
    held: TaskRef | None = None
    """Something of its own that is to stay with the workers."""


@dataclass(frozen=True)
class Pass(Generic[T]):
    label: str
    steps: int
    add: Callable[[Graph, list[range]], list[Leaf]]
    """Adds the leaves for some runs of steps. One that is to be saved must not span a gap."""
    merge: Callable[[list[T]], T]
    saved: SavedPass | None = None
    merge_name: str = "merge"
    held: dict[int, Any] = field(default_factory=dict)
    """For each step that this call has made, the graph node of what its leaf holds."""

    def run(self, executor: Executor) -> T:
        if self.saved is not None:
            with suppress(UnstorableError):
                make = partial(self._save, executor, self.saved)
                return self.saved.complete(self.steps, make, self.merge)
        leaves = self.add(graph := Graph(), [range(self.steps)])
        results = [leaf.result for leaf in leaves]
        root = graph.merge_all(self.merge, results, self.merge_name)
        (merged,), nodes = executor.run(graph, [root], self.label, _holding(leaves), results)
        self._keep(leaves, nodes)
        result: T = merged
        return result

    def _save(self, executor: Executor, saved: SavedPass, gaps: list[range]) -> None:
        leaves = self.add(graph := Graph(), gaps)
        receivers = [
            (leaf.result, partial(saved.save, range(leaf.steps[0], leaf.steps[-1] + 1)))
            for leaf in leaves
        ]
        self._keep(leaves, executor.deliver(graph, receivers, self.label, hold=_holding(leaves)))

    def _keep(self, leaves: Sequence[Leaf], nodes: Sequence[Any]) -> None:
        for leaf, node in zip(leaves, nodes, strict=False):
            self.held.update(dict.fromkeys(leaf.steps, node))


def _holding(leaves: Sequence[Leaf]) -> list[TaskRef]:
    return [leaf.held for leaf in leaves if leaf.held is not None]
