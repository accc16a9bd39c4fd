"""The resampled rows themselves, as a lazy Dask frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from daskboot.arrays import Array, slices
from daskboot.engine.costs import check_whole, estimate_costs
from daskboot.engine.executor import Graph
from daskboot.engine.frames import frame_of_tasks
from daskboot.engine.gather import free_names
from daskboot.engine.move import gather_bundles
from daskboot.engine.plan import pack
from daskboot.engine.run import Job
from daskboot.errors import DaskbootError
from daskboot.estimation.arranging import Arranger, carried_columns
from daskboot.estimation.inner import batch_lines
from daskboot.estimation.layout import Batch, Layout
from daskboot.estimation.samples import Sample
from daskboot.request import Request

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
    request, census = job.request, job.census
    if request.deals and census.layout.stratum_offsets[1] > 2:
        raise DaskbootError(
            "Labels are permuted between one arm and the baseline at a time, which one frame "
            "cannot show for three or more arms. Keep two levels of between."
        )
    costs = estimate_costs(census.layout, request)
    check_whole(costs, np.ones(len(costs.rows), bool), request, job.executor)
    draws = np.bincount(census.layout.stratum[census.layout.arm], census.layout.draws)
    weights = draws * request.n_resamples / _PARTITION_ROWS
    if weights.sum() > _MOST_PARTITIONS:
        raise DaskbootError(
            f"The resamples would have {draws.sum() * request.n_resamples:.3g} rows. Lower "
            "n_resamples or sample_size, or use bootstrap with a function, which stores none."
        )
    dtypes = job.table.dtypes
    if request.scheme.fitted is not None:
        dtypes[0] = np.dtype(np.float64)
    fixed = ["replicate", "row", *(["hits"] if hits else [])]
    values = free_names(request.columns, fixed, "_value")
    shape = _Shape(free_names(request.arm_keys, [*fixed, *values], "_key"), values, dtypes, hits)

    graph = Graph()
    bundles = pack(census, np.arange(len(draws)), weights, costs.rows)
    # Dask's default shuffle, since the frame may be computed anywhere.
    batches = gather_bundles(graph, job.table, census, bundles, job.executor, None)
    tasks = []
    for (strata, _), (layout, batch) in zip(bundles, batches, strict=True):
        keys = [key.take(layout.arm_id) for key in census.arm_keys]
        most = int(_PARTITION_ROWS / max(draws[strata].sum(), 1))
        arranged = graph.add("arrange", _arrange, batch, layout, request)
        for replicates in slices(range(request.n_resamples), most):
            if request.scheme.deals_copies and replicates.start:
                arranged = graph.add("advance", _advance, arranged, replicates.start)
            tasks.append(graph.add("resample", _rows, arranged, replicates, keys, shape))
    return frame_of_tasks(graph, tasks, shape.frame(census.arm_keys, []))


Arranged = list[tuple[int, Sample, Array]]
"""Each arm that has rows, its sample, and the place of each of its rows in its stratum."""


def _arrange(batch: Batch, layout: Layout, request: Request) -> Arranged:
    arranger = Arranger(batch, layout, request)
    place = batch.columns[carried_columns(request)["place"]]
    stratum = np.repeat(layout.stratum[layout.arm], np.diff(batch.offsets))
    row = np.empty(len(place), np.int64)
    row[np.lexsort((place, stratum))] = np.arange(len(place)) - np.searchsorted(stratum, stratum)
    samples: dict[int, Sample] = {}
    for arm in range(len(layout.arm_id)):
        if not request.deals:
            samples[arm] = arranger.sample(arm)
        elif layout.baseline[arm] != arm:
            samples[arm], samples[layout.baseline[arm]] = arranger.hands(arm)
    return [(arm, own, row[own.source]) for arm, own in sorted(samples.items()) if own.rows]


def _advance(arranged: Arranged, replicate: int) -> Arranged:
    """Hand on what balanced replicates have left, so that no task deals from the start again."""
    return [
        (arm, replace(own, choosers=[c.advanced(replicate) for c in own.choosers]), row)
        for arm, own, row in arranged
    ]


def _rows(
    arranged: Arranged, replicates: range, keys: Sequence[pd.Series], shape: _Shape
) -> pd.DataFrame:
    return shape.frame(keys, [p for own in arranged for p in _parts(*own, replicates, shape.hits)])


def _parts(
    arm: int, sample: Sample, row: Array, replicates: range, hits: bool
) -> list[list[Array]]:
    parts, first = [], replicates.start
    for items in sample.choose(replicates, batch_lines([sample])):
        # A wild residual's negative lies one sample's length further on.
        rows = sample.rows_of(items) % len(row)
        replicate = np.repeat(first + np.arange(len(items)), rows.shape[1])
        columns = [replicate, row[rows].ravel(), *(c.ravel() for c in sample.take(items))]
        if hits:
            pair = (replicate - first) * (row.max() + 1) + columns[1]
            _, once, counts = np.unique(pair, return_index=True, return_counts=True)
            columns = [*(column[once] for column in columns), counts]
        parts.append([np.full(len(columns[0]), arm), *columns])
        first += len(items)
    return parts
