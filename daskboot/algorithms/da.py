"""DA: draw row numbers, and fetch those rows from the partitions where they are stored."""

from collections.abc import Sequence
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.algorithms.summaries import Summary
from daskboot.algorithms.tables import Draws, Tables, valid_columns, value_frame
from daskboot.arrays import Array, offsets_of
from daskboot.kernels.grouping import order_by_label
from daskboot.request import Request


def direct_access(tables: Tables, summary: Summary) -> list[TaskRef]:
    graph, pieces = tables.graph, tables.job.census.pieces
    stored, place = {}, np.zeros(len(pieces.group), np.int64)
    for p, (chunk, own) in tables.sources.items():
        stored[p] = graph.add("store", valid_columns, chunk, pieces.index[own], len(tables.dtypes))
        place[own] = offsets_of(pieces.valid[own])[:-1]
    resamples = []
    for part in tables.draw_plan():
        own = np.arange(*np.searchsorted(pieces.group, [part.groups[0], part.groups[-1] + 1]))
        own = own[pieces.valid[own] > 0]
        partitions, source = np.unique(pieces.partition[own], return_inverse=True)
        drawn = graph.add(
            "draw", _draw, part, tables.request, tables.piece_rows[own], source, place[own]
        )
        fetched = [
            graph.add("fetch", _fetch, stored[p], graph.add("ask", getitem, drawn, 1 + s))
            for s, p in enumerate(partitions.tolist())
        ]
        labels = graph.add("label", getitem, drawn, 0)
        resamples.append(graph.add("collect", _collect, labels, tables.dtypes, *fetched))
    return summary.of_partitions(resamples)


def _draw(
    part: Draws, request: Request, first_rows: Array, source: Array, place: Array
) -> list[Any]:
    """The draws' labels, then in the same order the positions wanted from each partition."""
    draws = part.frame(request)
    rows = draws.pop("row").to_numpy()
    piece = np.searchsorted(first_rows, rows, side="right") - 1
    positions = rows + (place - first_rows)[piece]
    if source.max() == 0:
        return [draws, positions]
    offsets = offsets_of(np.bincount(source[piece], minlength=source.max() + 1))
    order = order_by_label(source[piece], offsets)
    return [draws.take(order), *np.split(positions[order], offsets[1:-1])]


def _fetch(columns: Sequence[Array], positions: Array) -> list[Array]:
    return [column[positions] for column in columns]


def _collect(
    labels: pd.DataFrame, dtypes: Sequence[np.dtype[Any]], *fetched: Sequence[Array]
) -> pd.DataFrame:
    columns = [np.concatenate(parts) for parts in zip(*fetched, strict=True)]
    return value_frame(
        {name: values.to_numpy() for name, values in labels.items()}, columns, dtypes
    )
