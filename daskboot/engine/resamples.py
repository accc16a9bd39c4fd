"""The resampled rows themselves, as a lazy Dask frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, add_runs, offsets_of, slices
from daskboot.engine.collect import free_names
from daskboot.engine.graphs.dask_frames import frame_of_tasks
from daskboot.engine.graphs.executor import Graph
from daskboot.engine.job import Job
from daskboot.engine.plan.costs import check_whole, estimate_costs
from daskboot.engine.plan.work import pack
from daskboot.engine.whole.shuffle import gather_shards
from daskboot.errors import DaskbootError
from daskboot.request import Request
from daskboot.samples.copies import Arm, batch_lines
from daskboot.samples.rows import Batch, InMemory, value_columns
from daskboot.samples.sample import Sample
from daskboot.samples.strata import Strata
from daskboot.statistics import Mask

_PARTITION_ROWS = 2**21
_MOST_PARTITIONS = 10**6


@dataclass(frozen=True)
class _Shape:
    """The frame's columns."""

    keys: Sequence[Hashable]
    values: Sequence[Hashable]
    dtypes: Sequence[np.dtype[Any]]
    hits: bool
    weighted: int | None
    """The values that are a survey's weights."""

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
    names, weighted = list(request.columns), None
    if request.scheme.has_domains:
        if request.weights is None:
            names, dtypes = (
                [*names, *free_names(["weight"], names, "_survey")],
                [*dtypes, dtypes[0]],
            )
        weighted = -1 if request.weights is None else names.index(request.weights)
        dtypes[weighted] = np.dtype(np.float64)
    if (relabelled := request.scheme.relabels(request)) is not None:
        dtypes[relabelled] = np.dtype(np.int64)
    fixed = ["replicate", "row", *(["hits"] if hits else [])]
    values = free_names(names, fixed, "_value")
    shape = _Shape(
        free_names(request.arm_keys, [*fixed, *values], "_key"), values, dtypes, hits, weighted
    )

    graph = Graph()
    shards = pack(index, np.arange(len(draws)), weights, costs.rows, request.scheme.has_domains)
    batches = gather_shards(graph, job.table, index, shards, job.executor, is_lazy=True)
    tasks = []
    for own, (strata, batch) in zip(shards, batches, strict=True):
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
    if "valid" in batch.columns and not request.scheme.sees_gaps:
        batch = batch.where(batch.columns["valid"])
    with np.errstate(all="ignore"):
        sample = request.scheme.sample(InMemory(batch, len(strata.arm_id)), strata, request)
    return replace(sample, layout=sample.layout.in_strata_of(request.scheme.arms(strata, request)))


def _advance(sample: Sample, replicate: int) -> Sample:
    """Hand on what balanced replicates have left, so that no task starts from the first again."""
    return replace(sample, sampler=sample.sampler.advanced(replicate))


def _rows(
    sample: Sample, arms: Array, replicates: range, keys: Sequence[pd.Series], shape: _Shape
) -> pd.DataFrame:
    parts, earlier = [], _earlier_draws(sample)
    for number in arms[sample.own_size[arms] > 0].tolist():
        arm, first = Arm(sample, number), replicates.start
        for items in arm.choose(replicates, batch_lines([arm])):
            (rows, sizes), copied = arm.rows_of(items), arm.copy(items).columns
            values = [
                copied["fresh", c] + earlier[number] if ("fresh", c) in copied else own
                for c, own in enumerate(value_columns(copied))
            ]
            if shape.weighted is not None:
                values = [*values, copied["weights"]][: len(shape.values)]
                values[shape.weighted] = copied["weights"]
            # A wild residual's negative lies one sample's length further on.
            line, row = np.repeat(np.arange(len(items)), sizes), arm.columns["row"][rows % arm.size]
            columns = [first + line, row, *values]
            for mask in (own for name, own in copied.items() if isinstance(name, Mask)):
                columns = [column[mask] for column in columns]
            if shape.hits:
                pair = (columns[0] - first) * (row.max(initial=0) + 1) + columns[1]
                _, once, counts = np.unique(pair, return_index=True, return_counts=True)
                columns = [*(column[once] for column in columns), counts]
            parts.append([np.full(len(columns[0]), number), *columns])
            first += len(items)
    return shape.frame(keys, parts)


def _earlier_draws(sample: Sample) -> Array:
    """For each arm, those of its stratum's earlier arms, so that no two copies share a number."""
    layout = sample.layout
    before = offsets_of(add_runs(sample.sampler.draws, layout.offsets))
    own = np.arange(sample.arms) if layout.lead is None else layout.lead
    earlier: Array = before[own] - before[np.searchsorted(layout.stratum, layout.stratum)]
    return earlier
