"""PSS: as PROC SURVEYSELECT, write out each drawn row once with its hits, then summarise.

Binomial splits give each partition its share of the draws, so the hits are made beside the data.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from dask.task_spec import TaskRef

from daskboot.arrays import Array, offsets_of, run_starts, slices
from daskboot.baselines.summaries import Summary
from daskboot.baselines.tables import Tables, keeps_order, sampler_of, value_frame, values_of
from daskboot.engine.graphs.dask_frames import frame_of_tasks
from daskboot.engine.table.partitions import Partition
from daskboot.kernels.streams import Purpose, derive
from daskboot.request import Request
from daskboot.samples.strata import Strata


def hits_then_summary(tables: Tables, summary: Summary) -> list[TaskRef]:
    graph, index, m = tables.graph, tables.job.index, tables.job.request.n_resamples
    strata, runs = graph.share("strata", index.strata), index.runs
    tasks = []
    for partition, own in tables.sources.values():
        group = runs.group[own]
        position = tables.run_rows[own] - tables.group_rows[group]
        expected = (runs.valid[own] / index.strata.size[group]) @ index.strata.draws[group]
        shared = partition, strata, tables.request, tables.dtypes, runs.place[own], group, position
        for replicates in slices(range(m), int(tables.partition_rows / expected)):
            tasks.append(graph.add("hits", _hits, *shared, replicates))
    return summary.of_frame(frame_of_tasks(graph, tasks, tables.empty("resample", "hits", "draw")))


def _hits(
    partition: Partition,
    strata: Strata,
    request: Request,
    dtypes: Sequence[np.dtype[Any]],
    places: Array,
    groups: Array,
    positions: Array,
    replicates: range,
) -> pd.DataFrame:
    offsets = offsets_of(partition.count.valid[places])
    rows, parts, sampler = [], [], sampler_of(strata, "auto")
    for group, position, start, length in zip(
        groups, positions, offsets, np.diff(offsets), strict=False
    ):
        line, drawn = sampler.between(group, position, position + length, replicates)
        pairs = np.sort(line * length + (drawn - position))
        first = run_starts(pairs)
        # A function wants its rows in random order, so then each hit gets a line and a random key.
        first = np.arange(len(pairs)) if keeps_order(request) else first
        line, row = np.divmod(pairs[first], length)
        replicate = replicates.start + line
        part = {
            "resample": group * request.n_resamples + replicate,
            "hits": np.diff(first, append=len(pairs)),
        }
        if keeps_order(request):
            lots = derive(derive(strata.key[group], Purpose.SHUFFLE), replicate)
            repeat = first - np.searchsorted(pairs, pairs)
            part["draw"] = derive(derive(lots, row + position), repeat).view(np.int64)
        rows.append(start + row)
        parts.append(part)
    taken = np.concatenate(rows)
    columns = [column[taken] for column in values_of(partition, places)]
    labels = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return value_frame(labels, columns, dtypes)
