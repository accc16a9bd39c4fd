"""Reading auxiliary data sets, each into one task's memory."""

from collections.abc import Sequence

import numpy as np
from dask.task_spec import TaskRef

from daskboot.arrays import ranges
from daskboot.engine.census import combine_hashes, join_keys
from daskboot.engine.chunks import Chunk, Recipe, encode
from daskboot.engine.executor import Graph
from daskboot.errors import DaskbootError
from daskboot.estimation.auxiliary import Auxiliary
from daskboot.io import Source
from daskboot.request import Request


def auxiliary_recipe(source: Source, request: Request) -> Recipe:
    """A data set with the `by` columns is matched by stratum; one without serves them all."""
    keys = tuple(name for name in request.by if name in source.columns)
    columns = tuple(name for name in source.columns if name not in keys)
    if keys not in ((), request.by) or not columns:
        raise DaskbootError(
            "An auxiliary data set needs a column of values, and all of the by columns or none. "
            f"This one has: {', '.join(map(str, source.columns))}."
        )
    return Recipe(keys, columns, folds=False, refuses_missing=request.missing == "raise")


def read_auxiliary(graph: Graph, sources: Sequence[Source], request: Request) -> list[TaskRef]:
    tasks = []
    for source in sources:
        recipe = auxiliary_recipe(source, request)
        partitions = source.partitions(recipe.needs)
        graph.update(partitions.graph)
        chunks = [
            graph.add("read-auxiliary", encode, TaskRef(k), recipe, 0) for k in partitions.keys
        ]
        tasks.append(graph.add("auxiliary", _join, bool(recipe.keys), source.untyped, *chunks))
    return tasks


def _join(keyed: bool, untyped: bool, *chunks: Chunk) -> Auxiliary:
    filled = [chunk for chunk in chunks if len(chunk.starts)]
    if not filled:
        raise DaskbootError("An auxiliary data set has no rows. Check it, or leave it out.")
    rows = [ranges(chunk.starts, chunk.count.lengths) for chunk in filled]
    *columns, valid, _ = (
        np.concatenate([column[own] for column, own in zip(parts, rows, strict=True)])
        for parts in zip(*(chunk.columns for chunk in filled), strict=True)
    )
    if not keyed:
        return Auxiliary(columns, valid, None)
    lengths = np.concatenate([chunk.count.lengths for chunk in filled])
    keys, codes = join_keys([chunk.count for chunk in filled], untyped)
    hashes = np.repeat(combine_hashes(keys, codes, len(lengths)), lengths)
    order = np.argsort(hashes, kind="stable")
    return Auxiliary([column[order] for column in columns], valid[order], hashes[order])
