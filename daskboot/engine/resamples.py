"""The resampled rows themselves, as a lazy Dask frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, slices
from daskboot.engine.collect import free_names
from daskboot.engine.costs import check_whole, estimate_costs
from daskboot.engine.dask_frames import frame_of_tasks
from daskboot.engine.executor import Graph
from daskboot.engine.plan import pack
from daskboot.engine.run import Job
from daskboot.engine.shuffle import gather_shards
from daskboot.errors import DaskbootError
from daskboot.request import Request
from daskboot.samples.copies import Arm, batch_lines
from daskboot.samples.rows import Batch, InMemory, take, value_columns
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata

_PARTITION_ROWS = 2**21
_MOST_PARTITIONS = 10**6


@dataclass(frozen=True)
class _Shape:
    """The frame's columns."""

    keys: Sequence[Hashable]
    values: Sequence[Hashable]
    dtypes: Sequence[np.dtype[Any]]
    hits: bool

    def frame(self, keys: Sequence[pd.Series], parts: Sequence[Sequence[Array]]) -> pd.DataFrame:
        """From parts that each hold arm, replicate, row, the values and perhaps the hits."""
        names = ["replicate", "row", *self.values, *(["hits"] if self.hits else [])]
        dtypes: list[Any] = [np.int64, np.int64, np.int64, *self.dtypes, np.int64]
        arm, *columns = (
            np.concatenate([np.empty(0, dtypes[c]), *(part[c] for part in parts)])
            for c in range(len(names) + 1)
        )
        series = [key.take(arm).reset_index(drop=True) for key in keys]
        series += [pd.Series(column, dtype=column.dtype, copy=False) for column in columns]
        return pd.DataFrame(dict(zip([*self.keys, *names], series, strict=True)), copy=False)


def resampled_rows(job: Job, hits: bool) -> Any:
    request, index = job.request, job.index
    if request.permutes_arms and index.strata.stratum_offsets[1] > 2:
        raise DaskbootError(
            "Labels are permuted between one arm and the baseline at a time, which one frame "
            "cannot show for three or more arms. Keep two levels of between."
        )
    costs = estimate_costs(index.strata, request)
    check_whole(costs, np.ones(len(costs.rows), bool), request, job.executor)
    draws = np.bincount(index.strata.stratum[index.strata.arm], index.strata.draws)
    weights = draws * request.n_resamples / _PARTITION_ROWS
    if weights.sum() > _MOST_PARTITIONS:
        raise DaskbootError(
            f"The resamples would have {draws.sum() * request.n_resamples:.3g} rows. Lower "
            "n_resamples or sample_size, or use bootstrap with a function, which stores none."
        )
    dtypes = job.table.dtypes
    if "fitted" in request.scheme.roles:
        dtypes[0] = np.dtype(np.float64)
    fixed = ["replicate", "row", *(["hits"] if hits else [])]
    values = free_names(request.columns, fixed, "_value")
    shape = _Shape(free_names(request.arm_keys, [*fixed, *values], "_key"), values, dtypes, hits)

    graph = Graph()
    shards = pack(index, np.arange(len(draws)), weights, costs.rows)
    # Dask's default shuffle, since the frame may be computed anywhere.
    batches = gather_shards(graph, job.table, index, shards, job.executor, None)
    tasks = []
    for (own, _), (strata, batch) in zip(shards, batches, strict=True):
        arms = request.scheme.arms(strata, request).arm_id
        keys = [key.take(arms) for key in index.arm_keys]
        most = int(_PARTITION_ROWS / max(draws[own].sum(), 1))
        sample = graph.add("arrange", _sample, batch, strata, request)
        for replicates in slices(range(request.n_resamples), most):
            if request.scheme.sequential and replicates.start:
                sample = graph.add("advance", _advance, sample, replicates.start)
            tasks.append(
                graph.add("resample", _rows, sample, np.argsort(arms), replicates, keys, shape)
            )
    return frame_of_tasks(graph, tasks, shape.frame(index.arm_keys, []))


def _sample(batch: Batch, strata: Strata, request: Request) -> Sample:
    """The sample, with the column "row": each row's place in its stratum."""
    place = batch.columns["place"]
    stratum = np.repeat(strata.stratum[strata.arm], np.diff(batch.offsets))
    row = np.empty(len(place), np.int64)
    row[np.lexsort((place, stratum))] = np.arange(len(place)) - np.searchsorted(stratum, stratum)
    batch = replace(batch, columns=batch.columns | {"row": row})
    if not request.scheme.sees_gaps:
        batch = Batch.of_groups(
            take(batch.columns, batch.columns["valid"]), strata.size, strata.arm
        )
    with np.errstate(all="ignore"):
        return request.scheme.sample(InMemory(batch, len(strata.arm_id)), strata, request)


def _advance(sample: Sample, replicate: int) -> Sample:
    """Hand on what balanced replicates have left, so that no task starts from the first again."""
    return replace(sample, sampler=sample.sampler.advanced(replicate))


def _rows(
    sample: Sample, arms: Array, replicates: range, keys: Sequence[pd.Series], shape: _Shape
) -> pd.DataFrame:
    parts = []
    for number in arms[sample.draws[arms] > 0].tolist():
        arm, first = Arm(sample, number), replicates.start
        for items in arm.choose(replicates, batch_lines([arm])):
            (rows, sizes), values = arm.rows_of(items), value_columns(arm.copy(items).columns)
            # A wild residual's negative lies one sample's length further on.
            line, row = np.repeat(np.arange(len(items)), sizes), arm.columns["row"][rows % arm.size]
            columns = [first + line, row, *values]
            if shape.hits:
                pair = line * (row.max(initial=0) + 1) + row
                _, once, counts = np.unique(pair, return_index=True, return_counts=True)
                columns = [*(column[once] for column in columns), counts]
            parts.append([np.full(len(columns[0]), number), *columns])
            first += len(items)
    return shape.frame(keys, parts)
