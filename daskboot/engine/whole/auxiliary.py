"""Reading auxiliary data sets, each into one task's memory."""

from collections.abc import Sequence

import numpy as np
from dask.task_spec import TaskRef

from daskboot.engine.graphs.executor import Graph
from daskboot.engine.table.index import combine_hashes, join_keys
from daskboot.engine.table.partitions import Partition, encode
from daskboot.engine.table.reading import Reading
from daskboot.errors import DaskbootError
from daskboot.inference.auxiliary import Auxiliary
from daskboot.io import Source
from daskboot.request import Request
from daskboot.samples.rows import joined, take


def auxiliary_reading(source: Source, request: Request) -> Reading:
    """A data set with the `by` columns is matched by stratum; one without serves them all."""
    keys = tuple(name for name in request.by if name in source.columns)
    columns = tuple(name for name in source.columns if name not in keys)
    if keys not in ((), request.by) or not columns:
        raise DaskbootError(
            "An auxiliary data set needs a column of values, and all of the by columns or none. "
            f"This one has: {', '.join(map(str, source.columns))}."
        )
    return Reading(keys, columns, keeps_missing=True, refuses_missing=request.missing == "raise")


def read_auxiliary(graph: Graph, sources: Sequence[Source], request: Request) -> list[TaskRef]:
    tasks = []
    for source in sources:
        reading = auxiliary_reading(source, request)
        frames = source.partitions(reading.needs)
        graph.update(frames.graph)
        partitions = [
            graph.add("read-auxiliary", encode, TaskRef(k), reading, 0) for k in frames.keys
        ]
        tasks.append(graph.add("auxiliary", _join, bool(reading.keys), source.untyped, *partitions))
    return tasks


def _join(keyed: bool, untyped: bool, *partitions: Partition) -> Auxiliary:
    filled = [partition for partition in partitions if len(partition.starts)]
    if not filled:
        raise DaskbootError("An auxiliary data set has no rows. Check it, or leave it out.")
    columns = joined([own.runs(np.arange(len(own.starts))) for own in filled])
    valid = columns.pop("valid")
    if not keyed:
        return Auxiliary(columns, valid, None)
    lengths = np.concatenate([partition.count.lengths for partition in filled])
    keys, codes = join_keys([partition.count for partition in filled], untyped)
    hashes = np.repeat(combine_hashes(keys, codes, len(lengths)), lengths)
    order = np.argsort(hashes, kind="stable")
    return Auxiliary(take(columns, order), valid[order], hashes[order])
