"""DA: draw row numbers, and fetch those rows from the partitions where they are stored."""

from collections.abc import Sequence
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of
from daskboot.baselines.summaries import Summary
from daskboot.baselines.tables import Draws, Tables, value_frame, values_of
from daskboot.kernels.grouping import order_by_label
from daskboot.request import Request


def direct_access(tables: Tables, summary: Summary) -> list[TaskRef]:
    graph, runs = tables.graph, tables.job.index.runs
    stored, place = {}, np.zeros(len(runs.group), np.int64)
    for p, (partition, own) in tables.sources.items():
        stored[p] = graph.add("store", values_of, partition, runs.place[own])
        place[own] = offsets_of(runs.valid[own])[:-1]
    resamples = []
    for part in tables.draw_plan():
        own = np.arange(*np.searchsorted(runs.group, [part.groups[0], part.groups[-1] + 1]))
        own = own[runs.valid[own] > 0]
        partitions, source = np.unique(runs.partition[own], return_inverse=True)
        drawn = graph.add(
            "draw", _draw, part, tables.request, tables.run_rows[own], source, place[own]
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
    run = np.searchsorted(first_rows, rows, side="right") - 1
    positions = rows + (place - first_rows)[run]
    if source.max() == 0:
        return [draws, positions]
    offsets = offsets_of(np.bincount(source[run], minlength=source.max() + 1))
    order = order_by_label(source[run], offsets)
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
