"""Cutting a table into partitions, and naming their tasks."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, TypeVar
from uuid import uuid4

from dask.task_spec import DataNode, Task, TaskRef

from daskboot.io.source import Partitions

T = TypeVar("T")


def spans(total: int, size: int) -> list[tuple[int, int]]:
    """Cut `range(total)` into equal runs of about `size`. There is always one."""
    count = max(1, round(total / size))
    return list(pairwise(total * i // count for i in range(count + 1)))


def batches(items: Iterable[T], weigh: Callable[[T], float], most: float) -> Iterator[list[T]]:
    """Join neighbours while their weight stays within `most`."""
    batch: list[T] = []
    weight = 0.0
    for item in items:
        more = weigh(item)
        if batch and weight + more > most:
            yield batch
            batch, weight = [], 0.0
        batch.append(item)
        weight += more
    if batch:
        yield batch


def fresh_name(prefix: str) -> str:
    """A name that no other call has, so a cluster never answers with a file's old rows."""
    return f"{prefix}-{uuid4().hex}"


def tasks(
    prefix: str, function: Callable[..., Any], parts: Iterable[Any], *shared: Any
) -> Partitions:
    """One partition for each part: `function(part, *shared)`."""
    name = fresh_name(prefix)
    graph = {(name, i): Task((name, i), function, part, *shared) for i, part in enumerate(parts)}
    return Partitions(graph, list(graph))


def data_nodes(parts: Iterable[Any]) -> Partitions:
    """Partitions that are already in memory."""
    name = fresh_name("rows")
    graph = {(name, i): DataNode((name, i), part) for i, part in enumerate(parts)}
    return Partitions(graph, list(graph))


def then(before: Partitions, prefix: str, function: Callable[..., Any], *shared: Any) -> Partitions:
    """Pass each partition through `function(partition, *shared)`."""
    after = tasks(prefix, function, map(TaskRef, before.keys), *shared)
    return Partitions(before.graph | after.graph, after.keys)
