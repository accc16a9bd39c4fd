"""Between the engine's task graphs and Dask frames."""

import uuid
from collections.abc import Sequence
from typing import Any

import pandas as pd
from dask.task_spec import TaskRef

from daskboot.engine.graphs.executor import Graph


class _Layer(dict[Any, Any]):
    """A graph that Dask names by a token of its own, not by hashing all the data in it."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        self.token = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return self.token


def frame_of_tasks(graph: Graph, partitions: Sequence[TaskRef], meta: pd.DataFrame) -> Any:
    """The Dask frame whose partitions are these tasks' results."""
    import dask.dataframe as dd  # Takes a second, and most calls never come here.

    keys = [partition.key for partition in partitions]
    return dd.from_graph(_Layer(graph), meta, (None,) * (len(keys) + 1), keys, "partition")


def tasks_of_frame(graph: Graph, frame: Any) -> list[TaskRef]:
    """Add a Dask frame's tasks to a graph, and return its partitions."""
    optimized = frame.optimize()
    graph.update(optimized.__dask_graph__())
    return [TaskRef(key) for key in optimized.__dask_keys__()]
