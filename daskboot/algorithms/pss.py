"""PSS: as PROC SURVEYSELECT, write out each drawn row once with its hits, then summarise.

Binomial splits give each partition its share of the draws, so the hits are made beside the data.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.algorithms.summaries import Summary
from daskboot.algorithms.tables import Tables, keeps_order, valid_columns, value_frame
from daskboot.arrays import Array, offsets_of, run_starts, slices
from daskboot.engine.chunks import Chunk
from daskboot.engine.frames import frame_of_tasks
from daskboot.estimation.layout import Layout
from daskboot.kernels.streams import Purpose, derive
from daskboot.request import Request


def hits_then_summary(tables: Tables, summary: Summary) -> list[TaskRef]:
    graph, census, m = tables.graph, tables.job.census, tables.job.request.n_resamples
    layout, pieces = graph.share("layout", census.layout), census.pieces
    tasks = []
    for chunk, own in tables.sources.values():
        group = pieces.group[own]
        position = tables.piece_rows[own] - tables.group_rows[group]
        expected = (pieces.valid[own] / census.layout.size[group]) @ census.layout.draws[group]
        shared = chunk, layout, tables.request, tables.dtypes, pieces.index[own], group, position
        for replicates in slices(range(m), int(tables.partition_rows / expected)):
            tasks.append(graph.add("hits", _hits, *shared, replicates))
    return summary.of_frame(frame_of_tasks(graph, tasks, tables.empty("resample", "hits", "draw")))


def _hits(
    chunk: Chunk,
    layout: Layout,
    request: Request,
    dtypes: Sequence[np.dtype[Any]],
    index: Array,
    groups: Array,
    positions: Array,
    replicates: range,
) -> pd.DataFrame:
    offsets = offsets_of(chunk.count.valid[index])
    rows, parts = [], []
    for group, position, start, length in zip(
        groups, positions, offsets, np.diff(offsets), strict=False
    ):
        line, drawn = layout.chooser(group, "auto").between(position, position + length, replicates)
        pairs = np.sort(line * length + (drawn - position))
        first = run_starts(pairs)
        # A function wants its rows in random order, so then each hit gets a line and a lot.
        first = np.arange(len(pairs)) if keeps_order(request) else first
        line, row = np.divmod(pairs[first], length)
        replicate = replicates.start + line
        part = {
            "resample": group * request.n_resamples + replicate,
            "hits": np.diff(first, append=len(pairs)),
        }
        if keeps_order(request):
            lots = derive(derive(layout.key[group], Purpose.SHUFFLE), replicate)
            repeat = first - np.searchsorted(pairs, pairs)
            part["draw"] = derive(derive(lots, row + position), repeat).view(np.int64)
        rows.append(start + row)
        parts.append(part)
    taken = np.concatenate(rows)
    columns = [column[taken] for column in valid_columns(chunk, index, len(dtypes))]
    labels = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return value_frame(labels, columns, dtypes)
